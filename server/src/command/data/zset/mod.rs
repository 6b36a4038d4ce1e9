//! Sorted sets.

mod pop;
mod range;

use std::ops::Range;

use smallvec::SmallVec;

use self::range::By::{Lex, Rank, Score};
use super::algebra::Operation::{Difference, Intersection, Union};
use super::algebra::{of_sorted_sets, store_sorted_set, zintercard};
use super::collection::{self, ADDING, KEYS_THEN_TIMEOUT, Layout, PROBING, WAITING};
use crate::command::prelude::*;
use crate::value::SortedSet;

const STORING: Flags = WRITE | DENY_OOM;
const DESTINATION_AND_COUNTED: Keys = Keys::Counted { at: 2, destination: true };
const COMBINE: &str =
    "numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE SUM|MIN|MAX] [WITHSCORES]";
const COMBINE_AND_STORE: &str =
    "destination numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE SUM|MIN|MAX]";

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("zadd", -4, ADDING, Keys::FIRST, "key [NX|XX] [GT|LT] [CH] [INCR] score member [score member ...]", |ctx, args, out| add(ctx, args, false, out).map(drop)),
    Command::new("zincrby", 4, ADDING, Keys::FIRST, "key increment member", |ctx, args, out| add(ctx, args, true, out).map(drop)),
    Command::new("zrem", -3, WRITE | FAST, Keys::FIRST, "key member [member ...]", collection::remove::<SortedSet>),
    Command::new("zcard", 2, PROBING, Keys::FIRST, "key", collection::count::<SortedSet>),
    Command::new("zscore", 3, PROBING, Keys::FIRST, "key member", scores),
    Command::new("zmscore", -3, PROBING, Keys::FIRST, "key member [member ...]", zmscore),
    Command::new("zrank", -3, PROBING, Keys::FIRST, "key member [WITHSCORE]", |ctx, args, out| rank(ctx, args, Order::Ascending, out)),
    Command::new("zrevrank", -3, PROBING, Keys::FIRST, "key member [WITHSCORE]", |ctx, args, out| rank(ctx, args, Order::Descending, out)),
    Command::new("zrandmember", -2, READ_ONLY, Keys::FIRST, "key [count [WITHSCORES]]", collection::random::<SortedSet>),
    Command::new("zscan", -3, READ_ONLY, Keys::FIRST, "key cursor [MATCH pattern] [COUNT count]", collection::scan::<SortedSet>),

    Command::new("zrange", -4, READ_ONLY, Keys::FIRST, "key start stop [BYSCORE|BYLEX] [REV] [LIMIT offset count] [WITHSCORES]", |ctx, args, out| range::list(ctx, args, None, out)),
    Command::new("zrevrange", -4, READ_ONLY, Keys::FIRST, "key start stop [WITHSCORES]", |ctx, args, out| range::list(ctx, args, Some((Rank, Order::Descending)), out)),
    Command::new("zrangebyscore", -4, READ_ONLY, Keys::FIRST, "key min max [WITHSCORES] [LIMIT offset count]", |ctx, args, out| range::list(ctx, args, Some((Score, Order::Ascending)), out)),
    Command::new("zrevrangebyscore", -4, READ_ONLY, Keys::FIRST, "key max min [WITHSCORES] [LIMIT offset count]", |ctx, args, out| range::list(ctx, args, Some((Score, Order::Descending)), out)),
    Command::new("zrangebylex", -4, READ_ONLY, Keys::FIRST, "key min max [LIMIT offset count]", |ctx, args, out| range::list(ctx, args, Some((Lex, Order::Ascending)), out)),
    Command::new("zrevrangebylex", -4, READ_ONLY, Keys::FIRST, "key max min [LIMIT offset count]", |ctx, args, out| range::list(ctx, args, Some((Lex, Order::Descending)), out)),
    Command::new("zrangestore", -5, STORING, Keys::FIRST_TWO, "destination source min max [BYSCORE|BYLEX] [REV] [LIMIT offset count]", range::store),
    Command::new("zcount", 4, PROBING, Keys::FIRST, "key min max", |ctx, args, out| range::count(ctx, args, Score, out)),
    Command::new("zlexcount", 4, PROBING, Keys::FIRST, "key min max", |ctx, args, out| range::count(ctx, args, Lex, out)),
    Command::new("zremrangebyrank", 4, WRITE, Keys::FIRST, "key start stop", |ctx, args, out| range::remove(ctx, args, Rank, out)),
    Command::new("zremrangebyscore", 4, WRITE, Keys::FIRST, "key min max", |ctx, args, out| range::remove(ctx, args, Score, out)),
    Command::new("zremrangebylex", 4, WRITE, Keys::FIRST, "key min max", |ctx, args, out| range::remove(ctx, args, Lex, out)),

    Command::new("zpopmin", -2, WRITE | FAST, Keys::FIRST, "key [count]", |ctx, args, out| pop::pop(ctx, args, Order::Ascending, out)),
    Command::new("zpopmax", -2, WRITE | FAST, Keys::FIRST, "key [count]", |ctx, args, out| pop::pop(ctx, args, Order::Descending, out)),
    Command::new("bzpopmin", -3, WAITING | FAST, KEYS_THEN_TIMEOUT, "key [key ...] timeout", |ctx, args, out| pop::bpop(ctx, args, Order::Ascending, out)),
    Command::new("bzpopmax", -3, WAITING | FAST, KEYS_THEN_TIMEOUT, "key [key ...] timeout", |ctx, args, out| pop::bpop(ctx, args, Order::Descending, out)),
    Command::new("zmpop", -4, WRITE, Keys::counted(1), "numkeys key [key ...] MIN|MAX [COUNT count]", |ctx, args, out| collection::multi_pop::<Order>(ctx, &args[1..], None, out)),
    Command::new("bzmpop", -5, WAITING, Keys::counted(2), "timeout numkeys key [key ...] MIN|MAX [COUNT count]", |ctx, args, out| collection::multi_pop::<Order>(ctx, &args[2..], Some(args[1]), out)),

    Command::new("zunion", -3, READ_ONLY, Keys::counted(1), COMBINE, |ctx, args, out| of_sorted_sets(ctx, args, Union, out)),
    Command::new("zinter", -3, READ_ONLY, Keys::counted(1), COMBINE, |ctx, args, out| of_sorted_sets(ctx, args, Intersection, out)),
    Command::new("zdiff", -3, READ_ONLY, Keys::counted(1), "numkeys key [key ...] [WITHSCORES]", |ctx, args, out| of_sorted_sets(ctx, args, Difference, out)),
    Command::new("zunionstore", -4, STORING, DESTINATION_AND_COUNTED, COMBINE_AND_STORE, |ctx, args, out| store_sorted_set(ctx, args, Union, out)),
    Command::new("zinterstore", -4, STORING, DESTINATION_AND_COUNTED, COMBINE_AND_STORE, |ctx, args, out| store_sorted_set(ctx, args, Intersection, out)),
    Command::new("zdiffstore", -4, STORING, DESTINATION_AND_COUNTED, "destination numkeys key [key ...]", |ctx, args, out| store_sorted_set(ctx, args, Difference, out)),
    Command::new("zintercard", -3, READ_ONLY, Keys::counted(1), "numkeys key [key ...] [LIMIT limit]", zintercard),
];

/// The direction in which a command walks a sorted set.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Order {
    Ascending,
    Descending,
}

impl Order {
    /// The part of `ranks` that a walk in this direction meets at the steps `part`.
    fn select(self, ranks: Range<usize>, part: Range<usize>) -> Range<usize> {
        let (start, end) = (part.start.min(ranks.len()), part.end.min(ranks.len()));
        match self {
            Self::Ascending => ranks.start + start..ranks.start + end,
            Self::Descending => ranks.end - end..ranks.end - start,
        }
    }

    fn reply(self, set: &SortedSet, ranks: Range<usize>, layout: Layout, out: &mut Reply) {
        match self {
            Self::Ascending => layout.reply(ranks.len(), set.range(ranks), out),
            Self::Descending => layout.reply(ranks.len(), set.range(ranks).rev(), out),
        }
    }
}

/// The options of `ZADD`.
#[derive(Default)]
struct Adding {
    only_new: bool,
    only_old: bool,
    only_greater: bool,
    only_less: bool,
    count_changes: bool,
    increment: bool,
}

/// A score and its member, as they were sent.
type Pair<'a> = [&'a [u8]; 2];

impl Adding {
    fn parse<'a>(mut args: Args<'a>, increment: bool) -> Result<(Self, &'a [Pair<'a>])> {
        let mut this = Self { increment, ..Self::default() };
        while let [word, rest @ ..] = args {
            *match &*args::Keyword::new(word) {
                "nx" => &mut this.only_new,
                "xx" => &mut this.only_old,
                "gt" => &mut this.only_greater,
                "lt" => &mut this.only_less,
                "ch" => &mut this.count_changes,
                "incr" => &mut this.increment,
                _ => break,
            } = true;
            args = rest;
        }
        let (pairs @ [_, ..], []) = args.as_chunks() else { return Err(Error::SYNTAX) };
        if this.only_new && this.only_old {
            Err("ERR XX and NX options at the same time are not compatible")?;
        } else if u8::from(this.only_new) + u8::from(this.only_greater) + u8::from(this.only_less)
            > 1
        {
            Err("ERR GT, LT, and/or NX options at the same time are not compatible")?;
        } else if this.increment && pairs.len() > 1 {
            Err("ERR INCR option supports a single increment-element pair")?;
        }
        Ok((this, pairs))
    }

    /// The score that `member` is to get, unless it is to be left alone.
    fn decide(&self, set: &SortedSet, member: &[u8], given: f64) -> Result<Option<f64>> {
        let is_plain = !(self.only_new
            || self.only_old
            || self.only_greater
            || self.only_less
            || self.increment);
        let old = if is_plain { None } else { set.score(member) };
        let Some(old) = old else { return Ok((!self.only_old).then_some(given)) };
        let new = if self.increment { old + given } else { given };
        if new.is_nan() && !self.only_new {
            Err("ERR resulting score is not a number (NaN)")?;
        }
        let refused =
            self.only_new || self.only_greater && new <= old || self.only_less && new >= old;
        Ok((!refused).then_some(new))
    }
}

/// `ZADD` and `ZINCRBY`. Returns whether the set has changed.
pub(super) fn add(
    ctx: &mut Ctx<'_>,
    args: Args<'_>,
    increment: bool,
    out: &mut Reply,
) -> Result<bool> {
    let (key, (options, pairs)) = (args[1], Adding::parse(&args[2..], increment)?);
    let scores = pairs
        .iter()
        .map(|[score, _]| args::float(score))
        .collect::<Result<SmallVec<[f64; 4]>>>()?;
    let (mut added, mut changed, mut latest) = (0, 0, None);
    if !options.only_old || ctx.read::<SortedSet>(key)?.is_some() {
        let set = ctx.write_or_create::<SortedSet>(key)?;
        for (given, [_, member]) in scores.into_iter().zip(pairs) {
            latest = options.decide(set, member, given)?;
            if let Some(score) = latest {
                let old = set.insert(member, score);
                added += usize::from(old.is_none());
                changed += usize::from(old != Some(score));
            }
        }
    }
    if options.increment {
        score_or_null(latest, out);
    } else {
        out.count(if options.count_changes { changed } else { added });
    }
    if changed > 0 {
        ctx.changed_many(
            key,
            EventClass::ZSET,
            if options.increment { "zincr" } else { "zadd" },
            changed,
        );
    }
    Ok(changed > 0)
}

fn score_or_null(score: Option<f64>, out: &mut Reply) {
    match score {
        Some(score) => out.double(score),
        None => out.null(),
    }
}

fn scores(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let set = ctx.read::<SortedSet>(args[1])?;
    args[2..].iter().for_each(|member| score_or_null(set.and_then(|set| set.score(member)), out));
    Ok(())
}

fn zmscore(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    out.array(args.len() - 2);
    scores(ctx, args, out)
}

fn rank(ctx: &mut Ctx<'_>, args: Args<'_>, order: Order, out: &mut Reply) -> Result {
    let with_score = match args[3..] {
        [] => false,
        [word] if is(word, "withscore") => true,
        [_] => return Err(Error::SYNTAX),
        _ => return Err(Error::arity(ctx.command.name)),
    };
    let found = ctx.read::<SortedSet>(args[1])?.and_then(|set| {
        let (rank, score) = set.find(args[2])?;
        Some((if order == Order::Ascending { rank } else { set.len() - 1 - rank }, score))
    });
    match found {
        Some((rank, score)) if with_score => {
            out.array(2);
            out.count(rank);
            out.double(score);
        }
        Some((rank, _)) => out.count(rank),
        None if with_score => out.null_array(),
        None => out.null(),
    }
    Ok(())
}
