//! Builds a whole store from RDB data, away from the engine.

use std::io::BufRead;
use std::time::SystemTime;

use baton_proto::control::Position;
use baton_proto::number::parse_int;
use baton_proto::resp::MAX_STRING_LEN;

use super::Progress;
use crate::config::Config;
use crate::engine::eviction::Stamps;
use crate::rdb::{self, Loaded, Record};
use crate::script::Libraries;
use crate::store::{Entry, Store};

/// Entries are inserted this many at a time, so that their cache misses overlap.
const BATCH: usize = 64;
/// A database is sized for the number of keys that the file claims once this share has arrived.
const CLAIM_SHARE: u64 = 64;

/// What a snapshot holds.
pub(crate) struct Image {
    pub(crate) store: Store,
    pub(super) libraries: Libraries,
    pub(crate) position: Option<Position>,
    /// The database that the replication stream had selected.
    pub(crate) stream_db: usize,
    /// The length of the RDB data.
    pub(crate) len: u64,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum LoadError {
    #[error(transparent)]
    Rdb(#[from] rdb::Error),
    #[error("it uses database {0}: raise `databases`")]
    Database(usize),
    #[error("it has the key \"{}\" twice", .0.escape_ascii())]
    Duplicate(Vec<u8>),
    #[error("it has a key of {0} bytes")]
    LongKey(usize),
    #[error("a function library in it is refused: {0}")]
    Library(String),
}

/// A position as the wire and snapshots spell it. The offset is kept far from overflowing.
pub(crate) fn parse_position(history: &[u8], offset: &[u8]) -> Option<Position> {
    let offset = parse_int(offset)
        .and_then(|offset| u64::try_from(offset).ok())
        .filter(|&it| it < 1 << 62)?;
    Some(Position { history: str::from_utf8(history).ok()?.parse().ok()?, offset })
}

impl Image {
    /// Keys that have expired are kept: deleting them is a write, which replicas have to hear of.
    pub(crate) fn read(
        source: impl BufRead,
        config: &Config,
        progress: &Progress,
        before_first_key: impl FnOnce(),
    ) -> Result<Self, LoadError> {
        let now = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let access = Stamps::new(config, now.as_millis() as i64).first();
        let mut reader = rdb::Reader::new(progress.meter(source))?;
        let mut filler = Filler {
            store: Store::new(config.databases),
            db: 0,
            claims: vec![0; config.databases],
            batch: Vec::new(),
        };
        let (mut history, mut offset, mut stream_db, mut sources) =
            (Vec::new(), Vec::new(), None, Vec::new());
        let mut before_first_key = Some(before_first_key);
        let database =
            |db: usize| if db < config.databases { Ok(db) } else { Err(LoadError::Database(db)) };
        while let Some(record) = reader.next()? {
            match record {
                Record::Aux { name: b"repl-id", value } => history = value.to_vec(),
                Record::Aux { name: b"repl-offset", value } => offset = value.to_vec(),
                Record::Aux { name: b"repl-stream-db", value } => stream_db = parse_int(value),
                Record::Aux { .. } => {}
                Record::Function(source) => sources.push(source.to_vec()),
                Record::SelectDb(db) => {
                    filler.flush()?;
                    filler.db = database(db)?;
                }
                Record::ResizeDb { keys } => filler.claims[filler.db] = keys,
                Record::Entry { key, .. } if key.len() > MAX_STRING_LEN => {
                    return Err(LoadError::LongKey(key.len()));
                }
                Record::Entry { key, value, deadline_ms } => {
                    before_first_key.take().into_iter().for_each(|hook| hook());
                    let entry = match value {
                        Loaded::String(text) => Entry::string(key, text, deadline_ms),
                        Loaded::Other(value) => Entry::new(key, value, deadline_ms),
                    };
                    entry.set_access(access);
                    filler.add(entry)?;
                }
            }
        }
        filler.flush()?;
        Ok(Self {
            store: filler.store,
            libraries: Libraries::from_sources(&sources).map_err(LoadError::Library)?,
            position: parse_position(&history, &offset),
            stream_db: database(stream_db.and_then(|db| db.try_into().ok()).unwrap_or(0))?,
            len: reader.offset(),
        })
    }
}

struct Filler {
    store: Store,
    db: usize,
    /// For each database, the number of keys that it has not been sized for yet.
    claims: Vec<u64>,
    batch: Vec<Entry>,
}

impl Filler {
    fn add(&mut self, entry: Entry) -> Result<(), LoadError> {
        self.batch.push(entry);
        if self.batch.len() == BATCH { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<(), LoadError> {
        let (db, claim) = (&mut self.store[self.db], &mut self.claims[self.db]);
        if *claim > db.len() as u64 && *claim / CLAIM_SHARE < db.len() as u64 {
            db.reserve(std::mem::take(claim) as usize);
        }
        db.add_all(&mut self.batch).map_err(LoadError::Duplicate)
    }
}
