//! The data plane's role, and the work that takes it from one role to another.

use std::sync::Arc;

use baton_proto::Address;
use baton_proto::control::Memory;
use baton_proto::ids::{HistoryId, Process};

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Stance {
    /// Whatever the operator has made of a node that is not managed.
    Free,
    Fenced,
    Following(Process, Address),
    Leading {
        history: HistoryId,
        paused: bool,
    },
}

/// Actions to take in order.
pub type Job = Vec<Action>;

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// Put the data plane under the sentinels, or release it.
    Manage(bool),
    /// Write the state file. `None` is a node of no group.
    Store(Option<Arc<Memory>>),
    /// Stop replicating and serving. Afterwards the position is final, and covers every ack sent.
    Fence,
    Follow(Address),
    Promote(HistoryId),
    PauseWrites(bool),
}

impl Stance {
    pub(super) fn is_paused(&self) -> bool {
        matches!(self, Self::Leading { paused: true, .. })
    }

    /// Adds the actions that lead from this stance to `next`.
    pub(super) fn plan(&self, next: &Self, is_primary: bool, job: &mut Job) {
        if self == next {
            return;
        }
        job.extend((*self == Self::Free).then_some(Action::Manage(true)));
        match (self, next) {
            (_, Self::Free) => {}
            (_, Self::Fenced) => job.push(Action::Fence),
            (_, Self::Following(_, address)) => {
                // A primary that missed its fence must still close its clients and drop their replies.
                job.extend(is_primary.then_some(Action::Fence));
                job.push(Action::Follow(address.clone()));
            }
            (Self::Leading { history: old, .. }, Self::Leading { history, .. })
                if old == history => {}
            (_, Self::Leading { history, .. }) => job.push(Action::Promote(*history)),
        }
        // After the fence, so that the writes which were held back never run.
        if self.is_paused() != next.is_paused() {
            job.push(Action::PauseWrites(next.is_paused()));
        }
    }
}
