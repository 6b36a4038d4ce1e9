//! A large sorted set: a table by member and a tree by score, which hold the same records.

use std::cmp::Ordering;
use std::ops::Range;

use super::tree::Tree;
use crate::store::table::{self, Keyed, Table};
use crate::value::Element;
use crate::value::shared::Shared;

#[derive(Clone, Debug)]
pub(super) struct Large {
    index: Table<Record>,
    order: Tree<Ranked>,
}

/// The score, then the member.
#[derive(Clone, Debug)]
struct Record(Shared);

/// A record with a copy of its score, so that a search reads records only on ties.
#[derive(Clone, Debug)]
struct Ranked {
    score: f64,
    record: Record,
}

impl Record {
    fn score(&self) -> f64 {
        f64::from_ne_bytes(*self.0.first_chunk().expect("a record starts with its score"))
    }
}

impl Keyed for Record {
    fn key(&self) -> &[u8] {
        &self.0[size_of::<f64>()..]
    }
}

impl Ord for Ranked {
    fn cmp(&self, other: &Self) -> Ordering {
        let by_score = self.score.partial_cmp(&other.score).unwrap_or(Ordering::Equal);
        by_score.then_with(|| self.record.key().cmp(other.record.key()))
    }
}

impl PartialOrd for Ranked {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Ranked {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Ranked {}

impl Large {
    pub(super) fn with_capacity(members: usize) -> Self {
        Self { index: Table::with_capacity(members), order: Tree::default() }
    }

    pub(super) fn len(&self) -> usize {
        self.index.len()
    }

    pub(super) fn score(&self, member: &[u8]) -> Option<f64> {
        self.index.get(table::hash(member), member).map(Record::score)
    }

    /// The rank and the score of a member.
    pub(super) fn find(&self, member: &[u8]) -> Option<(usize, f64)> {
        let score = self.score(member)?;
        Some((self.rank(member, score), score))
    }

    /// Sets a member's score, and returns the one that it had.
    pub(super) fn insert(&mut self, member: &[u8], score: f64) -> Option<f64> {
        let hash = table::hash(member);
        let new_record = || Record(Shared::concat(&[&score.to_ne_bytes(), member]));
        let (old, record) = match self.index.get_mut(hash, member) {
            Some(record) if record.score() == score => return Some(record.score()),
            Some(record) => (Some(std::mem::replace(record, new_record()).score()), record.clone()),
            None => (None, self.index.insert_new(hash, new_record()).clone()),
        };
        if let Some(old) = old {
            self.order.remove(self.rank(member, old));
        }
        self.order.insert(Ranked { score, record });
        old
    }

    pub(super) fn remove(&mut self, member: &[u8]) -> bool {
        let Some(record) = self.index.remove(table::hash(member), member) else { return false };
        self.order.remove(self.rank(member, record.score()));
        true
    }

    pub(super) fn remove_range(&mut self, ranks: Range<usize>) {
        for rank in ranks.rev() {
            let Ranked { record, .. } = self.order.remove(rank);
            self.index.remove(table::hash(record.key()), record.key());
        }
    }

    pub(super) fn range(
        &self,
        ranks: Range<usize>,
    ) -> impl DoubleEndedIterator<Item = (Element<'_>, f64)> {
        self.order.range(ranks).map(|entry| (entry.record.key().into(), entry.score))
    }

    pub(super) fn count_scores(&self, before: impl Fn(f64) -> bool) -> usize {
        self.order.partition_point(|entry| before(entry.score))
    }

    pub(super) fn count_members(&self, before: impl Fn(&[u8]) -> bool) -> usize {
        self.order.partition_point(|entry| before(entry.record.key()))
    }

    pub(super) fn scan<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut((Element<'a>, f64)),
    ) -> u64 {
        self.index.scan(cursor, count, |record| visit((record.key().into(), record.score())))
    }

    pub(super) fn memory(&self) -> usize {
        let records = Shared::memory(self.index.iter().map(|record| &record.0), self.len());
        self.index.overhead() + self.order.overhead() + records
    }

    fn rank(&self, member: &[u8], score: f64) -> usize {
        self.order.partition_point(|entry| {
            entry.score < score || entry.score == score && entry.record.key() < member
        })
    }
}
