//! A hash: packed in insertion order while small, a table once it has been large.

use super::Element;
use super::packed::{Item, MAX_PACKED_LEN, Packed, Pairs};
use super::shared::Shared;
use crate::store::table::{self, Keyed, Table};

const MAX_PACKED_FIELDS: usize = 512;

/// Values by field.
#[derive(Clone, Debug)]
pub(crate) struct Hash(Form);

#[derive(Clone, Debug)]
enum Form {
    /// Each field, then its value.
    Packed(Packed),
    Table(Box<Table<Entry>>),
}

/// The field's length, the field and the value. The length is one byte, or [`Entry::WIDE`] and a
/// `usize`.
#[derive(Clone, Debug)]
struct Entry(Shared);

impl Entry {
    const WIDE: u8 = u8::MAX;

    fn new(field: &[u8], value: &[u8]) -> Self {
        Self(if field.len() < Self::WIDE.into() {
            Shared::concat(&[&[field.len() as u8], field, value])
        } else {
            Shared::concat(&[&[Self::WIDE], &field.len().to_ne_bytes(), field, value])
        })
    }

    fn split(&self) -> (&[u8], &[u8]) {
        let (len, rest) = (self.0[0], &self.0[1..]);
        match rest.split_first_chunk() {
            Some((&wide, rest)) if len == Self::WIDE => rest.split_at(usize::from_ne_bytes(wide)),
            _ => rest.split_at(len.into()),
        }
    }

    fn elements(&self) -> (Element<'_>, Element<'_>) {
        let (field, value) = self.split();
        (field.into(), value.into())
    }
}

impl Keyed for Entry {
    fn key(&self) -> &[u8] {
        self.split().0
    }
}

impl Default for Hash {
    fn default() -> Self {
        Self(Form::Packed(Packed::default()))
    }
}

impl Hash {
    /// An empty hash with room for `fields`, which must not be a number that nothing vouches for.
    pub(crate) fn with_capacity(fields: usize) -> Self {
        if fields <= MAX_PACKED_FIELDS {
            return Self::default();
        }
        Self(Form::Table(Box::new(Table::with_capacity(fields))))
    }

    pub(crate) fn len(&self) -> usize {
        match &self.0 {
            Form::Packed(packed) => packed.len() / 2,
            Form::Table(table) => table.len(),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(crate) fn get(&self, field: &[u8]) -> Option<Element<'_>> {
        match &self.0 {
            Form::Packed(packed) => Some(packed.find(Item::new(field), 2)?.nth(1)?.element()),
            Form::Table(table) => Some(table.get(table::hash(field), field)?.split().1.into()),
        }
    }

    /// Sets a field, and returns whether it is new.
    pub(crate) fn insert(&mut self, field: &[u8], value: &[u8]) -> bool {
        let packed = match &mut self.0 {
            Form::Packed(packed) => packed,
            Form::Table(table) => return put(table, field, value),
        };
        if field.len().max(value.len()) <= MAX_PACKED_LEN {
            let pair = [Item::new(field), Item::new(value)];
            if let Some(found) = packed.find(pair[0], 2) {
                packed.splice(found.front, 2, &pair);
                return false;
            } else if packed.len() / 2 < MAX_PACKED_FIELDS {
                packed.push(&pair);
                return true;
            }
        }
        let mut table = Box::new(Table::with_capacity(self.len() + 1));
        for (field, value) in self.iter() {
            put(&mut table, &field, &value);
        }
        self.0 = Form::Table(table);
        self.insert(field, value)
    }

    /// Removes a field, and returns whether it was there.
    pub(crate) fn remove(&mut self, field: &[u8]) -> bool {
        match &mut self.0 {
            Form::Packed(packed) => {
                let Some(found) = packed.find(Item::new(field), 2) else { return false };
                packed.splice(found.front, 2, &[]);
                true
            }
            Form::Table(table) => table.remove(table::hash(field), field).is_some(),
        }
    }

    /// Each field with its value.
    pub(crate) fn iter(&self) -> Box<dyn Iterator<Item = (Element<'_>, Element<'_>)> + '_> {
        match &self.0 {
            Form::Packed(packed) => Box::new(packed.pairs().map(elements)),
            Form::Table(table) => Box::new(table.iter().map(Entry::elements)),
        }
    }

    pub(crate) fn random(&self) -> Option<(Element<'_>, Element<'_>)> {
        match &self.0 {
            Form::Packed(packed) => {
                let at = 2 * fastrand::choice(0..self.len())?;
                Pairs(packed.range(at..packed.len())).next().map(elements)
            }
            Form::Table(table) => table.random().map(Entry::elements),
        }
    }

    /// One step of a scan, as [`Table::scan`]. A packed hash is visited whole.
    pub(crate) fn scan<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut((Element<'a>, Element<'a>)),
    ) -> u64 {
        if let Form::Table(table) = &self.0 {
            return table.scan(cursor, count, |entry| visit(entry.elements()));
        }
        self.iter().for_each(visit);
        0
    }

    /// The name that `OBJECT ENCODING` gives.
    pub(crate) fn encoding(&self) -> &'static str {
        match self.0 {
            Form::Packed(_) => "listpack",
            Form::Table(_) => "hashtable",
        }
    }

    /// An estimate of the bytes allocated.
    pub(crate) fn memory(&self) -> usize {
        match &self.0 {
            Form::Packed(packed) => packed.size(),
            Form::Table(table) => {
                table.overhead() + Shared::memory(table.iter().map(|entry| &entry.0), table.len())
            }
        }
    }
}

fn elements<'a>((field, value): (Item<'a>, Item<'a>)) -> (Element<'a>, Element<'a>) {
    (field.element(), value.element())
}

fn put(table: &mut Table<Entry>, field: &[u8], value: &[u8]) -> bool {
    let (hash, entry) = (table::hash(field), Entry::new(field, value));
    if let Some(old) = table.get_mut(hash, field) {
        *old = entry;
        return false;
    }
    table.insert_new(hash, entry);
    true
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::collection::vec;
    use proptest::option;
    use proptest::prelude::*;

    use super::*;
    use crate::value::element::arbitrary;

    fn contents(hash: &Hash) -> BTreeMap<Vec<u8>, Vec<u8>> {
        hash.iter().map(|(field, value)| (field.to_vec(), value.to_vec())).collect()
    }

    #[test]
    fn a_small_hash_keeps_insertion_order() {
        let mut hash = Hash::default();
        let fields: Vec<_> = (0..MAX_PACKED_FIELDS).rev().map(|n| n.to_string()).collect();
        assert!(fields.iter().all(|field| hash.insert(field.as_bytes(), b"old")));
        assert!(!hash.insert(b"7", b"newer"));
        assert!(hash.iter().zip(&fields).all(|((field, _), wanted)| *field == *wanted.as_bytes()));
        assert!(hash.insert(b"one more", b""));
        assert_eq!((hash.encoding(), hash.len()), ("hashtable", MAX_PACKED_FIELDS + 1));
    }

    proptest! {
        #[test]
        fn behaves_like_a_map_and_leaves_clones_alone(
            edits in prop_oneof![Just(MAX_PACKED_LEN), Just(300)].prop_flat_map(|longest| {
                vec((arbitrary(12, longest), option::of(arbitrary(12, longest))), 0..80)
            })
        ) {
            let (mut hash, mut model) = (Hash::default(), BTreeMap::new());
            for (field, value) in edits {
                let (clone, before) = (hash.clone(), model.clone());
                prop_assert_eq!(hash.get(&field).map(|v| v.to_vec()), model.get(&field).cloned());
                match value {
                    Some(value) => prop_assert_eq!(
                        hash.insert(&field, &value),
                        model.insert(field, value).is_none()
                    ),
                    None => prop_assert_eq!(hash.remove(&field), model.remove(&field).is_some()),
                }
                prop_assert_eq!(contents(&clone), before);
            }
            prop_assert_eq!((hash.len(), contents(&hash)), (model.len(), model));
        }
    }
}
