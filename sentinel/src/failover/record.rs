//! What the sentinels agree on about one group. It is stored in Raft, as JSON.

use std::fmt;
use std::sync::Arc;

use baton_proto::Address;
use baton_proto::control::{InSync, LeaseTerms, Lineage, Millis, Status};
use baton_proto::ids::{Epoch, GroupId, NodeId, Process};
use serde::{Deserialize, Serialize};

use super::Report;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    /// The address in `sentinel monitor`: where the search for the group's nodes begins.
    pub seed: Address,
    pub settings: Settings,
    /// Automatic failover is switched off.
    pub paused: bool,
    /// The nodes are being released, and then the record is deleted.
    pub removed: bool,
    /// `None` until the nodes have been found.
    pub group: Option<Group>,
    /// Oldest first. A failover under way is the last.
    pub history: Vec<Arc<Report>>,
}

impl Record {
    pub fn new(seed: Address, settings: Settings) -> Self {
        Self { seed, settings, paused: false, removed: false, group: None, history: Vec::new() }
    }

    /// A copy that has `group` in it.
    pub(super) fn with(&self, group: Group) -> Self {
        Self { group: Some(group), ..self.clone() }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    pub quorum: u32,
    pub down_after: Millis,
    pub lease: Millis,
    pub durability: Durability,
    pub failover_timeout: Millis,
    pub parallel_syncs: u32,
    pub auth_user: Option<String>,
    pub auth_pass: Option<Password>,
    pub notification_script: Option<String>,
    pub client_reconfig_script: Option<String>,
}

impl Settings {
    pub fn new(quorum: u32) -> Self {
        Self {
            quorum,
            down_after: 1_000,
            lease: 250,
            durability: Durability::Sync,
            failover_timeout: 180_000,
            parallel_syncs: 1,
            auth_user: None,
            auth_pass: None,
            notification_script: None,
            client_reconfig_script: None,
        }
    }

    /// How often nodes report: a node is silent only once it has missed four reports or more.
    pub(super) fn heartbeat(&self) -> Millis {
        (self.down_after / 4).clamp(5, 250)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Durability {
    Sync,
    Async,
}

/// `Debug` leaves it out.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Password(pub Vec<u8>);

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password(..)")
    }
}

/// The nodes of a group, and their roles.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Group {
    pub id: GroupId,
    pub epoch: Epoch,
    /// During a failover, the deposed primary until the next one is chosen.
    pub primary: Process,
    /// In order of arrival. The primary and the in-sync replicas are never dropped from it.
    pub members: Vec<Member>,
    /// Always within the set that the primary waits for.
    pub in_sync: InSync,
    pub lineage: Lineage,
    pub lease: LeaseTerms,
    /// The terms before the last change, until the primary is known to have left them.
    pub former_lease: Option<LeaseTerms>,
    pub failover: Option<Failover>,
    /// Replicas that need a full resync after a failover, and wait their turn (`parallel-syncs`).
    pub deferred: Vec<NodeId>,
}

impl Group {
    pub fn member(&self, node: NodeId) -> Option<&Member> {
        self.members.iter().find(|member| member.process.node == node)
    }

    /// Whether a later member has taken over its address.
    pub fn is_succeeded(&self, member: &Member) -> bool {
        let last = self.members.iter().rfind(|other| other.address == member.address);
        last.is_some_and(|last| last.process != member.process)
    }

    pub fn step(&self) -> Option<Step> {
        self.failover.as_ref().map(|failover| failover.step)
    }

    /// Whether the group is between two primaries.
    pub fn is_deposed(&self) -> bool {
        matches!(self.step(), Some(Step::Fence | Step::CatchUp { .. }))
    }

    /// The processes that each have every confirmed write.
    pub fn holders(&self) -> impl Iterator<Item = Process> {
        std::iter::once(self.primary).chain(self.in_sync.members.iter().copied())
    }

    pub(super) fn is_holder(&self, node: NodeId) -> bool {
        self.holders().any(|holder| holder.node == node)
    }

    /// All terms under which the primary may hold a lease.
    pub(super) fn lease_terms(&self) -> impl Iterator<Item = &LeaseTerms> {
        std::iter::once(&self.lease).chain(&self.former_lease)
    }

    pub(super) fn longest_lease(&self) -> Millis {
        self.lease_terms().map(|terms| terms.length).max().unwrap_or_default()
    }

    /// What to call a node in a sentence.
    pub(super) fn name_of(&self, node: NodeId) -> String {
        self.member(node).map_or_else(|| node.to_string(), |member| member.address.to_string())
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Member {
    /// Its latest run.
    pub process: Process,
    /// Where sentinels and other nodes reach it.
    pub address: Address,
    /// Where clients reach it, if that is elsewhere.
    pub client_address: Option<Address>,
    pub priority: u32,
    pub declared_upstream: Option<Address>,
    pub pinned: bool,
    /// It is down, so the replicas declared below it follow the primary for now.
    pub bypassed: bool,
}

impl Member {
    pub(super) fn new(address: &Address, status: &Status) -> Self {
        let profile = &status.profile;
        Self {
            process: status.process,
            address: address.clone(),
            client_address: Some(profile.for_clients.applied_to(address))
                .filter(|it| it != address),
            priority: profile.priority,
            declared_upstream: profile.declared_upstream.clone(),
            pinned: profile.pinned,
            bypassed: false,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Failover {
    pub step: Step,
    /// The primary that it began with.
    pub former: NodeId,
    /// The node that was asked for, or that a switchover has prepared.
    pub target: Option<NodeId>,
    /// The operator accepts the loss of writes.
    pub forced: bool,
    /// Candidates that did not catch up promptly.
    pub slow: Vec<NodeId>,
}

/// The steps of a failover, in order. Each can be repeated, by any sentinel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Step {
    /// Only in a switchover: the primary holds back writes until the target has all it has.
    Pause,
    /// The epoch has risen, and every node is to stop replicating and say where it stands.
    Fence,
    /// The chosen node fetches the writes that it lacks.
    CatchUp { winner: Process, source: Process },
    /// The new primary is recorded, and is being told.
    Promote,
}
