//! Describes a stream, its groups, their consumers and what is pending.

use super::{existing_group, ids, limit, no_group, write_array, write_entry};
use crate::command::prelude::*;
use crate::value::stream::{Consumer, Delivery, Group, Id, Log, Stream};

/// How many entries, and pending entries, `XINFO STREAM FULL` lists unless it is told.
const DEFAULT_COUNT: usize = 10;

pub(super) fn stream(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let stream = ctx.read::<Stream>(args[2])?.ok_or(Error::NO_SUCH_KEY)?;
    let full_count = match args[3..] {
        [] => None,
        [full] if is(full, "full") => Some(DEFAULT_COUNT),
        [full, word, count] if is(full, "full") && is(word, "count") => match args::int(count)? {
            ..0 => Some(DEFAULT_COUNT),
            count => Some(limit(count)),
        },
        _ => return Err(Error::subcommand_syntax(args)),
    };
    let log = stream.log();
    out.map(if full_count.is_some() { 9 } else { 10 });
    field(out, "length").count(log.len());
    // There is no radix tree here. In Redis too, its keys are the nodes of entries.
    field(out, "radix-tree-keys").count(log.nodes().len());
    field(out, "radix-tree-nodes").count(log.nodes().len());
    field(out, "last-generated-id").bulk(log.last_id().text());
    field(out, "max-deleted-entry-id").bulk(log.max_deleted_id.text());
    field(out, "entries-added").int(log.entries_added as i64);
    field(out, "recorded-first-entry-id").bulk(log.first_id().text());
    if let Some(count) = full_count {
        write_array(field(out, "entries"), log.entries().take(count), write_entry);
        field(out, "groups").array(stream.groups().len());
        stream.groups().for_each(|(name, group)| write_full_group(out, log, name, group, count));
        return Ok(());
    }
    field(out, "groups").count(stream.groups().len());
    let (first, last) = (log.entries().next(), log.entries().next_back());
    for (name, entry) in [("first-entry", first), ("last-entry", last)] {
        match entry {
            Some(entry) => write_entry(field(out, name), entry),
            None => field(out, name).null(),
        }
    }
    Ok(())
}

pub(super) fn groups(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let stream = ctx.read::<Stream>(args[2])?.ok_or(Error::NO_SUCH_KEY)?;
    out.array(stream.groups().len());
    for (name, group) in stream.groups() {
        out.map(6);
        field(out, "name").bulk(name);
        field(out, "consumers").count(group.consumers().len());
        field(out, "pending").count(group.pending_len());
        write_position(out, stream.log(), group);
    }
    Ok(())
}

pub(super) fn consumers(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let now = ctx.now();
    let since = |ms: i64| now.saturating_sub(ms).max(0);
    let stream = ctx.read::<Stream>(args[2])?.ok_or(Error::NO_SUCH_KEY)?;
    let group = stream.group(args[3]).ok_or_else(|| no_group(args[2], args[3]))?;
    out.array(group.consumers().len());
    for consumer in group.consumers() {
        out.map(4);
        field(out, "name").bulk(consumer.name());
        field(out, "pending").count(consumer.pending_len());
        field(out, "idle").int(since(consumer.seen_ms));
        field(out, "inactive").int(consumer.active_ms.map_or(-1, since));
    }
    Ok(())
}

pub(super) fn xpending(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (min_idle, range) = match args[3..] {
        [] => {
            write_pending_summary(out, existing_group(ctx, args[1], args[2])?);
            return Ok(());
        }
        [_] | [_, _] | [_, _, _, _, _, _, _, ..] => return Err(Error::SYNTAX),
        [word, min_idle, ref range @ ..] if is(word, "idle") => (args::int(min_idle)?, range),
        ref range => (0, range),
    };
    let [start, end, count, ref consumer @ ..] = *range else { return Err(Error::SYNTAX) };
    let (count, now) = (args::int(count)?.max(0) as usize, ctx.now());
    let (start, end) = (ids::start(start)?, ids::end(end)?);
    let group = existing_group(ctx, args[1], args[2])?;
    let pending: Box<dyn Iterator<Item = _>> = match consumer.first().map(|it| group.consumer(it)) {
        None => Box::new(group.pending_from(start)),
        Some(Some(consumer)) => Box::new(group.pending_of(consumer, start)),
        Some(None) => Box::new(std::iter::empty()),
    };
    let pending = pending.take_while(|(id, _)| *id <= end);
    let pending = pending.filter(|(_, delivery)| delivery.idle_ms(now) >= min_idle).take(count);
    write_array(out, pending, |out, (id, it)| write_delivery(out, id, it, it.idle_ms(now)));
    Ok(())
}

/// Writes the name of a map's field, for its value to follow.
fn field<'a>(out: &'a mut Reply, name: &str) -> &'a mut Reply {
    out.bulk(name);
    out
}

fn write_position(out: &mut Reply, log: &Log, group: &Group) {
    field(out, "last-delivered-id").bulk(group.last_id.text());
    let read = group.entries_read.and_then(|read| read.try_into().ok());
    for (name, count) in [("entries-read", read), ("lag", group.lag(log))] {
        match count {
            Some(count) => field(out, name).int(count),
            None => field(out, name).null(),
        }
    }
}

fn write_full_group(out: &mut Reply, log: &Log, name: &[u8], group: &Group, count: usize) {
    out.map(7);
    field(out, "name").bulk(name);
    write_position(out, log, group);
    field(out, "pel-count").count(group.pending_len());
    let pending = group.pending_from(Id::ZERO).take(count);
    write_array(field(out, "pending"), pending, |out, (id, delivery)| {
        write_delivery(out, id, delivery, delivery.time_ms);
    });
    field(out, "consumers").array(group.consumers().len());
    group.consumers().for_each(|consumer| write_full_consumer(out, group, consumer, count));
}

fn write_full_consumer(out: &mut Reply, group: &Group, consumer: &Consumer, count: usize) {
    out.map(5);
    field(out, "name").bulk(consumer.name());
    field(out, "seen-time").int(consumer.seen_ms);
    field(out, "active-time").int(consumer.active_ms.unwrap_or(-1));
    field(out, "pel-count").count(consumer.pending_len());
    let pending = group.pending_of(consumer, Id::ZERO).take(count);
    write_array(field(out, "pending"), pending, |out, (id, delivery)| {
        out.array(3);
        out.bulk(id.text());
        out.int(delivery.time_ms);
        out.int(delivery.count as i64);
    });
}

fn write_delivery(out: &mut Reply, id: Id, delivery: &Delivery, time: i64) {
    out.array(4);
    out.bulk(id.text());
    out.bulk(&delivery.consumer);
    out.int(time);
    out.int(delivery.count as i64);
}

fn write_pending_summary(out: &mut Reply, group: &Group) {
    let ids = || group.pending_from(Id::ZERO).map(|(id, _)| id.text());
    out.array(4);
    out.count(group.pending_len());
    out.bulk_or_null(ids().next());
    out.bulk_or_null(ids().next_back());
    if group.pending_len() == 0 {
        return out.null_array();
    }
    let owing = group.consumers().filter(|consumer| consumer.pending_len() > 0);
    write_array(out, owing, |out, consumer| {
        out.array(2);
        out.bulk(consumer.name());
        out.bulk_int(consumer.pending_len());
    });
}
