//! How much of the stream the in-sync replicas have acknowledged, and so which replies may leave.
//!
//! Acknowledgements arrive here without the engine's lock.

use std::sync::Arc;

use baton_proto::ids::Process;
use parking_lot::Mutex;
use tokio::sync::watch;

use super::Link;
use crate::persistence::Marks;

/// The watermark where no replica is waited for.
const EVERYTHING: u64 = u64::MAX;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Confirmed {
    term: u64,
    pub(crate) offset: u64,
    /// Where the watermark stood when the term before ended.
    last_of_previous_term: u64,
    /// How far replies no longer wait for the append-only file.
    pub(crate) stored: Marks,
}

impl Confirmed {
    /// Whether a reply made in `term` may be sent, if it has this `barrier`.
    pub(crate) fn covers(self, term: u64, barrier: u64) -> bool {
        barrier
            <= match self.term.checked_sub(term) {
                Some(0) => self.offset,
                Some(1) => self.last_of_previous_term,
                _ => 0,
            }
    }

    pub(crate) fn has_ended(self, term: u64) -> bool {
        self.term > term
    }
}

#[derive(Debug)]
pub(super) struct Confirmation {
    state: Mutex<State>,
    pub(super) confirmed: watch::Sender<Confirmed>,
}

#[derive(Debug, Default)]
struct State {
    links: Vec<Arc<Link>>,
    /// Each awaited process with its latest acknowledgement, which outlives its link. `None`
    /// where replies never wait.
    awaited: Option<Vec<(Process, u64)>>,
}

impl State {
    fn lowest_acknowledged(&self) -> u64 {
        self.awaited.iter().flatten().map(|&(_, offset)| offset).min().unwrap_or(EVERYTHING)
    }
}

impl Default for Confirmation {
    fn default() -> Self {
        let confirmed = Confirmed {
            term: 0,
            offset: EVERYTHING,
            last_of_previous_term: 0,
            stored: Marks::default(),
        };
        Self { state: Mutex::default(), confirmed: watch::Sender::new(confirmed) }
    }
}

impl Confirmation {
    pub(super) fn links(&self) -> Vec<Arc<Link>> {
        self.state.lock().links.clone()
    }

    pub(super) fn add_link(&self, link: Arc<Link>) {
        self.state.lock().links.push(link);
    }

    pub(super) fn remove_link(&self, link: &Arc<Link>) {
        self.state.lock().links.retain(|other| !Arc::ptr_eq(other, link));
    }

    /// Takes in what `link` has just acknowledged. A link that was dropped has no say.
    pub(super) fn acknowledged(&self, link: &Arc<Link>) {
        let state = &mut *self.state.lock();
        let member = state.awaited.iter_mut().flatten().find(|(process, _)| link.is_of(*process));
        if let Some((_, offset)) = member
            && state.links.iter().any(|other| Arc::ptr_eq(other, link))
        {
            *offset = link.acknowledged().max(*offset);
            self.set_watermark(|old| old.max(state.lowest_acknowledged()));
        }
    }

    /// `offset` is where the stream has got to. What is confirmed stays so when the set changes,
    /// but nothing is when replies begin to wait.
    pub(super) fn set_awaited(&self, processes: Option<Vec<Process>>, offset: u64) {
        let mut state = self.state.lock();
        let before = state.awaited.take();
        let member = |process: Process| {
            let earlier = before.iter().flatten().filter(|it| it.0 == process).map(|it| it.1);
            let linked = state
                .links
                .iter()
                .filter(|link| link.is_of(process))
                .map(|link| link.acknowledged());
            (process, earlier.chain(linked).max().unwrap_or(0))
        };
        state.awaited = processes.map(|processes| processes.into_iter().map(member).collect());
        self.set_watermark(|old| match before {
            None => state.lowest_acknowledged(),
            Some(_) if old == EVERYTHING => offset.max(state.lowest_acknowledged()),
            Some(_) => old.max(state.lowest_acknowledged()),
        });
    }

    /// A new primary counts nothing as confirmed until its own replicas have acknowledged it.
    pub(super) fn forget_acknowledgements(&self) {
        let mut state = self.state.lock();
        state.awaited.iter_mut().flatten().for_each(|(_, offset)| *offset = 0);
        self.set_watermark(|_| state.lowest_acknowledged());
    }

    /// Replies of earlier terms that are not confirmed by now never will be.
    pub(super) fn begin_term(&self, term: u64) {
        let _serialized = self.state.lock();
        self.confirmed
            .send_modify(|it| *it = Confirmed { term, last_of_previous_term: it.offset, ..*it });
    }

    pub(super) fn set_stored(&self, marks: Marks) {
        self.confirmed.send_if_modified(|confirmed| {
            let marks = marks.max(confirmed.stored);
            std::mem::replace(&mut confirmed.stored, marks) != marks
        });
    }

    fn set_watermark(&self, new: impl FnOnce(u64) -> u64) {
        self.confirmed.send_if_modified(|confirmed| {
            let offset = new(confirmed.offset);
            std::mem::replace(&mut confirmed.offset, offset) != offset
        });
    }
}
