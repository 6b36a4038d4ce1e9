//! Why an RDB file or a DUMP payload was refused.

use std::{fmt, io};

use super::NEWEST_READABLE_VERSION;

/// A fault, with the offset at which it was noticed and the key that was being read.
#[derive(Debug)]
pub(crate) struct Error {
    offset: u64,
    key: Option<String>,
    fault: Fault,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Fault {
    #[error("cannot read the RDB: {0}")]
    Io(#[from] io::Error),
    #[error("the RDB is truncated")]
    Truncated,
    #[error("not an RDB file: it does not start with REDIS and a version")]
    NotRdb,
    #[error("RDB version {0} is not supported, only 1 to {NEWEST_READABLE_VERSION} are")]
    Version(u16),
    #[error("the RDB is corrupt: {0}")]
    Corrupt(&'static str),
    #[error("the RDB is corrupt: unknown value type {0}")]
    UnknownKind(u8),
    #[error("the RDB is corrupt: its checksum does not match its contents")]
    Checksum,
    #[error("the RDB holds {0}, which Baton does not support")]
    Unsupported(&'static str),
    #[error("the RDB holds data of the module type '{}', and Baton has no modules", module_name(*.0))]
    Module(u64),
}

impl Error {
    pub(super) fn new(fault: Fault, offset: u64, key: Option<&[u8]>) -> Self {
        const MAX_SHOWN: usize = 200;
        let key = key.map(|key| key[..key.len().min(MAX_SHOWN)].escape_ascii().to_string());
        Self { offset, key, fault }
    }

    /// Whether the data is sound, but of a kind that Baton cannot hold.
    pub fn is_unsupported(&self) -> bool {
        matches!(self.fault, Fault::Unsupported(_) | Fault::Module(_))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.key {
            Some(key) => write!(f, "{} (key \"{key}\", offset {})", self.fault, self.offset),
            None => write!(f, "{} (offset {})", self.fault, self.offset),
        }
    }
}

impl std::error::Error for Error {}

/// A module type's id is nine letters of six bits each, then a version of ten bits.
fn module_name(id: u64) -> String {
    const LETTERS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    (0..9).map(|place| char::from(LETTERS[(id >> (58 - 6 * place) & 63) as usize])).collect()
}
