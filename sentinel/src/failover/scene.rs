//! All that a sentinel knows about a group at one moment. Decisions are functions of it.

use baton_proto::Address;
use baton_proto::control::{Clock, LeaseTerms, Millis, SentinelId, Stamp, Status};
use baton_proto::ids::{HistoryId, Process};

use super::poll::Poll;
use super::{Group, Member, Record, Sighting, Suspicion};

#[derive(Clone, Copy, Debug)]
pub struct Now {
    pub monotonic: Millis,
    /// Since 1970. It goes into reports, and decides nothing.
    pub wall: Millis,
}

/// This sentinel's place among the sentinels.
#[derive(Clone, Debug, PartialEq)]
pub struct Council {
    pub me: SentinelId,
    /// It is the leader, and so the first to act.
    pub leads: bool,
    pub has_majority: bool,
    /// In order of id.
    pub voters: Vec<SentinelId>,
    /// How many of them it is in touch with, itself included.
    pub reachable: usize,
}

pub struct Scene<'a> {
    pub record: &'a Record,
    pub(super) revision: u64,
    pub(super) council: &'a Council,
    pub(super) sightings: &'a [Sighting],
    pub(super) poll: &'a Poll,
    pub(super) clock: Clock,
    pub(super) wall: Millis,
    /// When this sentinel first saw the present step of a failover, or that there is none.
    pub(super) step_since: Millis,
    /// When it first saw this version of the record.
    pub(super) revised_at: Millis,
    /// Seeds the ids that a decision makes up.
    pub(super) entropy: u64,
}

impl<'a> Scene<'a> {
    pub fn sighting(&self, address: &Address) -> Option<&'a Sighting> {
        self.sightings.iter().find(|sighting| sighting.address == *address)
    }

    /// The status of `member`, if it answers at its address as the process that is on record.
    pub fn live(&self, member: &Member) -> Option<&'a Status> {
        self.live_at(&member.address).filter(|status| status.process == member.process)
    }

    pub fn suspicion(&self, group: &Group, process: Process) -> Suspicion {
        let sighting = group.member(process.node).and_then(|it| self.sighting(&it.address));
        sighting
            .map_or(Suspicion::None, |it| it.suspicion(&self.clock, &self.record.settings, process))
    }

    /// Whether a quorum of sentinels holds the primary to be down.
    pub fn is_agreed_down(&self, group: &Group) -> bool {
        let (votes, _) = self.poll.votes(&self.clock, group);
        votes > 0 && votes >= self.record.settings.quorum as usize
    }

    /// The status of the primary, if it answers.
    pub fn live_primary(&self, group: &Group) -> Option<&'a Status> {
        let status = self.live_at(&group.member(group.primary.node)?.address)?;
        (status.process == group.primary).then_some(status)
    }

    pub fn live_at(&self, address: &Address) -> Option<&'a Status> {
        self.sighting(address)?.live(&self.clock, &self.record.settings)
    }

    /// Every node that answers, at an address by which it agrees to be known.
    pub(super) fn answering(&self) -> impl Iterator<Item = (&'a Address, &'a Status)> {
        self.sightings.iter().filter_map(|sighting| {
            let status = sighting.live(&self.clock, &self.record.settings)?;
            let agrees = status.profile.for_peers.agrees_with(&sighting.address);
            agrees.then_some((&sighting.address, status))
        })
    }

    pub(super) fn stamp(&self, group: &Group) -> Stamp {
        Stamp { epoch: group.epoch, revision: self.revision }
    }

    pub(super) fn step_has_lasted(&self, span: Millis) -> bool {
        self.clock.reached(self.step_since + span)
    }

    pub(super) fn wanted_lease(&self) -> LeaseTerms {
        LeaseTerms { length: self.record.settings.lease, grantors: self.council.voters.clone() }
    }

    pub(super) fn new_history(&self) -> HistoryId {
        let mut history = HistoryId::NONE;
        fastrand::Rng::with_seed(self.entropy).fill(&mut history.0);
        history
    }
}
