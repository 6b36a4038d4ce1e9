//! The keys that clients `WATCH`.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::Engine;
use super::clients::ClientKey;
use crate::store::table;

/// For each key, who watches it in which database.
#[derive(Debug, Default)]
pub(crate) struct Watches(HashMap<Vec<u8>, BTreeSet<(usize, ClientKey)>>);

/// One client's side.
#[derive(Debug, Default)]
pub(crate) struct Watching {
    /// Whether each key was alive when it was watched.
    keys: BTreeMap<(usize, Vec<u8>), bool>,
    pub(crate) broken: bool,
}

impl Engine {
    pub(crate) fn watch(&mut self, client: ClientKey, db: usize, key: &[u8], alive: bool) {
        self.clients[client].session.watching.keys.entry((db, key.to_vec())).or_insert(alive);
        self.watches.0.entry(key.to_vec()).or_default().insert((db, client));
    }

    /// Ends the client's watches, and returns whether all its keys were left unchanged.
    pub(crate) fn unwatch(&mut self, client: ClientKey) -> bool {
        let Watching { keys, mut broken } =
            std::mem::take(&mut self.clients[client].session.watching);
        for ((db, key), was_alive) in keys {
            let entry = self.store[db].get(table::hash(&key), &key);
            broken |= was_alive && entry.is_some_and(|entry| entry.is_expired(self.clock.now));
            if let Some(watchers) = self.watches.0.get_mut(&key)
                && watchers.remove(&(db, client))
                && watchers.is_empty()
            {
                self.watches.0.remove(&key);
            }
        }
        !broken
    }

    pub(super) fn break_watches(&mut self, db: usize, key: &[u8]) {
        for &(_, client) in self.watches.0.get(key).into_iter().flatten().filter(|it| it.0 == db) {
            self.clients[client].session.watching.broken = true;
        }
    }

    pub(super) fn break_watches_of_present_keys(&mut self, affected: impl Fn(usize) -> bool) {
        for (key, watchers) in &self.watches.0 {
            for &(db, client) in watchers {
                let present = affected(db) && self.store[db].get(table::hash(key), key).is_some();
                self.clients[client].session.watching.broken |= present;
            }
        }
    }
}
