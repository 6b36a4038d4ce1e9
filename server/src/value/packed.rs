//! A short sequence of strings and integers in one allocation of exactly its size.
//!
//! The bytes are all payloads, then one tag for each item, then the number of items. A tag gives
//! its payload's size, so a walk in either direction costs one byte an item and seldom reads a
//! payload:
//!
//! | tag | payload |
//! |---|---|
//! | below [`MEDIUM`] | a string of that length |
//! | from [`MEDIUM`] | a string, between two copies of its length's low byte; the tag has the rest |
//! | [`LONG`] | a string, between two copies of its length in eight bytes |
//! | above [`LONG`] | an integer, in as many bytes as the tag is above |

use std::ops::Range;

use baton_proto::number::parse_int;

use super::Element;

/// Redis's limit on a packed member, field or value of a hash, set or sorted set.
pub(super) const MAX_PACKED_LEN: usize = 64;

const MEDIUM: u8 = 215;
const LONG: u8 = 247;
const MEDIUM_LIMIT: usize = ((LONG - MEDIUM) as usize) << 8;
const COUNT_SIZE: usize = size_of::<u16>();

/// One item as it is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Item<'a> {
    Int(i64),
    Bytes(&'a [u8]),
}

impl<'a> Item<'a> {
    /// The smallest form of `text`. Equal strings give equal items.
    pub(super) fn new(text: &'a [u8]) -> Self {
        parse_int(text).map_or(Self::Bytes(text), Self::Int)
    }

    pub(super) fn element(self) -> Element<'a> {
        match self {
            Self::Int(number) => number.into(),
            Self::Bytes(bytes) => bytes.into(),
        }
    }

    /// The bytes that this takes in a [`Packed`].
    pub(super) fn size(self) -> usize {
        1 + match self {
            Self::Int(number) => int_width(number),
            Self::Bytes(bytes) => bytes.len() + 2 * frame_size(self.tag()),
        }
    }

    pub(super) fn tag(self) -> u8 {
        match self {
            Self::Int(number) => LONG + int_width(number) as u8,
            Self::Bytes(bytes) if bytes.len() < MEDIUM.into() => bytes.len() as u8,
            Self::Bytes(bytes) if bytes.len() < MEDIUM_LIMIT => MEDIUM + (bytes.len() >> 8) as u8,
            Self::Bytes(_) => LONG,
        }
    }

    /// `payload` is one byte shorter than [`Item::size`].
    pub(super) fn write(self, payload: &mut [u8]) {
        match self {
            Self::Int(number) => payload.copy_from_slice(&number.to_le_bytes()[..payload.len()]),
            Self::Bytes(bytes) if bytes.len() == payload.len() => payload.copy_from_slice(bytes),
            Self::Bytes(bytes) => {
                let frame = &(bytes.len() as u64).to_le_bytes()[..frame_size(self.tag())];
                let (before, rest) = payload.split_at_mut(frame.len());
                let (middle, after) = rest.split_at_mut(bytes.len());
                before.copy_from_slice(frame);
                middle.copy_from_slice(bytes);
                after.copy_from_slice(frame);
            }
        }
    }

    fn read(tag: u8, payload: &'a [u8]) -> Self {
        if tag > LONG {
            return Self::Int(read_int(payload));
        }
        let frame = frame_size(tag);
        Self::Bytes(&payload[frame..payload.len() - frame])
    }
}

/// The fewest bytes that hold `number` in two's complement.
pub(super) fn int_width(number: i64) -> usize {
    (i64::BITS - (number ^ (number >> 63)).leading_zeros()) as usize / 8 + 1
}

/// Reads a signed little-endian integer of one to eight bytes.
pub(super) fn read_int(bytes: &[u8]) -> i64 {
    let unsigned = bytes.iter().rev().fold(0, |sum, &byte| sum << 8 | i64::from(byte));
    let spare = 64 - 8 * bytes.len();
    unsigned << spare >> spare
}

fn frame_size(tag: u8) -> usize {
    match tag {
        MEDIUM..LONG => 1,
        LONG => size_of::<u64>(),
        _ => 0,
    }
}

/// `frame` fetches that many bytes from either end of the payload.
fn payload_size<'a>(tag: u8, frame: impl FnOnce(usize) -> &'a [u8]) -> usize {
    match tag {
        ..MEDIUM => tag.into(),
        MEDIUM..LONG => (usize::from(tag - MEDIUM) << 8 | usize::from(frame(1)[0])) + 2,
        LONG => read_int(frame(size_of::<u64>())) as usize + 2 * size_of::<u64>(),
        _ => (tag - LONG).into(),
    }
}

/// Holds at most `u16::MAX` items. Its users stay far below that, since a change costs O(size).
#[derive(Clone, Debug, Default)]
pub(super) struct Packed(Box<[u8]>);

/// A boundary between items. Any change to the sequence makes it stale.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Place {
    pub(super) index: usize,
    /// Among the payloads.
    pub(super) offset: usize,
}

impl Packed {
    pub(super) fn len(&self) -> usize {
        self.0.last_chunk().map_or(0, |&count| u16::from_le_bytes(count).into())
    }

    /// The size of the allocation.
    pub(super) fn size(&self) -> usize {
        self.0.len()
    }

    pub(super) fn iter(&self) -> Iter<'_> {
        let (body, len) = (&self.0[..self.size().saturating_sub(COUNT_SIZE)], self.len());
        let (payloads, tags) = body.split_at(body.len() - len);
        Iter::new(payloads, tags)
    }

    /// The items two by two.
    pub(super) fn pairs(&self) -> Pairs<'_> {
        Pairs(self.iter())
    }

    pub(super) fn range(&self, range: Range<usize>) -> Iter<'_> {
        self.iter().range(range)
    }

    pub(super) fn get(&self, index: usize) -> Option<Item<'_>> {
        self.iter().get(index)
    }

    pub(super) fn place(&self, index: usize) -> Place {
        self.iter().place(index)
    }

    /// The items from the first `wanted` on, looking only at every `stride`th.
    pub(super) fn find(&self, wanted: Item, stride: usize) -> Option<Iter<'_>> {
        let (mut items, wanted_tag) = (self.iter(), wanted.tag());
        loop {
            let front = items.front;
            let (tag, payload) = items.step()?;
            if tag == wanted_tag && Item::read(tag, payload) == wanted {
                return Some(Iter { front, ..items });
            }
            items.pass(stride - 1);
        }
    }

    pub(super) fn push(&mut self, new: &[Item]) {
        self.splice(self.iter().back, 0, new);
    }

    /// Replaces `count` items from `start` on with `new`.
    pub(super) fn splice(&mut self, start: Place, count: usize, new: &[Item]) {
        let mut items = Iter { front: start, ..self.iter() };
        items.pass(count);
        let (end, tags_at, old_size) = (items.front, items.payloads.len(), self.size());
        let len = self.len() - (end.index - start.index) + new.len();

        // Two stretches stay and may move: from the later payloads to the earlier tags, and the
        // later tags.
        let middle = end.offset..tags_at + start.index;
        let tail = tags_at + end.index..tags_at + self.len();
        let middle_to = start.offset + new.iter().map(|item| item.size() - 1).sum::<usize>();
        let new_tags_at = middle_to + middle.len();
        let tail_to = new_tags_at + new.len();
        let size = tail_to + tail.len() + COUNT_SIZE;

        let mut bytes = std::mem::take(&mut self.0).into_vec();
        bytes.reserve_exact(size.saturating_sub(old_size));
        bytes.resize(size.max(old_size), 0);
        if middle_to > middle.start {
            bytes.copy_within(tail, tail_to);
            bytes.copy_within(middle, middle_to);
        } else {
            bytes.copy_within(middle, middle_to);
            bytes.copy_within(tail, tail_to);
        }
        let mut offset = start.offset;
        for (n, item) in new.iter().enumerate() {
            let payload = offset..offset + item.size() - 1;
            offset = payload.end;
            item.write(&mut bytes[payload]);
            bytes[new_tags_at + n] = item.tag();
        }
        bytes.truncate(size);
        bytes[size - COUNT_SIZE..].copy_from_slice(&count_bytes(len));
        self.0 = bytes.into_boxed_slice();
    }
}

fn count_bytes(len: usize) -> [u8; COUNT_SIZE] {
    u16::try_from(len).expect("a packed sequence stays short").to_le_bytes()
}

/// Gathers items in time linear in their size.
#[derive(Default)]
pub(super) struct Builder {
    payloads: Vec<u8>,
    tags: Vec<u8>,
}

impl Builder {
    pub(super) fn push(&mut self, item: Item) {
        let start = self.payloads.len();
        self.payloads.resize(start + item.size() - 1, 0);
        item.write(&mut self.payloads[start..]);
        self.tags.push(item.tag());
    }

    pub(super) fn iter(&self) -> Iter<'_> {
        Iter::new(&self.payloads, &self.tags)
    }

    pub(super) fn clear(&mut self) {
        self.payloads.clear();
        self.tags.clear();
    }
}

impl<'a> FromIterator<Item<'a>> for Builder {
    fn from_iter<I: IntoIterator<Item = Item<'a>>>(items: I) -> Self {
        let mut builder = Self::default();
        items.into_iter().for_each(|item| builder.push(item));
        builder
    }
}

impl<'a> FromIterator<Item<'a>> for Packed {
    fn from_iter<I: IntoIterator<Item = Item<'a>>>(items: I) -> Self {
        Builder::from_iter(items).iter().into()
    }
}

impl From<Iter<'_>> for Packed {
    fn from(items: Iter) -> Self {
        let (payloads, tags) = items.rest();
        Self([payloads, tags, &count_bytes(tags.len())].concat().into())
    }
}

/// The items between two places.
#[derive(Clone, Default)]
pub(super) struct Iter<'a> {
    payloads: &'a [u8],
    tags: &'a [u8],
    pub(super) front: Place,
    pub(super) back: Place,
}

impl<'a> Iter<'a> {
    pub(super) fn new(payloads: &'a [u8], tags: &'a [u8]) -> Self {
        let back = Place { index: tags.len(), offset: payloads.len() };
        Self { payloads, tags, front: Place::default(), back }
    }

    /// The bytes of what is left.
    pub(super) fn size(&self) -> usize {
        self.back.offset - self.front.offset + self.len()
    }

    /// The boundary before the item at `index`, or the end. Indexes count from the start of the
    /// whole sequence.
    pub(super) fn place(&self, index: usize) -> Place {
        let mut items = self.clone();
        if index <= self.front.index.midpoint(self.back.index) {
            items.pass(index.saturating_sub(self.front.index));
            return items.front;
        }
        while items.back.index > index {
            items.step_back();
        }
        items.back
    }

    pub(super) fn range(self, range: Range<usize>) -> Self {
        let rest = Self { front: self.place(range.start), ..self };
        Self { back: rest.place(range.end), ..rest }
    }

    pub(super) fn get(self, index: usize) -> Option<Item<'a>> {
        Self { front: self.place(index), ..self }.next()
    }

    /// The payloads and the tags of what is left.
    pub(super) fn rest(&self) -> (&'a [u8], &'a [u8]) {
        let Self { payloads, tags, front, back } = *self;
        (&payloads[front.offset..back.offset], &tags[front.index..back.index])
    }

    fn pass(&mut self, count: usize) {
        for _ in 0..count {
            self.step();
        }
    }

    #[inline]
    fn step(&mut self) -> Option<(u8, &'a [u8])> {
        let tag = *self.tags[..self.back.index].get(self.front.index)?;
        let rest = &self.payloads[self.front.offset..];
        let size = payload_size(tag, |frame| &rest[..frame]);
        self.front = Place { index: self.front.index + 1, offset: self.front.offset + size };
        Some((tag, &rest[..size]))
    }

    #[inline]
    fn step_back(&mut self) -> Option<(u8, &'a [u8])> {
        let tag = *self.tags[self.front.index..self.back.index].last()?;
        let rest = &self.payloads[..self.back.offset];
        let size = payload_size(tag, |frame| &rest[rest.len() - frame..]);
        self.back = Place { index: self.back.index - 1, offset: self.back.offset - size };
        Some((tag, &rest[self.back.offset..]))
    }
}

impl<'a> Iterator for Iter<'a> {
    type Item = Item<'a>;

    fn next(&mut self) -> Option<Item<'a>> {
        self.step().map(|(tag, payload)| Item::read(tag, payload))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let len = self.back.index - self.front.index;
        (len, Some(len))
    }
}

impl DoubleEndedIterator for Iter<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.step_back().map(|(tag, payload)| Item::read(tag, payload))
    }
}

impl ExactSizeIterator for Iter<'_> {}

/// An even number of items, two by two.
pub(super) struct Pairs<'a>(pub(super) Iter<'a>);

impl<'a> Iterator for Pairs<'a> {
    type Item = (Item<'a>, Item<'a>);

    fn next(&mut self) -> Option<Self::Item> {
        Some((self.0.next()?, self.0.next()?))
    }
}

impl DoubleEndedIterator for Pairs<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        let second = self.0.next_back()?;
        Some((self.0.next_back()?, second))
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::value::element::arbitrary;

    #[test]
    fn items_read_back_at_the_edges_of_each_form() {
        let text = [b'x'; MEDIUM_LIMIT];
        let strings = [0, 214, 215, 255, 256, 8191, 8192].map(|len| Item::Bytes(&text[..len]));
        let powers = (0..64).map(|shift| i64::MIN >> shift);
        let ints = powers.flat_map(|n| [n, !n, n.wrapping_sub(1), n.wrapping_neg()]).map(Item::Int);
        let items: Vec<_> = ints.chain(strings).collect();
        let packed: Packed = items.iter().copied().collect();
        assert!(packed.iter().eq(items.iter().copied()));
        assert!(packed.iter().rev().eq(items.iter().rev().copied()));
    }

    proptest! {
        #[test]
        fn splices_like_a_vector(
            edits in vec((0..40usize, 0..3usize, vec(arbitrary(30, 9000), 0..4)), 0..30)
        ) {
            let (mut packed, mut model) = (Packed::default(), Vec::new());
            for (start, count, new) in &edits {
                let start = start % (model.len() + 1);
                let count = *count.min(&(model.len() - start));
                let new: Vec<_> = new.iter().map(|text| Item::new(text)).collect();
                packed.splice(packed.place(start), count, &new);
                model.splice(start..start + count, new);
                prop_assert!(packed.iter().eq(model.iter().copied()));
                prop_assert!(packed.iter().rev().eq(model.iter().rev().copied()));
            }
        }
    }
}
