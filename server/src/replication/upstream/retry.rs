//! Why an attempt to follow the primary has ended, and when to make the next.

use std::io;
use std::time::Duration;

/// In a failover, replicas hear of the new primary a moment before it does.
const AFTER_NO_LINK: [Duration; 2] = [Duration::from_millis(2), Duration::from_millis(100)];
/// Another attempt costs the primary another snapshot.
const AFTER_BROKEN_RESYNC: Duration = Duration::from_secs(1);
/// The next snapshot is likely to be no better.
const AFTER_BAD_DATA: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(30)];

#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    BrokenResync(String),
    #[error("{0}")]
    BadData(String),
    #[error(
        "the primary has restarted without its data, so this replica keeps its own. \
         REPLICAOF with that address follows it anyway, and REPLICAOF NO ONE makes this node a primary"
    )]
    PrimaryLostItsData,
}

#[derive(Debug, Default)]
pub(super) struct Retry {
    /// Since the link was last up.
    pub(super) failures: u32,
    /// Since a link last stayed up for long.
    bad_data: u32,
}

impl Retry {
    pub(super) fn link_lasted(&mut self, span: Duration) {
        self.failures = 0;
        if span > AFTER_BAD_DATA[1] {
            self.bad_data = 0;
        }
    }

    /// `None` if there is to be no further attempt.
    pub(super) fn pause_after(&mut self, failure: &Failure) -> Option<Duration> {
        let quick = next_doubling(AFTER_NO_LINK, &mut self.failures);
        match failure {
            Failure::Io(_) | Failure::Refused(_) => Some(quick),
            Failure::BrokenResync(_) => Some(AFTER_BROKEN_RESYNC),
            Failure::BadData(_) => Some(next_doubling(AFTER_BAD_DATA, &mut self.bad_data)),
            Failure::PrimaryLostItsData => None,
        }
    }
}

fn next_doubling([first, last]: [Duration; 2], count: &mut u32) -> Duration {
    let pause = first.saturating_mul(2u32.saturating_pow(*count)).min(last);
    *count = count.wrapping_add(1);
    pause
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bad_data_is_asked_for_less_and_less_often_until_a_link_lasts() {
        let (mut retry, failure) = (Retry::default(), Failure::BadData(String::new()));
        let mut pause_after_link = |seconds| {
            retry.link_lasted(Duration::from_secs(seconds));
            retry.pause_after(&failure).unwrap().as_secs()
        };
        assert_eq!([0; 7].map(&mut pause_after_link), [1, 2, 4, 8, 16, 30, 30]);
        assert_eq!(pause_after_link(60), 1);
    }
}
