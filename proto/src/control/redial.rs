//! When to dial a link again.

use super::{Clock, Millis};

/// A link that has been silent this long is replaced: the other end may be gone without a word,
/// and its name may by now mean another host.
const SILENCE_LIMIT: Millis = 1_500;
const LONGEST_BACKOFF: Millis = 250;

/// Paces the dialling of one address. The first attempts after a break follow at once, because a
/// refused connection is what tells a crash from silence.
#[derive(Debug, Default)]
pub struct Redial {
    due: Millis,
    backoff: Millis,
}

impl Redial {
    pub fn heard(&mut self, now: Millis) {
        *self = Self { due: now + SILENCE_LIMIT, backoff: 0 };
    }

    pub fn broke(&mut self, now: Millis) {
        *self =
            Self { due: now + self.backoff, backoff: (4 * self.backoff).clamp(2, LONGEST_BACKOFF) };
    }

    /// Whether to dial now. If so, the attempt counts as made.
    pub fn take_turn(&mut self, clock: &Clock) -> bool {
        let due = clock.reached(self.due);
        if due {
            self.due = clock.now() + SILENCE_LIMIT;
            clock.reached(self.due);
        }
        due
    }
}
