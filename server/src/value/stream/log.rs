//! The entries of a stream, and the counters from which a group's lag follows.
//!
//! Invariant: no node is empty, and no entry is above `last_id`.

use std::collections::VecDeque;
use std::sync::Arc;

use super::{Entry, Id, Node, NodeLimits};

#[derive(Debug, Clone, Default)]
pub(crate) struct Log {
    nodes: VecDeque<Arc<Node>>,
    len: usize,
    node_memory: usize,
    last_id: Id,
    /// The highest ID that was deleted other than by trimming.
    pub max_deleted_id: Id,
    /// How many entries were ever added.
    pub entries_added: u64,
}

/// What trimming keeps.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Threshold {
    MaxLen(usize),
    MinId(Id),
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Trim {
    Exact,
    /// Only whole nodes, and at most this many entries.
    WholeNodes {
        limit: usize,
    },
}

impl Log {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn nodes(&self) -> impl ExactSizeIterator<Item = &Node> {
        self.nodes.iter().map(|node| &**node)
    }

    pub fn entries(&self) -> impl DoubleEndedIterator<Item = Entry<'_>> {
        self.nodes.iter().flat_map(|node| node.entries())
    }

    /// The entries from `start` to `end`, both included.
    pub fn range(&self, start: Id, end: Id) -> impl DoubleEndedIterator<Item = Entry<'_>> {
        let first = self.nodes_up_to(start).saturating_sub(1);
        let nodes = if start <= end { first..self.nodes_up_to(end) } else { 0..0 };
        self.nodes.range(nodes).flat_map(move |node| node.range(start, end))
    }

    /// The entries above `id`.
    pub fn after(&self, id: Id) -> impl Iterator<Item = Entry<'_>> {
        id.next().into_iter().flat_map(|start| self.range(start, Id::MAX))
    }

    pub fn get(&self, id: Id) -> Option<Entry<'_>> {
        self.range(id, id).next()
    }

    /// The ID of the first entry, or zero if there is none.
    pub fn first_id(&self) -> Id {
        self.entries().next().map_or(Id::ZERO, |entry| entry.id)
    }

    /// The ID that the next entry has to exceed.
    pub fn last_id(&self) -> Id {
        self.last_id
    }

    /// Returns false, and changes nothing, if an entry is above `id`.
    pub fn set_last_id(&mut self, id: Id) -> bool {
        let fits = self.after(id).next().is_none();
        if fits {
            self.last_id = id;
        }
        fits
    }

    /// Adds an entry: `fields` alternates names and values, and is not empty. Returns false, and
    /// changes nothing, unless `id` is above the last one.
    pub fn append(&mut self, id: Id, fields: &[impl AsRef<[u8]>], limits: NodeLimits) -> bool {
        if id <= self.last_id {
            return false;
        }
        let last = self.nodes.len().checked_sub(1);
        match last {
            Some(last) if self.nodes[last].has_room(fields, limits) => {
                self.change_node(last, |node| node.push(id, fields));
            }
            _ => {
                if let Some(last) = last {
                    self.change_node(last, Node::shrink_to_fit);
                }
                let node = Node::new(id, fields);
                self.len += node.len();
                self.node_memory += node.memory();
                self.nodes.push_back(Arc::new(node));
            }
        }
        self.last_id = id;
        self.entries_added = self.entries_added.wrapping_add(1);
        true
    }

    /// Returns whether there was such an entry.
    pub fn delete(&mut self, id: Id) -> bool {
        if self.get(id).is_none() {
            return false;
        }
        let index = self.nodes_up_to(id) - 1;
        let rank = self.nodes[index].rank(id);
        if self.nodes[index].len() == 1 {
            self.remove_node(index);
        } else {
            self.change_node(index, |node| node.remove(rank..rank + 1));
        }
        self.max_deleted_id = self.max_deleted_id.max(id);
        true
    }

    /// Removes the oldest entries, and returns how many.
    pub fn trim(&mut self, threshold: Threshold, how: Trim) -> usize {
        let before = self.len;
        while let Some(node) = self.nodes.front() {
            let excess = match threshold {
                Threshold::MaxLen(max) => self.len.saturating_sub(max),
                Threshold::MinId(id) => node.rank(id),
            };
            let is_whole = excess >= node.len();
            if let Trim::WholeNodes { limit } = how
                && (!is_whole || before - self.len + node.len() > limit)
            {
                break;
            }
            if is_whole {
                self.remove_node(0);
                continue;
            }
            if excess > 0 {
                self.change_node(0, |node| node.remove(0..excess));
            }
            break;
        }
        before - self.len
    }

    /// Whether an entry at or above `id` may have been deleted from among the present ones.
    pub fn has_gaps_from(&self, id: Id) -> bool {
        self.len > 0 && self.max_deleted_id >= id && self.max_deleted_id >= self.first_id()
    }

    /// How many entries were ever added up to and including `id`, where that can be known.
    pub fn added_up_to(&self, id: Id) -> Option<u64> {
        if self.entries_added == 0 || id == self.last_id || (self.len == 0 && id < self.last_id) {
            return Some(self.entries_added);
        }
        let first = self.first_id();
        if id > first || self.max_deleted_id >= first {
            return None;
        }
        let trimmed = self.entries_added.checked_sub(self.len as u64)?;
        Some(trimmed + u64::from(id == first))
    }

    pub(super) fn memory(&self) -> usize {
        self.node_memory + self.nodes.capacity() * size_of::<Arc<Node>>()
    }

    /// How many nodes start at or below `id`.
    fn nodes_up_to(&self, id: Id) -> usize {
        self.nodes.partition_point(|node| node.base() <= id)
    }

    fn change_node(&mut self, index: usize, change: impl FnOnce(&mut Node)) {
        let shared = &mut self.nodes[index];
        self.len -= shared.len();
        self.node_memory -= shared.memory();
        let node = Arc::make_mut(shared);
        change(node);
        self.len += node.len();
        self.node_memory += node.memory();
    }

    fn remove_node(&mut self, index: usize) {
        if let Some(node) = self.nodes.remove(index) {
            self.len -= node.len();
            self.node_memory -= node.memory();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    type Model = BTreeMap<Id, Vec<Vec<u8>>>;

    const SMALL: NodeLimits = NodeLimits { entries: 4, bytes: 0 };

    fn id(number: u64) -> Id {
        Id { ms: number / 3 * 1000, seq: number % 3 }
    }

    fn flatten(entry: Entry<'_>) -> (Id, Vec<Vec<u8>>) {
        (entry.id, entry.fields.flat_map(|(name, value)| [name.into(), value.into()]).collect())
    }

    fn log_of(len: u64) -> Log {
        let mut log = Log::default();
        (1..=len).for_each(|number| assert!(log.append(id(number), &["f", "v"], SMALL)));
        log
    }

    #[test]
    fn approximate_trimming_takes_whole_nodes_within_the_limit() {
        let mut log = log_of(18);
        assert_eq!(log.trim(Threshold::MaxLen(0), Trim::WholeNodes { limit: 7 }), 4);
        assert_eq!(log.trim(Threshold::MaxLen(3), Trim::WholeNodes { limit: 100 }), 8);
        assert_eq!(log.first_id(), id(13));
    }

    #[test]
    fn positions_are_known_only_at_the_ends_and_without_gaps() {
        let mut log = log_of(9);
        log.trim(Threshold::MaxLen(6), Trim::Exact);
        let positions = |log: &Log| [1, 4, 5, 9, 10].map(|number| log.added_up_to(id(number)));
        assert_eq!(positions(&log), [Some(3), Some(4), None, Some(9), None]);
        log.delete(id(7));
        assert_eq!(positions(&log), [None, None, None, Some(9), None]);
    }

    proptest! {
        #[test]
        fn behaves_like_a_btree_and_leaves_clones_alone(
            steps in prop::collection::vec((0..10u8, 0..60u64, 0..60u64), 0..120),
        ) {
            let (mut log, mut model, mut next) = (Log::default(), Model::new(), 0);
            let mut clones = Vec::new();
            for (kind, a, b) in steps {
                match kind {
                    0..6 => {
                        next += 1;
                        let pair = [vec![a as u8 % 2], vec![b'v'; b as usize * 3]];
                        let fields = [&pair[..]].repeat(1 + b as usize % 2).concat();
                        prop_assert!(log.append(id(next), &fields, SMALL));
                        model.insert(id(next), fields);
                    }
                    6 | 7 => prop_assert_eq!(log.delete(id(a)), model.remove(&id(a)).is_some()),
                    8 => {
                        log.trim(Threshold::MinId(id(a / 4)), Trim::Exact);
                        model = model.split_off(&id(a / 4));
                    }
                    _ => clones.push((log.clone(), model.clone(), id(a), id(b))),
                }
            }
            clones.push((log, model, Id::ZERO, Id::MAX));
            for (log, model, start, end) in clones {
                prop_assert_eq!(log.len(), model.len());
                prop_assert_eq!(log.node_memory, log.nodes().map(Node::memory).sum::<usize>());
                let expected = model.into_iter().filter(|(id, _)| (start..=end).contains(id));
                prop_assert!(log.range(start, end).rev().map(flatten).eq(expected.rev()));
            }
        }
    }
}
