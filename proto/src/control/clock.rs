//! Time for a state machine that has no timers.

use std::cell::Cell;

use super::Millis;

/// The time of one step. It remembers the earliest moment that the step asked about and found to be
/// still ahead, which is when the machine must next be woken: so no deadline can be forgotten.
#[derive(Debug)]
pub struct Clock {
    now: Millis,
    wake: Cell<Millis>,
}

impl Clock {
    pub fn at(now: Millis) -> Self {
        Self { now, wake: Cell::new(Millis::MAX) }
    }

    pub fn now(&self) -> Millis {
        self.now
    }

    /// Whether `moment` has come. If not, the machine is woken when it does.
    pub fn reached(&self, moment: Millis) -> bool {
        if moment > self.now {
            self.wake.set(self.wake.get().min(moment));
        }
        moment <= self.now
    }

    pub fn wake_in(&self, span: Millis) {
        self.reached(self.now + span.max(1));
    }

    /// `Millis::MAX` if nothing is due.
    pub fn next_wake(&self) -> Millis {
        self.wake.get()
    }
}
