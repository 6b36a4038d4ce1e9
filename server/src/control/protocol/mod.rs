//! The node's side of the failover protocol, without I/O: the time, an event and the data plane's
//! [`Facts`] go in, and effects come out. `docs/guarantees.md` gives the argument for its safety.
//!
//! The [`Steward`] carries out the sentinels' orders. On a primary it also keeps the lease and the
//! in-sync set; on a replica it grants the primary's lease.

mod admission;
mod in_sync;
mod lease;
mod links;
mod reign;
mod stance;
mod steward;

use std::sync::Arc;

use baton_proto::Address;
use baton_proto::control::{Condition, Message, Millis, Position, Profile, Role};
use baton_proto::ids::{Identity, Process};

pub use admission::{Admission, Verdict};
pub use stance::{Action, Job};
pub use steward::Steward;

/// The data plane, as read after every earlier effect was carried out.
#[derive(Clone, Debug)]
pub struct Facts {
    pub role: Role,
    pub position: Option<Position>,
    pub condition: Condition,
    pub profile: Arc<Profile>,
    pub port: u16,
    /// `min-replicas-to-write`.
    pub min_replicas: usize,
    /// The Baton nodes that replicate from this one.
    pub replicas: Vec<Replica>,
}

#[derive(Clone, Debug)]
pub struct Replica {
    pub identity: Identity,
    pub address: Address,
    /// `None` until its resync is over.
    pub acked: Option<u64>,
}

/// The other end of a control link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Peer {
    /// A sentinel or a node that dialled this one. Each link has a number of its own.
    Caller(u64),
    /// A node that this one dialled.
    Callee(Address),
}

#[derive(Debug)]
pub enum Event {
    /// The facts may have changed, or the time in [`Steward::next_wake`] has come.
    Wake,
    Message(Peer, Message),
    Closed(Peer),
    /// The last [`Effect::Start`] is done.
    JobDone,
    /// The node was told to shut down.
    Leave,
    /// The shutdown has failed or was called off.
    Stay,
}

/// To be carried out in order, and all before the next facts are read.
#[derive(Debug)]
pub enum Effect {
    /// Answer as primary only until then. `None` lifts the limit.
    Lease(Option<Millis>),
    /// Hold each reply until these replicas have what it may reveal. `None` holds nothing.
    Await(Option<Vec<Process>>),
    /// Whether to refuse writes for want of replicas.
    ShortOfReplicas(bool),
    /// Judge replication handshakes by this from now on.
    Admit(Admission),
    CloseClients,
    /// Work that may have to wait for the disk or for a long command. Only one runs at a time.
    Start(Job),
    /// Open a link, in place of any that there is to this address.
    Dial(Address),
    HangUp(Address),
    Send(Peer, Message),
    /// The node may now shut down.
    Exit,
}
