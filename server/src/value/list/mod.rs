//! A list: packed chunks of up to [`CHUNK_SIZE`] bytes, which clones share.
//!
//! Only a chunk with a single element may be larger. Between calls, a chunked list has no empty
//! chunk. A short list is one chunk, held without the sharing or any spare room.

mod chunk;

use std::collections::VecDeque;
use std::ops::Range;

use self::chunk::{CHUNK_SIZE, Chunk};
use super::Element;
use super::packed::{Builder, Item, Iter, Packed};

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
        let mut items = (0..self.chunk_count()).flat_map(|at| self.chunk(at));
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
        let fits = |at| self.chunk(at).size() + item.size() <= CHUNK_SIZE;
        if fits(at) {
            return self.insert_into(at, offset, item);
        } else if offset == 0 && at > 0 && fits(at - 1) {
            return self.insert_into(at - 1, self.chunk(at - 1).len(), item);
        }
        let (mut own, len) = (Chunk::of(&[]), self.chunk(at).len());
        own.insert(0, item);
        if offset == 0 || offset == len {
            self.add_chunk(if offset == 0 { at } else { at + 1 }, own);
        } else {
            let later = Chunk::of(&[self.chunk(at).range(offset..len)]);
            self.remove_from(at, offset..len);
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
        if first == last {
            self.remove_from(first, start..end);
        } else {
            self.remove_from(first, start..self.chunk(first).len());
            self.remove_from(last, 0..end);
            if let Form::Chunked(list) = &mut self.0 {
                list.len -=
                    list.chunks.drain(first + 1..last).map(|chunk| chunk.len()).sum::<usize>();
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
            let found = self.chunk(at).filter(|&item| item == unwanted).count();
            let taken = found.min(limit - removed);
            if taken > 0 {
                let doomed = if from == End::Head { 0..taken } else { found - taken..found };
                let mut occurrence = 0..;
                let keep = |item: &Item| {
                    *item != unwanted || occurrence.next().is_some_and(|n| !doomed.contains(&n))
                };
                let kept: Builder = self.chunk(at).filter(keep).collect();
                match &mut self.0 {
                    Form::Packed(packed) => *packed = kept.iter().into(),
                    Form::Chunked(list) => {
                        (list.chunks[at], list.len) = (Chunk::of(&[kept.iter()]), list.len - taken);
                    }
                }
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
        let chunks = match &self.0 {
            Form::Packed(packed) => return packed.size(),
            Form::Chunked(list) => &list.chunks,
        };
        let (count, samples) = (chunks.len(), chunks.len().min(SAMPLES));
        (0..samples).map(|n| chunks[n * count / samples].memory()).sum::<usize>() * count / samples
    }

    fn chunk_count(&self) -> usize {
        match &self.0 {
            Form::Packed(_) => 1,
            Form::Chunked(list) => list.chunks.len(),
        }
    }

    fn chunk(&self, at: usize) -> Iter<'_> {
        match &self.0 {
            Form::Packed(packed) => packed.iter(),
            Form::Chunked(list) => list.chunks[at].iter(),
        }
    }

    /// The chunk that holds `index`, and the index within it. The list's length maps to the end of
    /// the last chunk.
    fn locate(&self, index: usize) -> (usize, usize) {
        let Form::Chunked(list) = &self.0 else { return (0, index) };
        let (mut at, mut start) = (0, 0);
        if index < list.len / 2 {
            while start + list.chunks[at].len() <= index {
                (at, start) = (at + 1, start + list.chunks[at].len());
            }
        } else {
            at = list.chunks.len() - 1;
            start = list.len - list.chunks[at].len();
            while start > index {
                (at, start) = (at - 1, start - list.chunks[at - 1].len());
            }
        }
        (at, index - start)
    }

    fn insert_into(&mut self, at: usize, offset: usize, item: Item) {
        match &mut self.0 {
            Form::Packed(packed) => packed.splice(packed.place(offset), 0, &[item]),
            Form::Chunked(list) => {
                list.chunks[at].insert(offset, item);
                list.len += 1;
            }
        }
    }

    fn remove_from(&mut self, at: usize, range: Range<usize>) {
        match &mut self.0 {
            Form::Packed(packed) => packed.splice(packed.place(range.start), range.len(), &[]),
            Form::Chunked(list) => {
                list.len -= range.len();
                list.chunks[at].remove(range);
            }
        }
    }

    fn add_chunk(&mut self, at: usize, chunk: Chunk) {
        if let Form::Packed(packed) = &self.0 {
            let (len, chunks) = (packed.len(), [Chunk::of(&[packed.iter()])].into());
            self.0 = Form::Chunked(Box::new(Chunked { len, chunks }));
        }
        if let Form::Chunked(list) = &mut self.0 {
            list.len += chunk.len();
            list.chunks.insert(at, chunk);
        }
    }

    /// After changes to these chunks: drops the empty ones, and joins neighbours that fit in one.
    fn tidy(&mut self, changed: Range<usize>) {
        let Form::Chunked(list) = &mut self.0 else { return };
        let chunks = &mut list.chunks;
        let (mut kept, end) = (changed.start.saturating_sub(1), chunks.len().min(changed.end + 1));
        for next in kept + 1..end {
            let (left, right) = (&chunks[kept], &chunks[next]);
            if left.len() == 0 {
                chunks.swap(kept, next);
            } else if right.len() == 0 {
                continue;
            } else if left.size() + right.size() <= CHUNK_SIZE {
                chunks[kept] = Chunk::of(&[left.iter(), right.iter()]);
            } else {
                kept += 1;
                chunks.swap(kept, next);
            }
        }
        if kept + 1 < end {
            chunks.drain(kept + 1..end);
        }
        // Waiting for half the size keeps a list near the limit from changing form all the time.
        if chunks.len() == 1 && chunks[0].size() <= CHUNK_SIZE / 2 {
            self.0 = Form::Packed(chunks[0].iter().into());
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
            if builder.iter().size() + item.size() > CHUNK_SIZE {
                self.add_chunk(self.chunk_count(), Chunk::of(&[builder.iter()]));
                builder.clear();
            }
            builder.push(item);
        }
        if self.is_empty() && builder.iter().size() <= CHUNK_SIZE {
            self.0 = Form::Packed(builder.iter().into());
        } else {
            self.add_chunk(self.chunk_count(), Chunk::of(&[builder.iter()]));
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
        assert_eq!(list.chunk_count(), (20_000usize * 8).div_ceil(CHUNK_SIZE));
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
