//! Hands pending entries over to another consumer.

use baton_proto::number::parse_int;

use super::turn::{Member, Turn};
use super::{existing_group, ids, write_array, write_entry};
use crate::command::prelude::*;
use crate::value::stream::{Entry, Id};

const DEFAULT_COUNT: i64 = 100;
/// `XAUTOCLAIM` looks at no more than this many pending entries for each that it may claim.
const LOOKS_PER_CLAIM: usize = 10;

#[derive(Default)]
struct ClaimOptions {
    delivery_time: Option<i64>,
    count: Option<u64>,
    force: bool,
    just_id: bool,
    last_id: Id,
}

pub(super) fn xclaim(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (member, now) = (Member { key: args[1], group: args[2], consumer: args[3] }, ctx.now());
    existing_group(ctx, member.key, member.group)?;
    let min_idle = parse_int(args[4]).ok_or("ERR Invalid min-idle-time argument for XCLAIM")?;
    let ids: Vec<_> = args[5..].iter().map_while(|arg| ids::exact(arg).ok()).collect();
    let options = ClaimOptions::parse(&args[5 + ids.len()..], now)?;
    // The primary's clock may be ahead of this one.
    let latest = if ctx.is_obeying() { i64::MAX } else { now };
    let time = options.delivery_time.filter(|time| (0..=latest).contains(time)).unwrap_or(now);
    member.take_turn(ctx, time, |turn| {
        turn.group.last_id = turn.group.last_id.max(options.last_id);
        let claimed = ids.iter().filter_map(|&id| options.claim(turn, id, min_idle));
        write_array(out, claimed, |out, entry| options.write(out, entry));
    })
}

pub(super) fn xautoclaim(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    const MAX_COUNT: i64 = i64::MAX / 16;
    let min_idle = parse_int(args[4]).ok_or("ERR Invalid min-idle-time argument for XAUTOCLAIM")?;
    let (start, mut words) = (ids::start(args[5])?, Options::new(&args[6..]));
    let (mut options, mut count) = (ClaimOptions::default(), DEFAULT_COUNT);
    while let Some(word) = words.keyword() {
        match &*word {
            "justid" => options.just_id = true,
            "count" => {
                let given = parse_int(words.value()?).filter(|n| (1..=MAX_COUNT).contains(n));
                count = given.ok_or("ERR COUNT must be > 0")?;
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    let (member, now) = (Member { key: args[1], group: args[2], consumer: args[3] }, ctx.now());
    member.take_turn(ctx, now, |turn| {
        let first_from = |turn: &Turn<'_>, id| turn.group.pending_from(id).next().map(|(id, _)| id);
        let (mut next, mut claimed, mut deleted) = (first_from(turn, start), vec![], vec![]);
        for _ in 0..count as usize * LOOKS_PER_CLAIM {
            let has_room = claimed.len() + deleted.len() < count as usize;
            let Some(id) = next.filter(|_| has_room) else { break };
            claimed.extend(options.claim(turn, id, min_idle));
            if turn.group.delivery(id).is_none() {
                deleted.push(id.text());
            }
            next = id.next().and_then(|after| first_from(turn, after));
        }
        out.array(3);
        out.bulk(next.unwrap_or(Id::ZERO).text());
        write_array(out, claimed, |out, entry| options.write(out, entry));
        out.bulks(deleted);
    })
}

impl ClaimOptions {
    fn parse(args: Args<'_>, now: i64) -> Result<Self> {
        let (mut parsed, mut options) = (Self::default(), Options::new(args));
        while let Some(word) = options.keyword() {
            let number = |options: &mut Options<'_>| -> Result<i64> {
                let invalid =
                    || format!("ERR Invalid {} option argument for XCLAIM", word.to_uppercase());
                Ok(parse_int(options.value()?).ok_or_else(invalid)?)
            };
            match (&*word, options.rest()) {
                ("force", _) => parsed.force = true,
                ("justid", _) => parsed.just_id = true,
                ("idle", [_, ..]) => parsed.delivery_time = now.checked_sub(number(&mut options)?),
                ("time", [_, ..]) => parsed.delivery_time = Some(number(&mut options)?),
                ("retrycount", [_, ..]) => parsed.count = number(&mut options)?.try_into().ok(),
                ("lastid", [_, ..]) => parsed.last_id = ids::exact(options.value()?)?,
                _ => Err(format!(
                    "ERR Unrecognized XCLAIM option '{}'",
                    args::shown(options.current())
                ))?,
            }
        }
        Ok(parsed)
    }

    /// Returns the entry if it was claimed. One that was deleted stops being pending instead.
    fn claim<'a>(&self, turn: &mut Turn<'a>, id: Id, min_idle: i64) -> Option<Entry<'a>> {
        let Some(entry) = turn.log.get(id) else {
            turn.forget(id);
            return None;
        };
        let is_forced = self.force && turn.group.delivery(id).is_none();
        let before = if is_forced { 1 } else { turn.claimable(id, min_idle)? };
        turn.deliver(id, self.count.unwrap_or(before.saturating_add((!self.just_id).into())));
        Some(entry)
    }

    fn write(&self, out: &mut Reply, entry: Entry<'_>) {
        if self.just_id { out.bulk(entry.id.text()) } else { write_entry(out, entry) }
    }
}
