//! What goes wrong in a storm, what operators do meanwhile, and how it all ends.

use std::iter::repeat_n;

use baton_sentinel::failover::{Durability, FailoverRequest, Record};
use baton_server::protocol::Event;

use crate::agenda::{MS, Micros};
use crate::node::{self, Disk};
use crate::sentinel::Sentinel;
use crate::world::{Happening, HostId, World, trace};

#[derive(Clone, Copy, Debug)]
enum Fault {
    Crash,
    /// It loses its disk too.
    Wipe,
    /// It restarts at another address.
    Move,
    Terminate,
    Freeze,
    FullDisk,
    /// Its replication streams break.
    DropStreams,
    /// It is cut off from everyone.
    Isolate,
    /// It is cut off from the sentinels only.
    Hide,
    /// The hosts fall into two sides.
    Split,
    /// Some of its packets to others, or of theirs to it, stop arriving.
    OneWayCuts,
    /// Delay, loss and duplication.
    RoughSpell,
    CrashAllNodes,
    CrashAllSentinels,
    WipeAllSentinels,
    Switchover,
    ChangeDurability,
    ChangeLease,
}

impl Fault {
    /// Whether it may keep a live node from being heard in time.
    fn disturbs(self) -> bool {
        !matches!(
            self,
            Self::Crash | Self::Wipe | Self::Terminate | Self::FullDisk | Self::Switchover
        )
    }
}

const WEIGHTS: [(Fault, usize); 18] = [
    (Fault::Crash, 14),
    (Fault::Wipe, 6),
    (Fault::Move, 2),
    (Fault::Terminate, 4),
    (Fault::Freeze, 8),
    (Fault::FullDisk, 1),
    (Fault::DropStreams, 4),
    (Fault::Isolate, 8),
    (Fault::Hide, 6),
    (Fault::Split, 10),
    (Fault::OneWayCuts, 10),
    (Fault::RoughSpell, 8),
    (Fault::CrashAllNodes, 2),
    (Fault::CrashAllSentinels, 2),
    (Fault::WipeAllSentinels, 2),
    (Fault::Switchover, 8),
    (Fault::ChangeDurability, 2),
    (Fault::ChangeLease, 2),
];

#[derive(Debug)]
pub(crate) enum Remedy {
    Start(HostId),
    Thaw(HostId),
    Heal,
    EndRoughSpell,
}

impl World {
    pub(crate) fn strike(&mut self) {
        if self.is_stormy {
            self.inflict();
            let pause = self.random.u64(..1_500 * MS) >> self.random.u8(..3);
            self.after(pause, Happening::Fault);
        }
    }

    /// Chance alone would seldom hit the few milliseconds between two steps of a failover.
    pub(crate) fn strike_mid_failover(&mut self) {
        let step = self.consensus.record.group.as_ref().and_then(|group| group.step());
        if !self.is_stormy || step.is_none() {
            return;
        }
        match (self.random.u8(..10), self.consensus.leader) {
            (0, Some(leader)) => self.crash_for_a_while(leader),
            (1 | 2, _) => self.inflict(),
            _ => {}
        }
    }

    fn inflict(&mut self) {
        let lots = || WEIGHTS.into_iter().flat_map(|(fault, weight)| repeat_n(fault, weight));
        let fault = lots().nth(self.random.usize(..lots().count())).expect("one of the lots");
        let host = self.victim();
        let is_node = host < self.nodes.len();
        trace!(self, "FAULT {fault:?}, host {host}");
        if fault.disturbs() {
            self.oracle.disturbed_at = Some(self.now);
        }
        match fault {
            Fault::Wipe if is_node => self.wipe_node(host),
            Fault::Wipe => self.wipe_sentinel(host),
            Fault::Move if is_node => self.move_node(host),
            Fault::Terminate if is_node && self.is_running(host) => {
                self.nodes[host].is_leaving = true;
                self.steward_handles(host, Event::Leave);
            }
            Fault::FullDisk if is_node => self.nodes[host].disk.is_failing = true,
            Fault::DropStreams if is_node => self.break_streams(host),
            Fault::Crash
            | Fault::Move
            | Fault::Terminate
            | Fault::FullDisk
            | Fault::DropStreams => {
                self.crash_for_a_while(host);
            }
            Fault::Freeze => {
                self.hosts[host].is_frozen = self.hosts[host].is_up;
                self.remedy_later(Remedy::Thaw(host));
                self.call_election();
            }
            Fault::Isolate | Fault::Hide | Fault::Split | Fault::OneWayCuts => {
                self.partition(fault, host)
            }
            Fault::RoughSpell => {
                self.network.rough_spells += 1;
                self.remedy_later(Remedy::EndRoughSpell);
            }
            Fault::CrashAllNodes => (0..self.nodes.len()).for_each(|it| self.crash_for_a_while(it)),
            Fault::CrashAllSentinels => {
                self.sentinel_hosts().for_each(|it| self.crash_for_a_while(it))
            }
            Fault::WipeAllSentinels => self.wipe_all_sentinels(),
            Fault::Switchover => {
                let target = self.nodes[self.random.usize(..self.nodes.len())].address.to_string();
                let to = self.random.bool().then_some(target);
                let asked = self.random.usize(self.sentinel_hosts());
                self.request_failover(asked, &FailoverRequest { to, ..FailoverRequest::default() });
            }
            // `async` does depend on clocks, and the primary may not have heard of the change.
            Fault::ChangeDurability if self.has_broken_clocks => {}
            Fault::ChangeDurability => self.edit_record(|record| {
                record.settings.durability = match record.settings.durability {
                    Durability::Sync => Durability::Async,
                    Durability::Async => Durability::Sync,
                };
            }),
            Fault::ChangeLease => {
                let lease = self.random.u64(150..800);
                self.edit_record(|record| record.settings.lease = lease);
            }
        }
    }

    /// The primary, as often as all the others together.
    fn victim(&mut self) -> HostId {
        let primary = self.oracle.holders.first().filter(|_| self.random.bool());
        let primary =
            primary.and_then(|it| self.nodes.iter().position(|node| node.has_id(it.node)));
        primary.unwrap_or_else(|| self.random.usize(..self.hosts.len()))
    }

    fn a_while(&mut self) -> Micros {
        self.random.u64(..2_500 * MS) >> [0, 0, 2, 6][self.random.usize(..4)]
    }

    fn remedy_later(&mut self, remedy: Remedy) {
        let wait = self.a_while();
        self.after(wait, Happening::Remedy(remedy));
    }

    pub(crate) fn crash_for_a_while(&mut self, host: HostId) {
        self.crash(host);
        self.remedy_later(Remedy::Start(host));
    }

    fn break_streams(&mut self, host: HostId) {
        self.drop_outlets(host);
        if self.is_running(host) {
            self.steward_looks(host);
        }
    }

    /// Two combinations are left out, since only an operator could mend them: a node with neither its
    /// memory nor its address, and sentinels with no record whose one known node knows nothing.
    fn wipe_node(&mut self, host: HostId) {
        self.crash_for_a_while(host);
        if self.consensus.record.group.is_some() && self.nodes[host].address == node::address(host)
        {
            self.nodes[host].disk = Disk::default();
            self.oracle.wiped_nodes += 1;
            self.audit();
        }
    }

    /// Only one node moves in a run: if all did, none could find another.
    fn move_node(&mut self, host: HostId) {
        self.crash_for_a_while(host);
        let spare = node::address(self.nodes.len());
        if self.consensus.record.group.is_some()
            && self.node_at(&spare).is_none()
            && self.knows_group(host)
        {
            self.nodes[host].address = spare;
        }
    }

    fn knows_group(&self, host: HostId) -> bool {
        matches!(self.nodes[host].disk.state, Some((_, Some(_))))
    }

    /// If a majority loses its disks, the rest start over too.
    fn wipe_sentinel(&mut self, host: HostId) {
        let kept = self.sentinel_hosts().filter(|&it| it != host && self.is_voter(it)).count();
        if kept <= self.sentinels.len() / 2 {
            return self.wipe_all_sentinels();
        }
        self.crash_for_a_while(host);
        *self.sentinel(host) = Sentinel::new(self.random.u64(..));
        self.oracle.wiped_sentinels += 1;
    }

    fn wipe_all_sentinels(&mut self) {
        let seeds: Vec<_> = (0..self.nodes.len()).filter(|&it| self.knows_group(it)).collect();
        if let Some(seed) = self.random.choice(seeds) {
            let settings = self.consensus.record.settings.clone();
            self.wipe_consensus(Record::new(self.nodes[seed].address.clone(), settings));
        }
    }

    fn partition(&mut self, fault: Fault, host: HostId) {
        let side = match fault {
            Fault::Split => self.random.u16(..) | 1 << host,
            _ => 1 << host,
        };
        let hosts = match fault {
            Fault::Hide => self.sentinel_hosts(),
            _ => 0..self.hosts.len(),
        };
        let inside: Vec<_> = (0..self.hosts.len()).filter(|it| side & 1 << it != 0).collect();
        let outside: Vec<_> = hosts.filter(|it| side & 1 << it == 0).collect();
        for (&a, &b) in inside.iter().flat_map(|a| outside.iter().map(move |b| (a, b))) {
            for (from, to) in [(a, b), (b, a)] {
                if !matches!(fault, Fault::OneWayCuts) || self.random.u8(..3) == 0 {
                    trace!(self, "cut {from} -> {to}");
                    self.network.cut(from, to);
                }
            }
        }
        self.remedy_later(Remedy::Heal);
        self.call_election();
    }

    pub(crate) fn remedy(&mut self, remedy: Remedy) {
        trace!(self, "remedy {remedy:?}");
        match remedy {
            Remedy::Start(_) if self.oracle.must_serve => return,
            Remedy::Start(host) => return self.start(host),
            Remedy::Thaw(host) if self.hosts[host].is_frozen => self.hosts[host].is_frozen = false,
            Remedy::Heal if !self.network.is_clear() => self.network.heal(),
            Remedy::EndRoughSpell if self.network.rough_spells > 0 => {
                self.network.rough_spells -= 1
            }
            _ => return,
        }
        self.oracle.disturbed_at = Some(self.now);
        self.unpark();
        self.call_election();
    }

    pub(crate) fn calm_down(&mut self) {
        trace!(self, "the storm ends");
        self.is_stormy = false;
        self.remedy(Remedy::Heal);
        while self.network.rough_spells > 0 {
            self.remedy(Remedy::EndRoughSpell);
        }
        for host in 0..self.hosts.len() {
            self.remedy(Remedy::Thaw(host));
            self.start(host);
        }
        self.nodes.iter_mut().for_each(|node| node.disk.is_failing = false);
    }

    pub(crate) fn force(&mut self) {
        let request = FailoverRequest { force: true, ..FailoverRequest::default() };
        if self.waiting_for().is_some() && self.request_failover(self.nodes.len(), &request) {
            self.tally.forced += 1;
        }
    }
}
