//! Streams: the table of their commands, and what those share.

mod claim;
mod entries;
mod groups;
mod ids;
mod info;
mod read;
mod turn;

use crate::command::prelude::*;
use crate::value::stream::{Entry, Group, Stream};

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("xadd", -5, WRITE | DENY_OOM | FAST, Keys::FIRST, "key [NOMKSTREAM] [MAXLEN|MINID [=|~] threshold [LIMIT count]] *|id field value [field value ...]", entries::xadd),
    Command::new("xtrim", -4, WRITE, Keys::FIRST, "key MAXLEN|MINID [=|~] threshold [LIMIT count]", entries::xtrim),
    Command::new("xdel", -3, WRITE | FAST, Keys::FIRST, "key id [id ...]", entries::xdel),
    Command::new("xsetid", -3, WRITE | DENY_OOM | FAST, Keys::FIRST, "key last-id [ENTRIESADDED entries-added] [MAXDELETEDID max-deleted-id]", entries::xsetid),
    Command::new("xlen", 2, READ_ONLY | FAST, Keys::FIRST, "key", read::xlen),
    Command::new("xrange", -4, READ_ONLY, Keys::FIRST, "key start end [COUNT count]", |ctx, args, out| read::xrange(ctx, args, false, out)),
    Command::new("xrevrange", -4, READ_ONLY, Keys::FIRST, "key end start [COUNT count]", |ctx, args, out| read::xrange(ctx, args, true, out)),
    Command::new("xread", -4, READ_ONLY | BLOCKING, Keys::Custom(read::keys), "[COUNT count] [BLOCK milliseconds] STREAMS key [key ...] id [id ...]", read::xread),
    Command::new("xreadgroup", -7, WRITE | BLOCKING, Keys::Custom(read::keys), "GROUP group consumer [COUNT count] [BLOCK milliseconds] [NOACK] STREAMS key [key ...] id [id ...]", read::xreadgroup),
    Command::new("xack", -4, WRITE | FAST, Keys::FIRST, "key group id [id ...]", groups::xack),
    Command::new("xpending", -3, READ_ONLY, Keys::FIRST, "key group [[IDLE min-idle-time] start end count [consumer]]", info::xpending),
    Command::new("xclaim", -6, WRITE | FAST, Keys::FIRST, "key group consumer min-idle-time id [id ...] [IDLE ms] [TIME unix-time-milliseconds] [RETRYCOUNT count] [FORCE] [JUSTID] [LASTID lastid]", claim::xclaim),
    Command::new("xautoclaim", -6, WRITE | FAST, Keys::FIRST, "key group consumer min-idle-time start [COUNT count] [JUSTID]", claim::xautoclaim),
    Command::container("xgroup", &[
        Command::new("create", -5, WRITE | DENY_OOM, Keys::SECOND, "key group id|$ [MKSTREAM] [ENTRIESREAD entries-read]", groups::create),
        Command::new("setid", -5, WRITE, Keys::SECOND, "key group id|$ [ENTRIESREAD entries-read]", groups::setid),
        Command::new("destroy", 4, WRITE, Keys::SECOND, "key group", groups::destroy),
        Command::new("createconsumer", 5, WRITE | DENY_OOM, Keys::SECOND, "key group consumer", groups::createconsumer),
        Command::new("delconsumer", 5, WRITE, Keys::SECOND, "key group consumer", groups::delconsumer),
        Command::HELP,
    ]),
    Command::container("xinfo", &[
        Command::new("stream", -3, READ_ONLY, Keys::SECOND, "key [FULL [COUNT count]]", info::stream),
        Command::new("groups", 3, READ_ONLY, Keys::SECOND, "key", info::groups),
        Command::new("consumers", 4, READ_ONLY, Keys::SECOND, "key group", info::consumers),
        Command::HELP,
    ]),
];

fn write_entry(out: &mut Reply, entry: Entry<'_>) {
    out.array(2);
    out.bulk(entry.id.text());
    out.array(2 * entry.fields.len());
    for (name, value) in entry.fields {
        out.bulk(name);
        out.bulk(value);
    }
}

/// An array whose length is not known beforehand.
fn write_array<T>(
    out: &mut Reply,
    items: impl IntoIterator<Item = T>,
    mut write: impl FnMut(&mut Reply, T),
) {
    let (header, mut len) = (out.placeholder(), 0);
    for item in items {
        if out.is_full() {
            break;
        }
        write(out, item);
        len += 1;
    }
    out.fill(header, Reply::array, len);
}

/// A count of which zero, or less, means no limit.
fn limit(count: i64) -> usize {
    if count > 0 { count as usize } else { usize::MAX }
}

fn existing_group<'a>(ctx: &'a mut Ctx<'_>, key: &[u8], name: &[u8]) -> Result<&'a Group> {
    let group = ctx.read::<Stream>(key)?.and_then(|stream| stream.group(name));
    group.ok_or_else(|| no_key_or_group(key, name, ""))
}

fn no_key_or_group(key: &[u8], group: &[u8], context: &str) -> Error {
    let (key, group) = (args::shown(key), args::shown(group));
    Error::new(format!("NOGROUP No such key '{key}' or consumer group '{group}'{context}"))
}

fn no_group(key: &[u8], group: &[u8]) -> Error {
    let (key, group) = (args::shown(key), args::shown(group));
    Error::new(format!("NOGROUP No such consumer group '{group}' for key name '{key}'"))
}

/// Reports a change that leaves the entries as they were. As in Redis, `WATCH` does not see it.
fn bookkeeping_changed(ctx: &mut Ctx<'_>, key: &[u8], event: &str) {
    ctx.touch_quietly(key);
    ctx.notify(key, EventClass::STREAM, event);
}
