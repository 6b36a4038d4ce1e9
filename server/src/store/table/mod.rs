//! A hash table made of small segments that split one at a time (extendible hashing).
//!
//! No operation touches more than one segment's items, so growth never pauses. A clone shares its
//! segments and copies each on its first change, which lets a snapshot hold a huge collection.
//!
//! A key's *position* is [`POSITION_BITS`] bits of its hash. A segment of depth `d` owns all
//! positions that share its first `d` bits. Segments never merge, so a position that once began a
//! segment always does: that is what keeps a scan's cursor valid.

mod segment;

use std::hash::{BuildHasher, Hasher, RandomState};
use std::marker::PhantomData;
use std::sync::{Arc, LazyLock};

use self::segment::{Holder, Segment};

const POSITION_BITS: u32 = 26;
const BUCKET_BITS: u32 = 11;
/// The most buckets that a cursor can tell apart.
pub(super) const MAX_BUCKETS: usize = 1 << BUCKET_BITS;
const LAYOUT_BITS: u32 = 15;

/// An item that carries its own key.
pub(crate) trait Keyed: Clone {
    /// The size of a segment. It is small by default, because the first write to a segment that a
    /// snapshot shares has to copy all of it.
    const BUCKETS: usize = 256;

    fn key(&self) -> &[u8];

    /// Asks the processor to fetch the key, without waiting for it.
    fn prefetch(&self) {}
}

/// SipHash under a key drawn at start, so that clients cannot aim keys at one segment.
pub(crate) fn hash(key: &[u8]) -> u64 {
    static SEED: LazyLock<RandomState> = LazyLock::new(RandomState::new);
    let mut hasher = SEED.build_hasher();
    hasher.write(key);
    hasher.finish()
}

/// hashbrown uses the top seven bits of a hash and the lowest ones, so take those in between.
fn position(hash: u64) -> usize {
    (hash << 7 >> (64 - POSITION_BITS)) as usize
}

/// Items by key. Methods that take a `hash` expect [`hash`] of that key.
#[derive(Clone, Debug)]
pub(crate) struct Table<T, H = Arc<Segment<T>>> {
    /// For each value of a position's first `depth` bits, an index into `segments`.
    directory: Vec<u32>,
    depth: u32,
    segments: Vec<H>,
    len: usize,
    item: PhantomData<T>,
}

/// A table that is never cloned.
pub(crate) type Unshared<T> = Table<T, Segment<T>>;

impl<T: Keyed, H: Holder<T>> Default for Table<T, H> {
    fn default() -> Self {
        Self::with_capacity(0)
    }
}

impl<T: Keyed, H: Holder<T>> Table<T, H> {
    /// What hashbrown fits in that many buckets.
    const SEGMENT_CAPACITY: usize = T::BUCKETS / 8 * 7;

    /// A table that takes `capacity` items with next to no splitting.
    pub(crate) fn with_capacity(capacity: usize) -> Self {
        // Segments fill unevenly: leave about three standard deviations of room.
        let count = capacity
            .div_ceil(Self::SEGMENT_CAPACITY - 3 * Self::SEGMENT_CAPACITY.isqrt())
            .next_power_of_two();
        let depth = count.ilog2().min(POSITION_BITS);
        let each = if depth == 0 { capacity } else { Self::SEGMENT_CAPACITY };
        let segments = (0..1 << depth).map(|_| Segment::new(depth, 0, each).into()).collect();
        Self { directory: (0..1 << depth).collect(), depth, segments, len: 0, item: PhantomData }
    }

    /// Moves all items at once to a table of that capacity. Cursors do not survive it.
    pub(crate) fn resize(&mut self, capacity: usize) {
        let old = std::mem::replace(self, Self::with_capacity(capacity));
        for item in old.segments.into_iter().flat_map(|segment| segment.into_inner().items) {
            self.insert_new(hash(item.key()), item);
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn get(&self, hash: u64, key: &[u8]) -> Option<&T> {
        self.prefetch(hash);
        self.find(hash, |item| item.key() == key)
    }

    /// Starts fetching what a search for `hash` reads before it comes to an item's key.
    pub(crate) fn prefetch(&self, hash: u64) {
        self.segment_at(position(hash)).prefetch(hash);
    }

    /// The first item that `accept`s among those which may have this hash.
    pub(crate) fn find(&self, hash: u64, accept: impl FnMut(&T) -> bool) -> Option<&T> {
        self.segment_at(position(hash)).items.find(hash, accept)
    }

    /// The caller must leave the item's key as it is.
    pub(crate) fn get_mut(&mut self, hash: u64, key: &[u8]) -> Option<&mut T> {
        let segment = self.segment_mut(hash);
        segment.prefetch(hash);
        segment.items.find_mut(hash, |item| item.key() == key)
    }

    /// Adds an item whose key is not in the table.
    pub(crate) fn insert_new(&mut self, hash: u64, item: T) -> &mut T {
        self.make_room(hash);
        self.len += 1;
        self.segment_mut(hash).put(hash, item)
    }

    pub(crate) fn remove(&mut self, hash: u64, key: &[u8]) -> Option<T> {
        let segment = self.segment_mut(hash);
        let (item, _) = segment.items.find_entry(hash, |item| item.key() == key).ok()?.remove();
        if segment.items.len() < segment.items.num_buckets() / 16 {
            segment.rebuild(segment.items.len() * 2);
        }
        self.len -= 1;
        Some(item)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        self.segments.iter().flat_map(|segment| &segment.borrow().items)
    }

    /// An item picked at random, close to uniformly.
    pub(crate) fn random(&self) -> Option<&T> {
        const ATTEMPTS: usize = 256;
        let count = self.segments.len();
        let pick = |segment: usize| {
            let items = &self.segments[segment].borrow().items;
            items.get_bucket(fastrand::usize(..items.num_buckets()))
        };
        if self.len == 0 {
            return None;
        }
        (0..ATTEMPTS).find_map(|_| pick(fastrand::usize(..count))).or_else(|| {
            // Nearly all segments are empty: walk from a random one.
            let (before, after) = self.segments.split_at(fastrand::usize(..count));
            let items = after
                .iter()
                .chain(before)
                .map(|it| &it.borrow().items)
                .find(|it| !it.is_empty())?;
            items.iter().nth(fastrand::usize(..items.len()))
        })
    }

    /// Visits about `count` items from `cursor` on, and returns the next cursor, or 0 at the end.
    ///
    /// A scan from 0 to 0 visits every item that was there all along, some perhaps twice. A cursor
    /// holds position, layout and bucket in 52 bits, so it survives being read as a double.
    pub(crate) fn scan<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut(&'a T),
    ) -> u64 {
        let field = |shift: u32, bits: u32| (cursor >> shift) as usize % (1 << bits);
        let mut start = field(LAYOUT_BITS + BUCKET_BITS, POSITION_BITS);
        let (layout, mut bucket) = (field(BUCKET_BITS, LAYOUT_BITS), field(0, BUCKET_BITS));
        let (mut wanted, mut segments_left) = (count.max(1), count.max(1).saturating_mul(10));
        while start < 1 << POSITION_BITS {
            let segment = self.segment_at(start);
            // If the items have moved, start over and take them all, so that the scan must end.
            let moved = bucket > 0 && layout != usize::from(segment.layout);
            let divisible = !moved && segment.items.num_buckets() <= MAX_BUCKETS;
            let here = |bucket: usize| {
                let place = (start as u64) << LAYOUT_BITS | u64::from(segment.layout);
                place << BUCKET_BITS | bucket as u64
            };
            if wanted == 0 || segments_left == 0 {
                return here(0);
            }
            for at in if moved { 0 } else { bucket }..segment.items.num_buckets() {
                let Some(item) = segment.items.get_bucket(at) else { continue };
                if wanted == 0 && divisible {
                    return here(at);
                }
                visit(item);
                wanted = wanted.saturating_sub(1);
            }
            (start, bucket, segments_left) =
                (segment_end(start, segment.depth), 0, segments_left - 1);
        }
        0
    }

    /// The items of the segment at position `start`, and where the next one starts, if any does.
    pub(crate) fn segment(
        &self,
        start: usize,
    ) -> (impl Iterator<Item = &T> + Clone, Option<usize>) {
        let segment = self.segment_at(start);
        let end = segment_end(start, segment.depth);
        (segment.items.iter(), (end < 1 << POSITION_BITS).then_some(end))
    }

    /// An estimate of the bytes taken by the table itself, without what its items point to.
    pub(crate) fn overhead(&self) -> usize {
        let each = |s: &H| size_of::<Segment<T>>() + s.borrow().items.allocation_size();
        let samples = &self.segments[..self.segments.len().min(16)];
        let segments =
            samples.iter().map(each).sum::<usize>() * self.segments.len() / samples.len();
        self.directory.len() * size_of::<u32>() + segments
    }

    fn index_at(&self, position: usize) -> usize {
        self.directory[position >> (POSITION_BITS - self.depth)] as usize
    }

    fn segment_at(&self, position: usize) -> &Segment<T> {
        self.segments[self.index_at(position)].borrow()
    }

    fn segment_mut(&mut self, hash: u64) -> &mut Segment<T> {
        let index = self.index_at(position(hash));
        self.segments[index].unique()
    }

    /// Grows or splits a full segment here, since hashbrown would move items without telling.
    fn make_room(&mut self, hash: u64) {
        loop {
            let segment = self.segment_at(position(hash));
            let len = segment.items.len();
            if len < segment.items.capacity() {
                return;
            } else if segment.depth == POSITION_BITS {
                self.segment_mut(hash).rebuild(len * 2);
            } else if len > Self::SEGMENT_CAPACITY / 4 * 3 {
                self.split(position(hash));
            } else {
                self.segment_mut(hash).rebuild((len + len / 2 + 1).min(Self::SEGMENT_CAPACITY));
            }
        }
    }

    fn split(&mut self, at: usize) {
        let index = self.index_at(at);
        let (depth, layout) = (self.segment_at(at).depth + 1, self.segment_at(at).next_layout());
        if depth > self.depth {
            self.directory = self.directory.iter().flat_map(|&index| [index; 2]).collect();
            self.depth = depth;
        }
        let half = 1 << (POSITION_BITS - depth);
        let empty = || Segment::new(depth, layout, Self::SEGMENT_CAPACITY);
        let (low, mut high) = (self.segments[index].unique(), empty());
        low.items.iter().for_each(T::prefetch);
        for item in std::mem::replace(low, empty()).items {
            let hash = hash(item.key());
            if position(hash) & half == 0 { &mut *low } else { &mut high }.put(hash, item);
        }
        let shift = POSITION_BITS - self.depth;
        let high_start = (at | half) & !(half - 1);
        self.directory[high_start >> shift..(high_start + half) >> shift]
            .fill(self.segments.len() as u32);
        self.segments.push(high.into());
    }
}

fn segment_end(position: usize, depth: u32) -> usize {
    (position | ((1 << (POSITION_BITS - depth)) - 1)) + 1
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    impl Keyed for [u8; 4] {
        fn key(&self) -> &[u8] {
            self
        }
    }

    fn add(table: &mut Table<[u8; 4]>, numbers: std::ops::Range<u32>) {
        for key in numbers.map(u32::to_be_bytes) {
            table.insert_new(hash(&key), key);
        }
    }

    fn remove(table: &mut Table<[u8; 4]>, numbers: std::ops::Range<u32>) {
        for key in numbers.map(u32::to_be_bytes) {
            assert_eq!(table.remove(hash(&key), &key), Some(key));
        }
    }

    #[test]
    fn a_scan_misses_nothing_while_the_table_grows_and_shrinks() {
        let mut table = Table::<_>::default();
        add(&mut table, 0..1000);
        let (mut seen, mut cursor) = (HashSet::new(), 0);
        for round in 0.. {
            cursor = table.scan(cursor, 10, |key| seen.extend([u32::from_be_bytes(*key)]));
            match round {
                _ if cursor == 0 => break,
                0..40 => add(&mut table, 1000 * (round + 1)..1000 * (round + 2)),
                100..140 => remove(&mut table, 1000 * (round - 99)..1000 * (round - 98)),
                _ => assert!(cursor < 1 << 53),
            }
        }
        assert!((0..1000).all(|number| seen.contains(&number)));
    }

    #[test]
    fn a_quiet_scan_keeps_to_its_count_and_repeats_nothing() {
        let mut table = Table::with_capacity(3000);
        add(&mut table, 0..9000);
        let (mut total, mut cursor) = (0, 0);
        loop {
            let before = total;
            cursor = table.scan(cursor, 7, |_| total += 1);
            assert!(total - before <= 7);
            if cursor == 0 {
                break;
            }
        }
        assert_eq!(total, 9000);
    }

    #[test]
    fn a_clone_does_not_see_later_changes() {
        let mut table = Table::<_>::default();
        add(&mut table, 0..5000);
        let clone = table.clone();
        remove(&mut table, 1..5000);
        assert_eq!(table.random(), Some(&[0; 4]));
        assert_eq!((clone.len(), clone.iter().count()), (5000, 5000));
        assert!((0..5000).map(u32::to_be_bytes).all(|key| clone.get(hash(&key), &key).is_some()));
    }
}
