//! True time, and what is to happen when.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use baton_proto::control::Millis;

/// True time, which no simulated process can read.
pub(crate) type Micros = u64;

pub(crate) const MS: Micros = 1_000;

/// Items in order of time, and of insertion at equal times.
pub(crate) struct Agenda<T> {
    order: BinaryHeap<Reverse<(Micros, u64, usize)>>,
    slots: Vec<Option<T>>,
    free: Vec<usize>,
    added: u64,
}

impl<T> Agenda<T> {
    pub(crate) fn new() -> Self {
        Self { order: BinaryHeap::new(), slots: Vec::new(), free: Vec::new(), added: 0 }
    }

    pub(crate) fn add(&mut self, at: Micros, item: T) {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        self.slots[slot] = Some(item);
        self.added += 1;
        self.order.push(Reverse((at, self.added, slot)));
    }

    /// The next item, unless it is due after `limit`.
    pub(crate) fn take(&mut self, limit: Micros) -> Option<(Micros, T)> {
        let &Reverse((at, _, slot)) = self.order.peek().filter(|next| next.0.0 <= limit)?;
        self.order.pop();
        self.free.push(slot);
        Some((at, self.slots[slot].take()?))
    }
}

/// A process's monotonic clock: it starts with the process, and runs up to 3% fast or slow.
#[derive(Clone, Copy)]
pub(crate) struct DriftingClock {
    started: Micros,
    /// How many true microseconds its millisecond takes.
    period: Micros,
}

impl Default for DriftingClock {
    fn default() -> Self {
        Self { started: 0, period: MS }
    }
}

impl DriftingClock {
    pub(crate) fn start(now: Micros, random: &mut fastrand::Rng) -> Self {
        let period = [971, 1_000, 1_030, random.u64(971..=1_030)][random.usize(..4)];
        Self { started: now, period }
    }

    pub(crate) fn read(self, now: Micros) -> Millis {
        (now - self.started) / self.period
    }

    pub(crate) fn when(self, reading: Millis) -> Micros {
        self.started.saturating_add(reading.saturating_mul(self.period))
    }
}
