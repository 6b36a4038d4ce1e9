//! A small sorted set: each member, then its score, packed in ascending order.

use std::ops::Range;

use crate::value::Element;
use crate::value::packed::{Item, Packed, Pairs, Place, read_int};

/// A score that is not an integer is stored as a 32-bit count of these parts, if that is exact,
/// and else as its eight bytes. Redis stores the digits, which for `0.1` are fewer than eight.
const PARTS: f64 = 1000.0;

#[derive(Clone, Debug, Default)]
pub(super) struct Small(Packed);

impl Small {
    pub(super) fn len(&self) -> usize {
        self.0.len() / 2
    }

    /// The size of the allocation.
    pub(super) fn size(&self) -> usize {
        self.0.size()
    }

    /// The rank and the score of a member.
    pub(super) fn find(&self, member: &[u8]) -> Option<(usize, f64)> {
        self.locate(member).map(|(place, score)| (place.index / 2, score))
    }

    /// Adds a member that is not in the set. A negative zero loses its sign, as in Redis.
    pub(super) fn insert(&mut self, member: &[u8], score: f64) {
        // From the back, since scores are often times, and files list them in ascending order.
        let mut pairs = self.0.pairs();
        let mut place = pairs.0.back;
        while let Some((old, old_score)) = pairs.next_back() {
            let old_score = read_score(old_score);
            if old_score < score || old_score == score && *old.element() < *member {
                break;
            }
            place = pairs.0.back;
        }
        let parts = (score * PARTS).round() as i32;
        let (short, long) = (parts.to_le_bytes(), score.to_le_bytes());
        let stored = if score as i64 as f64 == score {
            Item::Int(score as i64)
        } else {
            Item::Bytes(if f64::from(parts) / PARTS == score { &short } else { &long })
        };
        self.0.splice(place, 0, &[Item::new(member), stored]);
    }

    pub(super) fn remove(&mut self, member: &[u8]) -> bool {
        self.locate(member).map(|(place, _)| self.0.splice(place, 2, &[])).is_some()
    }

    pub(super) fn remove_range(&mut self, ranks: Range<usize>) {
        self.0.splice(self.0.place(2 * ranks.start), 2 * ranks.len(), &[]);
    }

    pub(super) fn range(
        &self,
        ranks: Range<usize>,
    ) -> impl DoubleEndedIterator<Item = (Element<'_>, f64)> {
        Pairs(self.0.range(2 * ranks.start..2 * ranks.end))
            .map(|(member, score)| (member.element(), read_score(score)))
    }

    fn locate(&self, member: &[u8]) -> Option<(Place, f64)> {
        let mut found = self.0.find(Item::new(member), 2)?;
        Some((found.front, read_score(found.nth(1)?)))
    }
}

fn read_score(stored: Item) -> f64 {
    match stored {
        Item::Int(score) => score as f64,
        Item::Bytes(bytes) => match bytes.try_into() {
            Ok(long) => f64::from_le_bytes(long),
            Err(_) => read_int(bytes) as f64 / PARTS,
        },
    }
}
