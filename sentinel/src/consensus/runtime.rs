//! Tokio, as Raft sees it, with one difference: a candidate waits longer for its votes.
//!
//! openraft gives a vote no more time than a voter stays loyal to a silent leader. That must be
//! short, or failovers would wait for it. But a vote takes a round trip and up to two writes to the
//! voter's disk, so a slow disk or a starved host would lose every election.

use std::time::Duration;

use openraft::{AsyncRuntime, TokioRuntime};

/// Raft's `election_timeout_min`, in milliseconds. No other call has a timeout of this length.
pub(super) const LOYALTY: u64 = 301;
/// How long a vote may take, and so the longest useful pause between campaigns.
pub(super) const VOTE_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Runtime;

impl AsyncRuntime for Runtime {
    type JoinError = <TokioRuntime as AsyncRuntime>::JoinError;
    type JoinHandle<T: Send + 'static> = <TokioRuntime as AsyncRuntime>::JoinHandle<T>;
    type Sleep = <TokioRuntime as AsyncRuntime>::Sleep;
    type Instant = <TokioRuntime as AsyncRuntime>::Instant;
    type TimeoutError = <TokioRuntime as AsyncRuntime>::TimeoutError;
    type Timeout<R, F: Future<Output = R> + Send> = <TokioRuntime as AsyncRuntime>::Timeout<R, F>;
    type ThreadLocalRng = <TokioRuntime as AsyncRuntime>::ThreadLocalRng;
    type OneshotSender<T: Send> = <TokioRuntime as AsyncRuntime>::OneshotSender<T>;
    type OneshotReceiverError = <TokioRuntime as AsyncRuntime>::OneshotReceiverError;
    type OneshotReceiver<T: Send> = <TokioRuntime as AsyncRuntime>::OneshotReceiver<T>;

    fn timeout<R, F: Future<Output = R> + Send>(span: Duration, call: F) -> Self::Timeout<R, F> {
        let is_vote = span == Duration::from_millis(LOYALTY);
        TokioRuntime::timeout(if is_vote { VOTE_TIMEOUT } else { span }, call)
    }

    fn timeout_at<R, F>(deadline: Self::Instant, call: F) -> Self::Timeout<R, F>
    where
        F: Future<Output = R> + Send,
    {
        TokioRuntime::timeout_at(deadline, call)
    }

    fn spawn<F>(task: F) -> Self::JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        TokioRuntime::spawn(task)
    }

    fn sleep(span: Duration) -> Self::Sleep {
        TokioRuntime::sleep(span)
    }

    fn sleep_until(deadline: Self::Instant) -> Self::Sleep {
        TokioRuntime::sleep_until(deadline)
    }

    fn is_panic(error: &Self::JoinError) -> bool {
        TokioRuntime::is_panic(error)
    }

    fn thread_rng() -> Self::ThreadLocalRng {
        TokioRuntime::thread_rng()
    }

    fn oneshot<T: Send>() -> (Self::OneshotSender<T>, Self::OneshotReceiver<T>) {
        TokioRuntime::oneshot()
    }
}
