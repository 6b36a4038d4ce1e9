//! A connection's unsent bytes, of which a first part may leave and the rest is held until the
//! in-sync replicas and the append-only file have confirmed what it shows.

use std::collections::VecDeque;
use std::time::Duration;

use baton_proto::resp::Reply;
use tokio::time::Instant;

use crate::persistence::Marks;
use crate::replication::Confirmed;

/// A reply that is not confirmed in this time ends in a closed connection.
const HOLD_LIMIT: Duration = Duration::from_secs(10);
/// Beyond this many, a new hold joins the last one.
const MAX_HOLDS: usize = 64;
/// A buffer that has grown past this is given back once it is empty.
const KEPT_CAPACITY: usize = 512 * 1024;

#[derive(Debug, Default)]
pub(super) struct Output {
    bytes: Vec<u8>,
    sent: usize,
    holds: VecDeque<Hold>,
}

/// What must be confirmed before a reply may leave. A zero asks for nothing.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Awaited {
    pub(super) term: u64,
    /// An offset of the stream in that term.
    pub(super) barrier: u64,
    pub(super) mark: Marks,
    /// The lease ended while the commands ran, so there may be a new primary by now.
    pub(super) lease: bool,
}

impl Awaited {
    fn is_met(self, confirmed: Confirmed, holds_lease: impl Fn() -> bool) -> bool {
        confirmed.covers(self.term, self.barrier)
            && self.mark.is_within(confirmed.stored)
            && (!self.lease || !confirmed.has_ended(self.term) && holds_lease())
    }
}

/// Keeps back everything from `start` on.
#[derive(Debug)]
struct Hold {
    start: usize,
    awaited: Awaited,
    until: Instant,
}

impl Output {
    pub(super) fn len(&self) -> usize {
        self.bytes.len() - self.sent
    }

    /// Takes `replies`, which may leave once what is `awaited` is confirmed.
    ///
    /// That must not be judged before the engine is unlocked. Until then the control plane has not
    /// seen the batch's offset, and would let a replica into the in-sync set without these writes.
    pub(super) fn push(&mut self, replies: &mut Reply, awaited: Awaited) {
        let Awaited { term, barrier, mark, lease } = awaited;
        if (barrier > 0 || mark.seen > 0) && !replies.is_empty() {
            let is_full = self.holds.len() >= MAX_HOLDS;
            match self.holds.back_mut() {
                Some(Hold { awaited: last, .. }) if is_full && last.term == term => {
                    (last.barrier, last.mark) = (last.barrier.max(barrier), last.mark.max(mark));
                    last.lease |= lease;
                }
                _ => self.holds.push_back(Hold {
                    start: self.bytes.len(),
                    awaited,
                    until: Instant::now() + HOLD_LIMIT,
                }),
            }
        }
        replies.drain_into(&mut self.bytes);
    }

    /// When the oldest held reply has waited too long.
    pub(super) fn held_until(&self) -> Option<Instant> {
        self.holds.front().map(|hold| hold.until)
    }

    pub(super) fn awaits_lease(&self) -> bool {
        self.holds.front().is_some_and(|hold| hold.awaited.lease)
    }

    /// Returns false if a held reply can never be released, or has waited too long.
    pub(super) fn release(&mut self, confirmed: Confirmed, holds_lease: impl Fn() -> bool) -> bool {
        while self.holds.pop_front_if(|hold| hold.awaited.is_met(confirmed, &holds_lease)).is_some()
        {
        }
        self.holds.front().is_none_or(
            |&Hold { awaited: Awaited { term, barrier, .. }, until, .. }| {
                Instant::now() < until
                    && (!confirmed.has_ended(term) || confirmed.covers(term, barrier))
            },
        )
    }

    pub(super) fn sendable(&self) -> &[u8] {
        &self.bytes[self.sent..self.holds.front().map_or(self.bytes.len(), |hold| hold.start)]
    }

    pub(super) fn advance(&mut self, len: usize) {
        self.sent += len;
        // Dropping what is sent moves the rest, so wait until that is the smaller part.
        if self.sent >= self.len() {
            self.bytes.drain(..self.sent);
            self.holds.iter_mut().for_each(|hold| hold.start -= self.sent);
            self.sent = 0;
        }
        if self.bytes.is_empty() && self.bytes.capacity() > KEPT_CAPACITY {
            self.bytes = Vec::new();
        }
    }
}
