//! When the stream reached which offset. It turns a replica's lag in bytes into a time.

use std::collections::VecDeque;
use std::time::Duration;

use crate::engine::clock::Tick;

/// Writes that are closer together than this share a sample.
const RESOLUTION: Duration = Duration::from_millis(2);
const MAX_SAMPLES: usize = 16 * 1024;

#[derive(Debug, Default)]
pub(in crate::replication) struct Timeline {
    /// Where a stretch of the stream ends and when it began, oldest first.
    samples: VecDeque<(u64, Tick)>,
}

impl Timeline {
    /// How long ago the oldest write after `offset` was made. It is never too little.
    pub(in crate::replication) fn lag(&self, offset: u64, now: Tick) -> Duration {
        let first_missing = self.samples.get(self.count_up_to(offset));
        first_missing.map_or(Duration::ZERO, |&(_, began)| now.since(began))
    }

    pub(super) fn record(&mut self, offset: u64, now: Tick) {
        match self.samples.back_mut() {
            Some((end, began)) if now < *began + RESOLUTION => *end = offset,
            _ => self.samples.push_back((offset, now)),
        }
        // A replica that is stuck keeps old samples alive. They merge, so that new ones have room.
        if self.samples.len() > MAX_SAMPLES {
            let older: Vec<_> = self.samples.drain(..MAX_SAMPLES / 2).collect();
            for [(_, began), (end, _)] in older.as_chunks().0.iter().rev() {
                self.samples.push_front((*end, *began));
            }
        }
    }

    pub(super) fn forget_up_to(&mut self, offset: u64) {
        self.samples.drain(..self.count_up_to(offset));
    }

    fn count_up_to(&self, offset: u64) -> usize {
        self.samples.partition_point(|&(end, _)| end <= offset)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(millis: u64) -> Tick {
        Tick(millis * 1000)
    }

    #[test]
    fn the_last_write_of_a_burst_counts() {
        let mut timeline = Timeline::default();
        timeline.record(10, at(0));
        timeline.record(20, at(1));
        assert_eq!(timeline.lag(10, at(500)), Duration::from_millis(500));
        assert_eq!(timeline.lag(20, at(500)), Duration::ZERO);
    }

    #[test]
    fn a_stuck_replica_hides_no_other_replicas_lag() {
        let (mut timeline, last) = (Timeline::default(), 4 * MAX_SAMPLES as u64);
        (1..=last).for_each(|step| timeline.record(step, at(10 * step)));
        assert!(timeline.samples.len() <= MAX_SAMPLES);
        assert_eq!(timeline.lag(0, at(10 * last)), Duration::from_millis(10 * (last - 1)));
        assert_eq!(timeline.lag(last - 3, at(10 * last)), Duration::from_millis(20));
    }
}
