//! A queue on disk for the writes that a replica misses during its full resync. Its file has no
//! name, so it is gone with the link, or with the process.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use tokio::task::spawn_blocking;

/// A replica that falls this far behind in one resync is too slow to ever catch up.
const MAX_SIZE: u64 = 64 << 30;

#[derive(Debug, Default)]
pub(super) struct Spill {
    file: Option<Arc<File>>,
    read: u64,
    written: u64,
}

impl Spill {
    pub(super) async fn write(&mut self, folder: &Path, bytes: Vec<u8>) -> io::Result<()> {
        let failed = |cause| {
            io::Error::other(format!("cannot keep its output in {}: {cause}", folder.display()))
        };
        if self.written > MAX_SIZE {
            return Err(failed(io::ErrorKind::FileTooLarge.into()));
        }
        let file = match &self.file {
            Some(file) => file.clone(),
            None => {
                tracing::info!("a replica's output goes to disk until its full resync is over");
                self.file.insert(Arc::new(tempfile::tempfile_in(folder).map_err(failed)?)).clone()
            }
        };
        let (at, len) = (self.written, bytes.len() as u64);
        spawn_blocking(move || file.write_all_at(&bytes, at)).await?.map_err(failed)?;
        self.written += len;
        Ok(())
    }

    /// The oldest bytes, or none if the queue is empty.
    pub(super) async fn read(&mut self, limit: usize) -> io::Result<Vec<u8>> {
        let Some(file) = self.file.clone() else { return Ok(Vec::new()) };
        let bytes =
            read_at(file, self.read, limit.min((self.written - self.read) as usize)).await?;
        self.read += bytes.len() as u64;
        if self.read == self.written {
            (self.read, self.written) = (0, 0);
        }
        Ok(bytes)
    }
}

pub(super) async fn read_at(file: Arc<File>, at: u64, len: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; len];
    spawn_blocking(move || file.read_exact_at(&mut bytes, at).map(|()| bytes)).await?
}
