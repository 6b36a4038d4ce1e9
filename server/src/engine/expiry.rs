//! Deletes keys whose deadline has passed. That is the primary's decision: a replica deletes only
//! what it is told to, and the keys that its own clients gave a deadline.

use std::collections::BTreeSet;
use std::time::Duration;

use super::Engine;
use crate::config::EventClass;
use crate::store::table::{self, Keyed};

/// The longest that one pass keeps the engine.
const SLICE: Duration = Duration::from_millis(1);

#[derive(Debug, Default)]
pub(crate) struct Expiry {
    /// Set by `DEBUG SET-ACTIVE-EXPIRE 0`.
    pub(crate) only_on_access: bool,
    /// Deadline, database and key of what a writable replica has to expire by itself.
    local: BTreeSet<(i64, usize, Vec<u8>)>,
}

impl Expiry {
    /// Notes that a client of this replica has changed a key's deadline.
    pub(crate) fn change_local(
        &mut self,
        db: usize,
        key: &[u8],
        old: Option<i64>,
        new: Option<i64>,
    ) {
        if let Some(old) = old {
            self.local.remove(&(old, db, key.to_vec()));
        }
        self.local.extend(new.map(|new| (new, db, key.to_vec())));
    }

    pub(crate) fn local_len(&self) -> usize {
        self.local.len()
    }

    pub(crate) fn forget_local(&mut self) {
        self.local.clear();
    }
}

impl Engine {
    pub(crate) fn expire(&mut self, db: usize, key: &[u8]) {
        self.stats.expired_keys += 1;
        self.discard(db, key, EventClass::EXPIRED, "expired");
    }

    /// Deletes expired keys for a moment. Returns whether more may be due.
    pub(crate) fn expire_due_keys(&mut self) -> bool {
        let until = self.clock.tick + SLICE;
        let mut first_db = 0;
        while let Some((db, key)) = self.next_due(first_db) {
            self.expire(db, &key);
            self.commit();
            first_db = db;
            if self.clock.read() > until {
                return true;
            }
        }
        false
    }

    fn next_due(&mut self, first_db: usize) -> Option<(usize, Vec<u8>)> {
        let now = self.clock.now;
        if self.expiry.only_on_access {
            return None;
        }
        if self.may_write_unasked() {
            return (first_db..self.config.databases).find_map(|db| {
                let entry = self.store[db]
                    .next_to_expire(i64::MIN)
                    .filter(|entry| entry.is_expired(now))?;
                Some((db, entry.key().to_vec()))
            });
        }
        while self.expiry.local.first()?.0 < now {
            let (deadline, db, key) = self.expiry.local.pop_first()?;
            let entry = self.store[db].get(table::hash(&key), &key);
            if entry.is_some_and(|entry| entry.deadline() == Some(deadline)) {
                return Some((db, key));
            }
        }
        None
    }
}
