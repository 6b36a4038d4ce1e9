//! What the sentinels agree on: one record per group, changed only by compare-and-swap, in Raft.
//!
//! A sentinel's id lives and dies with its disk state, and that state belongs to one cluster for
//! ever. Every Raft message names its cluster and recipient, so whoever else turns up at an address
//! cannot vote in another's name. Safety rests on that and on Raft alone. The greetings, from which
//! [`council`] decides when to found, campaign or admit, only make things happen in good time.

mod contacts;
mod council;
mod disk;
mod driver;
mod log;
mod machine;
mod roster;
mod runtime;
mod service;
mod store;
mod survey;
mod transport;
mod writer;

use std::hash::{BuildHasher, RandomState};
use std::io::Cursor;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use baton_proto::Address;
use baton_proto::access::Credentials;
pub(crate) use baton_proto::control::SentinelId;
use openraft::{BasicNode, SnapshotPolicy};
use tokio::sync::watch;

use self::contacts::Contacts;
use self::disk::Disk;
pub(crate) use self::driver::Driver;
use self::log::Log;
use self::machine::{Command, Machine};
pub(crate) use self::machine::{Groups, Notes, Versioned};
pub(crate) use self::roster::{Member, Roster, long_id};
use self::runtime::{LOYALTY, Runtime};
pub(crate) use self::store::{MAX_CONFLICTS, MAX_GROUPS, Store, SwapError};

pub(crate) type ClusterId = u64;

/// The version of the disk's tables, and of the JSON in them and in messages, records included.
const FORMAT: u32 = 1;

openraft::declare_raft_types!(
    Types: D = Command, R = Vec<bool>, NodeId = SentinelId, Node = BasicNode, AsyncRuntime = Runtime
);

type Raft = openraft::Raft<Types>;
type Membership = openraft::StoredMembership<SentinelId, BasicNode>;
type StorageError = openraft::StorageError<SentinelId>;

/// How this sentinel finds the others, and they find it.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Peering {
    /// The `sentinel peer` lines, which may include this sentinel.
    pub peers: Vec<Address>,
    pub bound: Vec<SocketAddr>,
    pub announce_host: Option<String>,
    pub announce_port: Option<u16>,
    pub credentials: Credentials,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("{}: {cause}", path.display())]
    Open { path: Box<Path>, cause: disk::DiskError },
    #[error(transparent)]
    Disk(#[from] disk::DiskError),
    #[error("consensus stopped: {0}")]
    Raft(String),
}

/// Opens or creates the state at `path`. Nothing is agreed until the driver runs.
pub(crate) async fn open(
    path: &Path,
    peering: watch::Receiver<Peering>,
) -> Result<(Store, Driver), Error> {
    let unreadable = |cause| Error::Open { path: path.into(), cause };
    let disk = Disk::open(path).map_err(unreadable)?;
    let (machine, published) = Machine::load(disk.clone()).map_err(unreadable)?;
    let log = Log::new(disk.clone(), published.applied.clone());
    let contacts = Contacts::new(disk.id(), random_id());
    let network = transport::Network { disk: disk.clone(), contacts: contacts.clone() };
    let raft = Raft::new(disk.id(), Arc::new(raft_config()?), network.clone(), log, machine)
        .await
        .map_err(stopped)?;
    let (driver, roster) = Driver::new(raft.clone(), disk, contacts, peering);
    Ok((Store::new(raft, network, published, roster), driver))
}

/// Elections are timed by [`council`], which first checks that they can be won. What is left to
/// these numbers is how long a call may take, and how long a voter stays loyal to a silent leader.
fn raft_config() -> Result<openraft::Config, Error> {
    openraft::Config {
        enable_elect: false,
        heartbeat_interval: LOYALTY - 1,
        election_timeout_min: LOYALTY,
        election_timeout_max: LOYALTY + 1,
        install_snapshot_timeout: 10_000,
        max_payload_entries: writer::ENTRIES_PER_CALL,
        snapshot_max_chunk_size: 256 * 1024,
        snapshot_policy: SnapshotPolicy::LogsSinceLast(128),
        max_in_snapshot_log_to_keep: 128,
        ..Default::default()
    }
    .validate()
    .map_err(stopped)
}

fn stopped(cause: impl ToString) -> Error {
    Error::Raft(cause.to_string())
}

fn random_id() -> u64 {
    RandomState::new().hash_one(()).max(1)
}
