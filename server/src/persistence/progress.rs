//! How far a long read has got, for `INFO`, the sentinels and the log.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::engine::clock::Tick;

const LOG_EVERY_MICROS: u64 = 5_000_000;

#[derive(Debug)]
pub(crate) struct Progress {
    activity: &'static str,
    total: Option<u64>,
    done: AtomicU64,
    started: Tick,
    last_advance: AtomicU64,
}

impl Progress {
    pub(crate) fn new(activity: &'static str, total: Option<u64>) -> Self {
        let started = Tick::now();
        Self { activity, total, done: 0.into(), started, last_advance: started.0.into() }
    }

    /// In bytes, if it is known.
    pub(crate) fn total(&self) -> Option<u64> {
        self.total
    }

    pub(crate) fn done(&self) -> u64 {
        self.done.load(Relaxed)
    }

    pub(crate) fn percent(&self) -> f64 {
        self.total.map_or(0.0, |total| 100.0 * self.done() as f64 / total.max(1) as f64)
    }

    pub(crate) fn last_advance(&self) -> Tick {
        Tick(self.last_advance.load(Relaxed))
    }

    pub(super) fn advance(&self, bytes: usize) {
        let done = self.done.fetch_add(bytes as u64, Relaxed) + bytes as u64;
        let (now, period) = (Tick::now().0, |tick: u64| (tick - self.started.0) / LOG_EVERY_MICROS);
        if period(self.last_advance.swap(now, Relaxed)) < period(now) {
            tracing::info!(bytes = done, of = self.total, "still {}", self.activity);
        }
    }
}
