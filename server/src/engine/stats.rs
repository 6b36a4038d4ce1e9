//! The counters behind `INFO`.

use std::collections::{BTreeMap, VecDeque};

use baton_proto::resp::Reply;

use super::Engine;
use super::clock::Tick;
use crate::command::{Error, Registry};
use crate::store::reclaim;

/// Scripts can make up error codes, so only this many get a counter, and only short ones.
const MAX_ERROR_CODES: usize = 128;
const MAX_CODE_LEN: usize = 32;
const RATE_SAMPLES: usize = 16;

#[derive(Debug, Default)]
pub(crate) struct Stats {
    /// By [`crate::command::Registered::id`].
    pub(crate) commands: Vec<CommandStats>,
    pub(crate) errors: BTreeMap<String, u64>,
    pub(crate) error_replies: u64,
    pub(crate) commands_processed: u64,
    pub(crate) connections_received: u64,
    pub(crate) rejected_connections: u64,
    pub(crate) input_limit_disconnections: u64,
    pub(crate) output_limit_disconnections: u64,
    pub(crate) net_input_bytes: u64,
    pub(crate) net_output_bytes: u64,
    pub(crate) net_repl_input_bytes: u64,
    pub(crate) net_repl_output_bytes: u64,
    pub(crate) expired_keys: u64,
    pub(crate) evicted_keys: u64,
    pub(crate) keyspace_hits: u64,
    pub(crate) keyspace_misses: u64,
    pub(crate) sync_full: u64,
    pub(crate) sync_partial_ok: u64,
    pub(crate) sync_partial_err: u64,
    /// Background snapshots taken, for a file or for replicas.
    pub(crate) snapshots: u64,
    /// Commands, input and output so far, at recent moments.
    samples: VecDeque<(Tick, [u64; 3])>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct CommandStats {
    pub(crate) calls: u64,
    pub(crate) micros: u64,
    pub(crate) rejected: u64,
    pub(crate) failed: u64,
}

impl Stats {
    pub(super) fn new(registry: &Registry) -> Self {
        Self { commands: vec![CommandStats::default(); registry.id_count()], ..Self::default() }
    }

    /// Counts `error`, and writes it to `out`.
    pub(crate) fn report(&mut self, error: &Error, out: &mut Reply) {
        self.count_error(error);
        out.error(error);
    }

    pub(crate) fn count_error(&mut self, error: &Error) {
        let code = error.as_ref().split(|&byte| byte == b' ').next().unwrap_or_default();
        let is_word = code.len() <= MAX_CODE_LEN
            && code.iter().all(|b| b.is_ascii_alphanumeric() || *b == b'_');
        let code = str::from_utf8(code).ok().filter(|_| is_word).unwrap_or("ERR");
        self.error_replies += 1;
        if let Some(count) = self.errors.get_mut(code) {
            *count += 1;
        } else if self.errors.len() < MAX_ERROR_CODES {
            self.errors.insert(code.into(), 1);
        }
    }

    pub(crate) fn sample(&mut self, now: Tick) {
        self.samples.truncate(RATE_SAMPLES);
        self.samples.push_front((
            now,
            [self.commands_processed, self.net_input_bytes, self.net_output_bytes],
        ));
    }

    /// Commands, input bytes and output bytes in a recent second.
    pub(crate) fn rates(&self) -> [f64; 3] {
        let Some((new, old)) = self.samples.front().zip(self.samples.back()) else {
            return [0.0; 3];
        };
        let seconds = new.0.since(old.0).as_secs_f64().max(f64::MIN_POSITIVE);
        std::array::from_fn(|at| (new.1[at] - old.1[at]) as f64 / seconds)
    }
}

impl Engine {
    pub(crate) fn reset_stats(&mut self) {
        self.stats = Stats::new(self.commands);
        self.acl.reset_refusals();
        reclaim::reset_count();
    }
}
