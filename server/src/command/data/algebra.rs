//! Unions, intersections and differences of sets and sorted sets.

use std::collections::{HashMap, HashSet};

use super::collection::Layout;
use crate::command::prelude::*;
use crate::value::{Element, Set, SortedSet, ValueRef};

type Scored<'a> = (Element<'a>, f64);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Operation {
    Union,
    Intersection,
    Difference,
}

/// One operand. A plain set's members all have the score 1.
#[derive(Clone, Copy)]
struct Source<'a> {
    value: Option<ValueRef<'a>>,
    weight: f64,
}

impl<'a> Source<'a> {
    fn len(&self) -> usize {
        match self.value {
            Some(ValueRef::Set(set)) => set.len(),
            Some(ValueRef::SortedSet(set)) => set.len(),
            _ => 0,
        }
    }

    /// Zero times infinity is NaN here, which no aggregate lets through.
    fn score(&self, member: &[u8]) -> Option<f64> {
        match self.value? {
            ValueRef::Set(set) => set.contains(member).then_some(self.weight),
            ValueRef::SortedSet(set) => Some(set.score(member)? * self.weight),
            _ => None,
        }
    }

    fn iter(self) -> Box<dyn Iterator<Item = Scored<'a>> + 'a> {
        let weigh = move |(member, score): Scored<'a>| (member, zero_if_nan(score * self.weight));
        match self.value {
            Some(ValueRef::Set(set)) => {
                Box::new(set.iter().map(move |member| (member, self.weight)))
            }
            Some(ValueRef::SortedSet(set)) => Box::new(set.iter().map(weigh)),
            _ => Box::new(std::iter::empty()),
        }
    }
}

fn zero_if_nan(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}

type Aggregate = fn(f64, f64) -> f64;

const SUM: Aggregate = |sum, score| zero_if_nan(sum + score);
const MIN: Aggregate = |least, score| if score < least { score } else { least };
const MAX: Aggregate = |most, score| if score > most { score } else { most };

/// Looks the keys up. Sorted sets are welcome only if the command is `sorted`.
fn sources<'a>(ctx: &'a mut Ctx<'_>, keys: Args<'_>, sorted: bool) -> Result<Vec<Source<'a>>> {
    for key in keys {
        match ctx.get(key) {
            None | Some(ValueRef::Set(_)) => {}
            Some(ValueRef::SortedSet(_)) if sorted => {}
            Some(_) => return Err(Error::WRONG_TYPE),
        }
    }
    Ok(keys.iter().map(|key| Source { value: ctx.peek(key), weight: 1.0 }).collect())
}

/// The members of the result, in no particular order. There must be at least one source.
///
/// Scores are combined from the smallest source to the largest, as in Redis: a replica must get
/// the same rounding.
fn combine<'a>(
    operation: Operation,
    mut sources: Vec<Source<'a>>,
    aggregate: Aggregate,
) -> Box<dyn Iterator<Item = Scored<'a>> + 'a> {
    if operation != Operation::Difference {
        sources.sort_by_key(Source::len);
    }
    let first = sources.remove(0);
    match operation {
        Operation::Union => {
            let mut scores = HashMap::with_capacity(sources.last().unwrap_or(&first).len());
            for (member, score) in first.iter().chain(sources.into_iter().flat_map(Source::iter)) {
                scores
                    .entry(member)
                    .and_modify(|old| *old = aggregate(*old, score))
                    .or_insert(score);
            }
            Box::new(scores.into_iter())
        }
        Operation::Intersection => Box::new(first.iter().filter_map(move |(member, score)| {
            let add = |score, source: &Source| Some(aggregate(score, source.score(&member)?));
            Some((member, sources.iter().try_fold(score, add)?))
        })),
        Operation::Difference => {
            // Probing only the large sources keeps the work within the sum of all sizes.
            let small = sources.extract_if(.., |source| source.len() < first.len() / 2);
            let excluded: HashSet<_> =
                small.flat_map(Source::iter).map(|(member, _)| member).collect();
            Box::new(first.iter().filter(move |(member, _)| {
                !excluded.contains(member)
                    && sources.iter().all(|source| source.score(member).is_none())
            }))
        }
    }
}

/// `SUNION`, `SINTER` and `SDIFF`.
pub(super) fn of_sets(
    ctx: &mut Ctx<'_>,
    args: Args<'_>,
    operation: Operation,
    out: &mut Reply,
) -> Result {
    let sources = sources(ctx, &args[1..], false)?;
    if operation == Operation::Union {
        super::set::reply(Some(&set_union(sources)), out);
    } else {
        let at = out.placeholder();
        let len = combine(operation, sources, SUM).map(|(member, _)| out.bulk(member)).count();
        out.fill(at, Reply::set, len);
    }
    Ok(())
}

/// Going through a set gives a small union the order that it has in Redis.
fn set_union(sources: Vec<Source<'_>>) -> Set {
    sources.into_iter().flat_map(Source::iter).map(|(member, _)| member).collect()
}

/// `SUNIONSTORE`, `SINTERSTORE` and `SDIFFSTORE`, whose events have their names.
pub(super) fn store_set(
    ctx: &mut Ctx<'_>,
    args: Args<'_>,
    operation: Operation,
    out: &mut Reply,
) -> Result {
    let sources = sources(ctx, &args[2..], false)?;
    let set = match operation {
        Operation::Union => set_union(sources),
        _ => combine(operation, sources, SUM).map(|(member, _)| member).collect(),
    };
    out.count(set.len());
    ctx.store_result(args[1], set, EventClass::SET, ctx.command.name);
    Ok(())
}

pub(super) fn sintercard(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let key_count = args::at_least(args[1], 1, "ERR numkeys should be greater than 0")?;
    let split = args[2..].split_at_checked(key_count);
    let (keys, rest) = split.ok_or("ERR Number of keys can't be greater than number of args")?;
    let limit = parse_limit(rest)?;
    out.count(
        combine(Operation::Intersection, sources(ctx, keys, false)?, SUM).take(limit).count(),
    );
    Ok(())
}

pub(super) fn zintercard(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (sources, rest) = counted_sources(ctx, &args[1..])?;
    out.count(combine(Operation::Intersection, sources, SUM).take(parse_limit(rest)?).count());
    Ok(())
}

fn parse_limit(args: Args<'_>) -> Result<usize> {
    let (mut limit, mut options) = (0, Options::new(args));
    while let Some(word) = options.keyword() {
        match &*word {
            "limit" => limit = args::at_least(options.value()?, 0, "ERR LIMIT can't be negative")?,
            _ => return Err(Error::SYNTAX),
        }
    }
    Ok(if limit == 0 { usize::MAX } else { limit })
}

/// `ZUNION`, `ZINTER` and `ZDIFF`.
pub(super) fn of_sorted_sets(
    ctx: &mut Ctx<'_>,
    args: Args<'_>,
    operation: Operation,
    out: &mut Reply,
) -> Result {
    let (members, with_scores) = evaluate(ctx, &args[1..], operation, true)?;
    Layout::new(with_scores, out).reply(members.len(), members, out);
    Ok(())
}

/// `ZUNIONSTORE`, `ZINTERSTORE` and `ZDIFFSTORE`, whose events have their names.
pub(super) fn store_sorted_set(
    ctx: &mut Ctx<'_>,
    args: Args<'_>,
    operation: Operation,
    out: &mut Reply,
) -> Result {
    let set = SortedSet::from_iter(evaluate(ctx, &args[2..], operation, false)?.0);
    out.count(set.len());
    ctx.store_result(args[1], set, EventClass::ZSET, ctx.command.name);
    Ok(())
}

/// Reads `numkeys key [key ...]`, and returns the arguments after that too.
fn counted_sources<'c, 'a>(
    ctx: &'c mut Ctx<'_>,
    args: Args<'a>,
) -> Result<(Vec<Source<'c>>, Args<'a>)> {
    let key_count = args::int(args[0])?;
    if key_count < 1 {
        Err(format!("ERR at least 1 input key is needed for '{}' command", ctx.command.name))?;
    }
    let (keys, rest) = args[1..].split_at_checked(key_count as usize).ok_or(Error::SYNTAX)?;
    Ok((sources(ctx, keys, true)?, rest))
}

/// The result in ascending order, and whether its scores are wanted.
fn evaluate<'c>(
    ctx: &'c mut Ctx<'_>,
    args: Args<'_>,
    operation: Operation,
    is_reply: bool,
) -> Result<(Vec<Scored<'c>>, bool)> {
    let (mut sources, rest) = counted_sources(ctx, args)?;
    let (mut aggregate, mut with_scores, mut options) = (SUM, false, Options::new(rest));
    while let Some(word) = options.keyword() {
        match &*word {
            "withscores" if is_reply => with_scores = true,
            _ if operation == Operation::Difference => return Err(Error::SYNTAX),
            "weights" if options.rest().len() >= sources.len() => {
                for source in &mut sources {
                    let weight = args::float(options.value()?);
                    source.weight = weight.map_err(|_| "ERR weight value is not a float")?;
                }
            }
            "aggregate" => match options.keyword().as_deref() {
                Some("sum") => aggregate = SUM,
                Some("min") => aggregate = MIN,
                Some("max") => aggregate = MAX,
                _ => return Err(Error::SYNTAX),
            },
            _ => return Err(Error::SYNTAX),
        }
    }
    let mut members: Vec<_> = combine(operation, sources, aggregate).collect();
    // Adding zero makes -0 equal to 0.
    members.sort_unstable_by(|a, b| {
        (a.1 + 0.0).total_cmp(&(b.1 + 0.0)).then_with(|| a.0[..].cmp(&b.0))
    });
    Ok((members, with_scores))
}
