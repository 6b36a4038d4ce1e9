//! A snapshot in the background, without a fork. Its thread takes the engine for one short step
//! at a time, and does all writing between steps.

use std::fs::File;
use std::io::{self, Write};
use std::sync::Arc;

use baton_proto::control::Position;
use baton_proto::state_file::sync_folder_of;
use bytes::Bytes;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use super::aof::Folder;
use super::snapshot::compose;
use super::{Draft, Persistence};
use crate::engine::Engine;
use crate::engine::clock::Tick;
use crate::node::Node;
use crate::replication::Step;

/// The most that is queued for replicas as one piece.
const MAX_PIECE: usize = 512 * 1024;

pub(crate) enum Destination {
    File,
    /// The slowest of them sets the pace.
    Replicas(Vec<mpsc::Sender<Step>>),
    AofBase(Arc<Folder>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Purpose {
    Save,
    Resync,
    Rewrite,
}

/// What came of a snapshot.
enum Outcome {
    /// With the file, if it was saved to one.
    Delivered(io::Result<Option<File>>),
    AofBase(io::Result<Draft>),
}

#[derive(Debug)]
pub(super) struct Job {
    pub(super) started: Tick,
    purpose: Purpose,
    position: Option<Position>,
    /// How many changes it includes that the file on disk lacks.
    changes: u64,
    cancelled: CancellationToken,
}

impl Persistence {
    pub(crate) fn is_snapshotting(&self) -> bool {
        self.job.is_some()
    }

    pub(crate) fn is_saving(&self) -> bool {
        self.job
            .as_ref()
            .is_some_and(|job| job.purpose == Purpose::Save && !job.cancelled.is_cancelled())
    }

    pub(crate) fn is_writing_aof_base(&self) -> bool {
        self.job.as_ref().is_some_and(|job| job.purpose == Purpose::Rewrite)
    }

    pub(crate) fn position_being_saved(&self) -> Option<Position> {
        self.job.as_ref().filter(|_| self.is_saving())?.position
    }
}

impl Engine {
    /// No other snapshot may be under way, and no command in the middle of its effects.
    pub(crate) fn begin_snapshot(&mut self, destination: Destination) {
        let purpose = match destination {
            Destination::File => Purpose::Save,
            Destination::Replicas(_) => Purpose::Resync,
            Destination::AofBase(_) => Purpose::Rewrite,
        };
        let cancelled = CancellationToken::new();
        self.persistence.scheduled &= purpose != Purpose::Save;
        self.persistence.job = Some(Job {
            started: self.clock.tick,
            purpose,
            position: self.replication.resumable_position(),
            changes: self.persistence.changes,
            cancelled: cancelled.clone(),
        });
        self.stats.snapshots += 1;
        self.mark_snapshot_in_stream();
        self.store.begin_snapshot();
        let (preamble, worker) =
            (self.snapshot_preamble(), Worker { node: self.node(), cancelled });
        self.node().workers.spawn_blocking(move || worker.run(destination, preamble));
    }

    /// The snapshot under way, if any, will come to nothing.
    pub(crate) fn cancel_snapshot(&mut self) {
        self.persistence.job.iter().for_each(|job| job.cancelled.cancel());
    }

    fn end_snapshot(&mut self, outcome: Outcome) {
        let Some(job) = self.persistence.job.take() else { return };
        match outcome {
            Outcome::Delivered(outcome) => self.end_delivery(&job, outcome),
            Outcome::AofBase(_) if job.cancelled.is_cancelled() => self.aof_base_ended(None),
            Outcome::AofBase(base) => self.aof_base_ended(Some(base)),
        }
        // Whichever kind has just had its turn goes last.
        if job.purpose != Purpose::Rewrite {
            self.rewrite_if_due();
        }
        self.start_full_resyncs();
    }

    fn end_delivery(&mut self, job: &Job, outcome: io::Result<Option<File>>) {
        let took = self.clock.tick.since(job.started);
        self.persistence.last_job_took = Some(took);
        match &outcome {
            _ if job.cancelled.is_cancelled() => {}
            Ok(None) => {}
            Ok(Some(_)) => {
                tracing::info!(?took, "saved");
                self.record_save(job.changes);
            }
            Err(cause) if job.purpose == Purpose::Save => {
                tracing::warn!(%cause, dir = %self.config.dir.display(), "cannot save");
                self.persistence.failed_at = Some(self.clock.tick);
                self.publish_status();
            }
            Err(cause) => tracing::warn!(%cause, "a diskless snapshot has ended early"),
        }
        self.snapshot_file_ended(outcome.ok().flatten().map(Arc::new));
    }
}

struct Worker {
    node: Arc<Node>,
    cancelled: CancellationToken,
}

impl Worker {
    fn run(self, destination: Destination, preamble: io::Result<Vec<u8>>) {
        let outcome =
            match destination {
                Destination::File => {
                    Outcome::Delivered(preamble.and_then(|it| self.save(&it)).map(Some))
                }
                Destination::Replicas(queues) => Outcome::Delivered(preamble.and_then(|it| {
                    self.write(Fanout(queues), &it)?.send(|| Step::End).map(|()| None)
                })),
                Destination::AofBase(folder) => Outcome::AofBase(
                    preamble.and_then(|it| self.write(folder.draft()?, &it)?.seal()),
                ),
            };
        // The next snapshot relies on this one having passed every entry.
        while self.node.lock_blocking().store.drain_snapshot(&mut Vec::new()) {
            std::thread::yield_now();
        }
        self.node.lock_blocking().end_snapshot(outcome);
    }

    fn save(&self, preamble: &[u8]) -> io::Result<File> {
        let draft = self.write(Draft::create(&self.node.config())?, preamble)?.seal()?;
        // Freeing the old file's blocks takes long. While it is open, the rename leaves that to us.
        let _old = File::open(self.node.config().rdb_path());
        let (file, path) = {
            // Under the lock, so that it cannot replace the file of a later save.
            let engine = self.node.lock_blocking();
            self.check_wanted()?;
            draft.rename(&engine.config)?
        };
        sync_folder_of(&path).map(|()| file)
    }

    fn write<W: Write>(&self, sink: W, preamble: &[u8]) -> io::Result<W> {
        compose(sink, preamble, |file| {
            let mut pieces = Vec::new();
            while self.node.lock_blocking().store.drain_snapshot(&mut pieces) {
                self.check_wanted()?;
                pieces.drain(..).try_for_each(|piece| piece.write_to(file))?;
                // Where this thread shares a core with the clients, they go first.
                std::thread::yield_now();
            }
            Ok(())
        })
    }

    fn check_wanted(&self) -> io::Result<()> {
        if self.cancelled.is_cancelled() {
            Err(io::Error::other("it is no longer wanted"))
        } else {
            Ok(())
        }
    }
}

/// Writes to every replica that is still there.
struct Fanout(Vec<mpsc::Sender<Step>>);

impl Fanout {
    fn send(&mut self, step: impl Fn() -> Step) -> io::Result<()> {
        self.0.retain(|queue| queue.blocking_send(step()).is_ok());
        if self.0.is_empty() {
            Err(io::Error::other("all of its replicas are gone"))
        } else {
            Ok(())
        }
    }
}

impl Write for Fanout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let piece = Bytes::copy_from_slice(&bytes[..bytes.len().min(MAX_PIECE)]);
        self.send(|| Step::Bytes(piece.clone())).map(|()| piece.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
