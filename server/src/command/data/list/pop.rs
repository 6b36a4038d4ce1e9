//! Taking elements off lists. Whatever blocks or picks among keys replicates as what it did.

use crate::command::data::collection::{PopEnd, first_or_block, optional_count};
use crate::command::prelude::*;
use crate::value::End::{self, Head, Tail};
use crate::value::{Kind, List};

impl PopEnd for End {
    const KIND: Kind = Kind::List;

    fn parse(arg: &[u8]) -> Result<Self> {
        [("left", Head), ("right", Tail)]
            .into_iter()
            .find_map(|(word, end)| is(arg, word).then_some(end))
            .ok_or(Error::SYNTAX)
    }

    fn command(self) -> &'static [u8] {
        if self == Head { b"LPOP" } else { b"RPOP" }
    }

    fn take(self, ctx: &mut Ctx<'_>, key: &[u8], count: usize, out: &mut Reply) -> Result<usize> {
        take(ctx, key, self, Some(count), out)
    }
}

fn event(end: End) -> &'static str {
    if end == Head { "lpop" } else { "rpop" }
}

/// Replies with one element, or with an array if there is a `count`. Returns how many it took.
fn take(
    ctx: &mut Ctx<'_>,
    key: &[u8],
    end: End,
    count: Option<usize>,
    out: &mut Reply,
) -> Result<usize> {
    let Some(list) = ctx.write::<List>(key)? else {
        if count.is_some() {
            out.null_array()
        } else {
            out.null()
        }
        return Ok(0);
    };
    let range = list.span(end, count.unwrap_or(1));
    let taken = range.len();
    if count.is_none() {
        out.bulk(list.get(range.start));
    } else {
        out.array(taken);
        let (elements, write) = (list.range(range.clone()), |element| out.bulk(element));
        if end == Head { elements.for_each(write) } else { elements.rev().for_each(write) }
    }
    if taken > 0 {
        list.remove_range(range);
        ctx.changed_many(key, EventClass::LIST, event(end), taken);
    }
    Ok(taken)
}

pub(super) fn pop(ctx: &mut Ctx<'_>, args: Args<'_>, end: End, out: &mut Reply) -> Result {
    if args.len() > 3 {
        return Err(Error::arity(ctx.command.name));
    }
    take(ctx, args[1], end, optional_count(args)?, out).map(drop)
}

pub(super) fn bpop(ctx: &mut Ctx<'_>, args: Args<'_>, end: End, out: &mut Reply) -> Result {
    let (keys, timeout) = (&args[1..args.len() - 1], args.last().copied());
    if let Some(key) = first_or_block(ctx, keys, Kind::List, timeout, || out.null_array())? {
        out.array(2);
        out.bulk(key);
        take(ctx, key, end, None, out)?;
        ctx.replicate_as(&[end.command(), key]);
    }
    Ok(())
}

/// `LMOVE` and `BLMOVE`.
pub(super) fn lmove(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (ends, timeout) = ([End::parse(args[3])?, End::parse(args[4])?], args.get(5).copied());
    if transfer(ctx, args, ends, timeout, out)? && timeout.is_some() {
        ctx.replicate_as(&[b"LMOVE", args[1], args[2], args[3], args[4]]);
    }
    Ok(())
}

/// `RPOPLPUSH` and `BRPOPLPUSH`.
pub(super) fn rpoplpush(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let timeout = args.get(3).copied();
    if transfer(ctx, args, [Tail, Head], timeout, out)? && timeout.is_some() {
        ctx.replicate_as(&[b"RPOPLPUSH", args[1], args[2]]);
    }
    Ok(())
}

/// Returns whether an element moved.
fn transfer(
    ctx: &mut Ctx<'_>,
    args: Args<'_>,
    [from, to]: [End; 2],
    timeout: Option<&[u8]>,
    out: &mut Reply,
) -> Result<bool> {
    let Some(source) = first_or_block(ctx, &args[1..2], Kind::List, timeout, || out.null())? else {
        return Ok(false);
    };
    ctx.read::<List>(args[2])?;
    let list = ctx.write::<List>(source)?.ok_or(Error::NO_SUCH_KEY)?;
    let range = list.span(from, 1);
    let element = list.get(range.start).to_vec();
    list.remove_range(range);
    // The source is reported last, so a list of one that turns on itself keeps its key.
    super::push(ctx, args[2], to, &[&element])?;
    ctx.changed_many(source, EventClass::LIST, event(from), 0);
    out.bulk(element);
    Ok(true)
}
