//! A wake-up call for one task.
//!
//! A connection waits for this beside its socket on every request, so waiting costs two plain loads
//! where tokio's `Notify` would take a lock twice.

use std::future::poll_fn;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst, fence};
use std::task::{Poll, Waker};

#[derive(Debug, Default)]
pub(crate) struct Signal {
    is_raised: AtomicBool,
    waiter: OnceLock<Waker>,
}

impl Signal {
    pub(crate) fn raise(&self) {
        self.is_raised.store(true, SeqCst);
        // With the fence in `raised`: either this finds the waker, or its task finds the flag.
        fence(SeqCst);
        self.waiter.get().into_iter().for_each(Waker::wake_by_ref);
    }

    /// Ends once the signal is raised, and lowers it. Only one task may ever call this.
    pub(crate) async fn raised(&self) {
        poll_fn(|cx| {
            if self.waiter.get().is_none() {
                self.waiter.get_or_init(|| cx.waker().clone());
                fence(SeqCst);
            }
            let was_raised = self.is_raised.load(SeqCst) && self.is_raised.swap(false, SeqCst);
            if was_raised { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
    }
}
