//! An error reply, in Redis's words.

use std::borrow::Cow;
use std::fmt;

use super::args::{self, Args};

pub(crate) type Result<T = ()> = std::result::Result<T, Error>;

/// The text of an error reply, starting with its code.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Error(Cow<'static, [u8]>);

impl Error {
    pub(crate) const SYNTAX: Self = Self::fixed("ERR syntax error");
    pub(crate) const WRONG_TYPE: Self =
        Self::fixed("WRONGTYPE Operation against a key holding the wrong kind of value");
    pub(crate) const NOT_INTEGER: Self = Self::fixed("ERR value is not an integer or out of range");
    pub(crate) const NOT_FLOAT: Self = Self::fixed("ERR value is not a valid float");
    pub(crate) const NOT_POSITIVE: Self =
        Self::fixed("ERR value is out of range, must be positive");
    pub(crate) const NO_SUCH_KEY: Self = Self::fixed("ERR no such key");
    pub(crate) const OVERFLOW: Self = Self::fixed("ERR increment or decrement would overflow");

    pub(crate) const fn fixed(text: &'static str) -> Self {
        Self(Cow::Borrowed(text.as_bytes()))
    }

    pub(crate) fn new(text: impl Into<Vec<u8>>) -> Self {
        Self(Cow::Owned(text.into()))
    }

    /// For a subcommand whose arity allows more arguments than it takes.
    pub(crate) fn subcommand_syntax(args: Args<'_>) -> Self {
        let (parent, name) = (args::shown(args[0]).to_uppercase(), args::shown(args[1]));
        Self::new(format!(
            "ERR unknown subcommand or wrong number of arguments for '{name}'. Try {parent} HELP."
        ))
    }

    pub(crate) fn arity(command: &str) -> Self {
        Self::new(format!("ERR wrong number of arguments for '{command}' command"))
    }
}

impl From<&'static str> for Error {
    fn from(text: &'static str) -> Self {
        Self::fixed(text)
    }
}

impl From<String> for Error {
    fn from(text: String) -> Self {
        Self::new(text)
    }
}

impl AsRef<[u8]> for Error {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        String::from_utf8_lossy(&self.0).fmt(f)
    }
}
