//! The connected clients. A client's state lives here, and its socket in a task of its own.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};

use baton_proto::acl::Login;
use baton_proto::resp::Reply;
use slab::Slab;

use super::Engine;
use super::blocking::Blocked;
use super::clock::Tick;
use super::pubsub::Subscriptions;
use super::signal::Signal;
use super::tracking::TrackingOptions;
use super::watch::Watching;
use crate::command::{Registered, Transaction};
use crate::config::{OutputLimit, OutputLimits};
use crate::replication::Introduction;

/// Finds a client until it is disconnected. After that it may find another one, so whoever keeps
/// a key across an unlock checks [`Handle::is_closed`] first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ClientKey(usize);

/// The two ends of a connection.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Ends {
    Tcp { peer: SocketAddr, local: SocketAddr },
    Unix,
}

impl Ends {
    pub(crate) fn is_local(self) -> bool {
        self.peer().is_none_or(|peer| peer.ip().to_canonical().is_loopback())
    }

    pub(crate) fn peer(self) -> Option<SocketAddr> {
        match self {
            Self::Tcp { peer, .. } => Some(peer),
            Self::Unix => None,
        }
    }

    /// The peer's address and ours, as `CLIENT LIST` shows them.
    pub(crate) fn names(self, config: &crate::config::Config) -> [String; 2] {
        match self {
            Self::Tcp { peer, local } => [peer.to_string(), local.to_string()],
            Self::Unix => [(); 2]
                .map(|()| format!("{}:0", config.unixsocket.clone().unwrap_or_default().display())),
        }
    }
}

/// What the engine and a connection's task share without the lock.
#[derive(Debug)]
pub(crate) struct Handle {
    pub(crate) id: u64,
    pub(crate) ends: Ends,
    pub(crate) fd: i32,
    /// Tells the task that there is something for it in the engine, or that it must close.
    pub(crate) wake: Signal,
    pub(crate) input_size: AtomicUsize,
    pub(crate) output_size: AtomicUsize,
    closed: AtomicBool,
}

impl Handle {
    pub(crate) fn new(ends: Ends, fd: i32) -> Arc<Self> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(1);
        Arc::new(Self {
            id: NEXT_ID.fetch_add(1, Relaxed),
            ends,
            fd,
            wake: Signal::default(),
            input_size: 0.into(),
            output_size: 0.into(),
            closed: false.into(),
        })
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.closed.load(Relaxed)
    }

    /// Ends once the engine has disconnected this client. It uses up all other wake-ups.
    pub(crate) async fn closed(&self) {
        while !self.is_closed() {
            self.wake.raised().await;
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum ClientKind {
    #[default]
    Normal,
    /// The link on which this node receives its replication stream.
    Primary,
    Replica,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum ReplyMode {
    #[default]
    On,
    Off,
    SkipNext,
}

/// What `RESET` puts back.
#[derive(Debug, Default)]
pub(crate) struct Session {
    pub(crate) db: usize,
    pub(crate) name: Vec<u8>,
    pub(crate) login: Login,
    pub(crate) transaction: Option<Transaction>,
    pub(crate) watching: Watching,
    pub(crate) subscriptions: Subscriptions,
    pub(crate) tracking: Option<TrackingOptions>,
    pub(crate) reply_mode: ReplyMode,
    pub(crate) no_evict: bool,
    pub(crate) no_touch: bool,
}

#[derive(Debug)]
pub(crate) struct Client {
    pub(crate) handle: Arc<Handle>,
    pub(crate) kind: ClientKind,
    pub(crate) session: Session,
    /// Output made outside the client's own commands. Its protocol is the client's.
    pub(crate) pushes: Reply,
    pub(crate) blocked: Option<Blocked>,
    /// Whether the gate is holding back the client's next command.
    pub(crate) postponed: bool,
    /// Close once the replies so far are sent.
    pub(crate) closing: bool,
    /// The replication offset after this client's latest write.
    pub(crate) write_offset: u64,
    /// The same place in the append-only file.
    pub(crate) write_mark: u64,
    pub(crate) introduction: Option<Box<Introduction>>,
    /// The client library's name and version.
    pub(crate) library: [Vec<u8>; 2],
    pub(crate) last_command: Option<&'static Registered>,
    pub(crate) created: Tick,
    pub(crate) last_active: Tick,
    over_soft_limit_since: Option<Tick>,
}

impl Client {
    /// The buffer for a message that the client did not ask for just now.
    pub(crate) fn push(&mut self) -> &mut Reply {
        if self.pushes.is_empty() {
            self.handle.wake.raise();
        }
        &mut self.pushes
    }

    pub(crate) fn output_limit(&self, limits: &OutputLimits) -> OutputLimit {
        match self.kind {
            ClientKind::Normal if self.session.subscriptions.any() => limits.pubsub,
            ClientKind::Normal => limits.normal,
            ClientKind::Replica => limits.replica,
            ClientKind::Primary => OutputLimit::default(),
        }
    }

    /// Whether `size` bytes of unsent output break the hard limit, or the soft one for too long.
    fn breaks(&mut self, limit: OutputLimit, size: usize, now: Tick) -> bool {
        let over_soft = limit.soft > 0 && size >= limit.soft;
        self.over_soft_limit_since = over_soft.then(|| self.over_soft_limit_since.unwrap_or(now));
        (limit.hard > 0 && size >= limit.hard)
            || size > Reply::MAX_SIZE
            || self.over_soft_limit_since.is_some_and(|since| now.since(since) > limit.soft_for)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Clients {
    slab: Slab<Client>,
    by_id: BTreeMap<u64, ClientKey>,
    pub(crate) monitors: BTreeSet<ClientKey>,
    /// The client whose commands are running.
    pub(crate) current: Option<ClientKey>,
}

impl Clients {
    pub(crate) fn with_id(&self, id: u64) -> Option<ClientKey> {
        self.by_id.get(&id).copied()
    }

    /// Oldest first.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (ClientKey, &Client)> {
        self.by_id.values().map(|&key| (key, &self[key]))
    }

    pub(crate) fn keys_where(&self, chosen: impl Fn(&Client) -> bool) -> Vec<ClientKey> {
        self.iter().filter(|(_, client)| chosen(client)).map(|(key, _)| key).collect()
    }
}

impl std::ops::Index<ClientKey> for Clients {
    type Output = Client;

    fn index(&self, key: ClientKey) -> &Client {
        &self.slab[key.0]
    }
}

impl std::ops::IndexMut<ClientKey> for Clients {
    fn index_mut(&mut self, key: ClientKey) -> &mut Client {
        &mut self.slab[key.0]
    }
}

impl Engine {
    pub(crate) fn connect(&mut self, handle: Arc<Handle>, kind: ClientKind) -> ClientKey {
        let id = handle.id;
        let key = ClientKey(self.clients.slab.insert(Client {
            handle,
            kind,
            session: Session::default(),
            pushes: Reply::default(),
            blocked: None,
            postponed: false,
            closing: false,
            write_offset: 0,
            write_mark: 0,
            introduction: None,
            library: Default::default(),
            last_command: None,
            created: self.clock.tick,
            last_active: self.clock.tick,
            over_soft_limit_since: None,
        }));
        self.clients.by_id.insert(id, key);
        key
    }

    /// Forgets the client and has its task close the socket. The client whose command is running
    /// gets its reply first.
    pub(crate) fn disconnect(&mut self, key: ClientKey) {
        self.forget_link(key);
        if self.clients.current == Some(key) {
            self.clients[key].closing = true;
            return;
        }
        self.unblock(key);
        self.end_session(key);
        let handle = self.clients.slab.remove(key.0).handle;
        self.clients.by_id.remove(&handle.id);
        handle.closed.store(true, Relaxed);
        handle.wake.raise();
    }

    /// Returns how many clients were `chosen`.
    pub(crate) fn disconnect_where(&mut self, chosen: impl Fn(&Client) -> bool) -> usize {
        let keys = self.clients.keys_where(chosen);
        keys.iter().for_each(|&key| self.disconnect(key));
        keys.len()
    }

    /// Takes the client out of every registry, and leaves it a new, unauthenticated session.
    pub(crate) fn end_session(&mut self, key: ClientKey) {
        self.unwatch(key);
        self.unsubscribe_from_everything(key);
        self.stop_tracking(key);
        self.clients.monitors.remove(&key);
        self.clients[key].session = Session::default();
    }

    /// Disconnects the client if `unsent` bytes are more than `limit` lets it have.
    pub(crate) fn enforce_output_limit(
        &mut self,
        key: ClientKey,
        limit: OutputLimit,
        unsent: usize,
    ) {
        let client = &mut self.clients[key];
        if client.breaks(limit, unsent, self.clock.tick) {
            let (id, kind) = (client.handle.id, client.kind);
            tracing::warn!(
                id,
                ?kind,
                unsent,
                ?limit,
                "closing a client that is over its output buffer limit"
            );
            self.stats.output_limit_disconnections += 1;
            self.disconnect(key);
        }
    }

    /// Disconnects clients that have been idle, or behind with reading, for too long.
    pub(crate) fn sweep_clients(&mut self) {
        for key in self.clients.keys_where(|client| client.kind == ClientKind::Normal) {
            let client = &self.clients[key];
            let waiting = client.blocked.is_some()
                || client.postponed
                || client.session.subscriptions.any()
                || self.clients.monitors.contains(&key);
            let timeout = self.config.timeout;
            if !waiting && !timeout.is_zero() && self.clock.tick.since(client.last_active) > timeout
            {
                self.disconnect(key);
            } else {
                let limit = client.output_limit(&self.config.client_output_buffer_limit);
                self.enforce_output_limit(key, limit, client.handle.output_size.load(Relaxed));
            }
        }
    }
}
