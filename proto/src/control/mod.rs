//! The messages of the failover protocol, as the state machines on both sides use them. Their wire
//! form, with a comment on every field, is `baton/v1/node.proto`.
//!
//! Every message states what holds now, not what has changed, so any can be lost or repeated.

mod clock;
mod dialer;
mod lineage;
mod redial;
mod status;
mod wire;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::Address;
use crate::ids::{Epoch, GroupId, NodeId, Process};

pub use clock::Clock;
pub use dialer::{Arrival, Break, Dialer, LINK_QUEUE};
pub use lineage::{Lineage, Position};
pub use redial::Redial;
pub use status::{Announce, Condition, Lag, Profile, ReignStatus, Resync, Role, Status};
pub use wire::{Malformed, short_millis};

/// A reading of one process's monotonic clock, or a span on it.
pub type Millis = u64;

/// A sentinel, for as long as it keeps its folder.
pub type SentinelId = u64;

/// The most nodes in one group.
pub const MAX_MEMBERS: usize = 64;

/// How long a primary may pause its writes for a switchover.
pub const PAUSE_LIMIT: Millis = 2_000;

#[derive(Clone, Debug, PartialEq)]
pub enum Message {
    Attend(Attend),
    Orders(Arc<Orders>),
    Status(Arc<Status>),
    Hello(Hello),
    LeaseRequest(LeaseRequest),
    /// A promise to take no part in a promotion until the request's length is over.
    LeaseGrant(LeaseRequest),
}

/// A sentinel's first word to a node.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Attend {
    pub sentinel: SentinelId,
    pub group: Option<GroupId>,
    pub heartbeat: Millis,
}

/// A node's first word to another node.
#[derive(Clone, Debug, PartialEq)]
pub struct Hello {
    pub process: Process,
    pub group: Option<GroupId>,
    /// `None` means the host that the message came from.
    pub host: Option<String>,
    pub port: u16,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LeaseRequest {
    pub primary: Process,
    /// On the primary's clock. The lease counts from here, so a slow answer only shortens it.
    pub asked_at: Millis,
    pub length: Millis,
}

/// Orders the versions of a group's record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Stamp {
    pub epoch: Epoch,
    pub revision: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Contact {
    pub node: NodeId,
    pub address: Address,
}

/// What a node keeps on disk about its group: enough to find it again from a new address, and for
/// sentinels that have lost everything to rebuild their record.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Memory {
    pub group: GroupId,
    pub stamp: Stamp,
    pub primary: NodeId,
    pub members: Vec<Contact>,
    pub lineage: Lineage,
}

/// The replicas that hold every write which the primary has confirmed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct InSync {
    /// Rises with every change that the primary proposes, so a repeated proposal changes nothing.
    pub serial: u64,
    pub members: Vec<Process>,
}

/// Who can grant a primary its lease, beside its in-sync replicas, and for how long.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LeaseTerms {
    pub length: Millis,
    pub grantors: Vec<SentinelId>,
}

impl LeaseTerms {
    pub fn majority(&self) -> usize {
        self.grantors.len() / 2 + 1
    }
}

/// One process's part in one version of the record.
#[derive(Clone, Debug, PartialEq)]
pub struct Orders {
    pub to: Process,
    pub memory: Arc<Memory>,
    pub duty: Duty,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Duty {
    /// Replicate from no one, and serve no one but the candidate that is to catch up from here.
    Fence {
        candidate: Option<Process>,
    },
    ReplicaOf(Upstream),
    Lead(Mandate),
    /// The group is no longer managed: forget it.
    Release,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Upstream {
    pub process: Process,
    pub address: Address,
    pub kind: UpstreamKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UpstreamKind {
    Primary,
    /// The replica above this one in a chain.
    Relay,
    /// A fenced node that has writes which this one needs before its promotion.
    Source,
}

/// The terms on which a node is primary.
#[derive(Clone, Debug, PartialEq)]
pub struct Mandate {
    pub in_sync: InSync,
    /// The replicas that may be in the in-sync set.
    pub direct: Vec<Process>,
    /// Hold each reply until the in-sync set has the write.
    pub sync: bool,
    pub lease: LeaseTerms,
    pub down_after: Millis,
    /// The sentinels would move the role if this node were told to shut down.
    pub has_successor: bool,
    /// Pause writes, and report when this node has them all.
    pub yield_to: Option<NodeId>,
}
