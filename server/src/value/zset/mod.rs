//! A sorted set: members ordered by score, and by their bytes where scores are equal.
//!
//! Every range is a range of ranks. Bounds on scores or members become ranks by counting.

mod large;
mod small;
mod tree;

use std::ops::Range;

use self::large::Large;
use self::small::Small;
use super::Element;
use super::packed::MAX_PACKED_LEN;

const MAX_PACKED_MEMBERS: usize = 128;

/// Members with scores, none of which is NaN. A range of ranks must not go past the length.
#[derive(Clone, Debug)]
pub(crate) struct SortedSet(Form);

#[derive(Clone, Debug)]
enum Form {
    Small(Small),
    Large(Box<Large>),
}

type Entries<'a> = Box<dyn DoubleEndedIterator<Item = (Element<'a>, f64)> + 'a>;

impl Default for SortedSet {
    fn default() -> Self {
        Self(Form::Small(Small::default()))
    }
}

impl SortedSet {
    /// An empty set with room for `members`, which must not be a number that nothing vouches for.
    pub(crate) fn with_capacity(members: usize) -> Self {
        if members <= MAX_PACKED_MEMBERS {
            return Self::default();
        }
        Self(Form::Large(Box::new(Large::with_capacity(members))))
    }

    pub(crate) fn len(&self) -> usize {
        match &self.0 {
            Form::Small(small) => small.len(),
            Form::Large(large) => large.len(),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(crate) fn score(&self, member: &[u8]) -> Option<f64> {
        match &self.0 {
            Form::Small(small) => small.find(member).map(|(_, score)| score),
            Form::Large(large) => large.score(member),
        }
    }

    /// The rank and the score of a member.
    pub(crate) fn find(&self, member: &[u8]) -> Option<(usize, f64)> {
        match &self.0 {
            Form::Small(small) => small.find(member),
            Form::Large(large) => large.find(member),
        }
    }

    /// Sets a member's score, and returns the one that it had. The caller has refused NaN.
    pub(crate) fn insert(&mut self, member: &[u8], score: f64) -> Option<f64> {
        debug_assert!(!score.is_nan());
        let small = match &mut self.0 {
            Form::Small(small) => small,
            Form::Large(large) => return large.insert(member, score),
        };
        if let Some((rank, old)) = small.find(member) {
            if old != score {
                small.remove_range(rank..rank + 1);
                small.insert(member, score);
            }
            return Some(old);
        } else if small.len() < MAX_PACKED_MEMBERS && member.len() <= MAX_PACKED_LEN {
            small.insert(member, score);
            return None;
        }
        let mut large = Box::new(Large::with_capacity(self.len() + 1));
        for (member, score) in self.iter() {
            large.insert(&member, score);
        }
        self.0 = Form::Large(large);
        self.insert(member, score)
    }

    /// Removes a member, and returns whether it was there.
    pub(crate) fn remove(&mut self, member: &[u8]) -> bool {
        match &mut self.0 {
            Form::Small(small) => small.remove(member),
            Form::Large(large) => large.remove(member),
        }
    }

    pub(crate) fn remove_range(&mut self, ranks: Range<usize>) {
        match &mut self.0 {
            Form::Small(small) => small.remove_range(ranks),
            Form::Large(large) => large.remove_range(ranks),
        }
    }

    /// Each member with its score, in ascending order.
    pub(crate) fn iter(&self) -> Entries<'_> {
        self.range(0..self.len())
    }

    pub(crate) fn range(&self, ranks: Range<usize>) -> Entries<'_> {
        match &self.0 {
            Form::Small(small) => Box::new(small.range(ranks)),
            Form::Large(large) => Box::new(large.range(ranks)),
        }
    }

    /// Counts the scores that are `before`, which must hold for some lowest ones and no others.
    pub(crate) fn count_scores(&self, before: impl Fn(f64) -> bool) -> usize {
        match &self.0 {
            Form::Small(_) => self.iter().take_while(|(_, score)| before(*score)).count(),
            Form::Large(large) => large.count_scores(before),
        }
    }

    /// As [`Self::count_scores`], by member. If the scores differ, the result is some rank.
    pub(crate) fn count_members(&self, before: impl Fn(&[u8]) -> bool) -> usize {
        match &self.0 {
            Form::Small(_) => self.iter().take_while(|(member, _)| before(member)).count(),
            Form::Large(large) => large.count_members(before),
        }
    }

    pub(crate) fn random(&self) -> Option<(Element<'_>, f64)> {
        self.range(fastrand::choice(0..self.len())?..self.len()).next()
    }

    /// One step of a scan, as a table's. A small set is visited whole.
    pub(crate) fn scan<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        visit: impl FnMut((Element<'a>, f64)),
    ) -> u64 {
        if let Form::Large(large) = &self.0 {
            return large.scan(cursor, count, visit);
        }
        self.iter().for_each(visit);
        0
    }

    /// The name that `OBJECT ENCODING` gives.
    pub(crate) fn encoding(&self) -> &'static str {
        match self.0 {
            Form::Small(_) => "listpack",
            Form::Large(_) => "skiplist",
        }
    }

    /// An estimate of the bytes allocated.
    pub(crate) fn memory(&self) -> usize {
        match &self.0 {
            Form::Small(small) => small.size(),
            Form::Large(large) => large.memory(),
        }
    }
}

impl<T: AsRef<[u8]>> FromIterator<(T, f64)> for SortedSet {
    fn from_iter<I: IntoIterator<Item = (T, f64)>>(entries: I) -> Self {
        let entries = entries.into_iter();
        let mut set = Self::with_capacity(entries.size_hint().0);
        for (member, score) in entries {
            set.insert(member.as_ref(), score);
        }
        set
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::value::element::arbitrary;

    fn contents(set: &SortedSet) -> Vec<(f64, Vec<u8>)> {
        set.iter().map(|(member, score)| (score, member.to_vec())).collect()
    }

    fn scores() -> impl Strategy<Value = f64> {
        prop_oneof![
            (-2..3).prop_map(f64::from),
            any::<i32>().prop_map(|n| f64::from(n) / 1000.0),
            proptest::num::f64::NORMAL,
            proptest::sample::select(&[f64::INFINITY, f64::NEG_INFINITY, i64::MAX as f64][..]),
        ]
    }

    proptest! {
        #[test]
        fn behaves_like_a_sorted_vector_and_leaves_clones_alone(
            edits in vec((0..8, arbitrary(12, 72), scores()), 0..80)
        ) {
            let (mut set, mut model) = (SortedSet::default(), Vec::<(f64, Vec<u8>)>::new());
            for (kind, member, score) in edits {
                let (clone, before) = (set.clone(), model.clone());
                let rank = model.iter().position(|(_, old)| *old == member);
                prop_assert_eq!(set.find(&member), rank.map(|rank| (rank, model[rank].0)));
                let below = model.partition_point(|(old, _)| *old < score);
                prop_assert_eq!(set.count_scores(|old| old < score), below);
                if kind == 0 {
                    set.remove_range(below.saturating_sub(2)..below);
                    model.drain(below.saturating_sub(2)..below);
                } else if kind == 1 {
                    prop_assert_eq!(set.remove(&member), rank.map(|r| model.remove(r)).is_some());
                } else {
                    prop_assert_eq!(set.insert(&member, score), rank.map(|r| model.remove(r).0));
                    let entry = (score, member);
                    model.insert(model.partition_point(|old| *old < entry), entry);
                }
                prop_assert_eq!(contents(&clone), before);
            }
            prop_assert_eq!((set.len(), contents(&set)), (model.len(), model));
        }
    }
}
