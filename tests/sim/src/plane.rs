//! A model of a node's data plane: its data, its gate, and the replies that it holds back.

use baton_proto::Address;
use baton_proto::control::{Millis, Position, Role};
use baton_proto::ids::{HistoryId, Identity, Process};

use crate::ledger::Data;
use crate::world::HostId;

/// What an RDB file holds.
#[derive(Clone, Copy)]
pub(crate) struct Image {
    pub(crate) history: HistoryId,
    pub(crate) data: Data,
}

pub(crate) struct Plane {
    pub(crate) role: Role,
    pub(crate) image: Image,
    /// Redis's second replication id, and the offset up to which it holds.
    pub(crate) former: Option<Position>,
    pub(crate) serving: bool,
    pub(crate) upstream: Option<Address>,
    /// The stream from the upstream, or the attempt at one.
    pub(crate) feed: Feed,
    pub(crate) outlets: Vec<Outlet>,
    pub(crate) lease: Option<Millis>,
    pub(crate) paused: bool,
    pub(crate) short: bool,
    awaited: Option<Vec<Process>>,
    confirmed: u64,
    /// Replies that wait for replicas, oldest first.
    pub(crate) held: Vec<Reply>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Feed {
    /// Tells its packets from those of earlier streams.
    pub(crate) stream: u64,
    pub(crate) from: Option<HostId>,
    /// The resync is over.
    pub(crate) is_up: bool,
}

/// A stream to a replica.
pub(crate) struct Outlet {
    pub(crate) stream: u64,
    pub(crate) host: HostId,
    pub(crate) address: Address,
    pub(crate) identity: Identity,
    pub(crate) acked: Option<u64>,
}

#[derive(Clone, Copy)]
pub(crate) struct Reply {
    /// The data that it tells a client exists.
    pub(crate) reveals: Data,
    pub(crate) era: u32,
}

impl Plane {
    pub(crate) fn fenced(image: Image) -> Self {
        Self {
            role: Role::Fenced,
            image,
            former: None,
            serving: false,
            upstream: None,
            feed: Feed::default(),
            outlets: Vec::new(),
            lease: Some(0),
            paused: false,
            short: false,
            awaited: None,
            confirmed: 0,
            held: Vec::new(),
        }
    }

    pub(crate) fn position(&self) -> Position {
        Position { history: self.image.history, offset: self.image.data.offset }
    }

    pub(crate) fn answers_as_primary(&self, now: Millis) -> bool {
        self.role == Role::Primary && self.lease.is_none_or(|until| now < until)
    }

    pub(crate) fn take_history(&mut self, history: HistoryId) {
        self.former = Some(self.position());
        self.image.history = history;
        self.confirmed = 0;
    }

    /// Whether a replica at `position` can go on from there without a full resync.
    pub(crate) fn continues(&self, position: Position) -> bool {
        let mut known = std::iter::once(self.position()).chain(self.former);
        known.any(|at| at.history == position.history && position.offset <= at.offset)
    }

    pub(crate) fn is_sync(&self) -> bool {
        self.awaited.is_some()
    }

    pub(crate) fn wait_for(&mut self, awaited: Option<Vec<Process>>) {
        if self.awaited.is_none() {
            self.confirmed = 0;
        }
        if awaited.is_none() {
            // These go out unconfirmed, as `async` allows.
            self.held.clear();
        }
        self.awaited = awaited;
    }

    pub(crate) fn stop_waiting_for_all_but(&mut self, kept: &[Process]) {
        self.awaited.iter_mut().for_each(|awaited| awaited.retain(|it| kept.contains(it)));
    }

    /// The latest of the replies that can now go out, and how many there are.
    pub(crate) fn release(&mut self) -> Option<(Reply, usize)> {
        let acked = |process: &Process| {
            let outlet = self.outlets.iter().rfind(|it| it.identity.process == *process);
            outlet.and_then(|outlet| outlet.acked).unwrap_or(0)
        };
        let least = self.awaited.as_ref()?.iter().map(acked).min();
        self.confirmed = self.confirmed.max(least.unwrap_or(self.image.data.offset));
        let count = self.held.partition_point(|reply| reply.reveals.offset <= self.confirmed);
        self.held.drain(..count).next_back().map(|latest| (latest, count))
    }
}
