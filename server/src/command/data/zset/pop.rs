//! Taking the lowest or the highest members. Whatever blocks or picks among keys replicates as
//! what it did.

use super::Order;
use crate::command::data::collection::{Layout, PopEnd, first_or_block, optional_count};
use crate::command::prelude::*;
use crate::value::{Kind, SortedSet};

impl PopEnd for Order {
    const KIND: Kind = Kind::SortedSet;

    fn parse(arg: &[u8]) -> Result<Self> {
        match &*args::Keyword::new(arg) {
            "min" => Ok(Self::Ascending),
            "max" => Ok(Self::Descending),
            _ => Err(Error::SYNTAX),
        }
    }

    fn command(self) -> &'static [u8] {
        if self == Self::Ascending { b"ZPOPMIN" } else { b"ZPOPMAX" }
    }

    fn take(self, ctx: &mut Ctx<'_>, key: &[u8], count: usize, out: &mut Reply) -> Result<usize> {
        take(ctx, key, self, count, |set, ranks| self.reply(set, ranks, Layout::Pairs, out))
    }
}

/// Shows the first `count` members to `reply` and removes them. Returns how many there were.
fn take(
    ctx: &mut Ctx<'_>,
    key: &[u8],
    order: Order,
    count: usize,
    reply: impl FnOnce(&SortedSet, std::ops::Range<usize>),
) -> Result<usize> {
    let mut absent = SortedSet::default();
    let set = ctx.write::<SortedSet>(key)?.unwrap_or(&mut absent);
    let ranks = order.select(0..set.len(), 0..count);
    let taken = ranks.len();
    reply(set, ranks.clone());
    if taken > 0 {
        set.remove_range(ranks);
        ctx.changed_many(
            key,
            EventClass::ZSET,
            if order == Order::Ascending { "zpopmin" } else { "zpopmax" },
            taken,
        );
    }
    Ok(taken)
}

pub(super) fn pop(ctx: &mut Ctx<'_>, args: Args<'_>, order: Order, out: &mut Reply) -> Result {
    let count = optional_count(args)?;
    let layout = if count.is_some() { Layout::new(true, out) } else { Layout::Flat };
    take(ctx, args[1], order, count.unwrap_or(1), |set, ranks| order.reply(set, ranks, layout, out))
        .map(drop)
}

pub(super) fn bpop(ctx: &mut Ctx<'_>, args: Args<'_>, order: Order, out: &mut Reply) -> Result {
    let (keys, timeout) = (&args[1..args.len() - 1], args.last().copied());
    if let Some(key) = first_or_block(ctx, keys, Kind::SortedSet, timeout, || out.null_array())? {
        take(ctx, key, order, 1, |set, ranks| {
            for (member, score) in set.range(ranks) {
                out.array(3);
                out.bulk(key);
                out.bulk(member);
                out.double(score);
            }
        })?;
        ctx.replicate_as(&[order.command(), key]);
    }
    Ok(())
}
