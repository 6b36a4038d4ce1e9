//! Small files of Baton's own state. A reader finds the old content or the new, whole and checked,
//! and only one process at a time has a file open.
//!
//! The format is a line `baton-state VERSION CHECKSUM`, then JSON. The checksum is the CRC-64/XZ of
//! the JSON, in hex.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::marker::PhantomData;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

const MAGIC: &str = "baton-state";

#[derive(Debug, thiserror::Error)]
pub enum StateError {
    #[error("{}: {cause}", path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("{} is in use by another process: give each its own dir", .0.display())]
    Locked(PathBuf),
    #[error("{} is damaged: {cause}", path.display())]
    Damaged { path: PathBuf, cause: String },
    #[error("{} has format version {found}, and this program reads {wanted}", path.display())]
    Version { path: PathBuf, found: u32, wanted: u32 },
}

/// This process's claim on a file name, held until it is dropped or the process ends.
#[derive(Debug)]
pub struct Lock {
    _held: File,
}

impl Lock {
    /// Locks `path` by way of `path.lock`, so that `path` itself can be replaced, or be absent.
    pub fn acquire(path: &Path) -> Result<Self, StateError> {
        let lock_path = path.with_added_extension("lock");
        let failed = |cause| StateError::Io { path: lock_path.clone(), cause };
        let file = OpenOptions::new().create(true).append(true).open(&lock_path).map_err(failed)?;
        match file.try_lock() {
            Ok(()) => Ok(Self { _held: file }),
            Err(TryLockError::WouldBlock) => Err(StateError::Locked(path.to_owned())),
            Err(TryLockError::Error(cause)) => Err(failed(cause)),
        }
    }
}

/// A locked file that holds one `T`. Its calls block on the disk.
#[derive(Debug)]
pub struct StateFile<T> {
    path: PathBuf,
    version: u32,
    _lock: Lock,
    _content: PhantomData<fn(T) -> T>,
}

impl<T: Serialize + DeserializeOwned> StateFile<T> {
    /// `version` is that of `T`'s layout. A file of another version is refused, not overwritten.
    pub fn open(path: PathBuf, version: u32) -> Result<Self, StateError> {
        Ok(Self { _lock: Lock::acquire(&path)?, path, version, _content: PhantomData })
    }

    /// `None` if nothing was ever stored.
    pub fn load(&self) -> Result<Option<T>, StateError> {
        let bytes = match fs::read(&self.path) {
            Ok(bytes) => bytes,
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
            Err(cause) => return Err(self.failed(cause)),
        };
        let damaged =
            |cause: &str| StateError::Damaged { path: self.path.clone(), cause: cause.to_owned() };
        let (found, sum, json) = split(&bytes).ok_or_else(|| damaged("its header is missing"))?;
        if found != self.version {
            return Err(StateError::Version {
                path: self.path.clone(),
                found,
                wanted: self.version,
            });
        }
        if sum != checksum(json) {
            return Err(damaged("its checksum is wrong"));
        }
        serde_json::from_slice(json).map_err(|cause| damaged(&cause.to_string()))
    }

    /// Returns once the new content would survive a power cut.
    pub fn store(&mut self, content: &T) -> Result<(), StateError> {
        self.replace(content).map_err(|cause| self.failed(cause))
    }

    fn replace(&self, content: &T) -> io::Result<()> {
        let json = serde_json::to_vec_pretty(content)?;
        let header = format!("{MAGIC} {} {:016x}\n", self.version, checksum(&json));
        let temporary = self.path.with_added_extension("tmp");
        let mut file = OpenOptions::new()
            .write(true)
            .create(true)
            .truncate(true)
            .mode(0o600)
            .open(&temporary)?;
        file.write_all(&[header.as_bytes(), &json].concat())?;
        install(&file, &temporary, &self.path)
    }

    fn failed(&self, cause: io::Error) -> StateError {
        StateError::Io { path: self.path.clone(), cause }
    }
}

/// Replaces a file that people edit too: atomically, keeping its permissions and any symbolic link to it.
pub fn replace(path: &Path, text: &[u8]) -> io::Result<()> {
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let temporary = path.with_added_extension(format!("{}.tmp", std::process::id()));
    let mut file =
        OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(&temporary)?;
    let mut write = || {
        if let Ok(old) = fs::metadata(&path) {
            file.set_permissions(old.permissions())?;
        }
        file.write_all(text)?;
        install(&file, &temporary, &path)
    };
    write().inspect_err(|_| drop(fs::remove_file(&temporary)))
}

/// Durably and atomically gives `file`, written under the name `temporary`, the name `path`.
pub fn install(file: &File, temporary: &Path, path: &Path) -> io::Result<()> {
    file.sync_all()?;
    fs::rename(temporary, path)?;
    sync_folder_of(path)
}

/// Makes the creation, renaming or removal of `path` durable.
pub fn sync_folder_of(path: &Path) -> io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    File::open(folder.unwrap_or(Path::new(".")))?.sync_all()
}

/// The checksum of Baton's own files. Redis's formats use a different CRC-64.
pub fn checksum(bytes: &[u8]) -> u64 {
    let mut digest = crc64fast::Digest::new();
    digest.write(bytes);
    digest.sum64()
}

fn split(bytes: &[u8]) -> Option<(u32, u64, &[u8])> {
    let end = memchr::memchr(b'\n', bytes)?;
    let header = str::from_utf8(&bytes[..end]).ok()?;
    let (version, sum) = header.strip_prefix(MAGIC)?.strip_prefix(' ')?.split_once(' ')?;
    Some((version.parse().ok()?, u64::from_str_radix(sum, 16).ok()?, &bytes[end + 1..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    type Numbers = StateFile<Vec<u32>>;

    #[test]
    fn content_survives_reopening_with_the_same_version_only() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("state");
        let mut file = Numbers::open(path.clone(), 1).unwrap();
        assert_eq!(file.load().unwrap(), None);
        file.store(&vec![7]).unwrap();
        assert!(matches!(Numbers::open(path.clone(), 1), Err(StateError::Locked(_))));
        drop(file);
        assert_eq!(Numbers::open(path.clone(), 1).unwrap().load().unwrap(), Some(vec![7]));
        let newer = Numbers::open(path, 2).unwrap().load();
        assert!(matches!(newer, Err(StateError::Version { found: 1, wanted: 2, .. })));
    }

    #[test]
    fn every_cut_and_every_changed_byte_is_noticed() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("state");
        let mut file = Numbers::open(path.clone(), 1).unwrap();
        file.store(&vec![10, 20]).unwrap();
        let whole = fs::read(&path).unwrap();
        for at in 0..whole.len() {
            let mut changed = whole.clone();
            changed[at] ^= 1;
            for bytes in [&whole[..at], &changed] {
                fs::write(&path, bytes).unwrap();
                assert!(file.load().is_err(), "at byte {at}");
            }
        }
    }
}
