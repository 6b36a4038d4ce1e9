//! The engine's time: one reading of the monotonic clock for each command, and a wall time that
//! stands still while a command, a transaction or a script runs.

use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);

/// A monotonic time, in microseconds since the start of the process. It fits an atomic.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Tick(pub(crate) u64);

impl Tick {
    pub(crate) fn now() -> Self {
        Self::at(Instant::now())
    }

    pub(crate) fn at(instant: Instant) -> Self {
        Self::default() + instant.saturating_duration_since(*ORIGIN)
    }

    pub(crate) fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0))
    }
}

impl std::ops::Add<Duration> for Tick {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        let micros =
            span.as_secs().saturating_mul(1_000_000).saturating_add(span.subsec_micros().into());
        Self(self.0.saturating_add(micros))
    }
}

#[derive(Debug, Default)]
pub(crate) struct Clock {
    /// The latest reading.
    pub(crate) tick: Tick,
    /// Milliseconds since 1970 when the present command began.
    pub(crate) now: i64,
    /// Microseconds since 1970 at tick 0.
    wall_origin: i64,
}

impl Clock {
    /// Reads both clocks, so that a step of the wall clock is followed.
    pub(super) fn synchronize(&mut self) {
        let wall = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        self.wall_origin = wall.as_micros() as i64 - self.read().0 as i64;
        self.begin_command();
    }

    pub(crate) fn read(&mut self) -> Tick {
        self.tick = Tick::now();
        self.tick
    }

    pub(crate) fn begin_command(&mut self) {
        self.now = self.wall_micros() / 1000;
    }

    /// Microseconds since 1970 at the latest reading.
    pub(crate) fn wall_micros(&self) -> i64 {
        self.wall_origin + self.tick.0 as i64
    }
}
