//! What the commands of hashes, lists, sets and sorted sets share.

use std::collections::HashSet;
use std::ops::Range;

use baton_proto::number::format_float;

use super::scan::Scan;
use crate::command::prelude::*;
use crate::value::{Element, Hash, Kind, Set, SortedSet, Typed};

/// Flags of a command that adds a few elements.
pub(super) const ADDING: Flags = WRITE | DENY_OOM | FAST;
/// Flags of a command that reads a few elements.
pub(super) const PROBING: Flags = READ_ONLY | FAST;
/// Flags of a command that waits for an element to take.
pub(super) const WAITING: Flags = WRITE | BLOCKING;
pub(super) const KEYS_THEN_TIMEOUT: Keys = Keys::Range(1, -2, 1);

/// A collection of distinct names: the fields of a hash, or the members of a set or sorted set.
pub(super) trait Members: Typed<View = Self> {
    const CLASS: EventClass;
    /// The event for a removal by name.
    const REMOVED: &str;
    /// The option that asks for details in a reply.
    const WITH_DETAILS: Option<&str>;

    fn len(&self) -> usize;
    fn remove(&mut self, name: &[u8]) -> bool;
    fn members(&self) -> impl Iterator<Item = Member<'_>>;
    fn random(&self) -> Option<Member<'_>>;
    fn scan<'a>(&'a self, cursor: u64, count: usize, visit: impl FnMut(Member<'a>)) -> u64;
}

#[derive(Clone, Copy)]
pub(super) struct Member<'a> {
    pub(super) name: Element<'a>,
    detail: Detail<'a>,
}

#[derive(Clone, Copy)]
enum Detail<'a> {
    None,
    Value(Element<'a>),
    Score(f64),
}

impl<'a> From<Element<'a>> for Member<'a> {
    fn from(name: Element<'a>) -> Self {
        Self { name, detail: Detail::None }
    }
}

impl<'a> From<(Element<'a>, Element<'a>)> for Member<'a> {
    fn from((name, value): (Element<'a>, Element<'a>)) -> Self {
        Self { name, detail: Detail::Value(value) }
    }
}

impl<'a> From<(Element<'a>, f64)> for Member<'a> {
    fn from((name, score): (Element<'a>, f64)) -> Self {
        Self { name, detail: Detail::Score(score) }
    }
}

macro_rules! members {
    ($type:ident, $class:ident, $removed:literal, $with_details:expr) => {
        impl Members for $type {
            const CLASS: EventClass = EventClass::$class;
            const REMOVED: &str = $removed;
            const WITH_DETAILS: Option<&str> = $with_details;

            fn len(&self) -> usize {
                self.len()
            }

            fn remove(&mut self, name: &[u8]) -> bool {
                self.remove(name)
            }

            fn members(&self) -> impl Iterator<Item = Member<'_>> {
                self.iter().map(Member::from)
            }

            fn random(&self) -> Option<Member<'_>> {
                self.random().map(Member::from)
            }

            fn scan<'a>(
                &'a self,
                cursor: u64,
                count: usize,
                mut visit: impl FnMut(Member<'a>),
            ) -> u64 {
                self.scan(cursor, count, |found| visit(found.into()))
            }
        }
    };
}

members!(Hash, HASH, "hdel", Some("withvalues"));
members!(Set, SET, "srem", None);
members!(SortedSet, ZSET, "zrem", Some("withscores"));

/// How a reply lists members.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Layout {
    Names,
    /// Each name, then its detail.
    Flat,
    /// An array of two for each.
    Pairs,
}

impl Layout {
    /// Details come in pairs in RESP3, and flat in RESP2.
    pub(super) fn new(with_details: bool, out: &Reply) -> Self {
        match (with_details, out.is_resp3()) {
            (false, _) => Self::Names,
            (true, false) => Self::Flat,
            (true, true) => Self::Pairs,
        }
    }

    /// Writes an array of the first `len` members.
    pub(super) fn reply<'a>(
        self,
        len: usize,
        members: impl IntoIterator<Item: Into<Member<'a>>>,
        out: &mut Reply,
    ) {
        out.array(if self == Self::Flat { 2 * len } else { len });
        for Member { name, detail } in members.into_iter().take(len).map(Into::into) {
            if out.is_full() {
                break;
            } else if self == Self::Pairs {
                out.array(2);
            }
            out.bulk(name);
            match detail {
                _ if self == Self::Names => {}
                Detail::None => {}
                Detail::Value(value) => out.bulk(value),
                Detail::Score(score) => out.double(score),
            }
        }
    }
}

/// `HLEN`, `SCARD` and `ZCARD`.
pub(super) fn count<T: Members>(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    out.count(ctx.read::<T>(args[1])?.map_or(0, T::len));
    Ok(())
}

/// `HDEL`, `SREM` and `ZREM`.
pub(super) fn remove<T: Members>(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let remove = |members: &mut T| args[2..].iter().filter(|name| members.remove(name)).count();
    let removed = ctx.write::<T>(args[1])?.map_or(0, remove);
    if removed > 0 {
        ctx.changed_many(args[1], T::CLASS, T::REMOVED, removed);
    }
    out.count(removed);
    Ok(())
}

/// `HSCAN`, `SSCAN` and `ZSCAN`.
pub(super) fn scan<T: Members>(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (mut cursor, mut found) = (Scan::cursor(args[2])?, Vec::new());
    if let Some(members) = ctx.read::<T>(args[1])? {
        let scan = Scan::options(&args[3..], false)?;
        cursor = members.scan(cursor, scan.count, |member| found.push(member));
        found.retain(|member| scan.matches(&member.name));
    } else {
        cursor = 0;
    }
    Scan::begin_reply(cursor, out);
    out.array(found.len() * (1 + usize::from(T::WITH_DETAILS.is_some())));
    for Member { name, detail } in found {
        out.bulk(name);
        match detail {
            Detail::None => {}
            Detail::Value(value) => out.bulk(value),
            Detail::Score(score) => out.bulk(format_float(score)),
        }
    }
    Ok(())
}

/// `HRANDFIELD`, `SRANDMEMBER` and `ZRANDMEMBER`.
pub(super) fn random<T: Members>(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (count, rest) = match args[2..] {
        [] => {
            out.bulk_or_null(ctx.read::<T>(args[1])?.and_then(T::random).map(|member| member.name));
            return Ok(());
        }
        [_, _, ..] if T::WITH_DETAILS.is_none() => return Err(Error::SYNTAX),
        [count, ref rest @ ..] => (args::int_in(count, -i64::MAX..=i64::MAX)?, rest),
    };
    let layout = match (rest, T::WITH_DETAILS) {
        ([], _) => Layout::Names,
        ([word], Some(option)) if is(word, option) => Layout::new(true, out),
        _ => return Err(Error::SYNTAX),
    };
    if layout != Layout::Names && count.abs() > i64::MAX / 2 {
        Err("ERR value is out of range")?;
    }
    let wanted = count.unsigned_abs() as usize;
    match ctx.read::<T>(args[1])? {
        None => out.array(0),
        Some(members) if count >= 0 => {
            let picked = pick_distinct(members, wanted);
            layout.reply(picked.len(), picked, out);
        }
        Some(members) if is_dense(members.len(), wanted) => {
            let all: Vec<_> = members.members().collect();
            layout.reply(wanted, std::iter::from_fn(|| fastrand::choice(&all).copied()), out);
        }
        Some(members) => layout.reply(wanted, std::iter::from_fn(|| members.random()), out),
    }
    Ok(())
}

/// Whether listing all members costs less than drawing `count` of them one by one.
fn is_dense(len: usize, count: usize) -> bool {
    count > len / 8
}

/// `count` different members at random, or all in their order if there are no more than that.
pub(super) fn pick_distinct<T: Members>(members: &T, count: usize) -> Vec<Member<'_>> {
    if !is_dense(members.len(), count) {
        let mut seen = HashSet::with_capacity(count);
        let draws = std::iter::from_fn(|| members.random());
        return draws.filter(|member| seen.insert(member.name)).take(count).collect();
    }
    let mut all: Vec<_> = members.members().collect();
    if count < all.len() {
        fastrand::shuffle(&mut all);
        all.truncate(count);
    }
    all
}

/// The indexes from `start` to `stop`, both included, where negative ones count from the end.
pub(super) fn index_range(start: i64, stop: i64, len: usize) -> Range<usize> {
    let len = len as i64;
    let absolute = |index: i64| if index < 0 { index + len } else { index };
    let start = absolute(start).clamp(0, len);
    start as usize..absolute(stop).saturating_add(1).clamp(start, len) as usize
}

/// The count of a command such as `SPOP key [count]`.
pub(super) fn optional_count(args: Args<'_>) -> Result<Option<usize>> {
    match args[2..] {
        [] => Ok(None),
        [count] => args::at_least(count, 0, Error::NOT_POSITIVE).map(Some),
        _ => Err(Error::SYNTAX),
    }
}

/// An end of a collection that elements can be taken from.
pub(super) trait PopEnd: Copy {
    const KIND: Kind;

    fn parse(arg: &[u8]) -> Result<Self>;
    /// The plain command that pops from this end.
    fn command(self) -> &'static [u8];
    /// Replies with an array of up to `count` elements, removes them, and returns their number.
    fn take(self, ctx: &mut Ctx<'_>, key: &[u8], count: usize, out: &mut Reply) -> Result<usize>;
}

/// `LMPOP`, `ZMPOP` and their blocking forms. `args` are `numkeys key [key ...] end [COUNT count]`.
pub(super) fn multi_pop<E: PopEnd>(
    ctx: &mut Ctx<'_>,
    args: Args<'_>,
    timeout: Option<&[u8]>,
    out: &mut Reply,
) -> Result {
    let key_count = args::at_least(args[0], 1, "ERR numkeys should be greater than 0")?;
    let (keys, rest) = args[1..].split_at_checked(key_count).ok_or(Error::SYNTAX)?;
    let mut options = Options::new(rest);
    let (end, mut count) = (E::parse(options.value()?)?, None);
    while let Some(word) = options.keyword() {
        if &*word != "count" || count.is_some() {
            return Err(Error::SYNTAX);
        }
        count = Some(args::at_least(options.value()?, 1, "ERR count should be greater than 0")?);
    }
    if let Some(key) = first_or_block(ctx, keys, E::KIND, timeout, || out.null_array())? {
        out.array(2);
        out.bulk(key);
        let taken = end.take(ctx, key, count.unwrap_or(1), out)?;
        ctx.replicate_as(&[end.command(), key, &Element::from(taken as i64)]);
    }
    Ok(())
}

/// The first of `keys` that exists, which must hold a `kind`. If there is none, the command has
/// been dealt with: it blocks if it has a `timeout` and may, and else `nothing` is its reply.
pub(super) fn first_or_block<'a>(
    ctx: &mut Ctx<'_>,
    keys: Args<'a>,
    kind: Kind,
    timeout: Option<&[u8]>,
    nothing: impl FnOnce(),
) -> Result<Option<&'a [u8]>> {
    let timeout = timeout.map(|seconds| args::timeout_seconds(seconds, ctx.now())).transpose()?;
    match (keys.iter().find_map(|&key| Some((key, ctx.get(key)?.kind()))), timeout) {
        (Some((key, found)), _) if found == kind => return Ok(Some(key)),
        (Some(_), _) => return Err(Error::WRONG_TYPE),
        (None, Some(timeout)) if ctx.may_block() => _ = ctx.block_on(keys, kind, timeout),
        (None, _) => nothing(),
    }
    Ok(None)
}

/// Replicates `command key words...` in place of the request, in as many commands as it takes to
/// keep each short. Pairs of words stay together.
pub(super) fn replicate_words(
    ctx: &mut Ctx<'_>,
    command: &str,
    key: &[u8],
    words: &[impl AsRef<[u8]>],
) {
    const BATCH: usize = 1024;
    for batch in words.chunks(BATCH) {
        let head = [command.as_bytes(), key].into_iter();
        ctx.replicate_as(&head.chain(batch.iter().map(AsRef::as_ref)).collect::<Vec<_>>());
    }
}
