//! Why a configuration can't be used, and where the fault is.

use std::fmt::Display;

/// A fault in a configuration. It never quotes a value that could be a secret.
#[derive(Debug, thiserror::Error)]
#[error("{place}: {cause}")]
pub struct Error {
    place: String,
    cause: String,
}

impl Error {
    /// `place` is a file, a file and line, or the command line.
    pub fn new(place: impl Display, cause: impl Display) -> Self {
        Self { place: place.to_string(), cause: cause.to_string() }
    }
}
