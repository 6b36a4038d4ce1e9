//! The names of groups, nodes, processes and histories. All are random, and none is ever reused.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// Text that is not the id it was taken for.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("not a valid {0}")]
pub struct IdError(&'static str);

macro_rules! id {
    ($(#[$doc:meta])* $name:ident, $what:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(try_from = "String", into = "String")]
        pub struct $name(pub u64);

        impl $name {
            pub fn random() -> Self {
                Self(u64::from_le_bytes(random_bytes()))
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{:016x}", self.0)
            }
        }

        impl FromStr for $name {
            type Err = IdError;

            fn from_str(text: &str) -> Result<Self, IdError> {
                from_hex(text).map(u64::from_be_bytes).map(Self).ok_or(IdError($what))
            }
        }

        as_text!($name);
    };
}

/// Gives a type with `Display` and `FromStr` the same form in logs and in files.
macro_rules! as_text {
    ($name:ident) => {
        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }

        impl TryFrom<String> for $name {
            type Error = IdError;

            fn try_from(text: String) -> Result<Self, IdError> {
                text.parse()
            }
        }

        impl From<$name> for String {
            fn from(id: $name) -> Self {
                id.to_string()
            }
        }
    };
}

id!(
    /// Tells one group from every other, whatever their names and addresses.
    GroupId,
    "group id"
);
id!(
    /// A data node, for as long as it keeps its folder.
    NodeId,
    "node id"
);
id!(
    /// One run of a data node, from its start to its exit.
    BootId,
    "boot id"
);

/// One run of one node. Only a process can vouch for what is in its memory, so the primary role and
/// a place in the in-sync set belong to a process, and end with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Process {
    pub node: NodeId,
    pub boot: BootId,
}

/// Rises whenever a group's primary is deposed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Epoch(pub u64);

impl Epoch {
    pub fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

impl fmt::Display for Epoch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Redis's replication id: one primary's sequence of writes. Written as 40 hex digits.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct HistoryId(pub [u8; 20]);

impl HistoryId {
    /// What Redis prints where there is no history.
    pub const NONE: Self = Self([0; 20]);

    pub fn random() -> Self {
        Self(random_bytes())
    }
}

impl fmt::Display for HistoryId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl FromStr for HistoryId {
    type Err = IdError;

    fn from_str(text: &str) -> Result<Self, IdError> {
        from_hex(text).map(Self).ok_or(IdError("replication id"))
    }
}

as_text!(HistoryId);

/// What two nodes tell each other before they replicate. Written as one word,
/// `1:GROUP:NODE:BOOT:EPOCH`, where 1 is the version of this form and a missing group is `-`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identity {
    /// `None` until sentinels have adopted the node.
    pub group: Option<GroupId>,
    pub process: Process,
    pub epoch: Epoch,
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let group = self.group.map_or_else(|| "-".to_owned(), String::from);
        write!(f, "1:{group}:{}:{}:{}", self.process.node, self.process.boot, self.epoch)
    }
}

impl FromStr for Identity {
    type Err = IdError;

    fn from_str(text: &str) -> Result<Self, IdError> {
        let ["1", group, node, boot, epoch] = text.splitn(5, ':').collect::<Vec<_>>()[..] else {
            return Err(IdError("node identity"));
        };
        Ok(Self {
            group: if group == "-" { None } else { Some(group.parse()?) },
            process: Process { node: node.parse()?, boot: boot.parse()? },
            epoch: Epoch(epoch.parse().map_err(|_| IdError("epoch"))?),
        })
    }
}

fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the operating system has a random source");
    bytes
}

fn from_hex<const N: usize>(text: &str) -> Option<[u8; N]> {
    if text.len() != 2 * N {
        return None;
    }
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let mut bytes = [0; N];
    for (byte, pair) in bytes.iter_mut().zip(text.as_bytes().chunks_exact(2)) {
        *byte = u8::try_from(digit(pair[0])? << 4 | digit(pair[1])?).ok()?;
    }
    Some(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_survive_being_written_and_read() {
        let history = HistoryId::random();
        assert_eq!(history.to_string().parse(), Ok(history));
        for group in [None, Some(GroupId(7))] {
            let process = Process { node: NodeId::random(), boot: BootId(u64::MAX) };
            let identity = Identity { group, process, epoch: Epoch(3) };
            assert_eq!(identity.to_string().parse(), Ok(identity));
        }
    }

    #[test]
    fn malformed_ids_are_refused() {
        for text in ["", "12", "+000000000000001", "00000000000000é", "000000000000000g"] {
            assert!(text.parse::<NodeId>().is_err(), "{text:?}");
        }
        let id = NodeId(1);
        for text in [format!("2:-:{id}:{id}:1"), format!("1:-:{id}:{id}"), "1:-:::".to_owned()] {
            assert!(text.parse::<Identity>().is_err(), "{text:?}");
        }
    }
}
