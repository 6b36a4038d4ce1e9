//! The common form of a line of redis.conf, a TOML key and a flag.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use crate::Error;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Directive {
    /// In lower case, with hyphens for underscores.
    pub name: String,
    pub args: Vec<Vec<u8>>,
    pub place: Place,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Place {
    /// Lines count from 1.
    Line(Arc<Path>, usize),
    CommandLine,
}

impl Directive {
    pub fn new(name: &[u8], args: Vec<Vec<u8>>, place: Place) -> Self {
        Self { name: normalize(name), args, place }
    }

    pub fn error(&self, cause: impl fmt::Display) -> Error {
        Error::new(&self.place, cause)
    }
}

pub(crate) fn normalize(name: &[u8]) -> String {
    String::from_utf8_lossy(name).to_ascii_lowercase().replace('_', "-")
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(file, line) => write!(f, "{}:{line}", file.display()),
            Self::CommandLine => f.write_str("command line"),
        }
    }
}
