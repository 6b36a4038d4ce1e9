//! A consumer group: how far it has read, and which consumer owes an acknowledgement for what.
//!
//! Invariant: an ID is pending in the group exactly if it is pending in one consumer, the one that
//! its [`Delivery`] names.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::id_map::IdMap;
use super::{Id, Log};

#[derive(Debug, Clone)]
pub(crate) struct Group {
    /// The last ID that was handed out.
    pub last_id: Id,
    /// How many entries the stream had ever had at `last_id`, if that is known.
    pub entries_read: Option<u64>,
    pending: IdMap<Delivery>,
    consumers: BTreeMap<Arc<[u8]>, Consumer>,
}

/// An entry that was handed out and has not been acknowledged.
#[derive(Debug, Clone)]
pub(crate) struct Delivery {
    pub consumer: Arc<[u8]>,
    pub time_ms: i64,
    pub count: u64,
}

#[derive(Debug, Clone)]
pub(crate) struct Consumer {
    /// When it last tried to read or claim.
    pub seen_ms: i64,
    /// When it last got something.
    pub active_ms: Option<i64>,
    name: Arc<[u8]>,
    pending: IdMap<()>,
}

impl Group {
    pub fn new(last_id: Id, entries_read: Option<u64>) -> Self {
        Self { last_id, entries_read, pending: IdMap::default(), consumers: BTreeMap::new() }
    }

    /// Moves past `id`, the next entry of `log`.
    pub fn advance(&mut self, log: &Log, id: Id) {
        match self.entries_read {
            Some(read) if !log.has_gaps_from(id) => self.entries_read = read.checked_add(1),
            _ if log.entries_added > 0 => self.entries_read = log.added_up_to(id),
            _ => {}
        }
        self.last_id = id;
    }

    /// How many entries of `log` have not been handed out, where that can be known.
    pub fn lag(&self, log: &Log) -> Option<i64> {
        let counted =
            self.entries_read.filter(|_| log.entries_added > 0 && !log.has_gaps_from(self.last_id));
        let read = counted.or_else(|| log.added_up_to(self.last_id))?;
        Some(log.entries_added.wrapping_sub(read) as i64)
    }

    /// The consumers, by name.
    pub fn consumers(&self) -> impl ExactSizeIterator<Item = &Consumer> {
        self.consumers.values()
    }

    pub fn consumer(&self, name: &[u8]) -> Option<&Consumer> {
        self.consumers.get(name)
    }

    /// Finds or creates a consumer, and notes that it was seen.
    pub fn see_consumer(&mut self, name: &[u8], now_ms: i64) -> &mut Consumer {
        let name = self.consumer(name).map_or_else(|| name.into(), |known| known.name.clone());
        let consumer = self.consumers.entry(name).or_insert_with_key(|name| Consumer {
            seen_ms: now_ms,
            active_ms: None,
            name: name.clone(),
            pending: IdMap::default(),
        });
        consumer.seen_ms = now_ms;
        consumer
    }

    /// Returns how many pending entries went with the consumer, if there was one.
    pub fn remove_consumer(&mut self, name: &[u8]) -> Option<usize> {
        let consumer = self.consumers.remove(name)?;
        for id in consumer.pending_from(Id::ZERO) {
            self.pending.remove(id);
        }
        Some(consumer.pending_len())
    }

    pub fn pending_len(&self) -> usize {
        self.pending.len()
    }

    pub fn pending_from(&self, start: Id) -> impl DoubleEndedIterator<Item = (Id, &Delivery)> {
        self.pending.iter_from(start)
    }

    /// The entries from `start` on that are pending in one of this group's consumers.
    pub fn pending_of<'a>(
        &'a self,
        consumer: &'a Consumer,
        start: Id,
    ) -> impl Iterator<Item = (Id, &'a Delivery)> {
        consumer.pending_from(start).filter_map(|id| Some((id, self.delivery(id)?)))
    }

    pub fn delivery(&self, id: Id) -> Option<&Delivery> {
        self.pending.get(id)
    }

    /// Makes `id` pending in `consumer`, and in no other. Does nothing for an unknown consumer.
    pub fn assign(&mut self, id: Id, consumer: &[u8], time_ms: i64, count: u64) {
        let Some(owner) = self.consumers.get_mut(consumer) else { return };
        owner.pending.insert(id, ());
        let delivery = Delivery { consumer: owner.name.clone(), time_ms, count };
        if let Some(earlier) = self.pending.insert(id, delivery)
            && *earlier.consumer != *consumer
        {
            self.release(id, &earlier);
        }
    }

    /// Ends the delivery of `id`, and returns it if there was one.
    pub fn acknowledge(&mut self, id: Id) -> Option<Delivery> {
        let delivery = self.pending.remove(id)?;
        self.release(id, &delivery);
        Some(delivery)
    }

    pub(super) fn memory(&self) -> usize {
        let consumers = self.consumers().map(|consumer| {
            size_of::<Consumer>() + consumer.name.len() + consumer.pending.memory()
        });
        size_of::<Self>() + self.pending.memory() + consumers.sum::<usize>()
    }

    fn release(&mut self, id: Id, delivery: &Delivery) {
        if let Some(owner) = self.consumers.get_mut(&delivery.consumer) {
            owner.pending.remove(id);
        }
    }
}

impl Delivery {
    pub fn idle_ms(&self, now_ms: i64) -> i64 {
        now_ms.saturating_sub(self.time_ms).max(0)
    }
}

impl Consumer {
    pub fn name(&self) -> &[u8] {
        &self.name
    }

    pub fn pending_len(&self) -> usize {
        self.pending.len()
    }

    pub fn pending_from(&self, start: Id) -> impl Iterator<Item = Id> {
        self.pending.iter_from(start).map(|(id, ())| id)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pending_entry_has_one_owner() {
        let id = |ms| Id { ms, seq: 0 };
        let mut group = Group::new(Id::ZERO, None);
        group.see_consumer(b"a", 0);
        group.see_consumer(b"b", 0);
        (1..=3).for_each(|ms| group.assign(id(ms), b"a", 0, 1));
        group.assign(id(1), b"a", 5, 2);
        group.assign(id(2), b"b", 5, 2);
        assert!(group.acknowledge(id(3)).is_some());
        assert_eq!(group.remove_consumer(b"a"), Some(1));
        let left: Vec<_> = group.pending_from(Id::ZERO).map(|(id, d)| (id, &*d.consumer)).collect();
        assert_eq!(left, [(id(2), &b"b"[..])]);
    }
}
