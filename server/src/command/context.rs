//! A handler's view of the engine.
//!
//! Keys that have expired are never visible here. After changing a key, a handler calls
//! [`Ctx::changed`]; its request then enters the replication stream as it came, unless it has
//! called [`Ctx::replicate_as`].

use std::pin::Pin;
use std::time::{Duration, Instant};

use baton_proto::resp::MAX_STRING_LEN;

use super::spec::flag::{MAY_REPLICATE, WRITE};
use super::{Error, Registered, Result};
use crate::config::EventClass;
use crate::engine::Engine;
use crate::engine::blocking::{Awaited, Blocked};
use crate::engine::clients::{Client, ClientKey, ClientKind};
use crate::replication::Feed;
use crate::store::table;
use crate::store::{Db, Entry};
use crate::value::{Kind, Typed, Value, ValueRef};

/// What issued a command.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin {
    Client,
    /// A blocked command that is being run again.
    Wake,
    /// A blocked command that is being run for the last time.
    Timeout,
    Transaction,
    Script,
}

/// What a command leaves for its connection to do.
pub(crate) enum Handoff {
    /// Wait away from the engine, then answer `OK` or the error.
    Await(Pin<Box<dyn Future<Output = Result> + Send>>),
    /// Become a link to a replica.
    Feed(Box<Feed>),
}

pub(crate) struct Ctx<'a> {
    pub(crate) engine: &'a mut Engine,
    pub(crate) client: ClientKey,
    pub(crate) command: &'static Registered,
    pub(crate) origin: Origin,
    /// The selected database.
    pub(crate) db: usize,
    pub(super) replicate_request: Option<bool>,
    /// Whether a collection may have been left empty. Most writes only add, and are spared a look.
    pub(super) may_have_emptied: bool,
    pub(super) blocked: Option<Box<Blocked>>,
    pub(super) handoff: Option<Handoff>,
}

impl Ctx<'_> {
    /// Milliseconds since 1970. It stands still during a command, a transaction or a script.
    pub(crate) fn now(&self) -> i64 {
        self.engine.clock.now
    }

    pub(crate) fn client(&mut self) -> &mut Client {
        &mut self.engine.clients[self.client]
    }

    pub(crate) fn keyspace(&self) -> &Db {
        &self.engine.store[self.db]
    }

    /// Whether the command comes from a replication stream. It is then valid whatever the limits
    /// and the time are here.
    pub(crate) fn is_obeying(&self) -> bool {
        self.engine.clients[self.client].kind == ClientKind::Primary
    }

    /// Whether a key with this deadline is gone.
    pub(crate) fn has_passed(&self, deadline: i64) -> bool {
        deadline <= self.now() && !self.is_obeying()
    }

    pub(crate) fn is_visible(&self, entry: &Entry) -> bool {
        !entry.is_expired(self.now()) || self.is_obeying()
    }

    /// Fails if a string of `len` bytes is longer than allowed.
    pub(crate) fn check_string_len(&self, len: usize) -> Result {
        if len > self.engine.config.proto_max_bulk_len && !self.is_obeying() {
            Err("ERR string exceeds maximum allowed size (proto-max-bulk-len)")?;
        }
        if len > MAX_STRING_LEN {
            Err("ERR string exceeds maximum allowed size (under 4 GiB)")?;
        }
        Ok(())
    }

    /// Looks a key up, and counts that as a use of it.
    pub(crate) fn entry(&mut self, key: &[u8]) -> Option<&Entry> {
        self.look_up(key, true)
    }

    /// Looks a key up without making it recently used, as `TTL` and `OBJECT` do.
    pub(crate) fn inspect(&mut self, key: &[u8]) -> Option<&Entry> {
        self.look_up(key, false)
    }

    pub(crate) fn get(&mut self, key: &[u8]) -> Option<ValueRef<'_>> {
        self.entry(key).map(Entry::value)
    }

    pub(crate) fn read<T: Typed>(&mut self, key: &[u8]) -> Result<Option<&T::View>> {
        self.get(key).map(|value| T::view(value).ok_or(Error::WRONG_TYPE)).transpose()
    }

    pub(crate) fn read_all<T: Typed>(&mut self, keys: &[&[u8]]) -> Result<Vec<Option<&T::View>>> {
        keys.iter().try_for_each(|key| self.read::<T>(key).map(drop))?;
        Ok(keys.iter().map(|key| self.peek(key).and_then(T::view)).collect())
    }

    /// A second look at a key that [`Ctx::get`] has seen, which can be held beside others.
    pub(crate) fn peek(&self, key: &[u8]) -> Option<ValueRef<'_>> {
        self.keyspace()
            .get(table::hash(key), key)
            .filter(|entry| self.is_visible(entry))
            .map(Entry::value)
    }

    pub(crate) fn write<T: Typed>(&mut self, key: &[u8]) -> Result<Option<&mut T>> {
        let hash = table::hash(key);
        self.may_have_emptied = true;
        Ok(if self.holds::<T>(hash, key)? { self.unwrap(hash, key) } else { None })
    }

    /// For adding only. A new collection may be left empty if [`Ctx::changed`] is called then.
    pub(crate) fn write_or_create<T: Typed>(&mut self, key: &[u8]) -> Result<&mut T> {
        let hash = table::hash(key);
        if !self.holds::<T>(hash, key)? {
            self.may_have_emptied = true;
            self.put(key, T::default(), None);
        }
        self.unwrap(hash, key).ok_or(Error::WRONG_TYPE)
    }

    /// Sets a key, replacing any value and deadline.
    pub(crate) fn put(&mut self, key: &[u8], value: impl Into<Value>, deadline: Option<i64>) {
        self.store(key, deadline, |db, hash| db.put(hash, Entry::new(key, value.into(), deadline)));
    }

    pub(crate) fn put_string(&mut self, key: &[u8], text: &[u8], deadline: Option<i64>) {
        self.store(key, deadline, |db, hash| db.put_string(hash, key, text, deadline));
    }

    /// Stores what a command such as `SINTERSTORE` has computed, or deletes the key if that is
    /// empty, and reports the change.
    pub(crate) fn store_result(
        &mut self,
        key: &[u8],
        value: impl Into<Value>,
        class: EventClass,
        event: &str,
    ) {
        let value = value.into();
        if value.view().is_spent() {
            self.delete(key);
        } else {
            self.put(key, value, None);
            self.changed(key, class, event);
        }
    }

    pub(crate) fn set_deadline(&mut self, key: &[u8], deadline: Option<i64>) {
        let hash = table::hash(key);
        self.note_local_deadline(hash, key, deadline);
        self.engine.store[self.db].set_deadline(hash, key, deadline);
    }

    /// Takes a key out, and leaves it to the caller to report the change.
    pub(crate) fn remove(&mut self, key: &[u8]) -> Option<Entry> {
        let hash = table::hash(key);
        self.expire_if_due(hash, key);
        self.engine.store[self.db].remove(hash, key)
    }

    /// Removes a key and reports that. Returns whether there was one.
    pub(crate) fn delete(&mut self, key: &[u8]) -> bool {
        let existed = self.remove(key).is_some();
        if existed {
            self.touch(key);
            self.notify(key, EventClass::GENERIC, "del");
        }
        existed
    }

    /// Reports a change to `key`, and deletes it if it is a collection that has become empty.
    pub(crate) fn changed(&mut self, key: &[u8], class: EventClass, event: &str) {
        self.changed_many(key, class, event, 1);
    }

    /// As [`Ctx::changed`], for a change that counts as `elements` changes towards the `save` rules.
    pub(crate) fn changed_many(
        &mut self,
        key: &[u8],
        class: EventClass,
        event: &str,
        elements: usize,
    ) {
        let changes = self.engine.persistence.changes + elements as u64;
        self.touch(key);
        self.notify(key, class, event);
        let is_spent = || self.peek(key).is_some_and(ValueRef::is_spent);
        debug_assert!(self.may_have_emptied || !is_spent());
        if self.may_have_emptied && is_spent() {
            self.delete(key);
        }
        self.engine.persistence.changes = changes;
    }

    /// Reports a change to `key` that has no keyspace event.
    pub(crate) fn touch(&mut self, key: &[u8]) {
        self.replicate_request();
        self.engine.touch(self.db, key);
    }

    /// Reports a change that watching, blocked and tracking clients do not hear of.
    pub(crate) fn touch_quietly(&mut self, key: &[u8]) {
        self.replicate_request();
        self.engine.touch_quietly(key);
    }

    pub(crate) fn notify(&mut self, key: &[u8], class: EventClass, event: &str) {
        self.engine.notify(self.db, key, class, event);
    }

    /// Has the request replicated although it reported no change to a key.
    pub(crate) fn replicate_request(&mut self) {
        self.replicate_request.get_or_insert(true);
    }

    /// Keeps the request itself out of the replication stream.
    pub(crate) fn skip_replication(&mut self) {
        self.replicate_request = Some(false);
    }

    /// Replicates `args` in place of the request. It may be called several times, after the last
    /// look-up of a key: a look-up can expire the key, and that has to reach replicas first.
    pub(crate) fn replicate_as(&mut self, args: &[impl AsRef<[u8]>]) {
        self.skip_replication();
        self.engine.replicate(Some(self.db), args);
    }

    /// Starts fetching the entries of many keys at once.
    pub(crate) fn prefetch<'k>(&self, keys: impl Iterator<Item = &'k [u8]>) {
        self.keyspace().prefetch(keys);
    }

    /// Where this is false, a blocking command answers as if its time had run out.
    pub(crate) fn may_block(&self) -> bool {
        matches!(self.origin, Origin::Client | Origin::Wake) && !self.is_obeying()
    }

    /// Has the command run again when one of `keys` changes and holds a `kind`. The handler writes
    /// no reply. After `timeout` the client gets a null array.
    pub(crate) fn block_on(
        &mut self,
        keys: &[&[u8]],
        kind: Kind,
        timeout: Option<Duration>,
    ) -> &mut Blocked {
        self.block(Awaited::Keys(keys.iter().map(|key| key.to_vec()).collect(), kind), timeout)
    }

    pub(crate) fn block(&mut self, awaited: Awaited, timeout: Option<Duration>) -> &mut Blocked {
        self.blocked.insert(Box::new(Blocked {
            command: self.command,
            args: Vec::new(),
            awaited,
            wake_on_delete: false,
            deadline: timeout.and_then(|timeout| Instant::now().checked_add(timeout)),
            ticket: self.engine.blocking.next_ticket(),
        }))
    }

    /// Only for commands that are allowed neither in `MULTI` nor in scripts.
    pub(crate) fn hand_off(&mut self, handoff: Handoff) {
        self.handoff = Some(handoff);
    }

    fn look_up(&mut self, key: &[u8], is_use: bool) -> Option<&Entry> {
        let (hash, is_read) = (table::hash(key), !self.command.has(WRITE));
        let has_expired = self.expire_if_due(hash, key);
        // This comes first, at the price of a second probe, because it needs the whole engine.
        if is_read
            && self.engine.config.notify_keyspace_events.contains(EventClass::KEY_MISS)
            && (has_expired || self.keyspace().get(hash, key).is_none())
        {
            self.notify(key, EventClass::KEY_MISS, "keymiss");
        }
        let entry = self.engine.store[self.db].get(hash, key).filter(|_| !has_expired);
        self.engine.stats.keyspace_hits += u64::from(is_read && entry.is_some());
        self.engine.stats.keyspace_misses += u64::from(is_read && entry.is_none());
        entry.inspect(|entry| {
            if is_use {
                self.record_use(entry);
            }
        })
    }

    fn record_use(&self, entry: &Entry) {
        if !self.engine.clients[self.client].session.no_touch {
            self.engine.stamps().record_use(entry);
        }
    }

    /// Returns whether the key has expired. Where it may not be deleted, it stays hidden.
    pub(crate) fn expire_if_due(&mut self, hash: u64, key: &[u8]) -> bool {
        let db = self.keyspace();
        if db.volatile_len() == 0 || db.get(hash, key).is_none_or(|entry| self.is_visible(entry)) {
            return false;
        }
        let writes =
            if self.engine.replication.is_primary() { WRITE | MAY_REPLICATE } else { WRITE };
        if self.command.has(writes) || self.engine.may_write_unasked() {
            self.engine.expire(self.db, key);
        }
        true
    }

    fn holds<T: Typed>(&mut self, hash: u64, key: &[u8]) -> Result<bool> {
        if self.expire_if_due(hash, key) {
            return Ok(false);
        }
        let Some(entry) = self.keyspace().get(hash, key) else { return Ok(false) };
        self.record_use(entry);
        T::view(entry.value()).map(|_| true).ok_or(Error::WRONG_TYPE)
    }

    fn unwrap<T: Typed>(&mut self, hash: u64, key: &[u8]) -> Option<&mut T> {
        self.engine.store[self.db].value_mut(hash, key).and_then(T::unwrap)
    }

    fn store(&mut self, key: &[u8], deadline: Option<i64>, put: impl FnOnce(&mut Db, u64) -> bool) {
        let hash = table::hash(key);
        self.expire_if_due(hash, key);
        self.note_local_deadline(hash, key, deadline);
        let is_new = put(&mut self.engine.store[self.db], hash);
        match self.keyspace().get(hash, key) {
            Some(entry) if is_new => entry.set_access(self.engine.stamps().first()),
            entry => entry.into_iter().for_each(|entry| self.record_use(entry)),
        }
        if is_new {
            self.notify(key, EventClass::NEW, "new");
        }
    }

    fn note_local_deadline(&mut self, hash: u64, key: &[u8], deadline: Option<i64>) {
        if !self.engine.replication.is_primary() && !self.is_obeying() {
            let old = self.keyspace().get(hash, key).and_then(Entry::deadline);
            self.engine.expiry.change_local(self.db, key, old, deadline);
        }
    }
}
