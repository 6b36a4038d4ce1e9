//! Adds and removes a stream's entries.
//!
//! What approximate trimming removes depends on how this node has packed the entries, so all
//! trimming is replicated as an exact length.

use smallvec::SmallVec;

use super::ids::{self, NewId};
use super::{bookkeeping_changed, limit};
use crate::command::prelude::*;
use crate::value::stream::{Id, Log, NodeLimits, Stream, Threshold, Trim};

/// Without a `LIMIT`, approximate trimming stops after this many nodes' worth of entries.
const DEFAULT_TRIM_NODES: usize = 100;
const MAX_DEFAULT_TRIM: usize = 1_000_000;

/// The options that `XADD` and `XTRIM` share.
#[derive(Default)]
struct TrimOptions {
    threshold: Option<Threshold>,
    approximate: bool,
    limit: Option<i64>,
}

pub(super) fn xadd(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (key, mut options) = (args[1], Options::new(&args[2..]));
    let (mut trim, mut may_create, mut new_id) = (TrimOptions::default(), true, NewId::Automatic);
    while let Some(word) = options.keyword() {
        if &*word == "nomkstream" {
            may_create = false;
        } else if !trim.accept(&word, &mut options)? {
            new_id = NewId::parse(options.current())?;
            break;
        }
    }
    let (trim, fields) = (trim.finish(ctx)?, options.rest());
    check_entry(new_id, fields)?;
    if !may_create && ctx.entry(key).is_none() {
        out.null();
        return Ok(());
    }
    let (now, config) = (ctx.now(), &ctx.engine.config);
    let limits =
        NodeLimits { entries: config.stream_node_max_entries, bytes: config.stream_node_max_bytes };
    let log = ctx.write_or_create::<Stream>(key)?.log_mut();
    let id = append(log, new_id, fields, limits, now)?.text();
    let (trimmed, len) = (trim.map_or(0, |(threshold, how)| log.trim(threshold, how)), log.len());
    ctx.changed(key, EventClass::STREAM, "xadd");
    let mut digits = itoa::Buffer::new();
    let mut effect = SmallVec::<[&[u8]; 16]>::from_slice(&[b"XADD", key]);
    if trimmed > 0 {
        ctx.notify(key, EventClass::STREAM, "xtrim");
        effect.extend_from_slice(&[b"MAXLEN", b"=", digits.format(len).as_bytes()]);
    }
    effect.push(&id);
    effect.extend_from_slice(fields);
    ctx.replicate_as(&effect);
    out.bulk(&*id);
    Ok(())
}

pub(super) fn xtrim(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (key, mut options, mut trim) = (args[1], Options::new(&args[2..]), TrimOptions::default());
    while let Some(word) = options.keyword() {
        if !trim.accept(&word, &mut options)? {
            return Err(Error::SYNTAX);
        }
    }
    if trim.threshold.is_none() && trim.limit.unwrap_or(0) == 0 {
        Err("ERR syntax error, XTRIM must be called with a trimming strategy")?;
    }
    let (trimmed, len) = match (trim.finish(ctx)?, ctx.write::<Stream>(key)?) {
        (Some((threshold, how)), Some(stream)) => {
            (stream.log_mut().trim(threshold, how), stream.len())
        }
        _ => (0, 0),
    };
    if trimmed > 0 {
        ctx.changed(key, EventClass::STREAM, "xtrim");
        ctx.replicate_as(&[b"XTRIM", key, b"MAXLEN", b"=", len.to_string().as_bytes()]);
    }
    out.count(trimmed);
    Ok(())
}

pub(super) fn xdel(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let mut deleted = 0;
    if let Some(log) = ctx.write::<Stream>(args[1])?.map(Stream::log_mut) {
        deleted = ids::all_exact(&args[2..])?.into_iter().filter(|&id| log.delete(id)).count();
    }
    if deleted > 0 {
        ctx.changed(args[1], EventClass::STREAM, "xdel");
    }
    out.count(deleted);
    Ok(())
}

pub(super) fn xsetid(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let smaller_than =
        |what| Error::new(format!("ERR The ID specified in XSETID is smaller than {what}"));
    let (id, mut options) = (ids::exact(args[2])?, Options::new(&args[3..]));
    let (mut added, mut max_deleted) = (None, Id::ZERO);
    while let Some(word) = options.keyword() {
        match &*word {
            "entriesadded" => {
                let count = u64::try_from(args::int(options.value()?)?);
                added = Some(count.map_err(|_| "ERR entries_added must be positive")?);
            }
            "maxdeletedid" => max_deleted = ids::exact(options.value()?)?,
            _ => return Err(Error::SYNTAX),
        }
        if id < max_deleted {
            return Err(smaller_than("the provided max_deleted_entry_id"));
        }
    }
    let is_obeying = ctx.is_obeying();
    let log = ctx.write::<Stream>(args[1])?.ok_or(Error::NO_SUCH_KEY)?.log_mut();
    // A primary older than Redis 7.2 allows this.
    if id < log.max_deleted_id && !is_obeying {
        return Err(smaller_than("current max_deleted_entry_id"));
    }
    if log.after(id).next().is_some() {
        return Err(smaller_than("the target stream top item"));
    }
    if added.is_some_and(|added| added < log.len() as u64) {
        Err("ERR The entries_added specified in XSETID is smaller than the target stream length")?;
    }
    log.set_last_id(id);
    log.entries_added = added.unwrap_or(log.entries_added);
    if max_deleted != Id::ZERO {
        log.max_deleted_id = max_deleted;
    }
    bookkeeping_changed(ctx, args[1], "xsetid");
    out.ok();
    Ok(())
}

/// Refuses all that would fail on an empty stream, so that a refusal never leaves a new one behind.
fn check_entry(id: NewId, fields: Args<'_>) -> Result {
    if fields.is_empty() || !fields.len().is_multiple_of(2) {
        return Err(Error::arity("xadd"));
    }
    if let NewId::Exact(Id::ZERO) = id {
        Err("ERR The ID specified in XADD must be greater than 0-0")?;
    }
    if fields.iter().map(|text| text.len()).sum::<usize>() > NodeLimits::MAX_BYTES {
        Err("ERR Elements are too large to be stored")?;
    }
    Ok(())
}

fn append(log: &mut Log, id: NewId, fields: Args<'_>, limits: NodeLimits, now: i64) -> Result<Id> {
    let exhausted = "ERR The stream has exhausted the last possible ID, unable to add more items";
    let id = id.resolve(log.last_id(), log.last_id().next().ok_or(exhausted)?, now);
    if !log.append(id, fields, limits) {
        Err("ERR The ID specified in XADD is equal or smaller than the target stream top item")?;
    }
    Ok(id)
}

impl TrimOptions {
    /// Takes `word` and its values if it is a trimming option, and returns whether it was.
    fn accept(&mut self, word: &str, options: &mut Options<'_>) -> Result<bool> {
        match (word, options.rest()) {
            ("limit", [_, ..]) => match args::int(options.value()?)? {
                ..0 => Err("ERR The LIMIT argument must be >= 0.")?,
                limit => self.limit = Some(limit),
            },
            ("maxlen" | "minid", [_, ..]) if self.threshold.is_some() => Err(
                "ERR syntax error, MAXLEN and MINID options at the same time are not compatible",
            )?,
            ("maxlen" | "minid", [first, more @ ..]) => {
                if matches!(*first, b"~" | b"=") && !more.is_empty() {
                    self.approximate = options.value()? == b"~";
                }
                self.threshold = Some(if word == "minid" {
                    Threshold::MinId(ids::exact(options.value()?)?)
                } else {
                    let len = usize::try_from(args::int(options.value()?)?);
                    Threshold::MaxLen(len.map_err(|_| "ERR The MAXLEN argument must be >= 0.")?)
                });
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn finish(self, ctx: &Ctx<'_>) -> Result<Option<(Threshold, Trim)>> {
        if self.threshold.is_none() && self.limit.unwrap_or(0) > 0 {
            Err("ERR syntax error, LIMIT cannot be used without specifying a trimming strategy")?;
        }
        // Redis replicates `~` as `=`, and leaves the `LIMIT` in.
        if self.limit.is_some() && !self.approximate && !ctx.is_obeying() {
            Err("ERR syntax error, LIMIT cannot be used without the special ~ option")?;
        }
        let node_entries = match ctx.engine.config.stream_node_max_entries {
            0 => NodeLimits::default().entries,
            entries => entries,
        };
        let usual = node_entries.saturating_mul(DEFAULT_TRIM_NODES).min(MAX_DEFAULT_TRIM);
        let how = match self.approximate {
            true => Trim::WholeNodes { limit: self.limit.map_or(usual, limit) },
            false => Trim::Exact,
        };
        Ok(self.threshold.map(|threshold| (threshold, how)))
    }
}
