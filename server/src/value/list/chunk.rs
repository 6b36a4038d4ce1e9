//! A stretch of a long list, in the encoding of [`Packed`](crate::value::packed::Packed) but with
//! spare room, so that a change at either end moves no payload and seldom allocates:
//!
//! ```text
//! spare | payloads | spare | tags
//! ```

use std::ops::Range;
use std::sync::Arc;

use crate::value::packed::{Item, Iter};

/// With an `Arc`'s two counts this is a size class of the allocator, so a full chunk wastes nothing.
pub(super) const CHUNK_SIZE: usize = 8192 - 2 * size_of::<usize>();
/// How much room a chunk gets when it has run out, as far as [`CHUNK_SIZE`] allows.
const SPARE: usize = 1024;

/// Clones share the bytes until one of them changes.
#[derive(Clone, Debug)]
pub(super) struct Chunk {
    bytes: Arc<[u8]>,
    payloads: Range<usize>,
    len: usize,
}

impl Chunk {
    /// A copy of these items, with no room to spare.
    pub(super) fn of(parts: &[Iter]) -> Self {
        Self::with_room(parts, 0, 0)
    }

    fn with_room(parts: &[Iter], before: usize, between: usize) -> Self {
        let (size, len): (usize, usize) =
            (parts.iter().map(Iter::size).sum(), parts.iter().map(Iter::len).sum());
        let mut bytes: Arc<[u8]> = std::iter::repeat_n(0, before + size + between).collect();
        let (unique, payloads) = (Arc::make_mut(&mut bytes), before..before + size - len);
        let mut ends = [payloads.start, payloads.end + between];
        for (payloads, tags) in parts.iter().map(Iter::rest) {
            for (end, part) in ends.iter_mut().zip([payloads, tags]) {
                unique[*end..][..part.len()].copy_from_slice(part);
                *end += part.len();
            }
        }
        Self { bytes, payloads, len }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// The bytes in use.
    pub(super) fn size(&self) -> usize {
        self.payloads.len() + self.len
    }

    pub(super) fn memory(&self) -> usize {
        size_of::<(Self, [usize; 2])>() + self.bytes.len()
    }

    pub(super) fn iter(&self) -> Iter<'_> {
        Iter::new(&self.bytes[self.payloads.clone()], &self.bytes[self.tags_at()..])
    }

    pub(super) fn insert(&mut self, index: usize, item: Item) {
        let (offset, size) = (self.iter().place(index).offset, item.size() - 1);
        let grows_forward = offset < self.payloads.len() - offset;
        let (before, between) = if grows_forward { (size, 1) } else { (0, size + 1) };
        if self.payloads.start < before || self.tags_at() - self.payloads.end < between {
            // The spare room is shared out as more items like this one would use it.
            let spare = CHUNK_SIZE.saturating_sub(self.size() + item.size()).min(SPARE);
            let ahead = if grows_forward { spare - spare.div_ceil(item.size()) } else { 0 };
            *self = Self::with_room(&[self.iter()], before + ahead, between + spare - ahead);
        }
        let (tags_at, mut at) = (self.tags_at(), self.payloads.start + offset);
        let bytes = Arc::make_mut(&mut self.bytes);
        if grows_forward {
            bytes.copy_within(self.payloads.start..at, self.payloads.start - size);
            (self.payloads.start, at) = (self.payloads.start - size, at - size);
        } else {
            bytes.copy_within(at..self.payloads.end, at + size);
            self.payloads.end += size;
        }
        item.write(&mut bytes[at..at + size]);
        bytes.copy_within(tags_at..tags_at + index, tags_at - 1);
        bytes[tags_at - 1 + index] = item.tag();
        self.len += 1;
    }

    pub(super) fn remove(&mut self, range: Range<usize>) {
        let Iter { front, back, .. } = self.iter().range(range.clone());
        let (Range { start, end }, size) = (self.payloads.clone(), back.offset - front.offset);
        let (tags_at, bytes) = (self.tags_at(), Arc::make_mut(&mut self.bytes));
        if front.offset < end - start - back.offset {
            bytes.copy_within(start..start + front.offset, start + size);
            self.payloads.start += size;
        } else {
            bytes.copy_within(start + back.offset..end, start + front.offset);
            self.payloads.end -= size;
        }
        bytes.copy_within(tags_at..tags_at + range.start, tags_at + range.len());
        self.len -= range.len();
        if self.bytes.len() > self.size() + 2 * SPARE {
            *self = Self::of(&[self.iter()]);
        }
    }

    fn tags_at(&self) -> usize {
        self.bytes.len() - self.len
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::value::element::arbitrary;

    #[test]
    fn filling_and_emptying_from_either_end_seldom_allocates() {
        let item = Item::new(&[b'x'; 31]);
        for at_head in [true, false] {
            let (mut chunk, mut allocations) = (Chunk::of(&[]), 0);
            let count = CHUNK_SIZE / item.size();
            for step in 0..2 * count {
                let (before, last) = (chunk.bytes.as_ptr(), if at_head { 0 } else { chunk.len() });
                match last.saturating_sub(1) {
                    _ if step < count => chunk.insert(last, item),
                    index => chunk.remove(index..index + 1),
                }
                allocations += usize::from(chunk.bytes.as_ptr() != before);
                assert!(chunk.bytes.len() <= CHUNK_SIZE.min(chunk.size() + 2 * SPARE));
            }
            assert!(allocations <= 2 * CHUNK_SIZE / SPARE, "{allocations}");
        }
    }

    proptest! {
        #[test]
        fn behaves_like_a_vector(
            edits in vec((0..60usize, 0..4usize, vec(arbitrary(30, 3000), 0..4)), 0..40)
        ) {
            let (mut chunk, mut model) = (Chunk::of(&[]), Vec::new());
            for (start, count, new) in &edits {
                let start = start % (model.len() + 1);
                let range = start..model.len().min(start + count);
                chunk.remove(range.clone());
                model.drain(range);
                for item in new.iter().map(|text| Item::new(text)) {
                    chunk.insert(start, item);
                    model.insert(start, item);
                }
                prop_assert!(chunk.iter().eq(model.iter().copied()));
                prop_assert!(chunk.iter().rev().eq(model.iter().rev().copied()));
            }
        }
    }
}
