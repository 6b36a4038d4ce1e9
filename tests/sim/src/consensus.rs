//! A model of what Raft gives the sentinels: one record, changed by compare-and-swap through a
//! leader that reaches a majority. Copies lag, sentinels learn late who leads, and a proposer may
//! never hear that its change was made.

use std::sync::Arc;

use baton_proto::control::SentinelId;
use baton_sentinel::failover::{Council, Event, Record};

use crate::agenda::{MS, Micros};
use crate::sentinel::Sentinel;
use crate::world::{Happening, HostId, Input, World, trace};

pub(crate) struct Consensus {
    pub(crate) record: Arc<Record>,
    revision: u64,
    changed_at: Micros,
    /// One for each sentinel's host. A wiped sentinel's old id stays until a leader replaces it.
    voters: Vec<SentinelId>,
    pub(crate) leader: Option<HostId>,
}

impl Consensus {
    pub(crate) fn new(record: Record, sentinels: &[Sentinel]) -> Self {
        let voters = sentinels.iter().map(|sentinel| sentinel.id).collect();
        Self { record: Arc::new(record), revision: 1, changed_at: 0, voters, leader: None }
    }

    pub(crate) fn has_just_changed(&self, now: Micros) -> bool {
        now < self.changed_at + 15 * MS
    }
}

impl World {
    pub(crate) fn is_voter(&self, host: HostId) -> bool {
        self.consensus.voters.contains(&self.sentinels[self.seat(host)].id)
    }

    fn are_in_touch(&self, a: HostId, b: HostId) -> bool {
        self.is_running(a) && self.is_running(b) && self.network.connects(a, b)
    }

    fn reach(&self, host: HostId) -> usize {
        self.sentinel_hosts().filter(|&it| self.is_voter(it) && self.are_in_touch(host, it)).count()
    }

    fn has_majority(&self, host: HostId) -> bool {
        self.is_voter(host) && self.reach(host) > self.sentinels.len() / 2
    }

    pub(crate) fn working_leader(&self) -> Option<HostId> {
        self.consensus.leader.filter(|&leader| self.has_majority(leader))
    }

    pub(crate) fn council_of(&self, host: HostId) -> Council {
        let mut voters = self.consensus.voters.clone();
        voters.sort_unstable();
        Council {
            me: self.sentinels[self.seat(host)].id,
            leads: self.consensus.leader == Some(host),
            has_majority: self.has_majority(host),
            voters,
            reachable: self.reach(host),
        }
    }

    /// Something has changed among the sentinels, and they find out after a while.
    pub(crate) fn call_election(&mut self) {
        let wait = self.random.u64(..700 * MS) >> self.random.u8(..3);
        self.after(wait, Happening::Election);
    }

    pub(crate) fn elect(&mut self) {
        if self.working_leader().is_none() {
            let able: Vec<_> = self.sentinel_hosts().filter(|&it| self.has_majority(it)).collect();
            self.consensus.leader = self.random.choice(able);
            trace!(self, "the leader is {:?}", self.consensus.leader);
        }
        for host in self.sentinel_hosts() {
            if self.working_leader().is_some_and(|leader| self.are_in_touch(leader, host)) {
                let seat = self.seat(host);
                self.consensus.voters[seat] = self.sentinel(host).id;
            }
        }
        for host in self.sentinel_hosts() {
            let council = self.council_of(host);
            if self.sentinel(host).council.replace(council.clone()).as_ref() != Some(&council) {
                self.tell(host, 0, Input::Roster);
            }
        }
        self.publish();
    }

    fn publish(&mut self) {
        let Some(leader) = self.working_leader() else { return };
        let revision = self.consensus.revision;
        for host in self.sentinel_hosts() {
            let is_behind = self.sentinel(host).copy.as_ref().is_none_or(|(it, _)| *it < revision);
            if is_behind && self.is_voter(host) && self.are_in_touch(leader, host) {
                let (delay, record) = (self.delay(), self.consensus.record.clone());
                self.tell(host, delay, Input::Warden(Event::Record { revision, record }));
            }
        }
    }

    /// The proposal of a sentinel that has crashed since may still arrive, but not in a new cluster.
    pub(crate) fn swap(&mut self, from: HostId, run: u32, revision: u64, record: Record) {
        let is_heard = self.working_leader().is_some_and(|it| self.network.reaches(from, it));
        if is_heard && revision == self.consensus.revision {
            self.commit(record);
        }
        if self.hosts[from].run == run {
            let wait = if is_heard { 2 * MS + self.delay() } else { self.random.u64(..1_000 * MS) };
            self.tell(from, wait, Input::Warden(Event::SwapEnded));
        }
    }

    /// A change of settings, which needs a working leader like any other.
    pub(crate) fn edit_record(&mut self, edit: impl FnOnce(&mut Record)) {
        if self.working_leader().is_some() {
            let mut record = Record::clone(&self.consensus.record);
            edit(&mut record);
            self.commit(record);
        }
    }

    fn commit(&mut self, record: Record) {
        let before = std::mem::replace(&mut self.consensus.record, Arc::new(record));
        self.consensus.revision += 1;
        self.consensus.changed_at = self.now;
        if let Some(group) = &self.consensus.record.group {
            let host = |process| self.host_of(process);
            trace!(
                self,
                "record {}: epoch {}, {:?}, primary {:?}, in sync {:?}, members {:?}, {:?}",
                self.consensus.revision,
                group.epoch,
                group.step(),
                host(group.primary),
                group.in_sync.members.iter().map(|&it| host(it)).collect::<Vec<_>>(),
                group.members.iter().map(|it| host(it.process)).collect::<Vec<_>>(),
                self.consensus.record.settings.durability,
            );
        }
        self.check_commit(&before);
        self.publish();
        self.strike_mid_failover();
    }

    /// Every sentinel loses its disk, and they start over from their configuration.
    pub(crate) fn wipe_consensus(&mut self, record: Record) {
        for host in self.sentinel_hosts() {
            self.crash_for_a_while(host);
            *self.sentinel(host) = Sentinel::new(self.random.u64(..));
        }
        // A proposal that is still on its way must not match a revision of the new cluster.
        let revision = self.consensus.revision + 1;
        self.consensus = Consensus { revision, ..Consensus::new(record, &self.sentinels) };
    }
}
