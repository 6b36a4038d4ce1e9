//! A run of consecutive entries packed into one buffer.
//!
//! ```text
//! node:   count, name...  entry...                the names are those of the first entry
//! entry:  ms - base.ms, seq, 0, value...          if it has the node's names
//!         ms - base.ms, seq, count, (name, value)...
//! ```
//!
//! Numbers are varints, and a string is its length and then its bytes. Deleting an entry only
//! takes it out of the index: its bytes go when the whole node does.

use std::ops::Range;

use super::Id;

/// When a node takes no more entries. Zero means as late as possible.
#[derive(Debug, Clone, Copy)]
pub(crate) struct NodeLimits {
    pub entries: usize,
    pub bytes: usize,
}

#[derive(Debug, Clone)]
pub(crate) struct Node {
    /// The ID of the first entry that was added.
    base: Id,
    bytes: Vec<u8>,
    /// Where each live entry starts.
    index: Vec<u32>,
    /// How many entries were ever added.
    added: usize,
}

#[derive(Debug, Clone)]
pub(crate) struct Entry<'a> {
    pub id: Id,
    pub fields: Fields<'a>,
}

/// The names and values of an entry.
#[derive(Debug, Clone)]
pub(crate) struct Fields<'a> {
    remaining: usize,
    /// `None` if the names alternate with the values.
    names: Option<Cursor<'a>>,
    values: Cursor<'a>,
}

#[derive(Debug, Clone)]
struct Cursor<'a>(&'a [u8]);

impl NodeLimits {
    /// These keep offsets within 32 bits, both here and in the listpack that a node is saved as.
    pub const MAX_BYTES: usize = 1 << 30;
    const MAX_ENTRIES: usize = 1 << 20;
}

impl Default for NodeLimits {
    fn default() -> Self {
        Self { entries: 100, bytes: 4096 }
    }
}

impl Node {
    /// A node with one entry. `fields` alternates names and values, and is not empty.
    pub(super) fn new(id: Id, fields: &[impl AsRef<[u8]>]) -> Self {
        let mut node = Self { base: id, bytes: Vec::new(), index: Vec::new(), added: 0 };
        node.put_number(fields.len() as u64 / 2);
        fields.iter().step_by(2).for_each(|name| node.put_string(name.as_ref()));
        node.push(id, fields);
        node
    }

    pub fn len(&self) -> usize {
        self.index.len()
    }

    pub fn entries(&self) -> impl DoubleEndedIterator<Item = Entry<'_>> {
        self.index.iter().map(|&offset| self.entry_at(offset))
    }

    /// The field names that entries can share.
    pub fn names(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        let mut names = Cursor(&self.bytes);
        (0..names.number() as usize).map(move |_| names.string())
    }

    /// No entry here is below this ID, and every entry of the nodes before is.
    pub(super) fn base(&self) -> Id {
        self.base
    }

    pub(super) fn memory(&self) -> usize {
        size_of::<Self>() + self.bytes.capacity() + self.index.capacity() * size_of::<u32>()
    }

    pub(super) fn has_room(&self, fields: &[impl AsRef<[u8]>], limits: NodeLimits) -> bool {
        let size: usize = fields.iter().map(|text| text.as_ref().len()).sum();
        let capped = |limit: usize, max| if limit == 0 { max } else { limit.min(max) };
        self.bytes.len() + size < capped(limits.bytes, NodeLimits::MAX_BYTES)
            && self.added < capped(limits.entries, NodeLimits::MAX_ENTRIES)
    }

    pub(super) fn push(&mut self, id: Id, fields: &[impl AsRef<[u8]>]) {
        let shares_names = self.names().eq(fields.iter().step_by(2).map(AsRef::as_ref));
        self.index.push(self.bytes.len() as u32);
        self.added += 1;
        self.put_number(id.ms - self.base.ms);
        self.put_number(id.seq);
        if shares_names {
            self.put_number(0);
            fields.iter().skip(1).step_by(2).for_each(|value| self.put_string(value.as_ref()));
        } else {
            self.put_number(fields.len() as u64 / 2);
            fields.iter().for_each(|text| self.put_string(text.as_ref()));
        }
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.bytes.shrink_to_fit();
        self.index.shrink_to_fit();
    }

    /// How many entries are below `id`.
    pub(super) fn rank(&self, id: Id) -> usize {
        if id <= self.base {
            return 0;
        }
        self.index.partition_point(|&offset| self.id_at(offset).0 < id)
    }

    /// The entries from `start` to `end`, both included. `start` is not above `end`.
    pub(super) fn range(&self, start: Id, end: Id) -> impl DoubleEndedIterator<Item = Entry<'_>> {
        let end = end.next().map_or(self.len(), |after| self.rank(after));
        self.index[self.rank(start)..end].iter().map(|&offset| self.entry_at(offset))
    }

    pub(super) fn remove(&mut self, ranks: Range<usize>) {
        self.index.drain(ranks);
    }

    fn id_at(&self, offset: u32) -> (Id, Cursor<'_>) {
        let mut cursor = Cursor(&self.bytes[offset as usize..]);
        (Id { ms: self.base.ms + cursor.number(), seq: cursor.number() }, cursor)
    }

    fn entry_at(&self, offset: u32) -> Entry<'_> {
        let (id, mut values) = self.id_at(offset);
        let mut names = Cursor(&self.bytes);
        let (count, names) = match values.number() {
            0 => (names.number(), Some(names)),
            count => (count, None),
        };
        Entry { id, fields: Fields { remaining: count as usize, names, values } }
    }

    fn put_number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.bytes.push(number as u8);
    }

    fn put_string(&mut self, text: &[u8]) {
        self.put_number(text.len() as u64);
        self.bytes.extend_from_slice(text);
    }
}

impl Fields<'_> {
    /// Whether the names are those of [`Node::names`].
    pub fn shares_names(&self) -> bool {
        self.names.is_some()
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = (&'a [u8], &'a [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        self.remaining = self.remaining.checked_sub(1)?;
        let name = self.names.as_mut().unwrap_or(&mut self.values).string();
        Some((name, self.values.string()))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.remaining, Some(self.remaining))
    }
}

impl ExactSizeIterator for Fields<'_> {}

impl<'a> Cursor<'a> {
    fn number(&mut self) -> u64 {
        let (mut number, mut shift) = (0, 0);
        loop {
            let byte = self.0[0];
            self.0 = &self.0[1..];
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return number;
            }
            shift += 7;
        }
    }

    fn string(&mut self) -> &'a [u8] {
        let len = self.number() as usize;
        let (text, rest) = self.0.split_at(len);
        self.0 = rest;
        text
    }
}
