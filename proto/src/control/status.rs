//! A node's account of itself: all that a sentinel knows of it.

use std::sync::Arc;

use super::{Contact, InSync, Memory, Millis, Position, Stamp};
use crate::Address;
use crate::ids::{GroupId, NodeId, Process};

#[derive(Clone, Debug, PartialEq)]
pub struct Status {
    pub process: Process,
    /// `None` until sentinels have adopted the node.
    pub memory: Option<Arc<Memory>>,
    /// It takes a role only from sentinels.
    pub managed: bool,
    /// A sentinel that manages its group is linked to it.
    pub overseen: bool,
    /// The latest orders that it has stored and carried out.
    pub obeyed: Stamp,
    pub role: Role,
    /// `None` while it has no whole data set.
    pub position: Option<Position>,
    /// How much longer the leases that it granted may last.
    pub promised: Millis,
    /// It was told to shut down.
    pub leaving: bool,
    /// Nodes that it knows of, and that its orders do not list at that address.
    pub neighbours: Vec<Contact>,
    pub profile: Arc<Profile>,
    pub condition: Condition,
    pub reign: Option<ReignStatus>,
}

impl Status {
    pub fn group(&self) -> Option<GroupId> {
        self.memory.as_ref().map(|memory| memory.group)
    }

    pub fn is_leased(&self) -> bool {
        self.reign.as_ref().is_some_and(|reign| reign.leased)
    }

    /// Whether it differs from `earlier` in more than the figures that move all the time. A position
    /// is such a figure only while the node serves clients: otherwise a failover may wait for it.
    pub fn is_news_after(&self, earlier: &Self) -> bool {
        self.headlines() != earlier.headlines()
    }

    fn headlines(&self) -> impl PartialEq {
        let Condition { link_up, serving, loading, disk_failing, .. } = self.condition;
        let reign = self.reign.as_ref();
        (
            (self.process, self.managed, self.overseen, self.obeyed, self.role, self.leaving),
            (link_up, serving, loading, disk_failing, self.condition.resync.is_some()),
            (&self.neighbours, &self.profile, self.position.filter(|_| !serving)),
            reign.map(|reign| (reign.leased, reign.drained, &reign.proposal)),
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Primary,
    Replica,
    Fenced,
}

/// What the node's configuration says.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Profile {
    pub run_id: String,
    pub priority: u32,
    /// Sentinels may name it to clients as a replica.
    pub announced: bool,
    /// Where sentinels and other nodes reach it.
    pub for_peers: Announce,
    /// Where clients reach it.
    pub for_clients: Announce,
    /// Whom the operator told it to replicate from.
    pub declared_upstream: Option<Address>,
    /// That came from a command to the managed node, not from a file that may be out of date.
    pub pinned: bool,
}

/// The parts of an address that the operator has set.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Announce {
    pub host: Option<String>,
    pub port: Option<u16>,
}

impl Announce {
    /// Whether the node may be known by the address at which it was `seen`.
    pub fn agrees_with(&self, seen: &Address) -> bool {
        *self == Self::default() || self.applied_to(seen) == *seen
    }

    /// `seen`, with the parts that are set put in. A host that is not one is left out.
    pub fn applied_to(&self, seen: &Address) -> Address {
        let host = self.host.as_deref().unwrap_or(seen.host());
        Address::new(host, self.port.unwrap_or(seen.port())).unwrap_or_else(|_| seen.clone())
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Condition {
    /// Its link to its upstream is up.
    pub link_up: bool,
    /// It answers reads.
    pub serving: bool,
    pub loading: bool,
    pub has_keys: bool,
    pub disk_failing: bool,
    /// How long the command under way has run.
    pub busy: Millis,
    pub resync: Option<Resync>,
    pub link_error: Option<String>,
}

/// The progress of a full resync, in bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Resync {
    pub received: u64,
    /// 0 if it is not known in advance.
    pub total: u64,
}

/// What only a primary with orders reports.
#[derive(Clone, Debug, PartialEq)]
pub struct ReignStatus {
    pub leased: bool,
    /// The set as the primary last saw it recorded.
    pub in_sync: InSync,
    /// The set that it asks the sentinels to record.
    pub proposal: Option<InSync>,
    /// Writes are paused, and the node that it yields to has them all.
    pub drained: bool,
    pub lags: Vec<Lag>,
}

/// How far a linked replica is behind.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lag {
    pub node: NodeId,
    pub bytes: u64,
    pub time: Millis,
}
