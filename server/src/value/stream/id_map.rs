//! An ordered map keyed by entry ID, whose clones share their chunks until one of them writes.
//!
//! Invariant: no chunk is empty, and the IDs ascend within and across chunks.

use std::collections::VecDeque;
use std::sync::Arc;

use super::Id;

const MAX_CHUNK_LEN: usize = 128;

#[derive(Debug, Clone)]
pub(super) struct IdMap<T> {
    chunks: VecDeque<Arc<Vec<(Id, T)>>>,
    len: usize,
}

impl<T> Default for IdMap<T> {
    fn default() -> Self {
        Self { chunks: VecDeque::new(), len: 0 }
    }
}

impl<T: Clone> IdMap<T> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn memory(&self) -> usize {
        self.len * size_of::<(Id, T)>()
    }

    pub fn get(&self, id: Id) -> Option<&T> {
        let (chunk, slot) = self.locate(id);
        slot.ok().map(|slot| &self.chunks[chunk][slot].1)
    }

    /// Returns the value that `id` had before.
    pub fn insert(&mut self, id: Id, value: T) -> Option<T> {
        let (index, slot) = self.locate(id);
        let is_last = index + 1 >= self.chunks.len();
        let slot = match slot {
            Ok(slot) => {
                let chunk = Arc::make_mut(&mut self.chunks[index]);
                return Some(std::mem::replace(&mut chunk[slot].1, value));
            }
            Err(slot) => slot,
        };
        self.len += 1;
        // IDs mostly arrive in order, and splitting would then leave every chunk half empty.
        if self.chunks.is_empty() || (is_last && slot == MAX_CHUNK_LEN) {
            self.chunks.push_back(Arc::new(vec![(id, value)]));
            return None;
        }
        let chunk = Arc::make_mut(&mut self.chunks[index]);
        chunk.insert(slot, (id, value));
        if chunk.len() > MAX_CHUNK_LEN {
            let upper = chunk.split_off(MAX_CHUNK_LEN / 2);
            chunk.shrink_to(MAX_CHUNK_LEN);
            self.chunks.insert(index + 1, Arc::new(upper));
        }
        None
    }

    pub fn remove(&mut self, id: Id) -> Option<T> {
        let (index, slot) = self.locate(id);
        let slot = slot.ok()?;
        let chunk = Arc::make_mut(&mut self.chunks[index]);
        let (_, value) = chunk.remove(slot);
        if chunk.is_empty() {
            self.chunks.remove(index);
        } else if chunk.len() * 4 < chunk.capacity() {
            chunk.shrink_to_fit();
        }
        self.len -= 1;
        Some(value)
    }

    /// The pairs from `start` on.
    pub fn iter_from(&self, start: Id) -> impl DoubleEndedIterator<Item = (Id, &T)> {
        self.chunks
            .range(self.locate(start).0..)
            .flat_map(move |chunk| &chunk[chunk.partition_point(|(id, _)| *id < start)..])
            .map(|(id, value)| (*id, value))
    }

    /// The chunk that `id` belongs in, and the slot that it has or would have there.
    fn locate(&self, id: Id) -> (usize, Result<usize, usize>) {
        let index = self.chunks.partition_point(|chunk| chunk[0].0 <= id).saturating_sub(1);
        let chunk = self.chunks.get(index);
        (index, chunk.map_or(Err(0), |chunk| chunk.binary_search_by_key(&id, |(id, _)| *id)))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn behaves_like_a_btree_and_leaves_clones_alone() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut map, mut model) = (IdMap::default(), BTreeMap::new());
        let mut clones = Vec::new();
        for step in 0..12_000u64 {
            let id = Id { ms: if step < 500 { step } else { random.u64(..1500) }, seq: 0 };
            assert_eq!(map.get(id), model.get(&id));
            if step < 500 || (step < 5000 && random.u8(..4) > 0) {
                assert_eq!(map.insert(id, step), model.insert(id, step));
            } else {
                assert_eq!(map.remove(id), model.remove(&id));
            }
            if step % 400 == 0 {
                clones.push((id, map.clone(), model.clone()));
            }
        }
        for (start, map, model) in clones {
            assert_eq!(map.len(), model.len());
            assert!(map.iter_from(start).eq(model.range(start..).map(|(id, step)| (*id, step))));
        }
    }
}
