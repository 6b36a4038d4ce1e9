//! The configuration in force: the file, and over it what `SENTINEL CONFIG SET` changed.
//!
//! A change made at run time lasts until the file's own value is edited. Parameters about this
//! sentinel are kept in its state file, and those that clients must find alike everywhere in notes.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;

use baton_proto::state_file::{StateError, StateFile};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tonic::Status;

use super::groups::Declarations;
use super::{Config, TABLE};
use crate::consensus::{Notes, Peering, Store};

const STATE_VERSION: u32 = 1;

/// What `SENTINEL CONFIG` knows, in Redis's order. The first [`SHARED`] are kept in notes.
const PARAMETERS: [&str; 7] = [
    "resolve-hostnames",
    "announce-hostnames",
    "announce-ip",
    "announce-port",
    "sentinel-user",
    "sentinel-pass",
    "loglevel",
];
const SHARED: usize = 2;

/// The part of a file that is handed to the other sentinels.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Contribution {
    pub groups: Declarations,
    pub notes: Notes,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Memory {
    /// What the file said when it was last handed over.
    contributed: Option<Contribution>,
    overrides: BTreeMap<String, Override>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Override {
    value: Vec<u8>,
    /// The file's value at the time.
    instead_of: Vec<u8>,
}

pub(crate) struct LiveConfig {
    pub(super) file: Config,
    bound: Vec<SocketAddr>,
    /// Held across a write, so never locked on the runtime's thread.
    disk: Mutex<StateFile<Memory>>,
    memory: Mutex<Memory>,
    current: Mutex<Arc<Config>>,
    peering: watch::Sender<Peering>,
}

impl LiveConfig {
    pub(crate) fn open(file: Config, bound: Vec<SocketAddr>) -> Result<Self, StateError> {
        let path = file.dir.join(format!("sentinel-{}.state", file.main_port()));
        let mut disk = StateFile::open(path, STATE_VERSION)?;
        let mut memory: Memory = disk.load()?.unwrap_or_default();
        memory.overrides.retain(|name, set| set.instead_of == value_of(&file, name));
        disk.store(&memory)?;
        let live = Self {
            current: Arc::new(file.clone()).into(),
            file,
            bound,
            disk: disk.into(),
            memory: memory.into(),
            peering: watch::Sender::default(),
        };
        live.refresh(&Notes::new());
        Ok(live)
    }

    pub(crate) fn current(&self) -> Arc<Config> {
        self.current.lock().clone()
    }

    pub(crate) fn peering(&self) -> watch::Receiver<Peering> {
        self.peering.subscribe()
    }

    /// Each parameter with its value.
    pub(crate) fn parameters(&self) -> [(&'static str, Vec<u8>); PARAMETERS.len()] {
        let config = self.current();
        PARAMETERS.map(|name| (name, value_of(&config, name)))
    }

    pub(crate) fn accepts(&self, name: &str, value: &[u8]) -> bool {
        with(&self.file, name, value).is_some()
    }

    /// Sets parameters to values that [`Self::accepts`].
    pub(crate) async fn set(
        self: &Arc<Self>,
        store: &Store,
        changes: Vec<(&'static str, Vec<u8>)>,
    ) -> Result<(), Status> {
        let (shared, own): (Vec<_>, Vec<_>) =
            changes.into_iter().partition(|(name, _)| PARAMETERS[..SHARED].contains(name));
        if !shared.is_empty() {
            store.note(shared.iter().map(|(name, value)| note(name, value)).collect()).await?;
        }
        let overrides: Vec<_> = own
            .into_iter()
            .map(|(name, value)| {
                (name.into(), Override { value, instead_of: value_of(&self.file, name) })
            })
            .collect();
        self.remember(|memory| memory.overrides.extend(overrides)).await?;
        self.refresh(&store.notes().borrow());
        Ok(())
    }

    /// Writes the state file again, in case it was deleted.
    pub(crate) async fn flush(self: &Arc<Self>) -> Result<(), Status> {
        self.remember(|_| {}).await
    }

    /// Keeps up with what is set through other sentinels.
    pub(crate) async fn follow(self: Arc<Self>, store: Store) {
        let mut notes = store.notes();
        loop {
            self.refresh(&notes.borrow_and_update());
            if notes.changed().await.is_err() {
                return;
            }
        }
    }

    /// What the file contributed last time, if ever, and what it does now.
    pub(super) fn contributions(&self) -> (Option<Contribution>, Contribution) {
        let notes = PARAMETERS[..SHARED].iter().map(|name| note(name, &value_of(&self.file, name)));
        let now = Contribution { groups: self.file.groups.clone(), notes: notes.collect() };
        (self.memory.lock().contributed.clone(), now)
    }

    pub(super) async fn contributed(self: &Arc<Self>, what: Contribution) -> Result<(), Status> {
        self.remember(|memory| memory.contributed = Some(what)).await
    }

    async fn remember(
        self: &Arc<Self>,
        change: impl FnOnce(&mut Memory) + Send + 'static,
    ) -> Result<(), Status> {
        let live = self.clone();
        let write = tokio::task::spawn_blocking(move || {
            let mut disk = live.disk.lock();
            let mut memory = live.memory.lock().clone();
            change(&mut memory);
            disk.store(&memory).map(|()| *live.memory.lock() = memory)
        });
        let written = write.await.map_err(|cause| Status::internal(cause.to_string()))?;
        written.map_err(|cause| Status::internal(cause.to_string()))
    }

    fn refresh(&self, notes: &Notes) {
        let memory = self.memory.lock();
        let mut config = self.file.clone();
        for name in PARAMETERS {
            let own = memory.overrides.get(name).map(|set| &set.value[..]);
            if let Some(value) = own.or(notes.get(name).map(String::as_bytes)) {
                config = with(&config, name, value).unwrap_or(config);
            }
        }
        baton_settings::log::set_level(config.log.loglevel);
        self.peering.send_replace(Peering {
            peers: config.peers.clone(),
            bound: self.bound.clone(),
            announce_host: config.announce_ip.clone(),
            announce_port: Some(config.announce_port).filter(|&port| port != 0),
            credentials: config.peer_credentials(),
        });
        *self.current.lock() = Arc::new(config);
    }
}

fn directive(parameter: &str) -> String {
    if parameter == "loglevel" { parameter.to_owned() } else { format!("sentinel {parameter}") }
}

fn value_of(config: &Config, parameter: &str) -> Vec<u8> {
    let mut found = TABLE.get(config, &[directive(parameter).as_bytes()]);
    found.pop().map(|(_, value)| value).unwrap_or_default()
}

fn with(config: &Config, parameter: &str, value: &[u8]) -> Option<Config> {
    TABLE.set(config, &[(directive(parameter).as_bytes(), value)], false).ok()
}

fn note(parameter: &str, value: &[u8]) -> (String, String) {
    (parameter.to_owned(), String::from_utf8_lossy(value).into_owned())
}
