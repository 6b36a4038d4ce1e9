//! The seam between the data plane and the control plane. Nothing in [`Oversight`] needs the
//! engine's lock, so a node that is busy with a long command can still be asked and told.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed, Ordering::SeqCst};
use std::time::{Duration, Instant};

use baton_proto::Address;
use baton_proto::control::Position;
use baton_proto::ids::{HistoryId, Process};
use parking_lot::{Mutex, RwLock};
use tokio::sync::watch;

use super::confirmation::Confirmation;
use super::{Confirmed, Link, Role};
use crate::config::Config;
use crate::engine::Engine;
use crate::engine::clock::Tick;
use crate::persistence::{Marks, Progress};

const NEVER: u64 = u64::MAX;

/// The data plane as of the latest release of the engine's lock.
#[derive(Debug, Clone, Default)]
pub(crate) struct Status {
    pub(crate) is_primary: bool,
    /// Whom the node follows. A node that is no primary and follows nobody is fenced.
    pub(crate) upstream: Option<Address>,
    pub(crate) link_is_up: bool,
    pub(crate) link_error: Option<String>,
    /// Present while a full resync is being received.
    pub(crate) resync: Option<Arc<Progress>>,
    /// `None` while loading, and where the data is not what any position stands for.
    pub(crate) position: Option<Position>,
    pub(crate) loading: bool,
    pub(crate) serves_reads: bool,
    pub(crate) has_keys: bool,
    /// Writes are being refused because of the disk.
    pub(crate) disk_failing: bool,
}

#[derive(Debug)]
pub(crate) struct Oversight {
    /// Names this run of the process, in Redis's form.
    pub(crate) run_id: HistoryId,
    config: RwLock<Arc<Config>>,
    status: Mutex<Status>,
    changes: watch::Sender<()>,
    admission: watch::Sender<()>,
    /// The offset, for the tasks that feed replicas.
    pub(super) stream: watch::Sender<u64>,
    pub(super) confirmation: Confirmation,
    /// Whether a client is blocked in `WAIT` or `WAITAOF`.
    pub(super) acknowledgements_awaited: AtomicBool,
    engine_held_since: AtomicU64,
    lease_until: AtomicU64,
    lease_lost: AtomicBool,
    replies_wait: AtomicBool,
    short_of_replicas: AtomicBool,
}

/// For the control plane.
impl Oversight {
    pub(crate) fn config(&self) -> Arc<Config> {
        self.config.read().clone()
    }

    pub(crate) fn status(&self) -> Status {
        self.status.lock().clone()
    }

    /// The connections to this node's replicas.
    pub(crate) fn links(&self) -> Vec<Arc<Link>> {
        self.confirmation.links()
    }

    /// Signals a change of role, settings, loading, or a link in either direction. Offsets and
    /// acknowledgements have to be polled.
    pub(crate) fn changes(&self) -> watch::Receiver<()> {
        self.changes.subscribe()
    }

    /// How long the present holder has had the engine.
    pub(crate) fn busy_for(&self) -> Duration {
        Tick::now().since(Tick(self.engine_held_since.load(Relaxed)))
    }

    /// A primary runs a command that needs its data only before `until`. Other commands wait.
    /// `None` lifts the rule.
    pub(crate) fn set_lease(&self, until: Option<Instant>) {
        let (now, until) = (Tick::now(), until.map_or(Tick(NEVER), Tick::at));
        self.lease_until.store(until.0, SeqCst);
        if now < until {
            self.lease_lost.store(false, SeqCst);
            self.readmit();
        }
    }

    /// Replies wait for these processes. `None` is asynchronous replication.
    pub(crate) fn set_awaited(&self, processes: Option<Vec<Process>>) {
        self.replies_wait.store(processes.is_some(), SeqCst);
        // Holding the status keeps a batch that ends just now from being answered unseen.
        let status = self.status.lock();
        self.confirmation.set_awaited(processes, status.position.map_or(0, |it| it.offset));
    }

    /// While replies wait for replicas, this takes the place of counting good links.
    pub(crate) fn set_short_of_replicas(&self, short: bool) {
        self.short_of_replicas.store(short, SeqCst);
    }

    /// The watermark, which is `u64::MAX` while no replica is waited for.
    pub(crate) fn confirmed(&self) -> watch::Receiver<Confirmed> {
        self.confirmation.confirmed.subscribe()
    }
}

/// For the data plane.
impl Oversight {
    pub(crate) fn new(config: Arc<Config>) -> Self {
        Self {
            run_id: HistoryId::random(),
            config: RwLock::new(config),
            status: Mutex::default(),
            changes: watch::Sender::new(()),
            admission: watch::Sender::new(()),
            stream: watch::Sender::new(0),
            confirmation: Confirmation::default(),
            acknowledgements_awaited: false.into(),
            engine_held_since: NEVER.into(),
            lease_until: NEVER.into(),
            lease_lost: false.into(),
            replies_wait: false.into(),
            short_of_replicas: false.into(),
        }
    }

    pub(crate) fn set_config(&self, config: Arc<Config>) {
        *self.config.write() = config;
        self.announce_change();
    }

    pub(crate) fn set_engine_held(&self, since: Option<Tick>) {
        self.engine_held_since.store(since.map_or(NEVER, |tick| tick.0), Relaxed);
    }

    pub(crate) fn holds_lease(&self, now: Tick) -> bool {
        now.0 < self.lease_until.load(SeqCst)
    }

    /// Whether commands have stopped waiting for the lease, and are refused.
    pub(crate) fn lease_is_lost(&self) -> bool {
        self.lease_lost.load(SeqCst)
    }

    /// Signals that commands which the gate held back should try again.
    pub(crate) fn admission(&self) -> watch::Receiver<()> {
        self.admission.subscribe()
    }

    /// Releases the replies that wait for the append-only file to reach `marks`.
    pub(crate) fn set_stored(&self, marks: Marks) {
        self.confirmation.set_stored(marks);
    }

    pub(crate) fn readmit(&self) {
        self.admission.send_replace(());
    }

    pub(super) fn set_lease_lost(&self, lost: bool) {
        self.lease_lost.store(lost, SeqCst);
    }

    /// The control plane's answer, where it has the say.
    pub(super) fn is_short_of_replicas(&self) -> Option<bool> {
        self.replies_wait.load(SeqCst).then(|| self.short_of_replicas.load(SeqCst))
    }

    pub(super) fn announce_change(&self) {
        self.changes.send_replace(());
    }
}

impl Engine {
    /// Must follow every change to what [`Status`] holds, other than the offset.
    pub(crate) fn publish_status(&mut self) {
        let (replication, loading) = (&self.replication, self.persistence.loading);
        let upstream = replication.upstream();
        let is_primary = matches!(replication.role, Role::Primary);
        let is_current =
            is_primary || replication.link_is_up() || self.config.replica_serve_stale_data;
        *self.oversight.status.lock() = Status {
            is_primary,
            upstream: upstream.map(|it| it.address.clone()),
            link_is_up: replication.link_is_up(),
            link_error: upstream.filter(|it| !it.is_up()).and_then(|it| it.error.clone()),
            resync: upstream.and_then(|it| it.resync().cloned()),
            position: replication.resumable_position().filter(|_| !loading),
            loading,
            serves_reads: is_current && !loading && !replication.is_fenced(),
            has_keys: self.store.has_keys(),
            disk_failing: self.check_disk().is_err(),
        };
        self.oversight.announce_change();
    }

    /// Lets replicas and the control plane see what has been added to the stream.
    pub(crate) fn publish_position(&mut self) {
        let awaited = self.blocking.anyone_awaits_acknowledgements();
        self.oversight.acknowledgements_awaited.store(awaited, Relaxed);
        let offset = self.replication.offset();
        if offset == self.replication.replicas.published {
            return;
        }
        self.replication.replicas.published = offset;
        {
            let mut status = self.oversight.status.lock();
            status.position.iter_mut().for_each(|position| position.offset = offset);
            status.has_keys = self.store.has_keys();
        }
        self.oversight.stream.send_replace(offset);
        self.stream_grew();
    }

    /// The lease has stayed lapsed: close all clients, and refuse commands until there is a new one.
    pub(crate) fn give_up_lease(&mut self) {
        self.oversight.set_lease_lost(true);
        self.close_clients();
    }
}
