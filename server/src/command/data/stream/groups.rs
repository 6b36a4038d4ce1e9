//! Creates, moves and removes consumer groups and their consumers, and acknowledges entries.

use super::{bookkeeping_changed, ids, no_group};
use crate::command::prelude::*;
use crate::value::stream::{Group, Id, Log, Stream};

const NO_KEY: Error = Error::fixed(
    "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use \
     the MKSTREAM option to create an empty stream automatically.",
);

pub(super) fn create(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (key, (entries_read, may_create)) = (args[2], position_options(args, true)?);
    let last_id = ctx.read::<Stream>(key)?.map(|stream| stream.log().last_id());
    if last_id.is_none() && !may_create {
        return Err(NO_KEY);
    }
    if args.len() > 8 {
        return Err(Error::subcommand_syntax(args));
    }
    let id = if args[4] == b"$" { last_id.unwrap_or(Id::ZERO) } else { ids::exact(args[4])? };
    if !ctx.write_or_create::<Stream>(key)?.add_group(args[3], Group::new(id, entries_read)) {
        Err("BUSYGROUP Consumer Group name already exists")?;
    }
    match last_id {
        Some(_) => bookkeeping_changed(ctx, key, "xgroup-create"),
        None => ctx.changed(key, EventClass::STREAM, "xgroup-create"),
    }
    out.ok();
    Ok(())
}

pub(super) fn setid(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (entries_read, _) = position_options(args, false)?;
    let (log, group) = named_group(ctx, args)?;
    if args.len() > 7 {
        return Err(Error::subcommand_syntax(args));
    }
    group.last_id = if args[4] == b"$" { log.last_id() } else { ids::or_extreme(args[4], 0)? };
    group.entries_read = entries_read;
    bookkeeping_changed(ctx, args[2], "xgroup-setid");
    out.ok();
    Ok(())
}

pub(super) fn destroy(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let existed = ctx.write::<Stream>(args[2])?.ok_or(NO_KEY)?.remove_group(args[3]).is_some();
    if existed {
        // A change in full, so that the group's blocked consumers hear of it.
        ctx.changed(args[2], EventClass::STREAM, "xgroup-destroy");
    }
    out.int(existed.into());
    Ok(())
}

pub(super) fn createconsumer(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let now = ctx.now();
    let (_, group) = named_group(ctx, args)?;
    let is_new = group.consumer(args[4]).is_none();
    if is_new {
        group.see_consumer(args[4], now);
        bookkeeping_changed(ctx, args[2], "xgroup-createconsumer");
    }
    out.int(is_new.into());
    Ok(())
}

pub(super) fn delconsumer(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let pending = named_group(ctx, args)?.1.remove_consumer(args[4]);
    if pending.is_some() {
        bookkeeping_changed(ctx, args[2], "xgroup-delconsumer");
    }
    out.count(pending.unwrap_or(0));
    Ok(())
}

pub(super) fn xack(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let mut acknowledged = 0;
    if let Some((_, group)) = ctx.write::<Stream>(args[1])?.and_then(|it| it.group_mut(args[2])) {
        let ids = ids::all_exact(&args[3..])?;
        acknowledged = ids.into_iter().filter_map(|id| group.acknowledge(id)).count();
    }
    if acknowledged > 0 {
        ctx.touch_quietly(args[1]);
    }
    out.count(acknowledged);
    Ok(())
}

/// The group that an `XGROUP` subcommand names.
fn named_group<'a>(ctx: &'a mut Ctx<'_>, args: Args<'_>) -> Result<(&'a Log, &'a mut Group)> {
    let stream = ctx.write::<Stream>(args[2])?.ok_or(NO_KEY)?;
    stream.group_mut(args[3]).ok_or_else(|| no_group(args[2], args[3]))
}

/// `ENTRIESREAD`, and whether `MKSTREAM` was given.
fn position_options(args: Args<'_>, is_create: bool) -> Result<(Option<u64>, bool)> {
    let (mut options, mut entries_read, mut may_create) = (Options::new(&args[5..]), None, false);
    while let Some(word) = options.keyword() {
        match (&*word, options.rest()) {
            ("mkstream", _) if is_create => may_create = true,
            ("entriesread", [_, ..]) => match args::int(options.value()?)? {
                ..-1 => Err("ERR value for ENTRIESREAD must be positive or -1")?,
                count => entries_read = count.try_into().ok(),
            },
            _ => return Err(Error::subcommand_syntax(args)),
        }
    }
    Ok((entries_read, may_create))
}
