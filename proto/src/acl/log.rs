//! `ACL LOG`: the latest refusals, with repeats counted instead of listed.

use std::collections::VecDeque;
use std::time::SystemTime;

use super::request::{Denial, Reason};
use crate::resp::Reply;

/// A refusal is a repeat if one of this many latest entries is alike, and no older than this.
const REPEAT_DEPTH: usize = 10;
const REPEAT_MILLIS: i64 = 60_000;
/// Clients choose these texts, so longer ones are cut.
const MAX_TEXT: usize = 1024;

/// Where a request came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Context {
    TopLevel,
    Transaction,
    Script,
    Grpc,
}

#[derive(Debug, Default)]
pub(super) struct Log {
    /// Newest first.
    entries: VecDeque<Entry>,
    next_id: i64,
    /// By [`Reason`].
    pub(super) totals: [u64; 4],
}

#[derive(Debug)]
struct Entry {
    id: i64,
    count: i64,
    what: What,
    client: Vec<u8>,
    created: i64,
    updated: i64,
}

#[derive(Debug, PartialEq)]
struct What {
    reason: Reason,
    context: Context,
    object: Vec<u8>,
    user: Vec<u8>,
}

impl Reason {
    pub const ALL: [Self; 4] = [Self::Auth, Self::Command, Self::Key, Self::Channel];

    pub fn name(self) -> &'static str {
        ["auth", "command", "key", "channel"][self as usize]
    }
}

impl Log {
    pub(super) fn add(&mut self, denial: &Denial, context: Context, client: &str, limit: usize) {
        let cut = |text: &[u8]| text[..text.len().min(MAX_TEXT)].to_vec();
        let (object, user) = (cut(&denial.object), cut(denial.user.as_bytes()));
        let (what, now) = (What { reason: denial.reason, context, object, user }, now());
        self.totals[denial.reason as usize] += 1;
        let is_alike = |it: &Entry| it.what == what && (now - it.updated).abs() <= REPEAT_MILLIS;
        let earlier = self.entries.iter().take(REPEAT_DEPTH).position(is_alike);
        let (id, count, created) = match earlier.and_then(|at| self.entries.remove(at)) {
            Some(earlier) => (earlier.id, earlier.count + 1, earlier.created),
            None => {
                self.next_id += 1;
                (self.next_id - 1, 1, now)
            }
        };
        let client = cut(client.trim_end().as_bytes());
        self.entries.push_front(Entry { id, count, what, client, created, updated: now });
        self.entries.truncate(limit);
    }

    pub(super) fn clear(&mut self) {
        self.entries.clear();
    }

    pub(super) fn write(&self, count: usize, out: &mut Reply) {
        out.array(count.min(self.entries.len()));
        for entry in self.entries.iter().take(count) {
            let What { reason, context, object, user } = &entry.what;
            let context = ["toplevel", "multi", "lua", "grpc"][*context as usize];
            out.map(10);
            out.bulk("count");
            out.int(entry.count);
            ["reason", reason.name(), "context", context].iter().for_each(|word| out.bulk(word));
            for (name, text) in [("object", object), ("username", user)] {
                out.bulk(name);
                out.bulk(text);
            }
            out.bulk("age-seconds");
            out.double((now() - entry.updated) as f64 / 1000.0);
            out.bulk("client-info");
            out.bulk(&entry.client);
            for (name, number) in [
                ("entry-id", entry.id),
                ("timestamp-created", entry.created),
                ("timestamp-last-updated", entry.updated),
            ] {
                out.bulk(name);
                out.int(number);
            }
        }
    }
}

fn now() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as i64)
}
