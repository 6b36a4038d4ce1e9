//! The promises, checked against what really is, whenever something happens that could break one.
//!
//! All that `sync` clients have been told exists is one data set, the frontier, because each reply
//! must reveal a superset or a subset of what every earlier one did.

use baton_proto::ids::Process;
use baton_sentinel::failover::{Durability, Group, Record, Step};

use crate::Breach;
use crate::agenda::{MS, Micros};
use crate::ledger::Data;
use crate::node::Node;
use crate::plane::Reply;
use crate::world::{HostId, World, trace};

/// After this long without a disturbance, every live node is in touch with every sentinel.
const QUIET: Micros = 2_000 * MS;

#[derive(Default)]
pub(crate) struct Oracle {
    frontier: Data,
    /// Rises when a loss that the promises allow has moved the frontier back.
    pub(crate) era: u32,
    /// The primary and the in-sync replicas in the latest record that had any.
    pub(crate) holders: Vec<Process>,
    pub(crate) disturbed_at: Option<Micros>,
    pub(crate) wiped_nodes: u32,
    pub(crate) wiped_sentinels: u32,
    /// The group is healthy, and all that is wrong is that the sentinels are down.
    pub(crate) must_serve: bool,
}

impl World {
    pub(crate) fn answers_as_primary(&self, host: HostId) -> bool {
        self.hosts[host].is_up && self.nodes[host].plane.answers_as_primary(self.reading(host))
    }

    pub(crate) fn primaries(&self) -> impl Iterator<Item = HostId> {
        (0..self.nodes.len()).filter(|&host| self.answers_as_primary(host))
    }

    /// Promise 1. Only a promotion or a lease can add a primary, and both call this.
    pub(crate) fn check_one_primary(&mut self) {
        if self.primaries().count() > 1 {
            let hosts: Vec<_> = self.primaries().collect();
            self.fail(Breach::TwoPrimaries, format!("hosts {hosts:?} both answer"));
        }
    }

    /// Promise 2: a command sees everything that was acknowledged or read before it began.
    pub(crate) fn check_freshness(&mut self, host: HostId) {
        self.require(host, self.oracle.frontier, "answers as primary");
    }

    /// Promise 2: replies never contradict each other.
    pub(crate) fn check_reply(&mut self, host: HostId, reply: Reply) {
        let frontier = self.oracle.frontier;
        if reply.era != self.oracle.era || self.ledger.contains(frontier, reply.reveals) {
            return;
        }
        if !self.ledger.contains(reply.reveals, frontier) {
            let detail = format!("host {host} revealed {:?}, beside {frontier:?}", reply.reveals);
            return self.fail(Breach::LostWrite, detail);
        }
        self.oracle.frontier = reply.reveals;
        self.audit();
    }

    /// Promise 2: the frontier survives as long as the primary or any one in-sync replica keeps its
    /// data, so each of them must have it. Once all have restarted, what their disks kept must survive.
    pub(crate) fn audit(&mut self) {
        let mut is_kept = false;
        for host in 0..self.nodes.len() {
            if self.oracle.holders.iter().any(|&holder| self.nodes[host].is(holder)) {
                self.require(host, self.oracle.frontier, "is the primary or in sync");
                is_kept = true;
            }
        }
        if !is_kept {
            let is_holder =
                |node: &&Node| self.oracle.holders.iter().any(|it| node.has_id(it.node));
            let kept = self.nodes.iter().filter(is_holder).map(Node::data);
            let kept = kept.map(|data| self.ledger.common(data, self.oracle.frontier));
            self.excuse_all_but(kept.max_by_key(|data| data.offset).unwrap_or_default());
        }
    }

    fn excuse_all_but(&mut self, kept: Data) {
        trace!(self, "only {kept:?} of {:?} must survive", self.oracle.frontier);
        self.oracle.frontier = self.ledger.common(kept, self.oracle.frontier);
        self.oracle.era += 1;
    }

    fn require(&mut self, host: HostId, wanted: Data, why: &str) {
        let data = self.nodes[host].data();
        if !self.ledger.contains(data, wanted) {
            self.fail(
                Breach::LostWrite,
                format!("host {host} {why}, but {data:?} lacks {wanted:?}"),
            );
        }
    }

    pub(crate) fn check_commit(&mut self, before: &Record) {
        let record = self.consensus.record.clone();
        let Some(group) = &record.group else { return };
        let step_before = before.group.as_ref().and_then(Group::step);
        match (&before.group, group.step()) {
            (None, _) => self.tally.rebuilds += u64::from(group.epoch.0 > 1),
            (Some(_), step) if step == step_before => {}
            (Some(_), Some(Step::CatchUp { .. })) => self.tally.catch_ups += 1,
            (Some(_), Some(Step::Fence)) if step_before == Some(Step::Pause) => {
                self.tally.switchovers += 1
            }
            (Some(old), Some(Step::Promote)) => {
                self.check_promotion(old, group, record.settings.durability)
            }
            _ => {}
        }
        self.oracle.holders = group.holders().collect();
        self.audit();
    }

    fn check_promotion(&mut self, old: &Group, new: &Group, durability: Durability) {
        self.tally.promotions += 1;
        let host_of = |process| self.host_of(process);
        let (winner, former) = (host_of(new.primary), host_of(old.primary));
        let in_sync: Vec<_> = old.in_sync.members.iter().filter_map(|&it| host_of(it)).collect();
        if durability == Durability::Async && old.in_sync.members.is_empty() {
            self.excuse_all_but(winner.map_or(Data::default(), |it| self.nodes[it].data()));
        }
        let is_quiet = self.network.is_clear()
            && self.hosts.iter().all(|host| !host.is_frozen)
            && self.oracle.disturbed_at.is_none_or(|at| self.now > at + QUIET);
        let Some(winner) = winner.filter(|_| is_quiet) else { return };
        // Promises 3 and 4, in either mode: nothing is lost that a survivor has of the primary's data.
        for host in in_sync.into_iter().chain(former) {
            if old.lineage.contains(self.nodes[host].plane.position()) {
                self.require(winner, self.nodes[host].data(), "was promoted past a survivor");
            }
        }
        if former.is_some_and(|host| !new.lineage.contains(self.nodes[host].plane.position())) {
            self.fail(Breach::NeedlessResync, format!("host {winner} took over"));
        }
    }

    /// Promise 5.
    pub(crate) fn check_service(&mut self) {
        let is_well =
            |host: HostId| !self.nodes[host].plane.short && !self.nodes[host].plane.paused;
        if self.oracle.must_serve && !self.primaries().any(is_well) {
            self.fail(Breach::NeedsSentinels, "no node takes writes".to_owned());
        }
    }
}
