//! An ordered set with ranks: a B+ tree that counts the items below each child.
//!
//! Clones share nodes, and a change copies only the shared ones on its path. All leaves are at one
//! depth, and every node but the root has at least [`MIN_WIDTH`] entries.

use std::ops::Range;
use std::slice;
use std::sync::Arc;

/// A node splits on reaching this many entries.
const MAX_WIDTH: usize = if cfg!(test) { 8 } else { 64 };
const MIN_WIDTH: usize = MAX_WIDTH / 4;

#[derive(Clone, Debug)]
pub(super) struct Tree<T> {
    root: Node<T>,
    len: usize,
}

#[derive(Clone, Debug)]
enum Node<T> {
    Leaf(Vec<T>),
    Branch(Vec<Child<T>>),
}

#[derive(Clone, Debug)]
struct Child<T> {
    /// The least item below.
    first: T,
    /// The number of items below.
    len: usize,
    node: Arc<Node<T>>,
}

impl<T> Default for Tree<T> {
    fn default() -> Self {
        Self { root: Node::Leaf(Vec::new()), len: 0 }
    }
}

impl<T: Ord + Clone> Tree<T> {
    /// Adds an item that is not in the tree.
    pub(super) fn insert(&mut self, item: T) {
        self.root.insert(item);
        self.len += 1;
        if self.root.width() >= MAX_WIDTH {
            let upper = self.root.split();
            let lower = std::mem::replace(&mut self.root, Node::Leaf(Vec::new()));
            self.root = Node::Branch(vec![lower.into(), upper.into()]);
        }
    }

    /// Takes out the item at `rank`, which must be below the length.
    pub(super) fn remove(&mut self, rank: usize) -> T {
        let item = self.root.remove(rank);
        self.len -= 1;
        if let Node::Branch(children) = &mut self.root
            && children.len() == 1
        {
            self.root = Arc::unwrap_or_clone(children.remove(0).node);
        }
        item
    }

    /// The number of items that are `before`, which must hold for some first ones and no others.
    pub(super) fn partition_point(&self, before: impl Fn(&T) -> bool) -> usize {
        let (mut node, mut rank) = (&self.root, 0);
        loop {
            match node {
                Node::Leaf(items) => return rank + items.partition_point(before),
                Node::Branch(children) => {
                    let at = children[1..].partition_point(|child| before(&child.first));
                    rank += children[..at].iter().map(|child| child.len).sum::<usize>();
                    node = &children[at].node;
                }
            }
        }
    }

    /// The items of these ranks, which must not go past the length.
    pub(super) fn range(&self, ranks: Range<usize>) -> Iter<'_, T> {
        Iter { tree: self, ranks, front: [].iter(), back: [].iter() }
    }

    /// An estimate of the bytes that the nodes take, with leaves two thirds full.
    pub(super) fn overhead(&self) -> usize {
        self.len * size_of::<T>() * 3 / 2
    }

    /// The leaf that holds `rank`, and the index there.
    fn leaf(&self, mut rank: usize) -> (&[T], usize) {
        let mut node = &self.root;
        loop {
            match node {
                Node::Leaf(items) => return (items, rank),
                Node::Branch(children) => node = &children[descend(children, &mut rank)].node,
            }
        }
    }
}

/// Picks the child that holds `rank`, and makes `rank` relative to it.
fn descend<T>(children: &[Child<T>], rank: &mut usize) -> usize {
    let mut at = 0;
    while *rank >= children[at].len {
        *rank -= children[at].len;
        at += 1;
    }
    at
}

impl<T: Ord + Clone> Node<T> {
    fn width(&self) -> usize {
        match self {
            Self::Leaf(items) => items.len(),
            Self::Branch(children) => children.len(),
        }
    }

    fn first(&self) -> &T {
        match self {
            Self::Leaf(items) => &items[0],
            Self::Branch(children) => &children[0].first,
        }
    }

    fn insert(&mut self, item: T) {
        match self {
            Self::Leaf(items) => items.insert(items.partition_point(|old| *old < item), item),
            Self::Branch(children) => {
                let at = children[1..].partition_point(|child| child.first < item);
                let child = &mut children[at];
                if at == 0 && item < child.first {
                    child.first = item.clone();
                }
                child.len += 1;
                Arc::make_mut(&mut child.node).insert(item);
                split_if_full(children, at);
            }
        }
    }

    fn remove(&mut self, mut rank: usize) -> T {
        let children = match self {
            Self::Leaf(items) => return items.remove(rank),
            Self::Branch(children) => children,
        };
        let at = descend(children, &mut rank);
        let child = &mut children[at];
        let item = Arc::make_mut(&mut child.node).remove(rank);
        child.len -= 1;
        if rank == 0 {
            child.first = child.node.first().clone();
        }
        if child.node.width() < MIN_WIDTH {
            let left = at.saturating_sub(1);
            let right = children.remove(left + 1);
            children[left].len += right.len;
            Arc::make_mut(&mut children[left].node).append(Arc::unwrap_or_clone(right.node));
            split_if_full(children, left);
        }
        item
    }

    /// Takes off the upper half.
    fn split(&mut self) -> Self {
        // Ascending inserts never come back to the lower half, so it keeps no spare room.
        fn upper_half<E>(entries: &mut Vec<E>) -> Vec<E> {
            let upper = entries.split_off(entries.len() / 2);
            entries.shrink_to_fit();
            upper
        }
        match self {
            Self::Leaf(items) => Self::Leaf(upper_half(items)),
            Self::Branch(children) => Self::Branch(upper_half(children)),
        }
    }

    fn append(&mut self, sibling: Self) {
        match (self, sibling) {
            (Self::Leaf(items), Self::Leaf(more)) => items.extend(more),
            (Self::Branch(children), Self::Branch(more)) => children.extend(more),
            _ => unreachable!("all leaves are at one depth"),
        }
    }
}

fn split_if_full<T: Ord + Clone>(children: &mut Vec<Child<T>>, at: usize) {
    if children[at].node.width() >= MAX_WIDTH {
        let upper = Child::from(Arc::make_mut(&mut children[at].node).split());
        children[at].len -= upper.len;
        children.insert(at + 1, upper);
    }
}

impl<T: Ord + Clone> From<Node<T>> for Child<T> {
    fn from(node: Node<T>) -> Self {
        let len = match &node {
            Node::Leaf(items) => items.len(),
            Node::Branch(children) => children.iter().map(|child| child.len).sum(),
        };
        Self { first: node.first().clone(), len, node: Arc::new(node) }
    }
}

/// Walks a range of ranks, and goes down from the root once for each leaf.
pub(super) struct Iter<'a, T> {
    tree: &'a Tree<T>,
    ranks: Range<usize>,
    front: slice::Iter<'a, T>,
    back: slice::Iter<'a, T>,
}

impl<'a, T: Ord + Clone> Iterator for Iter<'a, T> {
    type Item = &'a T;

    fn next(&mut self) -> Option<&'a T> {
        let rank = self.ranks.next()?;
        if self.front.len() == 0 {
            let (items, at) = self.tree.leaf(rank);
            self.front = items[at..].iter();
        }
        self.front.next()
    }
}

impl<T: Ord + Clone> DoubleEndedIterator for Iter<'_, T> {
    fn next_back(&mut self) -> Option<Self::Item> {
        let rank = self.ranks.next_back()?;
        if self.back.len() == 0 {
            let (items, at) = self.tree.leaf(rank);
            self.back = items[..=at].iter();
        }
        self.back.next_back()
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    /// Checks the invariants below `node`, and returns its height and its number of items.
    fn check(node: &Node<u16>) -> (usize, usize) {
        assert!(node.width() < MAX_WIDTH);
        let Node::Branch(children) = node else { return (0, node.width()) };
        let (height, _) = check(&children[0].node);
        for child in children {
            assert!(child.node.width() >= MIN_WIDTH);
            assert_eq!(child.first, *child.node.first());
            assert_eq!(check(&child.node), (height, child.len));
        }
        (height + 1, children.iter().map(|child| child.len).sum())
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(64))]
        #[test]
        fn behaves_like_a_sorted_vector_and_leaves_clones_alone(toggles in vec(0..600u16, 0..900)) {
            let (mut tree, mut model) = (Tree::default(), Vec::new());
            for item in toggles {
                let rank = tree.partition_point(|old| *old < item);
                prop_assert_eq!(rank, model.partition_point(|old| *old < item));
                if model.get(rank) == Some(&item) {
                    prop_assert_eq!(tree.remove(rank), model.remove(rank));
                } else {
                    tree.insert(item);
                    model.insert(rank, item);
                }
            }
            let (clone, before) = (tree.clone(), model.clone());
            while !model.is_empty() {
                let rank = usize::from(model[0]) * 31 % model.len();
                prop_assert_eq!(check(&tree.root).1, model.len());
                prop_assert!(tree.range(rank..model.len()).rev().eq(model[rank..].iter().rev()));
                prop_assert_eq!(tree.remove(rank), model.remove(rank));
            }
            prop_assert!(clone.range(0..clone.len).eq(&before));
        }
    }
}
