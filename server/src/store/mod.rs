//! The data: databases of keys, their deadlines, and snapshots of them. It knows no socket.

mod capture;
mod db;
mod entry;
mod prefetch;
pub(crate) mod reclaim;
pub(crate) mod table;

pub(crate) use capture::Piece;
pub(crate) use db::Db;
pub(crate) use entry::Entry;

/// All databases of a node.
#[derive(Debug)]
pub(crate) struct Store {
    dbs: Vec<Db>,
    /// Databases that were flushed or replaced while a snapshot still needed them.
    detached: Vec<Db>,
}

impl Store {
    pub(crate) fn new(databases: usize) -> Self {
        Self { dbs: (0..databases).map(|_| Db::default()).collect(), detached: Vec::new() }
    }

    pub(crate) fn dbs(&self) -> &[Db] {
        &self.dbs
    }

    pub(crate) fn key_count(&self) -> usize {
        self.dbs.iter().map(Db::len).sum()
    }

    pub(crate) fn has_keys(&self) -> bool {
        self.dbs.iter().any(|db| db.len() > 0)
    }

    pub(crate) fn swap(&mut self, first: usize, second: usize) {
        self.dbs.swap(first, second);
    }

    /// Puts `db` in place of database `index`, whose memory is freed in the background.
    pub(crate) fn replace(&mut self, index: usize, db: Db) {
        let old = std::mem::replace(&mut self.dbs[index], db);
        if old.is_captured() {
            self.detached.push(old);
        } else {
            old.discard();
        }
    }

    /// Takes over the data of `other`, which has as many databases.
    pub(crate) fn replace_all(&mut self, other: Store) {
        other.dbs.into_iter().enumerate().for_each(|(index, db)| self.replace(index, db));
    }

    /// Fixes the present data as a snapshot. The one before must have been drained to its end.
    pub(crate) fn begin_snapshot(&mut self) {
        let filled = self.dbs.iter_mut().enumerate().filter(|(_, db)| db.len() > 0);
        filled.for_each(|(index, db)| db.begin_capture(index));
    }

    /// Takes a short step, and moves what the snapshot has so far to `pieces`. Returns whether
    /// there is more to come.
    pub(crate) fn drain_snapshot(&mut self, pieces: &mut Vec<Piece>) -> bool {
        let mut more = false;
        for db in self.detached.iter_mut().chain(&mut self.dbs).filter(|db| db.is_captured()) {
            db.drain_capture(pieces, !more);
            more = true;
        }
        self.detached.extract_if(.., |db| !db.is_captured()).for_each(Db::discard);
        more
    }
}

impl std::ops::Index<usize> for Store {
    type Output = Db;

    fn index(&self, index: usize) -> &Db {
        &self.dbs[index]
    }
}

impl std::ops::IndexMut<usize> for Store {
    fn index_mut(&mut self, index: usize) -> &mut Db {
        &mut self.dbs[index]
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::table::hash;
    use super::*;
    use crate::rdb::{self, Loaded, Record};
    use crate::store::table::Keyed;
    use crate::value::{Value, ValueRef};

    type Contents = BTreeMap<(usize, Vec<u8>), (Vec<u8>, Option<i64>)>;

    fn contents(store: &Store) -> Contents {
        let entries = |(index, db): (usize, &Db)| -> Vec<_> {
            let pair = |entry: &Entry| {
                let ValueRef::String(value) = entry.value() else { unreachable!() };
                ((index, entry.key().to_vec()), (value.to_vec(), entry.deadline()))
            };
            db.entries().map(pair).collect()
        };
        store.dbs.iter().enumerate().flat_map(entries).collect()
    }

    fn decode(pieces: Vec<Piece>) -> Contents {
        let mut file = rdb::write::Checksummed::new(Vec::new());
        rdb::write::header(&mut file).unwrap();
        pieces.iter().for_each(|piece| piece.write_to(&mut file).unwrap());
        let file = file.finish().unwrap();
        let (mut reader, mut found, mut db) =
            (rdb::Reader::new(&file[..]).unwrap(), Contents::new(), 0);
        while let Some(record) = reader.next().unwrap() {
            match record {
                Record::SelectDb(index) => db = index,
                Record::Entry { key, value: Loaded::String(value), deadline_ms } => {
                    assert!(
                        found.insert((db, key.to_vec()), (value.to_vec(), deadline_ms)).is_none()
                    );
                }
                _ => {}
            }
        }
        found
    }

    fn change(store: &mut Store, random: &mut fastrand::Rng) {
        let key = random.u32(..9000).to_string().into_bytes();
        let (index, hash) = (random.usize(..2), hash(&key));
        let deadline = random.bool().then(|| random.i64(1..100));
        let len = if random.u8(..) == 0 { 20_000 } else { random.usize(..4) };
        match random.u32(..20_000) {
            0 => store.replace(index, Db::default()),
            1..10 => store.swap(0, 1),
            10..2000 => drop(store[index].remove(hash, &key)),
            2000..4000 => store[index].set_deadline(hash, &key, deadline),
            4000..6000 => {
                if let Some(Value::String(text)) = store[index].value_mut(hash, &key) {
                    std::sync::Arc::make_mut(text).push(b'+');
                }
            }
            _ => drop(store[index].put_string(hash, &key, &vec![random.u8(..); len], deadline)),
        }
    }

    #[test]
    fn a_snapshot_holds_the_data_of_its_first_moment() {
        let (mut store, mut random) = (Store::new(2), fastrand::Rng::with_seed(1));
        for _ in 0..8 {
            (0..8000).for_each(|_| change(&mut store, &mut random));
            let (expected, mut pieces) = (contents(&store), Vec::new());
            store.begin_snapshot();
            loop {
                (0..1000).for_each(|_| change(&mut store, &mut random));
                if !store.drain_snapshot(&mut pieces) {
                    break;
                }
            }
            assert!(decode(pieces) == expected);
            let volatile =
                |db: &Db| db.entries().filter(|entry| entry.deadline().is_some()).count();
            assert!(store.dbs.iter().all(|db| db.volatile_len() == volatile(db)));
        }
    }
}
