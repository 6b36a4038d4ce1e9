//! A stream: a log of entries in the order of their IDs, and the consumer groups that read it.
//!
//! Entries and pending lists live in chunks behind `Arc`. A clone copies one pointer for each
//! chunk, and a later write copies only the chunk that it touches.

mod group;
mod id;
mod id_map;
mod log;
mod node;

use std::collections::BTreeMap;

pub(crate) use group::{Consumer, Delivery, Group};
pub(crate) use id::Id;
pub(crate) use log::{Log, Threshold, Trim};
pub(crate) use node::{Entry, Node, NodeLimits};

/// Unlike the other collections, a stream goes on existing when it is empty.
#[derive(Debug, Clone, Default)]
pub(crate) struct Stream(Box<Parts>);

#[derive(Debug, Clone, Default)]
struct Parts {
    log: Log,
    groups: BTreeMap<Box<[u8]>, Group>,
}

impl Stream {
    /// The number of entries.
    pub fn len(&self) -> usize {
        self.0.log.len()
    }

    /// An estimate of the bytes held, in time that does not grow with the number of entries.
    pub fn memory(&self) -> usize {
        let groups: usize = self.groups().map(|(name, group)| name.len() + group.memory()).sum();
        size_of::<Parts>() + self.0.log.memory() + groups
    }

    pub fn log(&self) -> &Log {
        &self.0.log
    }

    pub fn log_mut(&mut self) -> &mut Log {
        &mut self.0.log
    }

    /// The groups, by name.
    pub fn groups(&self) -> impl ExactSizeIterator<Item = (&[u8], &Group)> {
        self.0.groups.iter().map(|(name, group)| (&**name, group))
    }

    pub fn group(&self, name: &[u8]) -> Option<&Group> {
        self.0.groups.get(name)
    }

    /// A group to change, with the log that it reads.
    pub fn group_mut(&mut self, name: &[u8]) -> Option<(&Log, &mut Group)> {
        let Parts { log, groups } = &mut *self.0;
        Some((log, groups.get_mut(name)?))
    }

    /// Returns false, and changes nothing, if the name is taken.
    pub fn add_group(&mut self, name: &[u8], group: Group) -> bool {
        let is_new = self.group(name).is_none();
        if is_new {
            self.0.groups.insert(name.into(), group);
        }
        is_new
    }

    pub fn remove_group(&mut self, name: &[u8]) -> Option<Group> {
        self.0.groups.remove(name)
    }
}
