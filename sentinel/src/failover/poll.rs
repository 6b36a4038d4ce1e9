//! What the sentinels tell each other: whether the primary is down, and when the leases that they
//! granted it are over.

use baton_proto::control::{Clock, LeaseTerms, Millis, SentinelId};
use baton_proto::ids::{Epoch, GroupId, Process};

use super::{Group, Suspicion};

/// A suspicion is repeated this often, and counts for three times as long.
pub(super) const REPEAT: Millis = 200;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Opinion {
    pub group: GroupId,
    /// The sender grants no lease to the primary of an earlier epoch, ever again.
    pub epoch: Epoch,
    pub primary: Process,
    pub suspicion: Suspicion,
    /// How much longer the leases that the sender granted may last.
    pub promised: Millis,
}

#[derive(Debug)]
struct Ballot {
    from: SentinelId,
    opinion: Opinion,
    heard: Millis,
}

/// The latest opinion of each sentinel, this one's included.
#[derive(Debug, Default)]
pub(super) struct Poll(Vec<Ballot>);

impl Poll {
    pub(super) fn hear(&mut self, now: Millis, from: SentinelId, opinion: Opinion) {
        self.0.retain(|ballot| ballot.from != from);
        self.0.push(Ballot { from, opinion, heard: now });
    }

    pub(super) fn keep_only(&mut self, voters: &[SentinelId]) {
        self.0.retain(|ballot| voters.contains(&ballot.from));
    }

    /// How many sentinels hold the primary to be down, and the strongest suspicion among them.
    ///
    /// Once one has seen that the process is gone, those that merely hear nothing from it agree,
    /// without waiting for down-after: they would see the same if they could reach its host.
    pub(super) fn votes(&self, clock: &Clock, group: &Group) -> (usize, Suspicion) {
        let suspicions = || {
            let current = self.0.iter().filter(|ballot| {
                ballot.opinion.suspicion != Suspicion::None
                    && (ballot.opinion.group, ballot.opinion.primary) == (group.id, group.primary)
                    && !clock.reached(ballot.heard + 3 * REPEAT)
            });
            current.map(|ballot| ballot.opinion.suspicion)
        };
        let strongest = suspicions().max().unwrap_or(Suspicion::None);
        let enough =
            if strongest == Suspicion::Gone { Suspicion::Quiet } else { Suspicion::Silent };
        (suspicions().filter(|&suspicion| suspicion >= enough).count(), strongest)
    }

    /// Whether the deposed primary can hold no lease under `terms`. That is so once the sentinels that
    /// have not yet stopped granting and outwaited their promises are too few to be a majority.
    pub(super) fn has_outwaited(&self, clock: &Clock, group: &Group, terms: &LeaseTerms) -> bool {
        let done = self.0.iter().filter(|Ballot { from, opinion, heard }| {
            terms.grantors.contains(from)
                && opinion.group == group.id
                && opinion.epoch >= group.epoch
                && clock.reached(heard + opinion.promised)
        });
        terms.grantors.len().saturating_sub(done.count()) < terms.majority()
    }
}
