//! A snapshot file in the making. It replaces the old one in one step, or leaves nothing behind.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use tempfile::NamedTempFile;

use crate::config::Config;

/// Syncing as the file grows keeps the last sync from stalling the disk for everyone.
const SYNC_EVERY: usize = 32 << 20;

#[derive(Debug)]
pub(crate) struct Draft {
    file: NamedTempFile,
    path: PathBuf,
    unsynced: usize,
}

fn prefix(config: &Config) -> String {
    format!("{}.draft-", config.dbfilename)
}

impl Draft {
    pub(crate) fn create(config: &Config) -> io::Result<Self> {
        let prefix = prefix(config);
        let file = tempfile::Builder::new()
            .prefix(&prefix)
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(&config.dir)?;
        Ok(Self { file, path: config.rdb_path(), unsynced: 0 })
    }

    /// Deletes the drafts of a process that was killed. The caller holds the snapshot file's lock.
    pub(crate) fn remove_leftovers(config: &Config) -> io::Result<()> {
        for entry in fs::read_dir(&config.dir)?.flatten() {
            if entry.file_name().to_string_lossy().starts_with(&prefix(config)) {
                fs::remove_file(entry.path())?;
            }
        }
        Ok(())
    }

    /// Returns once the content is on disk.
    pub(crate) fn seal(self) -> io::Result<Self> {
        self.file.as_file().sync_all().map(|()| self)
    }

    /// Like [`Draft::seal`], without what was written after the first `len` bytes.
    pub(crate) fn seal_at(self, len: u64) -> io::Result<Self> {
        self.file.as_file().set_len(len)?;
        self.seal()
    }

    /// Gives a sealed draft its real name. That is durable once the folder has been synced.
    pub(super) fn rename(self) -> io::Result<(File, PathBuf)> {
        Ok((self.file.persist(&self.path)?, self.path))
    }
}

impl Write for Draft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.unsynced >= SYNC_EVERY {
            self.file.as_file().sync_data()?;
            self.unsynced = 0;
        }
        self.file.write(bytes).inspect(|len| self.unsynced += len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
