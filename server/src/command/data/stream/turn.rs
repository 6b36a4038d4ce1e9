//! One command's work as a consumer of a group, and how that is replicated.
//!
//! Reading and claiming depend on the time, so replicas get their effects instead: `XGROUP
//! CREATECONSUMER`, `XCLAIM … FORCE`, `XACK` and `XGROUP SETID`. Any Redis from 7.0 on follows
//! them, and ends with the same positions, owners, delivery times and delivery counts.

use super::no_key_or_group;
use crate::command::prelude::*;
use crate::value::stream::{Group, Id, Log, Stream};

/// The most IDs in one replicated command.
const MAX_IDS: usize = 1024;

/// Names a consumer.
#[derive(Clone, Copy)]
pub(super) struct Member<'a> {
    pub(super) key: &'a [u8],
    pub(super) group: &'a [u8],
    pub(super) consumer: &'a [u8],
}

pub(super) struct Turn<'a> {
    pub(super) log: &'a Log,
    /// Its position may be changed directly, but its pending entries only through this turn.
    pub(super) group: &'a mut Group,
    consumer: &'a [u8],
    now: i64,
    delivery_time: i64,
    /// With their delivery counts.
    delivered: Vec<(Id, u64)>,
    forgotten: Vec<Id>,
    is_active: bool,
}

impl Member<'_> {
    /// Creates the consumer if need be, does `work`, and reports and replicates what has changed.
    pub(super) fn take_turn<T>(
        self,
        ctx: &mut Ctx<'_>,
        delivery_time: i64,
        work: impl FnOnce(&mut Turn<'_>) -> T,
    ) -> Result<T> {
        let (Self { key, group: name, consumer }, now) = (self, ctx.now());
        let found = ctx.write::<Stream>(key)?.and_then(|stream| stream.group_mut(name));
        let (log, group) = found.ok_or_else(|| no_key_or_group(key, name, ""))?;
        let (is_new, last_id) = (group.consumer(consumer).is_none(), group.last_id);
        group.see_consumer(consumer, now);
        let (delivered, forgotten) = (Vec::new(), Vec::new());
        let mut turn = Turn {
            log,
            group,
            consumer,
            now,
            delivery_time,
            delivered,
            forgotten,
            is_active: false,
        };
        let result = work(&mut turn);
        let Turn { group, delivered, forgotten, is_active, .. } = turn;
        if is_active {
            group.see_consumer(consumer, now).active_ms = Some(now);
        }
        let position = (group.last_id != last_id).then_some((group.last_id, group.entries_read));

        if is_new || position.is_some() || !delivered.is_empty() || !forgotten.is_empty() {
            ctx.touch_quietly(key);
        }
        if is_new {
            ctx.notify(key, EventClass::STREAM, "xgroup-createconsumer");
            ctx.replicate_as(&[b"XGROUP", &b"CREATECONSUMER"[..], key, name, consumer]);
        }
        for run in delivered.chunk_by(|a, b| a.1 == b.1).flat_map(|run| run.chunks(MAX_IDS)) {
            let (time, count) = (delivery_time.to_string(), run[0].1.to_string());
            let options =
                ["TIME", &time, "RETRYCOUNT", &count, "FORCE", "JUSTID"].map(str::as_bytes);
            let ids = run.iter().map(|(id, _)| *id);
            replicate_ids(ctx, &[b"XCLAIM", key, name, consumer, b"0"], ids, &options);
        }
        for ids in forgotten.chunks(MAX_IDS) {
            replicate_ids(ctx, &[b"XACK", key, name], ids.iter().copied(), &[]);
        }
        if let Some((last_id, read)) = position {
            let read = read.and_then(|read| i64::try_from(read).ok()).unwrap_or(-1).to_string();
            let setid: Args<'_> = &[b"XGROUP", b"SETID", key, name];
            replicate_ids(ctx, setid, [last_id].into_iter(), &[b"ENTRIESREAD", read.as_bytes()]);
        }
        Ok(result)
    }
}

impl Turn<'_> {
    /// Makes an entry that exists pending in this consumer, as delivered `count` times.
    pub(super) fn deliver(&mut self, id: Id, count: u64) {
        self.deliver_again(id, count);
        self.is_active = true;
    }

    /// The same for a consumer that reads its own history, which does not count as activity.
    pub(super) fn deliver_again(&mut self, id: Id, count: u64) {
        let count = count.min(i64::MAX as u64);
        self.group.assign(id, self.consumer, self.delivery_time, count);
        self.delivered.push((id, count));
    }

    /// Ends the delivery of an entry that has been deleted.
    pub(super) fn forget(&mut self, id: Id) {
        self.forgotten.extend(self.group.acknowledge(id).map(|_| id));
    }

    /// How often `id` has been delivered, if it is pending and was left alone for `min_idle` ms.
    pub(super) fn claimable(&self, id: Id, min_idle: i64) -> Option<u64> {
        let delivery = self.group.delivery(id)?;
        (delivery.idle_ms(self.now) >= min_idle).then_some(delivery.count)
    }
}

fn replicate_ids(ctx: &mut Ctx<'_>, head: Args<'_>, ids: impl Iterator<Item = Id>, tail: Args<'_>) {
    let ids: Vec<_> = ids.map(Id::text).collect();
    let ids = ids.iter().map(|id| &**id);
    let words: Vec<_> = head.iter().copied().chain(ids).chain(tail.iter().copied()).collect();
    ctx.replicate_as(&words);
}
