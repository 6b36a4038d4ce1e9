//! Ranges of a sorted set by rank, by score and by member. Each becomes a range of ranks.

use std::ops::Range;

use super::Order;
use crate::command::data::collection::{Layout, index_range};
use crate::command::prelude::*;
use crate::value::SortedSet;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum By {
    Rank,
    Score,
    Lex,
}

/// A place between members.
#[derive(Clone, Copy)]
enum Cut<'a> {
    Start,
    End,
    BeforeScore(f64),
    AfterScore(f64),
    BeforeMember(&'a [u8]),
    AfterMember(&'a [u8]),
}

impl<'a> Cut<'a> {
    /// Bounds are read more loosely than scores, as in Redis: they may be empty, start with
    /// spaces, or be out of range.
    fn at_score(arg: &[u8], is_upper: bool) -> Result<Self> {
        let (text, is_open) = arg.strip_prefix(b"(").map_or((arg, false), |text| (text, true));
        let text = if text.is_empty() { b"0" } else { text.trim_ascii_start() };
        let score = str::from_utf8(text).ok().and_then(|text| text.parse::<f64>().ok());
        let score = score
            .or_else(|| args::float(text).ok())
            .filter(|score| !score.is_nan())
            .ok_or("ERR min or max is not a float")?;
        Ok(if is_open == is_upper { Self::BeforeScore(score) } else { Self::AfterScore(score) })
    }

    fn at_member(arg: &'a [u8], is_upper: bool) -> Result<Self> {
        match (arg, is_upper) {
            (b"-", _) => Ok(Self::Start),
            (b"+", _) => Ok(Self::End),
            ([b'[', member @ ..], false) | ([b'(', member @ ..], true) => {
                Ok(Self::BeforeMember(member))
            }
            ([b'(' | b'[', member @ ..], _) => Ok(Self::AfterMember(member)),
            _ => Err("ERR min or max not valid string range item".into()),
        }
    }

    fn rank(self, set: &SortedSet) -> usize {
        match self {
            Self::Start => 0,
            Self::End => set.len(),
            Self::BeforeScore(bound) => set.count_scores(|score| score < bound),
            Self::AfterScore(bound) => set.count_scores(|score| score <= bound),
            Self::BeforeMember(bound) => set.count_members(|member| member < bound),
            Self::AfterMember(bound) => set.count_members(|member| member <= bound),
        }
    }
}

enum Bounds<'a> {
    /// Counted in the direction of the walk.
    Indexes(i64, i64),
    Between(Cut<'a>, Cut<'a>),
}

impl<'a> Bounds<'a> {
    /// `from` and `to` are in the direction of the walk.
    fn parse(by: By, order: Order, from: &'a [u8], to: &'a [u8]) -> Result<Self> {
        let (min, max) = if order == Order::Ascending { (from, to) } else { (to, from) };
        Ok(match by {
            By::Rank => Self::Indexes(args::int(from)?, args::int(to)?),
            By::Score => Self::Between(Cut::at_score(min, false)?, Cut::at_score(max, true)?),
            By::Lex => Self::Between(Cut::at_member(min, false)?, Cut::at_member(max, true)?),
        })
    }

    fn ranks(&self, set: &SortedSet, order: Order) -> Range<usize> {
        match *self {
            Self::Indexes(start, stop) => {
                order.select(0..set.len(), index_range(start, stop, set.len()))
            }
            Self::Between(min, max) => {
                let start = min.rank(set);
                start..max.rank(set).max(start)
            }
        }
    }
}

/// What `ZRANGE` and its relatives ask for.
struct Query<'a> {
    bounds: Bounds<'a>,
    order: Order,
    /// The steps of the walk that `LIMIT` leaves.
    window: Range<usize>,
    with_scores: bool,
}

impl<'a> Query<'a> {
    /// `args` start at the bounds. `fixed` is what the command's name has settled.
    fn parse(args: Args<'a>, fixed: Option<(By, Order)>, is_reply: bool) -> Result<Self> {
        let (mut by, mut order) = fixed.unzip();
        let (mut offset, mut count, mut with_scores, mut options) =
            (0, -1, false, Options::new(&args[2..]));
        while let Some(word) = options.keyword() {
            match &*word {
                "withscores" if is_reply => with_scores = true,
                "limit" if options.rest().len() >= 2 => {
                    (offset, count) = (args::int(options.value()?)?, args::int(options.value()?)?);
                }
                "rev" if order.is_none() => order = Some(Order::Descending),
                "byscore" if by.is_none() => by = Some(By::Score),
                "bylex" if by.is_none() => by = Some(By::Lex),
                _ => return Err(Error::SYNTAX),
            }
        }
        let (by, order) = (by.unwrap_or(By::Rank), order.unwrap_or(Order::Ascending));
        // A negative offset skips everything, and a negative count takes everything.
        let [skipped, taken] = [offset, count].map(|n| usize::try_from(n).unwrap_or(usize::MAX));
        let window = match by {
            By::Rank if count != -1 => Err(
                "ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX",
            )?,
            By::Lex if with_scores => {
                Err("ERR syntax error, WITHSCORES not supported in combination with BYLEX")?
            }
            By::Rank => 0..usize::MAX,
            By::Score | By::Lex => skipped..skipped.saturating_add(taken),
        };
        Ok(Self { bounds: Bounds::parse(by, order, args[0], args[1])?, order, window, with_scores })
    }

    fn ranks(&self, set: &SortedSet) -> Range<usize> {
        self.order.select(self.bounds.ranks(set, self.order), self.window.clone())
    }
}

pub(super) fn list(
    ctx: &mut Ctx<'_>,
    args: Args<'_>,
    fixed: Option<(By, Order)>,
    out: &mut Reply,
) -> Result {
    let query = Query::parse(&args[2..], fixed, true)?;
    match ctx.read::<SortedSet>(args[1])? {
        Some(set) => {
            query.order.reply(set, query.ranks(set), Layout::new(query.with_scores, out), out)
        }
        None => out.array(0),
    }
    Ok(())
}

pub(super) fn store(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let query = Query::parse(&args[3..], None, false)?;
    let source = ctx.read::<SortedSet>(args[2])?;
    let set: SortedSet = source.into_iter().flat_map(|set| set.range(query.ranks(set))).collect();
    out.count(set.len());
    ctx.store_result(args[1], set, EventClass::ZSET, "zrangestore");
    Ok(())
}

pub(super) fn count(ctx: &mut Ctx<'_>, args: Args<'_>, by: By, out: &mut Reply) -> Result {
    let bounds = Bounds::parse(by, Order::Ascending, args[2], args[3])?;
    out.count(
        ctx.read::<SortedSet>(args[1])?.map_or(0, |set| bounds.ranks(set, Order::Ascending).len()),
    );
    Ok(())
}

/// The event has the command's name.
pub(super) fn remove(ctx: &mut Ctx<'_>, args: Args<'_>, by: By, out: &mut Reply) -> Result {
    let bounds = Bounds::parse(by, Order::Ascending, args[2], args[3])?;
    let removed = ctx.write::<SortedSet>(args[1])?.map_or(0, |set| {
        let ranks = bounds.ranks(set, Order::Ascending);
        set.remove_range(ranks.clone());
        ranks.len()
    });
    if removed > 0 {
        ctx.changed_many(args[1], EventClass::ZSET, ctx.command.name, removed);
    }
    out.count(removed);
    Ok(())
}
