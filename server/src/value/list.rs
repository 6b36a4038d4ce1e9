//! A list: packed chunks of up to [`CHUNK_SIZE`] bytes, which clones share.
//!
//! Only a chunk with a single element may be larger. Between calls, a chunked list has no empty
//! chunk. A short list is one chunk, held without the sharing.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::Element;
use super::packed::{Builder, Item, Iter, Packed};

/// A size class of the allocator, so that a full chunk wastes nothing.
const CHUNK_SIZE: usize = 8192;

/// A sequence of strings. Methods that take an index or a range expect it to be within the list.
#[derive(Clone, Debug)]
pub(crate) struct List(Form);

/// One end of a list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum End {
    Head,
    Tail,
}

#[derive(Clone, Debug)]
enum Form {
    Packed(Packed),
    Chunked(Box<Chunked>),
}

#[derive(Clone, Debug, Default)]
struct Chunked {
    chunks: VecDeque<Chunk>,
    len: usize,
}

#[derive(Clone, Debug)]
struct Chunk {
    items: Arc<Packed>,
    /// The length of `items`, kept here so that a search by index reads no chunk.
    len: usize,
}

impl From<Packed> for Chunk {
    fn from(items: Packed) -> Self {
        Self { len: items.len(), items: Arc::new(items) }
    }
}

impl Default for List {
    fn default() -> Self {
        Self(Form::Packed(Packed::default()))
    }
}

impl List {
    pub(crate) fn len(&self) -> usize {
        match &self.0 {
            Form::Packed(packed) => packed.len(),
            Form::Chunked(list) => list.len,
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(crate) fn iter(&self) -> impl DoubleEndedIterator<Item = Element<'_>> {
        self.range(0..self.len())
    }

    pub(crate) fn range(
        &self,
        range: Range<usize>,
    ) -> impl DoubleEndedIterator<Item = Element<'_>> {
        let ((first, start), (last, end)) = (self.locate(range.start), self.locate(range.end));
        let part = move |at| {
            let chunk = self.chunk(at);
            let end = if at == last { end } else { chunk.len() };
            chunk.range(if at == first { start } else { 0 }..end)
        };
        (first..last + 1).flat_map(part).map(Item::element)
    }

    pub(crate) fn get(&self, index: usize) -> Element<'_> {
        let (at, offset) = self.locate(index);
        self.chunk(at).get(offset).expect("an index within the list").element()
    }

    /// The indexes of `element` among the first `within` elements seen from one end, in that order.
    pub(crate) fn positions(
        &self,
        element: &[u8],
        from: End,
        within: usize,
    ) -> impl Iterator<Item = usize> {
        let (wanted, mut indexes) = (Item::new(element), self.span(from, within));
        let mut items = (0..self.chunk_count()).flat_map(|at| self.chunk(at).iter());
        let walk = std::iter::from_fn(move || match from {
            End::Head => indexes.next().zip(items.next()),
            End::Tail => indexes.next_back().zip(items.next_back()),
        });
        walk.filter(move |&(_, item)| item == wanted).map(|(index, _)| index)
    }

    /// The range of the `count` elements at one end, or of all if there are fewer.
    pub(crate) fn span(&self, end: End, count: usize) -> Range<usize> {
        match end {
            End::Head => 0..count.min(self.len()),
            End::Tail => self.len().saturating_sub(count)..self.len(),
        }
    }

    pub(crate) fn push(&mut self, end: End, element: &[u8]) {
        self.insert(self.span(end, 0).start, element);
    }

    /// Puts `element` before the one at `index`, or at the tail if that is the length.
    pub(crate) fn insert(&mut self, index: usize, element: &[u8]) {
        let (item, (at, offset)) = (Item::new(element), self.locate(index));
        let fits = |chunk: &Packed| chunk.size() + item.size() <= CHUNK_SIZE;
        if fits(self.chunk(at)) {
            return self.edit(at, |chunk| chunk.splice(chunk.place(offset), 0, &[item]));
        } else if offset == 0 && at > 0 && fits(self.chunk(at - 1)) {
            return self.edit(at - 1, |chunk| chunk.push(&[item]));
        }
        let (own, len) = (Packed::from_iter([item]), self.chunk(at).len());
        if offset == 0 || offset == len {
            self.add_chunk(if offset == 0 { at } else { at + 1 }, own);
        } else {
            let later = Packed::concat(self.chunk(at).range(offset..len), Iter::default());
            self.edit(at, |chunk| chunk.splice(chunk.place(offset), len - offset, &[]));
            self.add_chunk(at + 1, own);
            self.add_chunk(at + 2, later);
        }
        self.tidy(at..at + 3);
    }

    pub(crate) fn set(&mut self, index: usize, element: &[u8]) {
        self.insert(index, element);
        self.remove_range(index + 1..index + 2);
    }

    pub(crate) fn remove_range(&mut self, range: Range<usize>) {
        if range.is_empty() {
            return;
        }
        let ((first, start), (mut last, end)) = (self.locate(range.start), self.locate(range.end));
        let mut cut = |at, start, end: usize| {
            self.edit(at, |chunk| {
                chunk.splice(chunk.place(start), end.min(chunk.len()) - start, &[])
            });
        };
        if first == last {
            cut(first, start, end);
        } else {
            cut(first, start, usize::MAX);
            cut(last, 0, end);
            if let Form::Chunked(list) = &mut self.0 {
                list.len -=
                    list.chunks.drain(first + 1..last).map(|chunk| chunk.len).sum::<usize>();
            }
            last = first + 1;
        }
        self.tidy(first..last + 1);
    }

    /// Removes the first `limit` occurrences of `element` seen from one end, and counts them.
    pub(crate) fn remove_matching(&mut self, element: &[u8], from: End, limit: usize) -> usize {
        let (unwanted, count) = (Item::new(element), self.chunk_count());
        let (mut removed, mut visited) = (0, 0);
        while removed < limit && visited < count {
            let at = if from == End::Head { visited } else { count - 1 - visited };
            visited += 1;
            let found = self.chunk(at).iter().filter(|&item| item == unwanted).count();
            let taken = found.min(limit - removed);
            if taken > 0 {
                let doomed = if from == End::Head { 0..taken } else { found - taken..found };
                let mut occurrence = 0..;
                let keep = |item: &Item| {
                    *item != unwanted || occurrence.next().is_some_and(|n| !doomed.contains(&n))
                };
                let kept = self.chunk(at).iter().filter(keep).collect();
                self.edit(at, |chunk| *chunk = kept);
                removed += taken;
            }
        }
        self.tidy(if from == End::Head { 0..visited } else { count - visited..count });
        removed
    }

    /// The name that `OBJECT ENCODING` gives.
    pub(crate) fn encoding(&self) -> &'static str {
        match self.0 {
            Form::Packed(_) => "listpack",
            Form::Chunked(_) => "quicklist",
        }
    }

    /// An estimate of the bytes allocated.
    pub(crate) fn memory(&self) -> usize {
        const SAMPLES: usize = 16;
        const CHUNK_OVERHEAD: usize = size_of::<(Chunk, Packed, [usize; 2])>();
        let count = self.chunk_count();
        let samples = count.min(SAMPLES);
        let sampled: usize = (0..samples).map(|n| self.chunk(n * count / samples).size()).sum();
        sampled * count / samples + (count - 1) * CHUNK_OVERHEAD
    }

    fn chunk_count(&self) -> usize {
        match &self.0 {
            Form::Packed(_) => 1,
            Form::Chunked(list) => list.chunks.len(),
        }
    }

    fn chunk(&self, at: usize) -> &Packed {
        match &self.0 {
            Form::Packed(packed) => packed,
            Form::Chunked(list) => &list.chunks[at].items,
        }
    }

    /// The chunk that holds `index`, and the index within it. The list's length maps to the end of
    /// the last chunk.
    fn locate(&self, index: usize) -> (usize, usize) {
        let Form::Chunked(list) = &self.0 else { return (0, index) };
        let (mut at, mut start) = (0, 0);
        if index < list.len / 2 {
            while start + list.chunks[at].len <= index {
                (at, start) = (at + 1, start + list.chunks[at].len);
            }
        } else {
            at = list.chunks.len() - 1;
            start = list.len - list.chunks[at].len;
            while start > index {
                (at, start) = (at - 1, start - list.chunks[at - 1].len);
            }
        }
        (at, index - start)
    }

    fn edit(&mut self, at: usize, change: impl FnOnce(&mut Packed)) {
        match &mut self.0 {
            Form::Packed(packed) => change(packed),
            Form::Chunked(list) => {
                let chunk = &mut list.chunks[at];
                change(Arc::make_mut(&mut chunk.items));
                list.len = list.len - chunk.len + chunk.items.len();
                chunk.len = chunk.items.len();
            }
        }
    }

    fn add_chunk(&mut self, at: usize, items: Packed) {
        if let Form::Packed(packed) = &mut self.0 {
            let first = Chunk::from(std::mem::take(packed));
            self.0 = Form::Chunked(Box::new(Chunked { len: first.len, chunks: [first].into() }));
        }
        if let Form::Chunked(list) = &mut self.0 {
            list.len += items.len();
            list.chunks.insert(at, items.into());
        }
    }

    /// After changes to these chunks: drops the empty ones, and joins neighbours that fit in one.
    fn tidy(&mut self, changed: Range<usize>) {
        let Form::Chunked(list) = &mut self.0 else { return };
        let chunks = &mut list.chunks;
        let (mut kept, end) = (changed.start.saturating_sub(1), chunks.len().min(changed.end + 1));
        for next in kept + 1..end {
            let (left, right) = (&chunks[kept], &chunks[next]);
            if left.len == 0 {
                chunks.swap(kept, next);
            } else if right.len == 0 {
                continue;
            } else if left.items.size() + right.items.size() <= CHUNK_SIZE {
                chunks[kept] = Packed::concat(left.items.iter(), right.items.iter()).into();
            } else {
                kept += 1;
                chunks.swap(kept, next);
            }
        }
        chunks.drain(kept + 1..end);
        // Waiting for half the size keeps a list near the limit from changing form all the time.
        if chunks.len() == 1 && chunks[0].items.size() <= CHUNK_SIZE / 2 {
            self.0 = Form::Packed(Packed::clone(&chunks[0].items));
        } else if chunks.len() < chunks.capacity() / 4 {
            chunks.shrink_to(chunks.len() * 2);
        }
    }
}

/// Appends at the tail, faster than one push after another.
impl<T: AsRef<[u8]>> Extend<T> for List {
    fn extend<I: IntoIterator<Item = T>>(&mut self, elements: I) {
        let (mut builder, first) = (Builder::default(), self.chunk_count() - 1);
        for element in elements {
            let item = Item::new(element.as_ref());
            if builder.size() + item.size() > CHUNK_SIZE {
                self.add_chunk(self.chunk_count(), builder.finish());
            }
            builder.push(item);
        }
        if self.is_empty() && builder.size() <= CHUNK_SIZE {
            self.0 = Form::Packed(builder.finish());
        } else {
            self.add_chunk(self.chunk_count(), builder.finish());
            self.tidy(first..self.chunk_count());
        }
    }
}

impl<T: AsRef<[u8]>> FromIterator<T> for List {
    fn from_iter<I: IntoIterator<Item = T>>(elements: I) -> Self {
        let mut list = Self::default();
        list.extend(elements);
        list
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::value::element::arbitrary;

    fn owned<'a>(elements: impl Iterator<Item = Element<'a>>) -> Vec<Vec<u8>> {
        elements.map(|element| element.to_vec()).collect()
    }

    /// Applies the edit that the numbers stand for to both.
    fn apply(list: &mut List, model: &mut Vec<Vec<u8>>, edit: (u8, usize, usize, Vec<u8>)) {
        let (kind, index, count, element) = edit;
        let index = index % (model.len() + 1);
        let range = index..model.len().min(index + count);
        assert_eq!(owned(list.range(range.clone())), model[range.clone()]);
        match kind {
            0 => {
                list.remove_range(range.clone());
                model.drain(range);
            }
            1 if index < model.len() => {
                list.set(index, &element);
                model[index] = element;
            }
            2 | 3 => {
                let mut found: Vec<_> = (0..model.len()).filter(|&n| model[n] == element).collect();
                let spare = found.len().saturating_sub(count);
                found.drain(if kind == 2 { found.len() - spare..found.len() } else { 0..spare });
                let from = if kind == 2 { End::Head } else { End::Tail };
                assert_eq!(list.remove_matching(&element, from, count), found.len());
                found.iter().rev().for_each(|&n| drop(model.remove(n)));
            }
            4 => {
                list.extend(vec![&element; count]);
                model.extend(vec![element; count]);
            }
            5 => {
                list.push(End::Head, &element);
                model.insert(0, element);
            }
            _ => {
                list.insert(index, &element);
                model.insert(index, element);
            }
        }
    }

    #[test]
    fn a_queue_fills_its_chunks_and_gives_them_back() {
        let mut list = List::default();
        (0..20_000).for_each(|_| list.push(End::Head, b"seven b"));
        assert_eq!(list.chunk_count(), (20_000usize * 8).div_ceil(CHUNK_SIZE - 8));
        (1..20_000).for_each(|_| list.remove_range(list.span(End::Tail, 1)));
        assert_eq!((list.len(), list.encoding()), (1, "listpack"));
    }

    proptest! {
        #[test]
        fn behaves_like_a_vector_and_leaves_clones_alone(
            edits in vec((0..9u8, 0..1000usize, 0..12usize, arbitrary(6, 10_000)), 0..60)
        ) {
            let (mut list, mut model) = (List::default(), Vec::new());
            for edit in edits {
                let (clone, before) = (list.clone(), model.clone());
                apply(&mut list, &mut model, edit);
                prop_assert_eq!(owned(clone.iter()), before);
                prop_assert_eq!(list.len(), model.len());
                for chunk in (0..list.chunk_count()).map(|at| list.chunk(at)) {
                    prop_assert!(chunk.len() > 0 || list.encoding() == "listpack");
                    prop_assert!(chunk.len() == 1 || chunk.size() <= CHUNK_SIZE);
                }
            }
            model.reverse();
            prop_assert_eq!(owned(list.iter().rev()), model);
        }
    }
}
