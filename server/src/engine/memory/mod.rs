//! How much memory the process uses, cheaply enough to ask before each command.
//!
//! Asking the allocator for its total takes tens of microseconds. So that is done now and then, and
//! in between each thread adds what its own counters say it has allocated and freed.

mod breakdown;
mod jemalloc;

use std::cell::Cell;

use tikv_jemalloc_ctl::{epoch, stats, thread};

pub(crate) use breakdown::Breakdown;
pub(crate) use jemalloc::{purge, statistics};

#[derive(Debug, Default)]
pub(crate) struct Meter {
    estimate: i64,
    /// Counts measurements. What a thread did before the latest one is part of it already.
    generation: u64,
    pub(crate) peak: usize,
    pub(crate) at_start: usize,
}

impl Meter {
    /// Asks the allocator.
    pub(crate) fn measure(&mut self) -> usize {
        let allocated = epoch::advance().and_then(|_| stats::allocated::read()).unwrap_or(0);
        self.estimate = allocated as i64;
        self.generation += 1;
        self.peak = self.peak.max(allocated);
        self.used()
    }

    pub(crate) fn used(&mut self) -> usize {
        thread_local! {
            static COUNTERS: Option<(thread::ThreadLocal<u64>, thread::ThreadLocal<u64>)> =
                thread::allocatedp::read().ok().zip(thread::deallocatedp::read().ok());
            static COUNTED: Cell<(u64, i64)> = const { Cell::new((0, 0)) };
        }
        let net = COUNTERS
            .with(|it| it.map_or(0, |(taken, freed)| taken.get().wrapping_sub(freed.get()) as i64));
        let (generation, counted) = COUNTED.replace((self.generation, net));
        if generation == self.generation {
            self.estimate += net - counted;
        }
        self.estimate.max(0) as usize
    }

    /// Counts memory as free that another thread is about to free.
    pub(super) fn credit(&mut self, bytes: usize) {
        self.estimate -= bytes as i64;
    }
}

/// What the allocator held in physical memory at the latest measurement.
pub(crate) fn resident() -> usize {
    stats::resident::read().unwrap_or(0)
}

/// Without this, the allocator gives freed memory back to the system only while it is being used.
pub(crate) fn release_in_background() {
    if let Err(cause) = tikv_jemalloc_ctl::background_thread::write(true) {
        tracing::debug!(%cause, "the allocator has no background thread");
    }
}
