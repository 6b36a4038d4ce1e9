//! Baton's one addition to the format: a line that ties the file to the replication stream.
//!
//! `#baton 1 AT LEN HISTORY OFFSET DB` stands at byte `AT` of its file, and says where the data is
//! once the `LEN` bytes after it are applied. Redis skips every line that starts with `#`. So the
//! position counts only if the file ends just there: whatever Redis or an editor has added or taken
//! away makes it void.

use std::fmt;

use baton_proto::control::Position;

use crate::persistence::parse_position;

pub(super) const MAGIC: &str = "#baton";
const VERSION: &str = "1";

/// A position, and the database that the stream has selected there.
pub(super) type Place = (Position, usize);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Note {
    pub(super) at: u64,
    pub(super) len: u64,
    pub(super) place: Place,
}

impl Note {
    /// `None` for any other annotation, a note of another version included.
    pub(super) fn parse(line: &[u8]) -> Option<Self> {
        let words: Vec<_> = str::from_utf8(line).ok()?.split(' ').collect();
        let [MAGIC, VERSION, at, len, history, offset, db] = words[..] else { return None };
        let position = parse_position(history.as_bytes(), offset.as_bytes())?;
        Some(Self {
            at: at.parse().ok()?,
            len: len.parse().ok()?,
            place: (position, db.parse().ok()?),
        })
    }
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { at, len, place: (Position { history, offset }, db) } = self;
        write!(f, "{MAGIC} {VERSION} {at} {len} {history} {offset} {db}")
    }
}
