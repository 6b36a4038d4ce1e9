//! Commands for keys of any type.

use super::database::db_index;
use crate::command::prelude::*;
use crate::store::Entry;
use crate::value::{Value, ValueRef};

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("del", -2, WRITE, Keys::ALL, "key [key ...]", del),
    Command::new("unlink", -2, WRITE | FAST, Keys::ALL, "key [key ...]", del),
    Command::new("exists", -2, READ_ONLY | FAST, Keys::ALL, "key [key ...]", exists),
    Command::new("touch", -2, READ_ONLY | FAST, Keys::ALL, "key [key ...]", touch),
    Command::new("type", 2, READ_ONLY | FAST, Keys::FIRST, "key", kind),
    Command::new("rename", 3, WRITE, Keys::FIRST_TWO, "key newkey", |ctx, args, out| rename(ctx, args, true).map(|_| out.ok())),
    Command::new("renamenx", 3, WRITE | FAST, Keys::FIRST_TWO, "key newkey", |ctx, args, out| rename(ctx, args, false).map(|done| out.int(done.into()))),
    Command::new("copy", -3, WRITE | DENY_OOM, Keys::FIRST_TWO, "source destination [DB destination-db] [REPLACE]", copy),
    Command::new("move", 3, WRITE | FAST, Keys::FIRST, "key db", move_key),
    Command::container("object", &[
        Command::new("encoding", 3, READ_ONLY, Keys::SECOND, "key", object),
        Command::new("freq", 3, READ_ONLY, Keys::SECOND, "key", object),
        Command::new("idletime", 3, READ_ONLY, Keys::SECOND, "key", object),
        Command::new("refcount", 3, READ_ONLY, Keys::SECOND, "key", object),
        Command::HELP,
    ]),
];

const SAME_OBJECT: Error = Error::fixed("ERR source and destination objects are the same");

/// Large values are always freed in the background, so `UNLINK` is the same.
fn del(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    out.count(args[1..].iter().filter(|key| ctx.delete(key)).count());
    Ok(())
}

fn exists(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    out.count(args[1..].iter().filter(|key| ctx.inspect(key).is_some()).count());
    Ok(())
}

/// Counts as a use even under `CLIENT NO-TOUCH`.
fn touch(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let no_touch = std::mem::take(&mut ctx.client().session.no_touch);
    out.count(args[1..].iter().filter(|key| ctx.entry(key).is_some()).count());
    ctx.client().session.no_touch = no_touch;
    Ok(())
}

fn kind(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    out.status(ctx.inspect(args[1]).map_or("none", |entry| entry.value().kind().name()));
    Ok(())
}

/// Stores what `entry` holds under a key that counts as new.
fn rehouse(ctx: &mut Ctx<'_>, entry: Entry, key: &[u8]) {
    let (deadline, access) = (entry.deadline(), entry.access());
    ctx.remove(key);
    ctx.put(key, entry.into_value(), deadline);
    ctx.inspect(key).into_iter().for_each(|entry| entry.set_access(access));
}

/// Runs `work` with another database selected.
fn within<T>(ctx: &mut Ctx<'_>, db: usize, work: impl FnOnce(&mut Ctx<'_>) -> T) -> T {
    let selected = std::mem::replace(&mut ctx.db, db);
    let result = work(ctx);
    ctx.db = selected;
    result
}

fn rename(ctx: &mut Ctx<'_>, args: Args<'_>, replace: bool) -> Result<bool> {
    let (from, to) = (args[1], args[2]);
    ctx.entry(from).ok_or(Error::NO_SUCH_KEY)?;
    if from == to || (!replace && ctx.entry(to).is_some()) {
        return Ok(false);
    }
    let entry = ctx.remove(from).ok_or(Error::NO_SUCH_KEY)?;
    rehouse(ctx, entry, to);
    ctx.changed(from, EventClass::GENERIC, "rename_from");
    ctx.changed(to, EventClass::GENERIC, "rename_to");
    Ok(true)
}

fn copy(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (from, to, mut db, mut replace) = (args[1], args[2], ctx.db, false);
    let mut options = Options::new(&args[3..]);
    while let Some(word) = options.keyword() {
        match &*word {
            "replace" => replace = true,
            "db" => db = db_index(ctx, options.value()?)?,
            _ => return Err(Error::SYNTAX),
        }
    }
    if (from, ctx.db) == (to, db) {
        return Err(SAME_OBJECT);
    }
    let original = ctx.entry(from).cloned();
    let copied = within(ctx, db, |ctx| {
        let entry = original.filter(|_| replace || ctx.entry(to).is_none())?;
        let (deadline, value): (_, Value) = (entry.deadline(), entry.into_value());
        ctx.remove(to);
        ctx.put(to, value, deadline);
        ctx.changed(to, EventClass::GENERIC, "copy_to");
        Some(())
    });
    out.int(copied.is_some().into());
    Ok(())
}

fn move_key(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (key, db) = (args[1], db_index(ctx, args[2])?);
    if db == ctx.db {
        return Err(SAME_OBJECT);
    }
    let movable = ctx.entry(key).is_some() && within(ctx, db, |ctx| ctx.entry(key).is_none());
    if movable && let Some(entry) = ctx.remove(key) {
        within(ctx, db, |ctx| rehouse(ctx, entry, key));
        ctx.changed(key, EventClass::GENERIC, "move_from");
        within(ctx, db, |ctx| ctx.changed(key, EventClass::GENERIC, "move_to"));
    }
    out.int(movable.into());
    Ok(())
}

fn object(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    const SWITCHING: &str = "Please note that when switching between policies at runtime LRU and LFU data will take some time to adjust.";
    let (config, now, subcommand) = (ctx.engine.config.clone(), ctx.now(), ctx.command.name);
    let stamps = crate::engine::eviction::Stamps::new(&config, now);
    match (ctx.inspect(args[2]), subcommand, stamps.counts_frequency()) {
        (None, ..) => out.null(),
        (Some(entry), "encoding", _) => out.bulk(ValueRef::encoding(entry.value())),
        (Some(entry), "freq", true) => out.int(stamps.frequency(entry).into()),
        (Some(entry), "idletime", false) => out.int(stamps.idle_seconds(entry).into()),
        (_, "freq", false) => Err(format!(
            "ERR An LFU maxmemory policy is not selected, access frequency not tracked. {SWITCHING}"
        ))?,
        (_, "idletime", true) => Err(format!(
            "ERR An LFU maxmemory policy is selected, idle time not tracked. {SWITCHING}"
        ))?,
        // No two keys share a value, so every reference count is 1.
        _ => out.int(1),
    }
    Ok(())
}
