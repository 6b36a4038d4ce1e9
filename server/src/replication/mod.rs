//! Replication over Redis's PSYNC2 protocol.
//!
//! A node's data is the result of one *history* of commands up to an *offset*, counted in bytes of
//! the stream. A primary produces that stream, and a replica passes on exactly the bytes that it
//! has applied, so a position means the same data on every node of a chain.

mod backlog;
mod confirmation;
mod downstream;
mod handover;
mod oversight;
mod report;
mod role;
mod upstream;

use baton_proto::control::Position;
use baton_proto::ids::HistoryId;

use backlog::Backlog;
pub(crate) use confirmation::Confirmed;
pub(crate) use downstream::{Feed, Introduction, Link, Step};
pub(crate) use handover::HandoverPlan;
pub(crate) use oversight::Oversight;
pub(crate) use upstream::Cause;

#[derive(Debug)]
pub(crate) struct Replication {
    role: Role,
    history: HistoryId,
    /// Where the present history branched off the one before.
    branched_at: Option<Position>,
    backlog: Backlog,
    pub(crate) selected: Selected,
    provenance: Provenance,
    /// Sentinels decide this node's role.
    pub(crate) managed: bool,
    /// The node has been fenced, and has not synced with anyone since.
    unvouched: bool,
    /// Counts the times that this node has stopped being a primary.
    pub(crate) term: u64,
    replicas: downstream::Replicas,
    handover: Option<handover::Handover>,
}

#[derive(Debug)]
enum Role {
    Primary,
    Replica(upstream::Upstream),
    /// A replica of nobody.
    Fenced,
}

/// What the node's position is worth to others.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Provenance {
    /// The process started without data, and has taken none from another node.
    BornEmpty,
    /// The data is what the history gives at the offset.
    Faithful,
    /// The data is not, or may not be: it takes a full resync to mend that.
    Diverged,
}

/// The database that the stream has selected.
#[derive(Debug, Default)]
pub(crate) struct Selected {
    pub(crate) db: usize,
    /// Whether every reader of the stream knows.
    announced: bool,
}

impl Selected {
    /// Returns whether the stream needs a `SELECT` for that.
    pub(crate) fn switch_to(&mut self, db: usize) -> bool {
        let needed = !self.announced || self.db != db;
        *self = Self { db, announced: true };
        needed
    }

    /// For a stream that is about to get new readers.
    fn announce_again(&mut self) {
        self.announced = false;
    }
}

impl Default for Replication {
    fn default() -> Self {
        Self {
            role: Role::Primary,
            history: HistoryId::random(),
            branched_at: None,
            backlog: Backlog::default(),
            selected: Selected::default(),
            provenance: Provenance::BornEmpty,
            managed: false,
            unvouched: false,
            term: 0,
            replicas: Default::default(),
            handover: None,
        }
    }
}

impl Replication {
    pub(crate) fn is_primary(&self) -> bool {
        matches!(self.role, Role::Primary)
    }

    /// Outlasts [`Role::Fenced`]: it holds until the node is promoted or its link is up.
    pub(crate) fn is_fenced(&self) -> bool {
        self.unvouched
    }

    pub(crate) fn link_is_up(&self) -> bool {
        self.upstream().is_some_and(upstream::Upstream::is_up)
    }

    /// Whether this is a primary whose whole history began with an empty start of its process.
    pub(crate) fn was_born_empty(&self) -> bool {
        self.is_primary() && self.provenance == Provenance::BornEmpty
    }

    /// Until a first replica comes, an unmanaged primary spares itself the work of a stream.
    pub(crate) fn produces_stream(&self) -> bool {
        self.is_primary() && self.backlog.is_active()
    }

    pub(crate) fn offset(&self) -> u64 {
        self.backlog.end()
    }

    pub(crate) fn append(&mut self, bytes: &[u8]) {
        self.backlog.append(bytes);
    }

    /// The memory that the backlog and all replicas' unsent output take together.
    pub(crate) fn buffer_size(&self) -> usize {
        self.backlog.memory()
    }

    /// The position, if it describes the data.
    pub(crate) fn resumable_position(&self) -> Option<Position> {
        (self.backlog.is_active() && self.provenance != Provenance::Diverged)
            .then(|| self.position())
    }

    fn position(&self) -> Position {
        Position { history: self.history, offset: self.offset() }
    }

    fn upstream(&self) -> Option<&upstream::Upstream> {
        if let Role::Replica(upstream) = &self.role { Some(upstream) } else { None }
    }

    /// Goes on under another history id. Whoever was at or before this point can still follow.
    fn branch(&mut self, history: HistoryId) {
        self.branched_at = self.resumable_position();
        self.history = history;
    }

    /// Takes `position` as that of the data, with nothing before it to serve.
    fn restart_at(&mut self, position: Position, db: usize) {
        (self.history, self.branched_at) = (position.history, None);
        self.selected = Selected { db, announced: false };
        self.provenance = Provenance::Faithful;
        self.backlog.restart_at(position.offset);
    }

    /// Whether the stream from `position` on is all here.
    fn can_continue_from(&self, position: Position) -> bool {
        let branch = self.branched_at.filter(|branch| branch.history == position.history);
        let is_ours = position.history == self.history
            || branch.is_some_and(|it| position.offset <= it.offset);
        is_ours && self.resumable_position().is_some() && self.backlog.holds(position.offset)
    }
}
