//! The replicated state. A change is on disk before anyone sees it, so what a sentinel has once
//! seen it never goes back on, not even across a restart.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Cursor;
use std::sync::Arc;

use openraft::storage::RaftStateMachine;
use openraft::{BasicNode, Entry, EntryPayload, LogId, RaftSnapshotBuilder, Snapshot};
use parking_lot::Mutex;
use redb::ReadableTable;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use super::disk::{Disk, DiskError, GROUPS, put};
use super::{Membership, SentinelId, StorageError, Types};
use crate::failover::Record;

const HEAD: &str = "machine";

pub(crate) type Groups = BTreeMap<String, Versioned>;
/// What the sentinels share besides groups, by key. The last write wins.
pub(crate) type Notes = BTreeMap<String, String>;

type SnapshotMeta = openraft::SnapshotMeta<SentinelId, BasicNode>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Versioned {
    /// The log index of the write that made this record.
    pub version: u64,
    pub record: Arc<Record>,
}

/// A log entry. Its result is whether each of its commands took effect.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Command {
    Swap {
        group: String,
        expected: Option<u64>,
        new: Option<Arc<Record>>,
    },
    Note(Notes),
    /// Each succeeds or fails on its own, in this order.
    Batch(Vec<Command>),
}

/// The readers' side of the machine. `groups` and `notes` are at least as new as `applied`.
#[derive(Clone)]
pub(super) struct Published {
    pub groups: watch::Receiver<Arc<Groups>>,
    pub notes: watch::Receiver<Arc<Notes>>,
    pub applied: watch::Receiver<u64>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct State {
    head: Head,
    groups: Arc<Groups>,
}

/// The part of the state that is stored as one value.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Head {
    applied: Option<LogId<SentinelId>>,
    membership: Membership,
    notes: Arc<Notes>,
}

pub(super) struct Machine {
    disk: Disk,
    state: State,
    /// The state as of the latest snapshot. Raft has a new one built after a restart.
    snapshot: Arc<Mutex<Option<State>>>,
    groups: watch::Sender<Arc<Groups>>,
    notes: watch::Sender<Arc<Notes>>,
    applied: watch::Sender<u64>,
}

impl Machine {
    pub(super) fn load(disk: Disk) -> Result<(Self, Published), DiskError> {
        let mut groups = Groups::new();
        for row in disk.read()?.open_table(GROUPS)?.iter()? {
            let (name, json) = row?;
            groups.insert(name.value().to_owned(), serde_json::from_slice(json.value())?);
        }
        let machine = Self {
            state: State { head: disk.get(HEAD)?.unwrap_or_default(), groups: Arc::new(groups) },
            disk,
            snapshot: Arc::default(),
            groups: watch::Sender::default(),
            notes: watch::Sender::default(),
            applied: watch::Sender::default(),
        };
        machine.publish();
        let published = Published {
            groups: machine.groups.subscribe(),
            notes: machine.notes.subscribe(),
            applied: machine.applied.subscribe(),
        };
        Ok((machine, published))
    }

    async fn advance_to(&mut self, next: State) -> Result<(), DiskError> {
        let (old, new) = (self.state.groups.clone(), next.clone());
        let write = self.disk.write(move |changes| {
            let mut table = changes.open_table(GROUPS)?;
            for name in old.keys().chain(new.groups.keys()).collect::<BTreeSet<_>>() {
                match new.groups.get(name) {
                    None => drop(table.remove(name.as_str())?),
                    Some(group) if old.get(name).is_some_and(|o| o.version == group.version) => {}
                    Some(group) => drop(table.insert(name.as_str(), &*serde_json::to_vec(group)?)?),
                }
            }
            put(changes, HEAD, &new.head)
        });
        write.await?;
        self.state = next;
        self.publish();
        Ok(())
    }

    fn publish(&self) {
        let State { head, groups } = &self.state;
        // A newcomer replays history before it becomes a voter, and must not act on any of that.
        if head.membership.voter_ids().any(|id| id == self.disk.id()) {
            replace_if_other(&self.groups, groups);
            replace_if_other(&self.notes, &head.notes);
        }
        self.applied.send_replace(head.applied.map_or(0, |id| id.index));
    }
}

fn replace_if_other<T>(sender: &watch::Sender<Arc<T>>, new: &Arc<T>) {
    sender.send_if_modified(|old| !Arc::ptr_eq(&std::mem::replace(old, new.clone()), new));
}

impl State {
    fn apply(&mut self, entry: Entry<Types>) -> Vec<bool> {
        self.head.applied = Some(entry.log_id);
        match entry.payload {
            EntryPayload::Blank => Vec::new(),
            EntryPayload::Membership(membership) => {
                self.head.membership = Membership::new(Some(entry.log_id), membership);
                Vec::new()
            }
            EntryPayload::Normal(command) => self.execute(command, entry.log_id.index),
        }
    }

    fn execute(&mut self, command: Command, version: u64) -> Vec<bool> {
        match command {
            Command::Batch(commands) => {
                return commands
                    .into_iter()
                    .map(|it| !self.execute(it, version).contains(&false))
                    .collect();
            }
            Command::Note(notes) => {
                Arc::make_mut(&mut self.head.notes).extend(notes);
            }
            Command::Swap { group, expected, new } => {
                if self.groups.get(&group).map(|stored| stored.version) != expected {
                    return vec![false];
                }
                let groups = Arc::make_mut(&mut self.groups);
                match new {
                    Some(record) => groups.insert(group, Versioned { version, record }),
                    None => groups.remove(&group),
                };
            }
        }
        vec![true]
    }

    fn to_snapshot(&self) -> Result<Snapshot<Types>, DiskError> {
        let meta = SnapshotMeta {
            last_log_id: self.head.applied,
            last_membership: self.head.membership.clone(),
            snapshot_id: self.head.applied.unwrap_or_default().to_string(),
        };
        Ok(Snapshot { meta, snapshot: Box::new(Cursor::new(serde_json::to_vec(self)?)) })
    }
}

pub(super) struct SnapshotBuilder {
    state: State,
    latest: Arc<Mutex<Option<State>>>,
}

impl RaftSnapshotBuilder<Types> for SnapshotBuilder {
    async fn build_snapshot(&mut self) -> Result<Snapshot<Types>, StorageError> {
        let mut latest = self.latest.lock();
        // A newer one may have been installed meanwhile.
        if latest.as_ref().is_none_or(|latest| latest.head.applied <= self.state.head.applied) {
            *latest = Some(self.state.clone());
        }
        Ok(self.state.to_snapshot()?)
    }
}

impl RaftStateMachine<Types> for Machine {
    type SnapshotBuilder = SnapshotBuilder;

    async fn applied_state(
        &mut self,
    ) -> Result<(Option<LogId<SentinelId>>, Membership), StorageError> {
        Ok((self.state.head.applied, self.state.head.membership.clone()))
    }

    async fn apply<I>(&mut self, entries: I) -> Result<Vec<Vec<bool>>, StorageError>
    where
        I: IntoIterator<Item = Entry<Types>, IntoIter: Send> + Send,
    {
        let mut next = self.state.clone();
        let results = entries.into_iter().map(|entry| next.apply(entry)).collect();
        self.advance_to(next).await?;
        Ok(results)
    }

    async fn get_snapshot_builder(&mut self) -> SnapshotBuilder {
        SnapshotBuilder { state: self.state.clone(), latest: self.snapshot.clone() }
    }

    async fn begin_receiving_snapshot(&mut self) -> Result<Box<Cursor<Vec<u8>>>, StorageError> {
        Ok(Box::default())
    }

    async fn install_snapshot(
        &mut self,
        _: &SnapshotMeta,
        json: Box<Cursor<Vec<u8>>>,
    ) -> Result<(), StorageError> {
        let state: State = serde_json::from_slice(json.get_ref()).map_err(DiskError::from)?;
        self.advance_to(state.clone()).await?;
        *self.snapshot.lock() = Some(state);
        Ok(())
    }

    async fn get_current_snapshot(&mut self) -> Result<Option<Snapshot<Types>>, StorageError> {
        Ok(self.snapshot.lock().as_ref().map(State::to_snapshot).transpose()?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::failover::Settings;

    #[test]
    fn of_two_swaps_of_one_version_in_a_batch_only_the_first_takes_effect() {
        let swap = |group: &str, expected, quorum| {
            let record = Record::new("primary:6379".parse().unwrap(), Settings::new(quorum));
            Command::Swap { group: group.to_owned(), expected, new: Some(Arc::new(record)) }
        };
        let mut state = State::default();
        let creations = vec![swap("a", None, 1), swap("a", None, 2), swap("b", None, 3)];
        assert_eq!(state.execute(Command::Batch(creations), 7), [true, false, true]);
        let edits = vec![swap("b", Some(6), 4), swap("b", Some(7), 5), swap("b", Some(7), 6)];
        assert_eq!(state.execute(Command::Batch(edits), 8), [false, true, false]);
        let stored = state.groups.values().map(|it| (it.version, it.record.settings.quorum));
        assert_eq!(stored.collect::<Vec<_>>(), [(7, 1), (8, 5)]);
    }
}
