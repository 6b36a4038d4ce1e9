//! Lists.

mod pop;

use super::collection::{ADDING, KEYS_THEN_TIMEOUT, PROBING, WAITING, index_range, multi_pop};
use crate::command::prelude::*;
use crate::value::End::{self, Head, Tail};
use crate::value::List;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("lpush", -3, ADDING, Keys::FIRST, "key element [element ...]", |ctx, args, out| push(ctx, args[1], Head, &args[2..]).map(|len| out.count(len))),
    Command::new("rpush", -3, ADDING, Keys::FIRST, "key element [element ...]", |ctx, args, out| push(ctx, args[1], Tail, &args[2..]).map(|len| out.count(len))),
    Command::new("lpushx", -3, ADDING, Keys::FIRST, "key element [element ...]", |ctx, args, out| pushx(ctx, args, Head, out)),
    Command::new("rpushx", -3, ADDING, Keys::FIRST, "key element [element ...]", |ctx, args, out| pushx(ctx, args, Tail, out)),
    Command::new("linsert", 5, WRITE | DENY_OOM, Keys::FIRST, "key BEFORE|AFTER pivot element", linsert),
    Command::new("lset", 4, WRITE | DENY_OOM, Keys::FIRST, "key index element", lset),
    Command::new("lrem", 4, WRITE, Keys::FIRST, "key count element", lrem),
    Command::new("ltrim", 4, WRITE, Keys::FIRST, "key start stop", ltrim),
    Command::new("llen", 2, PROBING, Keys::FIRST, "key", |ctx, args, out| ctx.read::<List>(args[1]).map(|list| out.count(list.map_or(0, List::len)))),
    Command::new("lindex", 3, READ_ONLY, Keys::FIRST, "key index", lindex),
    Command::new("lrange", 4, READ_ONLY, Keys::FIRST, "key start stop", lrange),
    Command::new("lpos", -3, READ_ONLY, Keys::FIRST, "key element [RANK rank] [COUNT num-matches] [MAXLEN len]", lpos),
    Command::new("lpop", -2, WRITE | FAST, Keys::FIRST, "key [count]", |ctx, args, out| pop::pop(ctx, args, Head, out)),
    Command::new("rpop", -2, WRITE | FAST, Keys::FIRST, "key [count]", |ctx, args, out| pop::pop(ctx, args, Tail, out)),
    Command::new("blpop", -3, WAITING, KEYS_THEN_TIMEOUT, "key [key ...] timeout", |ctx, args, out| pop::bpop(ctx, args, Head, out)),
    Command::new("brpop", -3, WAITING, KEYS_THEN_TIMEOUT, "key [key ...] timeout", |ctx, args, out| pop::bpop(ctx, args, Tail, out)),
    Command::new("lmpop", -4, WRITE, Keys::counted(1), "numkeys key [key ...] LEFT|RIGHT [COUNT count]", |ctx, args, out| multi_pop::<End>(ctx, &args[1..], None, out)),
    Command::new("blmpop", -5, WAITING, Keys::counted(2), "timeout numkeys key [key ...] LEFT|RIGHT [COUNT count]", |ctx, args, out| multi_pop::<End>(ctx, &args[2..], Some(args[1]), out)),
    Command::new("lmove", 5, WRITE | DENY_OOM, Keys::FIRST_TWO, "source destination LEFT|RIGHT LEFT|RIGHT", pop::lmove),
    Command::new("blmove", 6, WAITING | DENY_OOM, Keys::FIRST_TWO, "source destination LEFT|RIGHT LEFT|RIGHT timeout", pop::lmove),
    Command::new("rpoplpush", 3, WRITE | DENY_OOM, Keys::FIRST_TWO, "source destination", pop::rpoplpush),
    Command::new("brpoplpush", 4, WAITING | DENY_OOM, Keys::FIRST_TWO, "source destination timeout", pop::rpoplpush),
];

/// Returns the new length.
fn push(ctx: &mut Ctx<'_>, key: &[u8], end: End, elements: Args<'_>) -> Result<usize> {
    let list = ctx.write_or_create::<List>(key)?;
    elements.iter().for_each(|element| list.push(end, element));
    let len = list.len();
    ctx.changed_many(
        key,
        EventClass::LIST,
        if end == Head { "lpush" } else { "rpush" },
        elements.len(),
    );
    Ok(len)
}

fn pushx(ctx: &mut Ctx<'_>, args: Args<'_>, end: End, out: &mut Reply) -> Result {
    let exists = ctx.read::<List>(args[1])?.is_some();
    out.count(if exists { push(ctx, args[1], end, &args[2..])? } else { 0 });
    Ok(())
}

fn linsert(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let side =
        ["before", "after"].iter().position(|word| is(args[2], word)).ok_or(Error::SYNTAX)?;
    let Some(list) = ctx.write::<List>(args[1])? else {
        out.int(0);
        return Ok(());
    };
    let Some(pivot) = list.positions(args[3], Head, usize::MAX).next() else {
        out.int(-1);
        return Ok(());
    };
    list.insert(pivot + side, args[4]);
    out.count(list.len());
    ctx.changed(args[1], EventClass::LIST, "linsert");
    Ok(())
}

/// The index that `arg` stands for, if the list has it.
fn index(list: &List, arg: &[u8]) -> Result<Option<usize>> {
    let index = args::int(arg)?;
    Ok(index_range(index, index, list.len()).next())
}

fn lset(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let list = ctx.write::<List>(args[1])?.ok_or(Error::NO_SUCH_KEY)?;
    list.set(index(list, args[2])?.ok_or("ERR index out of range")?, args[3]);
    ctx.changed(args[1], EventClass::LIST, "lset");
    out.ok();
    Ok(())
}

/// A count or rank whose sign tells from which end it goes.
fn directed(count: i64) -> (End, usize) {
    (if count < 0 { Tail } else { Head }, count.unsigned_abs() as usize)
}

fn all_if_zero(limit: usize) -> usize {
    if limit == 0 { usize::MAX } else { limit }
}

fn lrem(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (from, limit) = directed(args::int(args[2])?);
    let list = ctx.write::<List>(args[1])?;
    let removed = list.map_or(0, |list| list.remove_matching(args[3], from, all_if_zero(limit)));
    if removed > 0 {
        ctx.changed_many(args[1], EventClass::LIST, "lrem", removed);
    }
    out.count(removed);
    Ok(())
}

fn ltrim(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (start, stop) = (args::int(args[2])?, args::int(args[3])?);
    if let Some(list) = ctx.write::<List>(args[1])? {
        let (len, kept) = (list.len(), index_range(start, stop, list.len()));
        list.remove_range(kept.end..len);
        list.remove_range(0..kept.start);
        if kept.len() == len {
            ctx.skip_replication();
        }
        ctx.changed_many(args[1], EventClass::LIST, "ltrim", len - kept.len());
    }
    out.ok();
    Ok(())
}

fn lindex(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let element = match ctx.read::<List>(args[1])? {
        Some(list) => index(list, args[2])?.map(|index| list.get(index)),
        None => None,
    };
    out.bulk_or_null(element);
    Ok(())
}

fn lrange(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (start, stop) = (args::int(args[2])?, args::int(args[3])?);
    let list = ctx.read::<List>(args[1])?;
    let range = index_range(start, stop, list.map_or(0, List::len));
    out.array(range.len());
    if let Some(list) = list {
        list.range(range).for_each(|element| out.bulk(element));
    }
    Ok(())
}

fn lpos(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    const ZERO_RANK: &str = "ERR RANK can't be zero: use 1 to start from the first match, 2 from \
        the second ... or use negative to start from the end of the list";
    let (mut rank, mut count, mut within, mut options) = (1, None, 0, Options::new(&args[3..]));
    while let Some(word) = options.keyword() {
        match (&*word, options.value()?) {
            ("rank", b"0") => Err(ZERO_RANK)?,
            ("rank", value) => rank = args::int_in(value, -i64::MAX..=i64::MAX)?,
            ("count", value) => {
                count = Some(args::at_least(value, 0, "ERR COUNT can't be negative")?)
            }
            ("maxlen", value) => within = args::at_least(value, 0, "ERR MAXLEN can't be negative")?,
            _ => return Err(Error::SYNTAX),
        }
    }
    let ((from, rank), list) = (directed(rank), ctx.read::<List>(args[1])?);
    let found =
        list.into_iter().flat_map(|list| list.positions(args[2], from, all_if_zero(within)));
    let mut found = found.skip(rank - 1);
    if let Some(count) = count {
        let at = out.placeholder();
        let len = found.take(all_if_zero(count)).map(|index| out.count(index)).count();
        out.fill(at, Reply::array, len);
    } else if let Some(index) = found.next() {
        out.count(index);
    } else {
        out.null();
    }
    Ok(())
}
