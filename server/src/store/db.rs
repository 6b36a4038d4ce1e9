//! One numbered database. Every change to an entry first passes [`Capture::settle`].

use std::collections::BTreeSet;

use smallvec::SmallVec;

use super::capture::{Capture, Piece};
use super::table::{self, Keyed, Unshared};
use super::{Entry, reclaim};
use crate::value::Value;

/// A step of a snapshot ends once it has encoded this much.
const STEP_BYTES: usize = 256 * 1024;

/// Methods that take a `hash` expect [`table::hash`] of that key. Expired keys are still present
/// here: when they go is the engine's decision.
#[derive(Debug, Default)]
pub(crate) struct Db {
    table: Unshared<Entry>,
    deadlines: Deadlines,
    mark: bool,
    capture: Option<Capture>,
}

/// The deadline and hash of each volatile key, soonest first.
#[derive(Debug, Default)]
struct Deadlines {
    order: BTreeSet<(i64, u64)>,
    sum: i128,
}

impl Deadlines {
    fn change(&mut self, hash: u64, old: Option<i64>, new: Option<i64>) {
        if old == new {
            return;
        }
        if let Some(old) = old.filter(|&old| self.order.remove(&(old, hash))) {
            self.sum -= i128::from(old);
        }
        if let Some(new) = new.filter(|&new| self.order.insert((new, hash))) {
            self.sum += i128::from(new);
        }
    }
}

impl Db {
    pub(crate) fn len(&self) -> usize {
        self.table.len()
    }

    pub(crate) fn volatile_len(&self) -> usize {
        self.deadlines.order.len()
    }

    pub(crate) fn mean_deadline(&self) -> Option<i64> {
        self.deadlines.sum.checked_div(self.volatile_len() as i128).map(|mean| mean as i64)
    }

    /// For reading only: iteration, scans and sampling.
    pub(crate) fn table(&self) -> &Unshared<Entry> {
        &self.table
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.table.iter()
    }

    pub(crate) fn get(&self, hash: u64, key: &[u8]) -> Option<&Entry> {
        self.table.get(hash, key)
    }

    /// Starts fetching the entries of `keys` into the processor's cache.
    pub(crate) fn prefetch<'a>(&self, keys: impl Iterator<Item = &'a [u8]>) {
        const WORTHWHILE_LEN: usize = 16 * 1024;
        const MAX_KEY_LEN: usize = 256;
        if self.len() < WORTHWHILE_LEN {
            return;
        }
        // Hashing comes first: with so little work between probes, their misses overlap.
        let hashes: SmallVec<[u64; 64]> =
            keys.filter(|key| key.len() <= MAX_KEY_LEN).map(table::hash).take(256).collect();
        self.prefetch_hashed(&hashes);
    }

    /// The first volatile key whose deadline is `from` or later.
    pub(crate) fn next_to_expire(&self, from: i64) -> Option<&Entry> {
        let &(deadline, hash) = self.deadlines.order.range((from, 0)..).next()?;
        let is_it =
            |entry: &Entry| entry.deadline() == Some(deadline) && table::hash(entry.key()) == hash;
        self.table.find(hash, is_it)
    }

    pub(crate) fn random_volatile(&self) -> Option<&Entry> {
        const ATTEMPTS: usize = 16;
        let (&(first, _), &(last, _)) =
            self.deadlines.order.first().zip(self.deadlines.order.last())?;
        let mut samples = (0..ATTEMPTS).filter_map(|_| self.table.random());
        // Where volatile keys are rare, a random deadline has to stand in for a random key.
        samples
            .find(|entry| entry.deadline().is_some())
            .or_else(|| self.next_to_expire(fastrand::i64(first..=last)))
    }

    /// Sizes a database that is being loaded for `keys` in all.
    pub(crate) fn reserve(&mut self, keys: usize) {
        assert!(self.capture.is_none(), "a snapshot's walk relies on segments that only split");
        self.table.resize(keys);
    }

    /// Takes all of `entries`, whose keys have to be new. The error is one that is not.
    pub(crate) fn add_all(&mut self, entries: &mut Vec<Entry>) -> Result<(), Vec<u8>> {
        let hashes: SmallVec<[u64; 64]> =
            entries.iter().map(|entry| table::hash(entry.key())).collect();
        self.prefetch_hashed(&hashes);
        for (entry, hash) in entries.drain(..).zip(hashes) {
            if self.get(hash, entry.key()).is_some() {
                return Err(entry.key().to_vec());
            }
            self.add(hash, entry);
        }
        Ok(())
    }

    pub(crate) fn value_mut(&mut self, hash: u64, key: &[u8]) -> Option<&mut Value> {
        self.entry_mut(hash, key).map(|(entry, _)| entry.value_mut())
    }

    /// Stores `entry`, and returns whether its key is new.
    pub(crate) fn put(&mut self, hash: u64, entry: Entry) -> bool {
        let Some((old, deadlines)) = self.entry_mut(hash, entry.key()) else {
            self.add(hash, entry);
            return true;
        };
        deadlines.change(hash, old.deadline(), entry.deadline());
        old.succeed(entry);
        false
    }

    /// Like [`Db::put`], but overwrites a string of the same length in place.
    pub(crate) fn put_string(
        &mut self,
        hash: u64,
        key: &[u8],
        text: &[u8],
        deadline: Option<i64>,
    ) -> bool {
        let Some((entry, deadlines)) = self.entry_mut(hash, key) else {
            self.add(hash, Entry::string(key, text, deadline));
            return true;
        };
        deadlines.change(hash, entry.deadline(), deadline);
        entry.set_string(text, deadline);
        false
    }

    pub(crate) fn set_deadline(&mut self, hash: u64, key: &[u8], deadline: Option<i64>) {
        if let Some((entry, deadlines)) = self.entry_mut(hash, key) {
            deadlines.change(hash, entry.deadline(), deadline);
            entry.set_deadline(deadline);
        }
    }

    pub(crate) fn remove(&mut self, hash: u64, key: &[u8]) -> Option<Entry> {
        let entry = self.table.remove(hash, key)?;
        if let Some(capture) = &mut self.capture {
            capture.settle(&entry, self.mark);
        }
        self.deadlines.change(hash, entry.deadline(), None);
        Some(entry)
    }

    pub(super) fn discard(self) {
        let keys = self.len();
        if keys > 0 {
            reclaim::later(self, keys);
        }
    }

    pub(super) fn is_captured(&self) -> bool {
        self.capture.is_some()
    }

    pub(super) fn begin_capture(&mut self, index: usize) {
        assert!(self.capture.is_none(), "one snapshot at a time");
        self.capture = Some(Capture::new(index, self.len(), self.volatile_len()));
        self.mark = !self.mark;
    }

    /// Hands over what is saved so far, after a step of the walk if `advance`.
    pub(super) fn drain_capture(&mut self, pieces: &mut Vec<Piece>, advance: bool) {
        let Some(capture) = &mut self.capture else { return };
        let mut next = Some(capture.next);
        if advance {
            let (mut entries, following) = self.table.segment(capture.next);
            entries.clone().for_each(Entry::prefetch);
            let full = capture.encoded_len() + STEP_BYTES;
            let finished = entries.all(|entry| {
                capture.settle(entry, self.mark);
                capture.encoded_len() < full
            });
            next = if finished { following } else { next };
        }
        capture.drain(pieces);
        match next {
            Some(next) => capture.next = next,
            None => self.capture = None,
        }
    }

    fn prefetch_hashed(&self, hashes: &[u64]) {
        hashes.iter().for_each(|&hash| self.table.prefetch(hash));
        hashes.iter().filter_map(|&hash| self.table.find(hash, |_| true)).for_each(Entry::prefetch);
    }

    fn add(&mut self, hash: u64, entry: Entry) {
        entry.set_mark(self.mark);
        self.deadlines.change(hash, None, entry.deadline());
        self.table.insert_new(hash, entry);
    }

    fn entry_mut(&mut self, hash: u64, key: &[u8]) -> Option<(&mut Entry, &mut Deadlines)> {
        let entry = self.table.get_mut(hash, key)?;
        if let Some(capture) = &mut self.capture {
            capture.settle(entry, self.mark);
        }
        Some((entry, &mut self.deadlines))
    }
}
