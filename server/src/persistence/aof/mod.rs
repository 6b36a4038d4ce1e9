//! The append-only file, in Redis 7's format: a base, files of later commands, and a manifest.
//!
//! The engine records its writes in a [`Journal`], and hands them to the [`Writer`]'s thread each
//! time it is unlocked. It does not wait for the disk. Replies do: each is held until the *mark* of
//! its write is stored as `appendfsync` asks.
//!
//! The files are *current* while they lead up to the present data. They stop being so when the data
//! is replaced, or a file can no longer be trusted. What is on disk then stays a true picture of an
//! earlier moment until a rewrite has put new files in its place.

mod folder;
mod journal;
mod load;
mod log;
mod manifest;
mod note;
mod reader;
mod rewrite;
mod switch;
#[cfg(test)]
mod tests;
mod writer;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

pub(super) use folder::{Folder, Paths};
use journal::Journal;
pub(crate) use journal::Marks;
pub(super) use load::{Ending, load};
use log::Reach;
use note::Place;
use writer::{Order, Writer};

use crate::command::{Report, Result};
use crate::config::Fsync;
use crate::engine::Engine;
use crate::engine::clients::ClientKey;

/// A disk that takes longer over one write and its sync counts as failing.
const STALL_LIMIT: Duration = Duration::from_secs(10);

#[derive(Debug, Default)]
pub(crate) struct Aof {
    journal: Journal,
    /// What the writer was handed last.
    handed: Reach,
    /// Started when it is first needed.
    writer: Option<Writer>,
    folder: Option<Arc<Folder>>,
    stored: watch::Sender<Stored>,
    /// What the engine has taken in of `stored`.
    seen: Stored,
    /// Why writes are refused.
    failure: Option<String>,
    rewrites: rewrite::Rewrites,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Mode {
    #[default]
    Off,
    /// Switched on while running, and without its first base: it promises nothing yet.
    Starting,
    On,
}

/// What is on disk. The engine sets the first two fields, and the writer the rest.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Stored {
    mode: Mode,
    /// Files that end before this mark do not lead up to the present data.
    floor: u64,
    /// `None` while no file is open.
    synced: Option<Reach>,
    error: Option<String>,
    /// The latest rewrite that has ended, and how.
    rewritten: Option<(u64, std::result::Result<(), String>)>,
}

impl Stored {
    pub(crate) fn is_on(&self) -> bool {
        self.mode != Mode::Off
    }

    /// The replication offset up to which the data would survive a power cut.
    pub(crate) fn synced_offset(&self) -> Option<u64> {
        Some(self.current()?.place?.0.offset)
    }

    /// How much of the stream a replica that has `applied` this much may acknowledge.
    pub(crate) fn acknowledgeable(&self, applied: u64, policy: Fsync) -> u64 {
        match (self.mode, policy) {
            (Mode::On, Fsync::Always) => self.synced_offset().unwrap_or(0),
            _ => applied,
        }
    }

    fn current(&self) -> Option<Reach> {
        self.synced.filter(|synced| self.is_on() && synced.mark >= self.floor)
    }
}

impl Aof {
    #[inline]
    pub(crate) fn is_on(&self) -> bool {
        self.seen.is_on()
    }

    /// Whether writes have to wait for the disk to catch up.
    #[inline]
    pub(crate) fn is_behind(&self) -> bool {
        self.is_on() && self.writer.as_ref().is_some_and(Writer::is_behind)
    }

    pub(crate) fn has_synced(&self, mark: u64) -> bool {
        self.seen.current().is_some_and(|synced| synced.mark >= mark)
    }

    pub(crate) fn watch(&self) -> watch::Receiver<Stored> {
        self.stored.subscribe()
    }

    pub(crate) fn buffer_size(&self) -> usize {
        self.writer.as_ref().map_or(0, Writer::buffered)
    }

    /// Ends the effects of one command.
    #[inline]
    pub(crate) fn commit(&mut self) {
        self.journal.commit();
    }

    pub(super) fn check(&self) -> Result {
        match &self.failure {
            Some(cause) => Err(format!("MISCONF Errors writing to the AOF file: {cause}").into()),
            None => Ok(()),
        }
    }

    /// Has the writer look at the settings again.
    pub(crate) fn reconsider(&self) {
        self.send(Order::Reconsider);
    }

    fn is_current(&self) -> bool {
        self.seen.current().is_some()
    }

    fn size(&self) -> u64 {
        self.writer.as_ref().map_or(0, Writer::size)
    }

    fn send(&self, order: Order) {
        if let Some(writer) = &self.writer {
            writer.send(order);
        }
    }

    fn set_mode(&mut self, mode: Mode) {
        self.seen.mode = mode;
        self.stored.send_modify(|stored| (stored.mode, stored.floor) = (mode, self.seen.floor));
    }

    fn hand_over(&mut self, place: Option<Place>) {
        let reach = Reach { mark: self.journal.mark, place };
        if reach != self.handed {
            self.handed = reach;
            let commands = self.journal.take();
            self.send(Order::Append(commands, reach));
        }
    }
}

impl Engine {
    /// Adds a command to the effects that are kept. The append-only file must be on.
    pub(crate) fn record_in_aof(&mut self, db: Option<usize>, args: &[impl AsRef<[u8]>]) {
        let journal = &mut self.persistence.aof.journal;
        if journal.record(db, args)
            && let Some(client) = self.clients.current
        {
            self.clients[client].write_mark = journal.mark;
        }
    }

    /// Gives the writer what has been recorded, with the position that it leads to.
    pub(crate) fn hand_over_to_aof(&mut self) {
        let position = self.replication.resumable_position();
        self.persistence.aof.hand_over(position.map(|it| (it, self.replication.selected.db)));
    }

    /// What must be stored before the client's replies so far are sent.
    #[inline]
    pub(crate) fn mark_awaited_by(&self, client: ClientKey) -> Marks {
        let aof = &self.persistence.aof;
        if aof.seen.mode != Mode::On {
            return Marks::default();
        }
        let own = self.clients[client].write_mark;
        match (self.config.appendfsync == Fsync::Always, aof.is_current()) {
            // Nobody reads what a power cut would undo.
            (true, true) if aof.failure.is_none() && self.replication.is_primary() => {
                Marks { own, seen: aof.journal.mark }
            }
            (false, false) if aof.failure.is_none() => Marks::default(),
            _ => Marks::both(own),
        }
    }

    /// Takes in what the writer has announced.
    fn absorb_stored(&mut self) {
        let aof = &mut self.persistence.aof;
        aof.seen = aof.stored.borrow().clone();
        if aof.seen.mode == Mode::Starting && aof.is_current() {
            aof.set_mode(Mode::On);
        }
        self.absorb_rewrite();
        let aof = &self.persistence.aof;
        let is_stalled = aof.writer.iter().any(|it| it.working_for(self.clock.tick) > STALL_LIMIT);
        let stall = is_stalled.then(|| format!("the disk has not answered for {STALL_LIMIT:?}"));
        let error = aof.seen.error.clone().or(stall);
        if aof.seen.mode == Mode::On && (aof.is_current() || error.is_some()) {
            self.set_aof_failure(error);
        }
    }

    /// Acts on what the writer has announced, and on the time that has passed.
    pub(crate) fn tend_aof(&mut self) {
        self.absorb_stored();
        self.rewrite_if_due();
    }

    fn set_aof_failure(&mut self, failure: Option<String>) {
        if self.persistence.aof.failure == failure {
            return;
        }
        match &failure {
            Some(cause) => {
                tracing::warn!(cause, "cannot write the AOF, so writes are refused");
                self.oversight
                    .set_stored(Marks { own: 0, seen: self.persistence.aof.journal.mark });
            }
            None => tracing::info!("writes are no longer refused because of the AOF"),
        }
        self.persistence.aof.failure = failure;
        self.publish_status();
    }

    pub(super) fn report_aof(&self, report: &mut Report) {
        let aof = &self.persistence.aof;
        report.flag("aof_enabled", aof.is_on());
        self.report_rewrites(report);
        report.field("aof_last_write_status", if aof.failure.is_none() { "ok" } else { "err" });
        if aof.is_on() {
            report.field("aof_current_size", aof.size());
            report.field("aof_buffer_length", aof.buffer_size());
        }
    }
}

/// Reads `input` as a manifest, which has to survive being written again, and as commands.
#[cfg(feature = "fuzz")]
pub fn fuzz_aof(input: &[u8]) {
    if let Ok(manifest) = manifest::Manifest::parse(input) {
        assert_eq!(manifest::Manifest::parse(manifest.to_string().as_bytes()), Ok(manifest));
    }
    let mut reader = reader::Reader::new(input, 0);
    while let Ok(Some(record)) = reader.next() {
        if let reader::Record::Annotation(line) = record {
            std::hint::black_box(note::Note::parse(line));
        }
    }
    assert!(reader.offset() <= input.len() as u64);
}
