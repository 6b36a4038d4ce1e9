//! The sentinel's redb file: its identity, and the tables of the log and the state machine.
//! Values are JSON, and a write is on disk when it returns.

use std::fs::File;
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use baton_proto::state_file::install;
use parking_lot::Mutex;
use redb::{
    Database, ReadTransaction, ReadableDatabase, ReadableTable, TableDefinition, WriteTransaction,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{ClusterId, FORMAT, SentinelId, random_id};

pub(super) const LOG: TableDefinition<u64, &[u8]> = TableDefinition::new("log");
pub(super) const GROUPS: TableDefinition<&str, &[u8]> = TableDefinition::new("groups");
const VALUES: TableDefinition<&str, &[u8]> = TableDefinition::new("values");

const CACHE_BYTES: usize = 4 << 20;

#[derive(Debug, thiserror::Error)]
pub(crate) enum DiskError {
    #[error(transparent)]
    Database(Box<redb::Error>),
    #[error("a stored value is damaged: {0}")]
    Damaged(#[from] serde_json::Error),
    #[error("it has format version {0}, and this program reads {FORMAT}")]
    Format(u32),
}

macro_rules! from_database_errors {
    ($($error:ty),*) => {$(
        impl From<$error> for DiskError {
            fn from(error: $error) -> Self {
                Self::Database(Box::new(error.into()))
            }
        }
    )*};
}

from_database_errors!(
    io::Error,
    redb::CommitError,
    redb::DatabaseError,
    redb::StorageError,
    redb::TableError,
    redb::TransactionError
);

#[derive(Clone)]
pub(super) struct Disk {
    database: Arc<Database>,
    id: SentinelId,
    cluster: Arc<OnceLock<ClusterId>>,
    write_time: Arc<Mutex<Duration>>,
}

impl Disk {
    pub(super) fn open(path: &Path) -> Result<Self, DiskError> {
        let database = open_database(path)?;
        let transaction = database.begin_write()?;
        let format = get_or_put(&transaction, "format", FORMAT)?;
        if format != FORMAT {
            return Err(DiskError::Format(format));
        }
        let id = get_or_put(&transaction, "id", random_id())?;
        transaction.open_table(LOG)?;
        transaction.open_table(GROUPS)?;
        let write_time = Arc::new(Mutex::new(commit(transaction)?));

        let cluster = Arc::default();
        let disk = Self { database: Arc::new(database), id, cluster, write_time };
        if let Some(cluster) = disk.get("cluster")? {
            disk.cluster.get_or_init(|| cluster);
        }
        Ok(disk)
    }

    pub(super) fn id(&self) -> SentinelId {
        self.id
    }

    pub(super) fn cluster(&self) -> Option<ClusterId> {
        self.cluster.get().copied()
    }

    /// How long the latest write took.
    pub(super) fn write_time(&self) -> Duration {
        *self.write_time.lock()
    }

    /// Gives this disk to `cluster` for good, unless it belongs to one. Returns whose it is.
    pub(super) async fn pledge(&self, cluster: ClusterId) -> Result<ClusterId, DiskError> {
        if let Some(owner) = self.cluster() {
            return Ok(owner);
        }
        let known = self.cluster.clone();
        let owner = self.write(move |changes| get_or_put(changes, "cluster", cluster)).await?;
        Ok(*known.get_or_init(|| owner))
    }

    pub(super) fn read(&self) -> Result<ReadTransaction, DiskError> {
        Ok(self.database.begin_read()?)
    }

    pub(super) fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>, DiskError> {
        let stored = self.read()?.open_table(VALUES)?.get(key)?;
        Ok(stored.map(|json| serde_json::from_slice(json.value())).transpose()?)
    }

    /// Runs `change` as one transaction, off the runtime's thread.
    pub(super) async fn write<T: Send + 'static>(
        &self,
        change: impl FnOnce(&WriteTransaction) -> Result<T, DiskError> + Send + 'static,
    ) -> Result<T, DiskError> {
        let (database, write_time) = (self.database.clone(), self.write_time.clone());
        let write = move || {
            let transaction = database.begin_write()?;
            let result = change(&transaction)?;
            let took = commit(transaction)?;
            *write_time.lock() = took;
            Ok(result)
        };
        tokio::task::spawn_blocking(write).await.map_err(io::Error::other)?
    }
}

fn open_database(path: &Path) -> Result<Database, DiskError> {
    let (mut builder, mut options) = (Database::builder(), File::options());
    builder.set_cache_size(CACHE_BYTES);
    options.read(true).write(true);
    if path.try_exists()? {
        let mut database = builder.create_file(options.open(path)?)?;
        database.check_integrity()?;
        return Ok(database);
    }
    // A crash while redb lays a file out leaves one that it calls damaged for ever.
    let draft = path.with_added_extension("tmp");
    // Records hold the nodes' passwords.
    let file = options.create(true).truncate(true).mode(0o600).open(&draft)?;
    let database = builder.create_file(file.try_clone()?)?;
    install(&file, &draft, path)?;
    Ok(database)
}

/// Returns how long it took.
fn commit(transaction: WriteTransaction) -> Result<Duration, DiskError> {
    let started = Instant::now();
    transaction.commit()?;
    Ok(started.elapsed())
}

pub(super) fn put(
    transaction: &WriteTransaction,
    key: &str,
    value: &impl Serialize,
) -> Result<(), DiskError> {
    transaction.open_table(VALUES)?.insert(key, &*serde_json::to_vec(value)?)?;
    Ok(())
}

fn get_or_put<T: Serialize + DeserializeOwned>(
    transaction: &WriteTransaction,
    key: &str,
    fresh: T,
) -> Result<T, DiskError> {
    if let Some(json) = transaction.open_table(VALUES)?.get(key)? {
        return Ok(serde_json::from_slice(json.value())?);
    }
    put(transaction, key, &fresh)?;
    Ok(fresh)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn id_and_first_pledge_survive_reopening() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("state");
        let disk = Disk::open(&path).unwrap();
        let id = disk.id();
        assert_eq!((disk.pledge(7).await.unwrap(), disk.pledge(8).await.unwrap()), (7, 7));
        drop(disk);

        let disk = Disk::open(&path).unwrap();
        assert_eq!((disk.id(), disk.cluster()), (id, Some(7)));
        disk.write(|changes| put(changes, "format", &(FORMAT + 1))).await.unwrap();
        drop(disk);
        assert!(matches!(Disk::open(&path), Err(DiskError::Format(_))));
    }
}
