//! Frees large values on a thread of their own, so that no client waits for it.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::mpsc::{SyncSender, sync_channel};

/// When this many values are waiting, the caller frees its own.
const MAX_WAITING: usize = 4096;
const THREAD: &str = "reclaim";

static PENDING: AtomicUsize = AtomicUsize::new(0);
static FREED: AtomicUsize = AtomicUsize::new(0);

/// `garbage` holds the values of that many `keys`.
pub(super) fn later(garbage: impl Send + 'static, keys: usize) {
    static QUEUE: LazyLock<SyncSender<(Box<dyn Send>, usize)>> = LazyLock::new(|| {
        let (queue, waiting) = sync_channel(MAX_WAITING);
        let spawned = std::thread::Builder::new().name(THREAD.into()).spawn(|| {
            for (garbage, keys) in waiting {
                drop(garbage);
                FREED.fetch_add(keys, SeqCst);
                PENDING.fetch_sub(keys, SeqCst);
            }
        });
        if let Err(cause) = spawned {
            tracing::warn!(%cause, "cannot start a thread: large values are freed in the foreground");
        }
        queue
    });
    if std::thread::current().name() != Some(THREAD) {
        PENDING.fetch_add(keys, SeqCst);
        if QUEUE.try_send((Box::new(garbage), keys)).is_err() {
            PENDING.fetch_sub(keys, SeqCst);
        }
    }
}

/// How many values are waiting to be freed.
pub(crate) fn pending() -> usize {
    PENDING.load(SeqCst)
}

/// How many values the thread has freed since [`reset_count`].
pub(crate) fn freed() -> usize {
    FREED.load(SeqCst)
}

pub(crate) fn reset_count() {
    FREED.store(0, SeqCst);
}
