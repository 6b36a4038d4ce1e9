//! A request in the terms of the rules, and the reason for refusing one.

/// What is done with a key. One whose value is neither shown nor changed needs neither.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct KeyAccess {
    pub(super) read: bool,
    pub(super) write: bool,
}

impl KeyAccess {
    pub const NEITHER: Self = Self { read: false, write: false };
    pub const READ: Self = Self { read: true, write: false };
    pub const WRITE: Self = Self { read: false, write: true };
    pub const BOTH: Self = Self { read: true, write: true };

    pub(super) fn and(self, other: Self) -> Self {
        Self { read: self.read || other.read, write: self.write || other.write }
    }

    pub(super) fn includes(self, other: Self) -> bool {
        self.and(other) == self
    }
}

#[derive(Debug, Default)]
pub struct Request<'a> {
    /// An id in the [`super::Catalog`].
    pub command: usize,
    /// Commands such as `AUTH`, which no rule can forbid.
    pub is_free: bool,
    pub first_argument: Option<&'a [u8]>,
    pub keys: Vec<(&'a [u8], KeyAccess)>,
    pub channels: &'a [&'a [u8]],
    /// A pattern is allowed only by a rule with the very same one.
    pub channels_are_patterns: bool,
}

/// In the order in which they are checked, so a later one has got further.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    Auth,
    Command,
    Key,
    Channel,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Denial {
    pub reason: Reason,
    pub(super) user: String,
    /// The command, key or channel.
    pub(super) object: Vec<u8>,
}

impl Denial {
    /// For the client that was refused. Error replies end up in logs, so this names no key.
    pub fn brief(&self) -> String {
        match self.reason {
            Reason::Key => "No permissions to access a key".into(),
            Reason::Channel => "No permissions to access a channel".into(),
            Reason::Auth | Reason::Command => self.in_full(),
        }
    }

    pub(super) fn in_full(&self) -> String {
        let (verb, noun) = match self.reason {
            Reason::Key => ("access", "key"),
            Reason::Channel => ("access", "channel"),
            Reason::Auth | Reason::Command => ("run", "command"),
        };
        let object = String::from_utf8_lossy(&self.object);
        format!("User {} has no permissions to {verb} the '{object}' {noun}", self.user)
    }
}
