//! Frees large values on a thread of their own, so that no client waits for it.

use std::sync::LazyLock;
use std::sync::mpsc::{SyncSender, sync_channel};

/// When this many values are waiting, the caller frees its own.
const MAX_WAITING: usize = 4096;
const THREAD: &str = "reclaim";

pub(super) fn later(garbage: impl Send + 'static) {
    static QUEUE: LazyLock<SyncSender<Box<dyn Send>>> = LazyLock::new(|| {
        let (queue, waiting) = sync_channel(MAX_WAITING);
        let spawned = std::thread::Builder::new()
            .name(THREAD.into())
            .spawn(|| waiting.into_iter().for_each(drop));
        if let Err(cause) = spawned {
            tracing::warn!(%cause, "cannot start a thread: large values are freed in the foreground");
        }
        queue
    });
    if std::thread::current().name() != Some(THREAD) {
        drop(QUEUE.try_send(Box::new(garbage)));
    }
}
