//! Reads entries: by range, as they arrive, or as a consumer of a group.

use std::time::Duration;

use super::turn::{Member, Turn};
use super::{ids, limit, no_key_or_group, write_array, write_entry};
use crate::command::Origin;
use crate::command::args::Keyword;
use crate::command::prelude::*;
use crate::value::stream::{Id, Stream};
use crate::value::{Kind, Typed};

/// The arguments of `XREAD` and `XREADGROUP`.
struct Request<'a> {
    count: usize,
    /// `Some(None)` is for ever.
    block: Option<Option<Duration>>,
    /// The group and the consumer.
    names: Option<(&'a [u8], &'a [u8])>,
    no_ack: bool,
    keys: Args<'a>,
    ids: Args<'a>,
}

pub(super) fn xlen(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    out.count(ctx.read::<Stream>(args[1])?.map_or(0, Stream::len));
    Ok(())
}

pub(super) fn xrange(ctx: &mut Ctx<'_>, args: Args<'_>, reverse: bool, out: &mut Reply) -> Result {
    let (start, end) = if reverse { (args[3], args[2]) } else { (args[2], args[3]) };
    let (start, end) = (ids::start(start)?, ids::end(end)?);
    let (mut options, mut count) = (Options::new(&args[4..]), usize::MAX);
    while let Some(word) = options.keyword() {
        match &*word {
            "count" => count = args::int(options.value()?)?.max(0) as usize,
            _ => return Err(Error::SYNTAX),
        }
    }
    match ctx.read::<Stream>(args[1])?.map(|stream| stream.log().range(start, end)) {
        None => out.array(0),
        Some(_) if count == 0 => out.null_array(),
        Some(entries) if reverse => write_array(out, entries.rev().take(count), write_entry),
        Some(entries) => write_array(out, entries.take(count), write_entry),
    }
    Ok(())
}

/// The positions of the keys: the first half of what follows `STREAMS`.
pub(super) fn keys(args: Args<'_>) -> Vec<usize> {
    let mut at = 1;
    while let Some(word) = args.get(at) {
        at += match &*Keyword::new(word) {
            "noack" => 1,
            "count" | "block" => 2,
            "group" => 3,
            "streams" => return (at + 1..).take((args.len() - at - 1) / 2).collect(),
            _ => break,
        };
    }
    Vec::new()
}

pub(super) fn xread(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let request = Request::parse(ctx, args)?;
    let mut positions = Vec::new();
    for (key, id) in request.keys.iter().zip(request.ids) {
        let stream = ctx.read::<Stream>(key)?;
        positions.push(match *id {
            b"$" => stream.map_or(Id::ZERO, |stream| stream.log().last_id()),
            b">" => Err("ERR The > ID can be specified only when calling XREADGROUP \
                         using the GROUP <group> <consumer> option.")?,
            id => ids::exact(id)?,
        });
    }
    let (header, mut served) = (out.placeholder(), 0);
    for (key, &position) in request.keys.iter().zip(&positions) {
        let Some(stream) = ctx.peek(key).and_then(Stream::view) else { continue };
        let mut entries = stream.log().after(position).take(request.count).peekable();
        if entries.peek().is_some() {
            write_key(out, key);
            write_array(out, entries, write_entry);
            served += 1;
        }
    }
    match request.block {
        _ if served > 0 => out.fill(header, streams_header, served),
        Some(timeout) if ctx.may_block() => {
            // `$` has to go on meaning what is last now.
            let kept = args[..args.len() - positions.len()].iter().map(|arg| arg.to_vec());
            let fixed = kept.chain(positions.iter().map(|id| id.text().to_vec())).collect();
            ctx.block_on(request.keys, Kind::Stream, timeout).args = fixed;
        }
        _ => out.null_array(),
    }
    Ok(())
}

pub(super) fn xreadgroup(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let request = Request::parse(ctx, args)?;
    let (group, consumer) = request.names.ok_or("ERR Missing GROUP option for XREADGROUP")?;
    let mut positions = Vec::new();
    for (key, id) in request.keys.iter().zip(request.ids) {
        if ctx.read::<Stream>(key)?.and_then(|stream| stream.group(group)).is_none() {
            return Err(no_key_or_group(key, group, " in XREADGROUP with GROUP option"));
        }
        positions.push(match *id {
            b">" => None,
            b"$" => Err("ERR The $ ID is meaningless in the context of XREADGROUP: you want to \
                         read the history of this consumer by specifying a proper ID, or use the > \
                         ID to get new messages. The $ ID would just return an empty result set.")?,
            id => Some(ids::exact(id)?),
        });
    }
    let (header, mut served, now) = (out.placeholder(), 0, ctx.now());
    for (key, position) in request.keys.iter().zip(positions) {
        Member { key, group, consumer }.take_turn(ctx, now, |turn| {
            if position.is_none() && turn.log.after(turn.group.last_id).next().is_none() {
                return;
            }
            served += 1;
            write_key(out, key);
            match position {
                Some(position) => read_history(turn, consumer, position, request.count, out),
                None => read_new(turn, &request, out),
            }
        })?;
    }
    match request.block {
        _ if served > 0 => out.fill(header, streams_header, served),
        Some(timeout) if ctx.may_block() => {
            ctx.block_on(request.keys, Kind::Stream, timeout).wake_on_delete = true;
        }
        _ => out.null_array(),
    }
    Ok(())
}

fn read_new(turn: &mut Turn<'_>, request: &Request<'_>, out: &mut Reply) {
    let log = turn.log;
    write_array(out, log.after(turn.group.last_id).take(request.count), |out, entry| {
        turn.group.advance(log, entry.id);
        if !request.no_ack {
            turn.deliver(entry.id, 1);
        }
        write_entry(out, entry);
    });
}

/// The consumer's pending entries above `position`. One that was deleted has no fields.
fn read_history(turn: &mut Turn<'_>, consumer: &[u8], position: Id, count: usize, out: &mut Reply) {
    let group = &*turn.group;
    let pending = group.consumer(consumer).zip(position.next()).into_iter();
    let pending = pending.flat_map(|(consumer, start)| group.pending_of(consumer, start));
    let pending: Vec<_> = pending.take(count).map(|(id, delivery)| (id, delivery.count)).collect();
    write_array(out, pending, |out, (id, deliveries)| {
        if let Some(entry) = turn.log.get(id) {
            write_entry(out, entry);
            turn.deliver_again(id, deliveries.saturating_add(1));
        } else {
            out.array(2);
            out.bulk(id.text());
            out.null_array();
        }
    });
}

/// The reply is a map from keys to entries in RESP3, and an array of such pairs in RESP2.
fn streams_header(out: &mut Reply, streams: usize) {
    if out.is_resp3() { out.map(streams) } else { out.array(streams) }
}

fn write_key(out: &mut Reply, key: &[u8]) {
    if !out.is_resp3() {
        out.array(2);
    }
    out.bulk(key);
}

impl<'a> Request<'a> {
    fn parse(ctx: &Ctx<'_>, args: Args<'a>) -> Result<Self> {
        let (name, as_consumer) = (ctx.command.name, ctx.command.has(WRITE));
        let (mut count, mut block, mut names, mut no_ack) = (usize::MAX, None, None, false);
        let mut options = Options::new(&args[1..]);
        while let Some(word) = options.keyword() {
            match (&*word, options.rest()) {
                ("count", _) => count = limit(args::int(options.value()?)?),
                ("block", [_, ..]) if ctx.origin == Origin::Script => Err(format!(
                    "ERR {} command is not allowed with BLOCK option from scripts",
                    args::shown(args[0])
                ))?,
                ("block", _) => block = Some(args::timeout_millis(options.value()?, ctx.now())?),
                ("group", [_, _, ..]) | ("noack", _) if !as_consumer => Err(format!(
                    "ERR The {} option is only supported by XREADGROUP. You called XREAD instead.",
                    word.to_uppercase()
                ))?,
                ("group", _) => names = Some((options.value()?, options.value()?)),
                ("noack", _) => no_ack = true,
                ("streams", rest) if !rest.len().is_multiple_of(2) => Err(format!(
                    "ERR Unbalanced '{name}' list of streams: \
                     for each stream key an ID or '{}' must be specified.",
                    if as_consumer { '>' } else { '$' }
                ))?,
                ("streams", rest @ [_, ..]) => {
                    let (keys, ids) = rest.split_at(rest.len() / 2);
                    return Ok(Self { count, block, names, no_ack, keys, ids });
                }
                _ => break,
            }
        }
        Err(Error::SYNTAX)
    }
}
