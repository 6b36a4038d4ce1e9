//! What is known of one replica's connection, readable without the engine's lock.

use std::fmt;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use baton_proto::Address;
use baton_proto::ids::{Identity, Process};

use crate::engine::clock::Tick;

#[derive(Debug)]
pub(crate) struct Link {
    /// `None` for a stock Redis.
    pub(crate) identity: Option<Identity>,
    /// As announced, or else the address that it connected from.
    pub(in crate::replication) host: String,
    /// Where it listens, or 0 if it has not said.
    pub(in crate::replication) port: u16,
    /// False for the old `SYNC`.
    pub(in crate::replication) acknowledges: bool,
    online: AtomicBool,
    acknowledged: AtomicU64,
    /// One more than the offset that it has synced to disk, or 0 if it has reported none.
    synced_below: AtomicU64,
    heard_at: AtomicU64,
}

impl Link {
    pub(super) fn new(
        identity: Option<Identity>,
        host: String,
        port: u16,
        acknowledges: bool,
    ) -> Self {
        let heard_at = Tick::now().0.into();
        Self {
            identity,
            host,
            port,
            acknowledges,
            online: false.into(),
            acknowledged: 0.into(),
            synced_below: 0.into(),
            heard_at,
        }
    }

    pub(crate) fn address(&self) -> Option<Address> {
        Address::new(&self.host, self.port).ok()
    }

    /// Whether it has the data and has acknowledged at least once.
    pub(crate) fn is_online(&self) -> bool {
        self.online.load(SeqCst)
    }

    pub(crate) fn acknowledged(&self) -> u64 {
        self.acknowledged.load(SeqCst)
    }

    pub(in crate::replication) fn has_reached(&self, offset: u64) -> bool {
        self.is_online() && self.acknowledged() >= offset
    }

    pub(super) fn has_synced(&self, offset: u64) -> bool {
        offset < self.synced_below.load(SeqCst)
    }

    pub(super) fn report_synced(&self, offset: u64) {
        self.synced_below.fetch_max(offset.saturating_add(1), SeqCst);
    }

    pub(in crate::replication) fn is_of(&self, process: Process) -> bool {
        self.identity.is_some_and(|identity| identity.process == process)
    }

    /// The time since its latest sign of life.
    pub(in crate::replication) fn silence(&self, now: Tick) -> Duration {
        now.since(Tick(self.heard_at.load(SeqCst)))
    }

    pub(super) fn heard(&self) {
        self.heard_at.store(Tick::now().0, SeqCst);
    }

    /// Returns whether this is its first acknowledgement.
    pub(super) fn acknowledge(&self, offset: u64) -> bool {
        self.heard();
        self.acknowledged.fetch_max(offset, SeqCst);
        !self.online.swap(true, SeqCst)
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}
