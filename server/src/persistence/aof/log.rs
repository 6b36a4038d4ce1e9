//! One file that commands are appended to. Between calls it ends with a whole write.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::note::{Note, Place};
use crate::config::Fsync;

const SYNC_PERIOD: Duration = Duration::from_secs(1);
const RETRY_PERIOD: Duration = Duration::from_millis(100);
/// A file that fails while more than this waits for it is given up.
const MAX_UNWRITTEN: usize = 64 << 20;
/// A buffer that has grown past this is given back after use.
const KEPT_CAPACITY: usize = 1 << 20;

/// How much of the node's past a file holds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Reach {
    pub(super) mark: u64,
    pub(super) place: Option<Place>,
}

#[derive(Debug)]
pub(super) struct Log {
    file: Arc<File>,
    pub(super) len: u64,
    unwritten: Vec<u8>,
    added: Reach,
    pub(super) written: Reach,
    pub(super) synced: Reach,
    syncing: Option<(Reach, JoinHandle<io::Result<()>>)>,
    next_sync: Instant,
    /// Why the latest write failed, and when to try it again.
    setback: Option<(io::Error, Instant)>,
    /// The second of the latest timestamp.
    stamped: Option<u64>,
}

impl Log {
    /// Goes on with a file whose `len` bytes are on disk and hold everything up to `reach`.
    pub(super) fn new(file: File, len: u64, reach: Reach) -> Self {
        let before_note = Reach { place: None, ..reach };
        let mut log = Self {
            file: Arc::new(file),
            len,
            unwritten: Vec::new(),
            added: before_note,
            written: before_note,
            synced: before_note,
            syncing: None,
            next_sync: Instant::now(),
            setback: None,
            stamped: None,
        };
        log.add(&[], reach, None);
        log
    }

    /// `second` is the time since 1970, if the file is to have timestamps.
    pub(super) fn add(&mut self, commands: &[u8], reach: Reach, second: Option<u64>) {
        let stamp = second
            .filter(|&second| !commands.is_empty() && self.stamped.replace(second) != Some(second))
            .map_or_else(String::new, |second| format!("#TS:{second}\r\n"));
        if let Some(place) = reach.place {
            let at = self.len + self.unwritten.len() as u64;
            let note = Note { at, len: (stamp.len() + commands.len()) as u64, place };
            self.unwritten.extend_from_slice(format!("{note}\r\n").as_bytes());
        }
        self.unwritten.extend_from_slice(stamp.as_bytes());
        self.unwritten.extend_from_slice(commands);
        self.added = reach;
    }

    pub(super) fn unwritten(&self) -> usize {
        self.unwritten.len()
    }

    /// Why writes are failing. They are tried again.
    pub(super) fn setback(&self) -> Option<&io::Error> {
        self.setback.as_ref().map(|(cause, _)| cause)
    }

    /// Whether [`Log::advance`] has work left.
    pub(super) fn is_busy(&self, policy: Fsync) -> bool {
        self.added != self.written
            || self.syncing.is_some()
            || (policy != Fsync::No && self.written != self.synced)
    }

    /// Writes what was added, and syncs as `policy` asks. After an error the file is of no further
    /// use: a sync that has failed once cannot be trusted when it succeeds.
    pub(super) fn advance(&mut self, policy: Fsync) -> io::Result<()> {
        let now = Instant::now();
        if self.setback.as_ref().is_none_or(|&(_, retry)| retry <= now) {
            self.write()?;
        }
        if policy == Fsync::Always || self.syncing.as_ref().is_some_and(|it| it.1.is_finished()) {
            self.await_sync()?;
        }
        match policy {
            _ if self.written == self.synced => {}
            Fsync::Always => {
                self.file.sync_data()?;
                self.synced = self.written;
            }
            // On a thread of its own, so that writing goes on.
            Fsync::EverySecond if self.syncing.is_none() && self.next_sync <= now => {
                let file = self.file.clone();
                let thread = thread::Builder::new().name("aof-sync".into());
                self.syncing = Some((self.written, thread.spawn(move || file.sync_data())?));
                self.next_sync = now + SYNC_PERIOD;
            }
            Fsync::EverySecond | Fsync::No => {}
        }
        Ok(())
    }

    /// Writes and syncs at once, as far as that can be done.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.setback = None;
        self.advance(Fsync::Always)
    }

    /// Like [`Log::flush`], but fails unless everything is on disk.
    pub(super) fn complete(&mut self) -> io::Result<()> {
        self.flush()?;
        self.setback.take().map_or(Ok(()), |(cause, _)| Err(cause))
    }

    fn write(&mut self) -> io::Result<()> {
        if let Err(cause) = self.file.write_all_at(&self.unwritten, self.len) {
            // If this fails too, the next attempt writes the same bytes over the torn ones.
            drop(self.file.set_len(self.len));
            if self.unwritten.len() > MAX_UNWRITTEN {
                return Err(cause);
            }
            self.setback = Some((cause, Instant::now() + RETRY_PERIOD));
            return Ok(());
        }
        self.len += self.unwritten.len() as u64;
        (self.written, self.setback) = (self.added, None);
        self.unwritten.clear();
        self.unwritten.shrink_to(KEPT_CAPACITY);
        Ok(())
    }

    fn await_sync(&mut self) -> io::Result<()> {
        if let Some((reach, thread)) = self.syncing.take() {
            thread.join().map_err(|_| io::Error::other("the syncing thread has died"))??;
            self.synced = reach;
        }
        Ok(())
    }
}
