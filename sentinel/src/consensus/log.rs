//! Raft's log and vote, on disk.

use std::fmt::Debug;
use std::ops::RangeBounds;

use openraft::storage::{LogFlushed, RaftLogStorage};
use openraft::{Entry, LogId, LogState, RaftLogReader, StorageIOError, Vote};
use redb::ReadableTable;
use tokio::sync::watch;

use super::disk::{Disk, DiskError, LOG, put};
use super::{SentinelId, StorageError, Types};

const VOTE: &str = "vote";
const PURGED: &str = "purged";

#[derive(Clone)]
pub(super) struct Log {
    disk: Disk,
    /// The index up to which the state machine is on disk.
    applied: watch::Receiver<u64>,
}

impl Log {
    pub(super) fn new(disk: Disk, applied: watch::Receiver<u64>) -> Self {
        Self { disk, applied }
    }

    fn entries(&self, range: impl RangeBounds<u64>) -> Result<Vec<Entry<Types>>, DiskError> {
        let rows = self.disk.read()?.open_table(LOG)?.range(range)?;
        rows.map(|row| Ok(serde_json::from_slice(row?.1.value())?)).collect()
    }

    fn state(&self) -> Result<LogState<Types>, DiskError> {
        let last = self.disk.read()?.open_table(LOG)?.last()?.map(|(_, json)| {
            serde_json::from_slice(json.value()).map(|entry: Entry<Types>| entry.log_id)
        });
        let purged = self.disk.get(PURGED)?;
        Ok(LogState { last_purged_log_id: purged, last_log_id: last.transpose()?.or(purged) })
    }
}

impl From<DiskError> for StorageError {
    fn from(cause: DiskError) -> Self {
        StorageIOError::write(&cause).into()
    }
}

impl RaftLogReader<Types> for Log {
    async fn try_get_log_entries<R: RangeBounds<u64> + Clone + Debug + Send>(
        &mut self,
        range: R,
    ) -> Result<Vec<Entry<Types>>, StorageError> {
        Ok(self.entries(range)?)
    }
}

impl RaftLogStorage<Types> for Log {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> Result<LogState<Types>, StorageError> {
        Ok(self.state()?)
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote<SentinelId>) -> Result<(), StorageError> {
        let vote = *vote;
        Ok(self.disk.write(move |changes| put(changes, VOTE, &vote)).await?)
    }

    async fn read_vote(&mut self) -> Result<Option<Vote<SentinelId>>, StorageError> {
        Ok(self.disk.get(VOTE)?)
    }

    async fn append<I>(&mut self, entries: I, done: LogFlushed<Types>) -> Result<(), StorageError>
    where
        I: IntoIterator<Item = Entry<Types>, IntoIter: Send> + Send,
    {
        let entries: Vec<_> = entries.into_iter().collect();
        let write = self.disk.write(move |changes| {
            let mut log = changes.open_table(LOG)?;
            for entry in entries {
                log.insert(entry.log_id.index, &*serde_json::to_vec(&entry)?)?;
            }
            Ok(())
        });
        write.await?;
        done.log_io_completed(Ok(()));
        Ok(())
    }

    async fn truncate(&mut self, since: LogId<SentinelId>) -> Result<(), StorageError> {
        let write = self.disk.write(move |changes| {
            Ok(changes.open_table(LOG)?.retain_in(since.index.., |_, _| false)?)
        });
        Ok(write.await?)
    }

    async fn purge(&mut self, upto: LogId<SentinelId>) -> Result<(), StorageError> {
        // Raft asks for this while a received snapshot is still being installed. A crash between
        // the two must not leave the disk with neither.
        let installed = self.applied.wait_for(|&applied| applied >= upto.index).await.map(drop);
        installed.map_err(|cause| StorageIOError::write_logs(&cause))?;
        let write = self.disk.write(move |changes| {
            changes.open_table(LOG)?.retain_in(..=upto.index, |_, _| false)?;
            put(changes, PURGED, &upto)
        });
        Ok(write.await?)
    }
}

#[cfg(test)]
mod tests {
    use openraft::testing::{StoreBuilder, Suite};
    use tempfile::TempDir;

    use super::*;
    use crate::consensus::machine::Machine;

    struct OnDisk;

    impl StoreBuilder<Types, Log, Machine, TempDir> for OnDisk {
        async fn build(&self) -> Result<(TempDir, Log, Machine), StorageError> {
            let folder = tempfile::tempdir().unwrap();
            let disk = Disk::open(&folder.path().join("state"))?;
            // The suite purges entries that it never applied.
            let (_, all_applied) = watch::channel(u64::MAX);
            Ok((folder, Log::new(disk.clone(), all_applied), Machine::load(disk)?.0))
        }
    }

    #[test]
    fn passes_openrafts_storage_suite() {
        Suite::test_all(OnDisk).unwrap();
    }
}
