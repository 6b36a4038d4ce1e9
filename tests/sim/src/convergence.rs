//! What a group must come to once the faults have stopped, and when it may need force for that.

use baton_proto::control::Role;
use baton_proto::ids::Process;

use crate::node::Node;
use crate::world::{HostId, World};

impl World {
    /// What keeps the group from being healthy and under management, if anything.
    pub(crate) fn unsettled(&self) -> Option<&'static str> {
        let Some(group) = &self.consensus.record.group else { return Some("there is no group") };
        let Some(primary) = self.primaries().next().map(|host| &self.nodes[host]) else {
            return Some("no node answers as primary");
        };
        let member = |node: &Node| group.members.iter().find(|member| node.is(member.process));
        let replicas = || self.nodes.iter().filter(|node| !node.is(primary.process));
        let follows = |node: &Node| {
            let upstream = member(node).and_then(|it| group.relay_of(it));
            node.plane.role == Role::Replica
                && node.plane.feed.is_up
                && node.plane.upstream.as_ref()
                    == Some(upstream.map_or(&primary.address, |it| &it.address))
                && node.plane.image.history == primary.plane.image.history
                && node.data().offset + 2 >= primary.data().offset
                && self.ledger.contains(primary.data(), node.data())
        };
        let direct =
            replicas().filter(|node| member(node).is_some_and(|it| group.relay_of(it).is_none()));
        let mut direct: Vec<_> = direct.map(|node| node.process).collect();
        let mut in_sync = group.in_sync.members.clone();
        direct.sort_unstable();
        in_sync.sort_unstable();
        let can_grant = |host: HostId| {
            !in_sync.contains(&self.nodes[host].process)
                || self.network.is_linked(host, &primary.address)
        };
        let checks = [
            (
                group.failover.is_none() && group.former_lease.is_none() && !primary.is_proposing,
                "a change is under way",
            ),
            (primary.is(group.primary), "the primary is not the one on record"),
            (
                self.nodes.iter().all(|it| member(it).is_some() && !it.is_leaving),
                "a node is no member",
            ),
            (replicas().all(follows), "a replica does not follow"),
            (direct == in_sync, "the in-sync set is not the direct replicas"),
            ((0..self.nodes.len()).all(can_grant), "a replica cannot grant leases"),
            (!primary.plane.short && !primary.plane.paused, "the primary refuses writes"),
            (primary.plane.held.len() <= 2, "the primary holds its replies"),
            (self.working_leader().is_some(), "the sentinels have no leader"),
            (self.sentinel_hosts().all(|host| self.is_voter(host)), "a sentinel is no voter"),
        ];
        checks.into_iter().find(|(holds, _)| !holds).map(|(_, why_not)| why_not)
    }

    /// A group may wait for ever only for something that has lost its disk. Forcing it then excuses
    /// no loss: every node that is left answers.
    pub(crate) fn force_is_justified(&self) -> bool {
        let is_wiped = |holder: &Process| !self.nodes.iter().any(|node| node.has_id(holder.node));
        self.oracle.holders.iter().any(is_wiped)
            || self.consensus.record.group.is_none() && self.oracle.wiped_nodes > 0
            || self.oracle.wiped_sentinels > self.sentinels.len() as u32 / 2
    }
}
