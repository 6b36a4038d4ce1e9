//! A data file in the making. It gets its real name in one step, or leaves nothing behind.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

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

/// The folder of the drafts for `path`, and what their names start with.
fn place(path: &Path) -> (&Path, String) {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    (path.parent().unwrap_or(path), format!("{name}.draft-"))
}

impl Draft {
    /// A draft of the snapshot file.
    pub(crate) fn create(config: &Config) -> io::Result<Self> {
        Self::beside(config.rdb_path())
    }

    pub(super) fn beside(path: PathBuf) -> io::Result<Self> {
        let (folder, prefix) = place(&path);
        let file = tempfile::Builder::new()
            .prefix(&prefix)
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(folder)?;
        Ok(Self { file, path, unsynced: 0 })
    }

    /// Deletes the drafts of a process that was killed. The caller holds the lock on `path`.
    pub(super) fn remove_leftovers(path: &Path) -> io::Result<()> {
        let (folder, prefix) = place(path);
        for entry in fs::read_dir(folder)?.flatten() {
            if entry.file_name().to_string_lossy().starts_with(&prefix) {
                fs::remove_file(entry.path())?;
            }
        }
        Ok(())
    }

    pub(super) fn file(&self) -> &File {
        self.file.as_file()
    }

    /// Returns once the content is on disk.
    pub(crate) fn seal(self) -> io::Result<Self> {
        self.file().sync_all().map(|()| self)
    }

    /// Like [`Draft::seal`], without what was written after the first `len` bytes.
    pub(crate) fn seal_at(self, len: u64) -> io::Result<Self> {
        self.file().set_len(len)?;
        self.seal()
    }

    /// Makes a sealed draft the snapshot file, unless the settings have moved that meanwhile.
    pub(super) fn rename(self, config: &Config) -> io::Result<(File, PathBuf)> {
        let path = config.rdb_path();
        if path != self.path {
            return Err(io::Error::other("`dir` or `dbfilename` has changed meanwhile"));
        }
        Ok((self.rename_to(&path)?, path))
    }

    /// The new name is durable once the folder has been synced.
    pub(super) fn rename_to(self, path: &Path) -> io::Result<File> {
        Ok(self.file.persist(path)?)
    }
}

impl Write for Draft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.unsynced >= SYNC_EVERY {
            self.file().sync_data()?;
            self.unsynced = 0;
        }
        self.file.write(bytes).inspect(|len| self.unsynced += len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
