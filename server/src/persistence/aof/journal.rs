//! The writes that the engine has made since it last handed any to the writer.
//!
//! They are the node's own effects, not a copy of the replication stream: that has pings and
//! messages, and lacks what clients write to a replica.

use baton_proto::resp::{EXEC, MULTI, encode_command};

use crate::command::args::is;

/// Redis spells it in capitals, and begins with it whenever it takes a file over. That tells its
/// writes from Baton's.
const SELECT: &str = "select";

/// The two places in the journal that a reply can wait for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Marks {
    /// The end of the writes that it acknowledges.
    pub(crate) own: u64,
    /// The end of the writes that it may show, its own included. On a failing disk it stops
    /// waiting for these, or nothing could be read.
    pub(crate) seen: u64,
}

impl Marks {
    pub(super) fn both(mark: u64) -> Self {
        Self { own: mark, seen: mark }
    }

    pub(crate) fn max(self, other: Self) -> Self {
        Self { own: self.own.max(other.own), seen: self.seen.max(other.seen) }
    }

    pub(crate) fn is_within(self, other: Self) -> bool {
        self.own <= other.own && self.seen <= other.seen
    }
}

#[derive(Debug, Default)]
pub(super) struct Journal {
    /// Counts the commands ever recorded. A *mark* stands for all of them up to that count.
    pub(super) mark: u64,
    bytes: Vec<u8>,
    /// Where the effects of the running command start, and how many there are.
    open: (usize, usize),
    selected: Option<usize>,
}

impl Journal {
    /// Returns whether the command is one to keep.
    pub(super) fn record(&mut self, db: Option<usize>, args: &[impl AsRef<[u8]>]) -> bool {
        if ["publish", "spublish"].iter().any(|name| is(args[0].as_ref(), name)) {
            return false;
        }
        if let Some(db) = db.filter(|&db| self.selected.replace(db) != Some(db)) {
            encode_command(&mut self.bytes, &[SELECT, itoa::Buffer::new().format(db)]);
        }
        encode_command(&mut self.bytes, args);
        self.open.1 += 1;
        self.mark += 1;
        true
    }

    /// Ends a command. Its effects will be loaded together or not at all.
    #[inline]
    pub(super) fn commit(&mut self) {
        match self.open {
            (_, 0) => return,
            (_, 1) => {}
            (start, _) => {
                self.bytes.splice(start..start, MULTI.iter().copied());
                self.bytes.extend_from_slice(EXEC);
            }
        }
        self.open = (self.bytes.len(), 0);
    }

    /// Forgets the effects of the running command.
    pub(super) fn roll_back(&mut self) {
        self.bytes.truncate(self.open.0);
        (self.open.1, self.selected) = (0, None);
    }

    /// Lets what follows stand at the start of a file.
    pub(super) fn forget_selection(&mut self) {
        self.selected = None;
    }

    pub(super) fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub(super) fn take(&mut self) -> Vec<u8> {
        self.commit();
        self.open = (0, 0);
        std::mem::take(&mut self.bytes)
    }
}
