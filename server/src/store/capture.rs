//! One database's part in a snapshot that is under way.
//!
//! Each entry carries a mark, and outside a snapshot all marks equal their database's. A snapshot
//! begins by flipping the database's mark, which leaves every entry *owed*. An owed entry is saved
//! and re-marked when the walk reaches it or just before it changes, whichever is first. New
//! entries are born with the new mark. So each key is saved once, as it was at the beginning, and
//! what waits here to be written out is at most the size of the data.

use std::io::{self, Write};

use super::Entry;
use super::table::Keyed;
use crate::rdb::write;

/// A stretch of an RDB file. Each selects its own database, so they can be written in any order.
#[derive(Debug)]
pub(crate) enum Piece {
    Encoded(Vec<u8>),
    /// A large value, shared with the store, for encoding away from the engine's lock.
    Shared {
        db: usize,
        entry: Entry,
    },
}

impl Piece {
    pub(crate) fn write_to(&self, file: &mut impl Write) -> io::Result<()> {
        match self {
            Self::Encoded(bytes) => file.write_all(bytes),
            Self::Shared { db, entry } => {
                write::select_db(file, *db)?;
                write::entry(file, entry.key(), entry.value(), entry.deadline())
            }
        }
    }
}

#[derive(Debug)]
pub(super) struct Capture {
    /// The database's number when the snapshot began. SWAPDB may have changed it since.
    db: usize,
    /// The table position that the walk visits next.
    pub(super) next: usize,
    encoded: Vec<u8>,
    shared: Vec<Entry>,
}

const IN_MEMORY: &str = "writing to memory cannot fail";

impl Capture {
    pub(super) fn new(db: usize, keys: usize, volatile: usize) -> Self {
        let mut encoded = Vec::new();
        write::select_db(&mut encoded, db).expect(IN_MEMORY);
        write::resize_db(&mut encoded, keys, volatile).expect(IN_MEMORY);
        Self { db, next: 0, encoded, shared: Vec::new() }
    }

    /// Saves `entry` if it is still owed.
    pub(super) fn settle(&mut self, entry: &Entry, mark: bool) {
        if entry.mark() == mark {
            return;
        }
        entry.set_mark(mark);
        if entry.value().is_large() {
            return self.shared.push(entry.clone());
        }
        if self.encoded.is_empty() {
            write::select_db(&mut self.encoded, self.db).expect(IN_MEMORY);
        }
        write::entry(&mut self.encoded, entry.key(), entry.value(), entry.deadline())
            .expect(IN_MEMORY);
    }

    pub(super) fn encoded_len(&self) -> usize {
        self.encoded.len()
    }

    pub(super) fn drain(&mut self, pieces: &mut Vec<Piece>) {
        if !self.encoded.is_empty() {
            pieces.push(Piece::Encoded(std::mem::take(&mut self.encoded)));
        }
        pieces.extend(self.shared.drain(..).map(|entry| Piece::Shared { db: self.db, entry }));
    }
}
