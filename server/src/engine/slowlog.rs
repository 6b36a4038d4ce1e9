//! The latest commands that were slow.

use std::collections::VecDeque;
use std::time::Duration;

use super::Engine;
use super::clients::{ClientKey, Ends};

const MAX_ARGS: usize = 32;
const MAX_ARG_LEN: usize = 128;

#[derive(Debug, Default)]
pub(crate) struct SlowLog {
    /// Newest first.
    pub(crate) entries: VecDeque<SlowCommand>,
    next_id: i64,
}

#[derive(Debug)]
pub(crate) struct SlowCommand {
    pub(crate) id: i64,
    pub(crate) unix_time: i64,
    pub(crate) took: Duration,
    pub(crate) args: Vec<Vec<u8>>,
    pub(crate) ends: Ends,
    pub(crate) client_name: Vec<u8>,
}

impl Engine {
    pub(crate) fn is_slow(&self, micros: u64) -> bool {
        u64::try_from(self.config.slowlog_log_slower_than).is_ok_and(|limit| micros >= limit)
    }

    /// `args` must hold no secret.
    pub(crate) fn log_slow(&mut self, client: ClientKey, args: &[&[u8]], took: Duration) {
        let shorten = |arg: &&[u8]| match arg.split_at_checked(MAX_ARG_LEN) {
            Some((kept, cut @ [_, ..])) => {
                [kept, format!("... ({} more bytes)", cut.len()).as_bytes()].concat()
            }
            _ => arg.to_vec(),
        };
        let mut kept: Vec<_> = args.iter().take(MAX_ARGS).map(shorten).collect();
        if args.len() > MAX_ARGS {
            kept[MAX_ARGS - 1] =
                format!("... ({} more arguments)", args.len() - MAX_ARGS + 1).into();
        }
        let client = &self.clients[client];
        self.slowlog.entries.push_front(SlowCommand {
            id: self.slowlog.next_id,
            unix_time: self.clock.now / 1000,
            took,
            args: kept,
            ends: client.handle.ends,
            client_name: client.session.name.clone(),
        });
        self.slowlog.next_id += 1;
        self.slowlog.entries.truncate(self.config.slowlog_max_len);
    }
}
