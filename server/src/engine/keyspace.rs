//! Tells everyone who depends on a key that it has changed.

use super::Engine;
use crate::config::EventClass;
use crate::store::{Db, Store, table};

impl Engine {
    /// Must follow every change to a key.
    pub(crate) fn touch(&mut self, db: usize, key: &[u8]) {
        self.touch_quietly(key);
        self.break_watches(db, key);
        self.blocking.signal(db, key);
        self.invalidate(key);
    }

    /// The part of [`Engine::touch`] that saving and held replies need. No client is told.
    pub(crate) fn touch_quietly(&mut self, key: &[u8]) {
        self.persistence.changes += 1;
        if self.replication.managed {
            self.effects.touch(table::hash(key));
        }
    }

    /// Publishes a keyspace notification, if its class is turned on.
    pub(crate) fn notify(&mut self, db: usize, key: &[u8], class: EventClass, event: &str) {
        let wanted = self.config.notify_keyspace_events;
        if !wanted.intersects(class) {
            return;
        }
        for (form, prefix, subject, message) in [
            (EventClass::KEYSPACE, "keyspace", key, event.as_bytes()),
            (EventClass::KEYEVENT, "keyevent", event.as_bytes(), key),
        ] {
            if wanted.contains(form) {
                self.publish(
                    &[format!("__{prefix}@{db}__:").as_bytes(), subject].concat(),
                    message,
                );
            }
        }
    }

    /// Deletes a key on the node's own initiative: it has expired, or is being evicted.
    pub(super) fn discard(&mut self, db: usize, key: &[u8], class: EventClass, event: &str) {
        self.store[db].remove(table::hash(key), key);
        // Replicas must hear of it whatever a script has chosen for its own writes, and so must a
        // tracking client that has asked not to hear of its own.
        let (muted, current) =
            (std::mem::take(&mut self.effects.muted), self.clients.current.take());
        self.replicate(Some(db), &[b"DEL", key]);
        self.notify(db, key, class, event);
        self.touch(db, key);
        (self.effects.muted, self.clients.current) = (muted, current);
    }

    /// Empties one database, or all.
    pub(crate) fn flush(&mut self, db: Option<usize>) {
        let range = db.map_or(0..self.config.databases, |db| db..db + 1);
        self.replacing(
            |db| range.contains(&db),
            |store| range.clone().for_each(|db| store.replace(db, Db::default())),
        );
    }

    pub(crate) fn swap_dbs(&mut self, first: usize, second: usize) {
        self.replacing(|db| db == first || db == second, |store| store.swap(first, second));
    }

    pub(crate) fn replace_data(&mut self, data: Store) {
        self.expiry.forget_local();
        self.replacing(|_| true, |store| store.replace_all(data));
    }

    fn replacing(
        &mut self,
        affected: impl Fn(usize) -> bool + Copy,
        change: impl FnOnce(&mut Store),
    ) {
        let keys_before = self.store.key_count();
        self.break_watches_of_present_keys(affected);
        change(&mut self.store);
        self.break_watches_of_present_keys(affected);
        self.persistence.changes += keys_before.abs_diff(self.store.key_count()).max(1) as u64;
        self.effects.touch_all();
        self.blocking.signal_all(affected);
        self.invalidate_all();
    }
}
