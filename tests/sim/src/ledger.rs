//! Every write that any primary ever made, as a tree. A node's data is one path from the root, so a
//! data set is named by its last write, and its offset is that write's depth.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Data {
    write: usize,
    pub(crate) offset: u64,
}

pub(crate) struct Ledger {
    parents: Vec<usize>,
}

impl Ledger {
    pub(crate) fn new() -> Self {
        Self { parents: vec![0] }
    }

    pub(crate) fn write(&mut self, onto: Data) -> Data {
        self.parents.push(onto.write);
        Data { write: self.parents.len() - 1, offset: onto.offset + 1 }
    }

    /// The longest start that two data sets share.
    pub(crate) fn common(&self, mut a: Data, mut b: Data) -> Data {
        while a != b {
            let longer = if a.offset > b.offset { &mut a } else { &mut b };
            *longer = Data { write: self.parents[longer.write], offset: longer.offset - 1 };
        }
        a
    }

    pub(crate) fn contains(&self, whole: Data, part: Data) -> bool {
        self.common(whole, part) == part
    }
}
