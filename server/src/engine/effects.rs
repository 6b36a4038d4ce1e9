//! What a command did, on its way into the replication stream and the append-only file, and which
//! replies must wait for it.
//!
//! Effects gather while a command runs and enter the stream together, inside `MULTI` and `EXEC`
//! if there are several. A reply's *barrier* is the offset that the in-sync replicas must confirm
//! before it may be sent: the end of the latest write that the command may have seen.

use baton_proto::resp::{EXEC, MULTI, encode_command};

use super::Engine;

/// Keys share this many slots. A collision only makes a read wait when it need not.
const SLOTS: usize = 16 * 1024;
/// Buffers that have grown past this are given back after use.
const KEPT_CAPACITY: usize = 64 * 1024;

#[derive(Debug)]
pub(crate) struct Effects {
    encoded: Vec<u8>,
    count: usize,
    pub(crate) muted: Muted,
    /// The slots of the keys changed since the last commit. A full list stands for all keys.
    touched: Vec<u16>,
    /// For each slot, the offset after the latest write to one of its keys.
    written_at: Vec<u64>,
    /// The offset after the latest write that may have changed any key at all.
    all_written_at: u64,
    /// The offset after the latest write. Pings are not writes.
    last_write: u64,
}

/// Where a script has asked that its writes do not go.
#[derive(Debug, Default)]
pub(crate) struct Muted {
    pub(crate) stream: bool,
    pub(crate) aof: bool,
}

impl Default for Effects {
    fn default() -> Self {
        Self {
            encoded: Vec::new(),
            count: 0,
            muted: Muted::default(),
            touched: Vec::new(),
            written_at: vec![0; SLOTS],
            all_written_at: 0,
            last_write: 0,
        }
    }
}

impl Effects {
    pub(crate) fn last_write(&self) -> u64 {
        self.last_write
    }

    /// The barrier of a read that looked at nothing but the key with this hash.
    pub(crate) fn last_write_to(&self, hash: u64) -> u64 {
        self.written_at[hash as usize % SLOTS].max(self.all_written_at)
    }

    /// Counts all data as written at `offset`, and forgets the offsets of any earlier history.
    pub(crate) fn restart_at(&mut self, offset: u64) {
        self.written_at.fill(0);
        (self.all_written_at, self.last_write) = (offset, offset);
    }

    pub(super) fn touch(&mut self, hash: u64) {
        if self.touched.len() < SLOTS {
            self.touched.push((hash as usize % SLOTS) as u16);
        }
    }

    pub(super) fn touch_all(&mut self) {
        self.touched.resize(SLOTS, 0);
    }
}

impl Engine {
    /// Adds a command to the present effects. `db` is `None` if it concerns no database.
    pub(crate) fn replicate(&mut self, db: Option<usize>, args: &[impl AsRef<[u8]>]) {
        if self.persistence.aof.is_on() && !self.effects.muted.aof {
            self.record_in_aof(db, args);
        }
        if self.effects.muted.stream || !self.replication.produces_stream() {
            return;
        }
        if let Some(db) = db.filter(|&db| self.replication.selected.switch_to(db)) {
            encode_command(&mut self.effects.encoded, &["SELECT", itoa::Buffer::new().format(db)]);
        }
        encode_command(&mut self.effects.encoded, args);
        self.effects.count += 1;
    }

    /// Moves the present effects into the stream. Returns whether there were any.
    pub(crate) fn commit(&mut self) -> bool {
        self.broadcast_invalidations();
        self.persistence.aof.commit();
        let effects = &mut self.effects;
        let count = std::mem::take(&mut effects.count);
        if count == 0 {
            effects.touched.clear();
            return false;
        }
        if count > 1 {
            self.replication.append(MULTI);
        }
        self.replication.append(&effects.encoded);
        if count > 1 {
            self.replication.append(EXEC);
        }
        effects.encoded.clear();
        effects.encoded.shrink_to(KEPT_CAPACITY);
        effects.last_write = self.replication.offset();
        if effects.touched.len() == SLOTS {
            effects.all_written_at = effects.last_write;
        }
        for slot in effects.touched.drain(..) {
            effects.written_at[usize::from(slot)] = effects.last_write;
        }
        true
    }
}
