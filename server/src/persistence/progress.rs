//! How far a long read has got, for `INFO`, the sentinels and the log.

use std::io::{self, BufRead, Read};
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

    /// Counts what is read from `source`.
    pub(super) fn meter<R: BufRead>(&self, source: R) -> impl BufRead {
        Metered { source, progress: self, counted: 0 }
    }

    fn advance(&self, bytes: usize) {
        let done = self.done.fetch_add(bytes as u64, Relaxed) + bytes as u64;
        let (now, period) = (Tick::now().0, |tick: u64| (tick - self.started.0) / LOG_EVERY_MICROS);
        if period(self.last_advance.swap(now, Relaxed)) < period(now) {
            tracing::info!(bytes = done, of = self.total, "still {}", self.activity);
        }
    }
}

/// Reports bytes to a [`Progress`] as they become available.
struct Metered<'a, R> {
    source: R,
    progress: &'a Progress,
    /// How much of the source's buffer has been reported.
    counted: usize,
}

impl<R: BufRead> BufRead for Metered<'_, R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        let buffer = self.source.fill_buf()?;
        if buffer.len() > self.counted {
            self.progress
                .advance(buffer.len() - std::mem::replace(&mut self.counted, buffer.len()));
        }
        Ok(buffer)
    }

    fn consume(&mut self, len: usize) {
        self.counted = self.counted.saturating_sub(len);
        self.source.consume(len);
    }
}

impl<R: BufRead> Read for Metered<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.read(buffer)?;
        self.consume(len);
        Ok(len)
    }
}
