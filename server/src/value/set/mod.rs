//! A set. While small it lists integers in ascending order, and anything else in insertion order.

mod ints;

use baton_proto::number::parse_int;

use self::ints::Ints;
use super::Element;
use super::packed::{Item, MAX_PACKED_LEN, Packed};
use super::shared::Shared;
use crate::store::table::{self, Keyed, Table};

const MAX_INTS: usize = 512;
const MAX_PACKED_MEMBERS: usize = 128;

/// Distinct strings.
#[derive(Clone, Debug)]
pub(crate) struct Set(Form);

/// A set only ever moves down this list.
#[derive(Clone, Debug)]
enum Form {
    Ints(Ints),
    Packed(Packed),
    Table(Box<Table<Shared>>),
}

impl Keyed for Shared {
    fn key(&self) -> &[u8] {
        self
    }
}

impl Default for Set {
    fn default() -> Self {
        Self(Form::Ints(Ints::default()))
    }
}

impl Set {
    /// An empty set with room for `members`, which must not be a number that nothing vouches for.
    pub(crate) fn with_capacity(members: usize) -> Self {
        if members <= MAX_INTS {
            return Self::default();
        }
        Self(Form::Table(Box::new(Table::with_capacity(members))))
    }

    pub(crate) fn len(&self) -> usize {
        match &self.0 {
            Form::Ints(ints) => ints.len(),
            Form::Packed(packed) => packed.len(),
            Form::Table(table) => table.len(),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(crate) fn contains(&self, member: &[u8]) -> bool {
        match &self.0 {
            Form::Ints(ints) => parse_int(member).is_some_and(|number| ints.contains(number)),
            Form::Packed(packed) => packed.find(Item::new(member), 1).is_some(),
            Form::Table(table) => table.get(table::hash(member), member).is_some(),
        }
    }

    /// Adds a member, and returns whether it is new.
    pub(crate) fn insert(&mut self, member: &[u8]) -> bool {
        let packable = self.len() < MAX_PACKED_MEMBERS && member.len() <= MAX_PACKED_LEN;
        match &mut self.0 {
            Form::Ints(ints) => match parse_int(member) {
                Some(number) if ints.len() < MAX_INTS || ints.contains(number) => {
                    return ints.insert(number);
                }
                _ if packable => {
                    let members = ints.iter().map(Item::Int).chain([Item::new(member)]);
                    self.0 = Form::Packed(members.collect());
                    return true;
                }
                _ => {}
            },
            Form::Packed(packed) => {
                let item = Item::new(member);
                if packed.find(item, 1).is_some() {
                    return false;
                } else if packable {
                    packed.push(&[item]);
                    return true;
                }
            }
            Form::Table(table) => return put(table, member),
        }
        let mut table = Box::new(Table::with_capacity(self.len() + 1));
        for old in self.iter() {
            put(&mut table, &old);
        }
        self.0 = Form::Table(table);
        self.insert(member)
    }

    /// Removes a member, and returns whether it was there.
    pub(crate) fn remove(&mut self, member: &[u8]) -> bool {
        match &mut self.0 {
            Form::Ints(ints) => parse_int(member).is_some_and(|number| ints.remove(number)),
            Form::Packed(packed) => {
                let Some(found) = packed.find(Item::new(member), 1) else { return false };
                packed.splice(found.front, 1, &[]);
                true
            }
            Form::Table(table) => table.remove(table::hash(member), member).is_some(),
        }
    }

    pub(crate) fn iter(&self) -> Box<dyn Iterator<Item = Element<'_>> + '_> {
        match &self.0 {
            Form::Ints(ints) => Box::new(ints.iter().map(Element::from)),
            Form::Packed(packed) => Box::new(packed.iter().map(Item::element)),
            Form::Table(table) => Box::new(table.iter().map(|member| member.key().into())),
        }
    }

    pub(crate) fn random(&self) -> Option<Element<'_>> {
        let index = || fastrand::choice(0..self.len());
        match &self.0 {
            Form::Ints(ints) => Some(ints.at(index()?).into()),
            Form::Packed(packed) => packed.get(index()?).map(Item::element),
            Form::Table(table) => table.random().map(|member| member.key().into()),
        }
    }

    /// One step of a scan, as [`Table::scan`]. A small set is visited whole.
    pub(crate) fn scan<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut(Element<'a>),
    ) -> u64 {
        if let Form::Table(table) = &self.0 {
            return table.scan(cursor, count, |member| visit(member.key().into()));
        }
        self.iter().for_each(visit);
        0
    }

    /// The name that `OBJECT ENCODING` gives.
    pub(crate) fn encoding(&self) -> &'static str {
        match self.0 {
            Form::Ints(_) => "intset",
            Form::Packed(_) => "listpack",
            Form::Table(_) => "hashtable",
        }
    }

    /// An estimate of the bytes allocated.
    pub(crate) fn memory(&self) -> usize {
        match &self.0 {
            Form::Ints(ints) => ints.size(),
            Form::Packed(packed) => packed.size(),
            Form::Table(table) => table.overhead() + Shared::memory(table.iter(), table.len()),
        }
    }
}

impl<T: AsRef<[u8]>> FromIterator<T> for Set {
    fn from_iter<I: IntoIterator<Item = T>>(members: I) -> Self {
        let mut set = Self::default();
        for member in members {
            set.insert(member.as_ref());
        }
        set
    }
}

fn put(table: &mut Table<Shared>, member: &[u8]) -> bool {
    let hash = table::hash(member);
    let new = table.get(hash, member).is_none();
    if new {
        table.insert_new(hash, Shared::concat(&[member]));
    }
    new
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::value::element::arbitrary;

    fn contents(set: &Set) -> BTreeSet<Vec<u8>> {
        set.iter().map(|member| member.to_vec()).collect()
    }

    #[test]
    fn changes_form_at_the_limits_of_redis() {
        let form = |prefix: &str, count: usize| {
            let set: Set = (0..count).chain(0..count).map(|n| format!("{prefix}{n}")).collect();
            assert_eq!(set.len(), count);
            set.encoding()
        };
        assert_eq!([form("", 512), form("", 513)], ["intset", "hashtable"]);
        assert_eq!([form("m", 128), form("m", 129)], ["listpack", "hashtable"]);
    }

    proptest! {
        #[test]
        fn integers_ascend(numbers in vec((any::<i64>(), 0..64), 0..60)) {
            let numbers: Vec<i64> = numbers.iter().map(|(number, shift)| number >> shift).collect();
            let mut set: Set = numbers.iter().map(i64::to_string).collect();
            let mut model = BTreeSet::from_iter(&numbers);
            for number in numbers.iter().step_by(3) {
                prop_assert_eq!(set.remove(number.to_string().as_bytes()), model.remove(number));
            }
            prop_assert!(set.iter().map(|n| parse_int(&n)).eq(model.iter().map(|&&n| Some(n))));
        }

        #[test]
        fn behaves_like_a_set_and_leaves_clones_alone(
            edits in vec((arbitrary(12, 72), any::<bool>()), 0..80)
        ) {
            let (mut set, mut model) = (Set::default(), BTreeSet::new());
            for (member, add) in edits {
                let (clone, before) = (set.clone(), model.clone());
                prop_assert_eq!(set.contains(&member), model.contains(&member));
                if add {
                    prop_assert_eq!(set.insert(&member), model.insert(member));
                } else {
                    prop_assert_eq!(set.remove(&member), model.remove(&member));
                }
                prop_assert_eq!(contents(&clone), before);
            }
            prop_assert_eq!((set.len(), contents(&set)), (model.len(), model));
        }
    }
}
