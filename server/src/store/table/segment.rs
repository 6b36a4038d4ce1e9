//! One of a table's small hash tables, and the two ways of holding it.

use std::borrow::Borrow;
use std::sync::Arc;

use hashbrown::HashTable;

use super::{Keyed, LAYOUT_BITS, hash};
use crate::store::prefetch;

#[derive(Debug)]
pub(crate) struct Segment<T> {
    pub(super) items: HashTable<T>,
    pub(super) depth: u32,
    /// Counts the times that items moved to other buckets.
    pub(super) layout: u16,
    /// Where hashbrown's control bytes start, with the buckets below them. It is only for hints.
    control: usize,
}

/// An `Arc` lets clones of a table share the segment. Holding it directly saves a cache miss.
pub(crate) trait Holder<T>: Borrow<Segment<T>> + From<Segment<T>> {
    fn unique(&mut self) -> &mut Segment<T>;
    fn into_inner(self) -> Segment<T>;
}

impl<T> Holder<T> for Segment<T> {
    fn unique(&mut self) -> &mut Self {
        self
    }

    fn into_inner(self) -> Self {
        self
    }
}

impl<T: Clone> Holder<T> for Arc<Segment<T>> {
    fn unique(&mut self) -> &mut Segment<T> {
        Arc::make_mut(self)
    }

    fn into_inner(self) -> Segment<T> {
        Arc::unwrap_or_clone(self)
    }
}

impl<T: Clone> Clone for Segment<T> {
    fn clone(&self) -> Self {
        Self { items: self.items.clone(), control: 0, ..*self }
    }
}

impl<T: Keyed> Segment<T> {
    pub(super) fn new(depth: u32, layout: u16, capacity: usize) -> Self {
        Self { items: HashTable::with_capacity(capacity), depth, layout, control: 0 }
    }

    pub(super) fn put(&mut self, hash: u64, item: T) -> &mut T {
        let entry = self.items.insert_unique(hash, item, |item| self::hash(item.key()));
        let below = (entry.bucket_index() + 1) * size_of::<T>();
        self.control = std::ptr::from_ref(entry.get()).addr().wrapping_add(below);
        entry.into_mut()
    }

    /// Starts fetching the control byte and the bucket that a search begins with. The search itself
    /// would wait for the one before it asked for the other.
    pub(super) fn prefetch(&self, hash: u64) {
        if self.control != 0 {
            self.first_places(hash).into_iter().for_each(prefetch::address);
        }
    }

    fn first_places(&self, hash: u64) -> [usize; 2] {
        let bucket = hash as usize & (self.items.num_buckets() - 1);
        [
            self.control.wrapping_add(bucket),
            self.control.wrapping_sub((bucket + 1) * size_of::<T>()),
        ]
    }

    pub(super) fn rebuild(&mut self, capacity: usize) {
        let old = std::mem::replace(self, Self::new(self.depth, self.next_layout(), capacity));
        for item in old.items {
            self.put(hash(item.key()), item);
        }
    }

    pub(super) fn next_layout(&self) -> u16 {
        (self.layout + 1) % (1 << LAYOUT_BITS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hints_fit_hashbrowns_layout() {
        let mut segment = Segment::new(0, 0, 100);
        for hash in [3, 90, 128 + 17] {
            let address = std::ptr::from_ref(segment.put(hash, [0u8; 4])).addr();
            assert_eq!(segment.first_places(hash)[1], address);
        }
    }
}
