//! Each node's part in a version of the record. Orders follow from the record alone, so every
//! sentinel gives the same ones, and any that can reach a node may deliver them.

use std::sync::Arc;

use baton_proto::control::{Contact, Duty, Mandate, Memory, Orders, Stamp, Upstream, UpstreamKind};
use baton_proto::ids::{NodeId, Process};

use super::{Durability, Group, Member, Record, Step};

const FENCE: Duty = Duty::Fence { candidate: None };

pub(super) fn orders(record: &Record, group: &Group, stamp: Stamp, member: &Member) -> Orders {
    let contact = |it: &Member| Contact { node: it.process.node, address: it.address.clone() };
    let memory = Memory {
        group: group.id,
        stamp,
        primary: group.primary.node,
        members: group.members.iter().map(contact).collect(),
        lineage: group.lineage.clone(),
    };
    Orders { to: member.process, memory: Arc::new(memory), duty: duty(record, group, member) }
}

fn duty(record: &Record, group: &Group, member: &Member) -> Duty {
    let follow = |process: Process, kind| {
        group.member(process.node).map_or(FENCE, |upstream| {
            Duty::ReplicaOf(Upstream { process, address: upstream.address.clone(), kind })
        })
    };
    let node = member.process.node;
    match group.step() {
        _ if record.removed => Duty::Release,
        Some(Step::CatchUp { winner, source }) if winner == member.process => {
            follow(source, UpstreamKind::Source)
        }
        Some(Step::CatchUp { winner, source }) if source == member.process => {
            Duty::Fence { candidate: Some(winner) }
        }
        Some(Step::Fence | Step::CatchUp { .. }) => FENCE,
        _ if member.process == group.primary => Duty::Lead(mandate(record, group)),
        // The primary's node has restarted, and may have lost anything: it waits for the failover.
        _ if node == group.primary.node || group.deferred.contains(&node) => FENCE,
        _ => match group.relay_of(member) {
            Some(relay) => follow(relay.process, UpstreamKind::Relay),
            None => follow(group.primary, UpstreamKind::Primary),
        },
    }
}

fn mandate(record: &Record, group: &Group) -> Mandate {
    let replicas = group.members.iter().filter(|it| it.process.node != group.primary.node);
    let direct = replicas.filter(|replica| group.declared_relay(replica).is_none());
    let is_successor = |replica: &Process| {
        group.member(replica.node).is_some_and(|it| it.process == *replica && it.priority != 0)
    };
    Mandate {
        in_sync: group.in_sync.clone(),
        direct: direct.map(|replica| replica.process).collect(),
        sync: record.settings.durability == Durability::Sync,
        lease: group.lease.clone(),
        down_after: record.settings.down_after,
        has_successor: !record.paused && group.in_sync.members.iter().any(is_successor),
        yield_to: group.pause_target(),
    }
}

impl Group {
    /// The replica that `member` is to follow, or `None` for the primary. A member of the in-sync
    /// set stays with the primary until the primary has let it go.
    pub fn relay_of(&self, member: &Member) -> Option<&Member> {
        self.declared_relay(member).filter(|_| !self.in_sync.members.contains(&member.process))
    }

    /// The replica above `member` in a declared chain, if that chain leads to the primary.
    pub(super) fn declared_relay(&self, member: &Member) -> Option<&Member> {
        if self.pause_target() == Some(member.process.node) {
            return None;
        }
        let usable_parent = |child: &Member| self.declared_parent(child).filter(|it| !it.bypassed);
        let mut ancestors = std::iter::successors(usable_parent(member), |it| usable_parent(it));
        let is_cycle = ancestors.nth(self.members.len()).is_some();
        usable_parent(member).filter(|_| !is_cycle)
    }

    /// `replicaof` in a file usually names the first primary, and goes on naming it after a
    /// failover. So it declares a chain only if it names a node whose file makes it a replica too.
    pub(super) fn declared_parent(&self, child: &Member) -> Option<&Member> {
        let declared = child.declared_upstream.as_ref()?;
        let parent = self.members.iter().rfind(|member| member.address == *declared)?;
        let is_chain = child.pinned || (parent.declared_upstream.is_some() && !parent.pinned);
        (is_chain && parent.process.node != self.primary.node).then_some(parent)
    }

    fn pause_target(&self) -> Option<NodeId> {
        self.failover.as_ref().filter(|failover| failover.step == Step::Pause)?.target
    }
}
