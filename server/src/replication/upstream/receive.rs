//! Takes in the snapshot of a full resync.
//!
//! It is decoded as it arrives, on a thread of its own, into a second store. The old data is served
//! all the while, and is replaced only once the new is whole and its checksum is right.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::sync::Arc;

use baton_proto::control::Position;
use baton_proto::ids::HistoryId;
use tokio::io::AsyncReadExt;

use super::handshake::{Wire, closed, within};
use super::stream::Stream;
use super::{Cause, Failure, Follower, State};
use crate::config::DisklessLoad;
use crate::engine::Engine;
use crate::persistence::{Draft, Image, Progress, READ_BUFFER};
use crate::replication::Provenance;
use crate::store::Store;

/// How the end of a snapshot is told.
enum Framing {
    Length(u64),
    EndMark(Vec<u8>),
}

/// The primary's connection as a blocking reader, which can keep a copy of all that it reads.
struct Source {
    follower: Follower,
    wire: Wire,
    copy: Option<Draft>,
    /// Kept here because the decoder reports any failure to read as a fault of the snapshot.
    failure: Option<io::Error>,
}

impl Read for Source {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = within(self.wire.timeout, self.wire.socket.read(buffer));
        let len =
            match self.follower.node.workers.block_on(self.follower.stop.run_until_cancelled(read))
            {
                Some(Ok(len @ 1..)) => len,
                Some(Err(cause)) => return Err(self.failure.insert(cause).kind().into()),
                Some(Ok(0)) | None => return Err(self.failure.insert(closed()).kind().into()),
            };
        if let Some(Err(cause)) = self.copy.as_mut().map(|copy| copy.write_all(&buffer[..len])) {
            self.copy = not_stored(&cause);
        }
        Ok(len)
    }
}

/// A replica that cannot store its snapshot is still a good replica.
fn not_stored(cause: &io::Error) -> Option<Draft> {
    tracing::warn!(%cause, "the snapshot from the primary is loaded, but not stored");
    None
}

impl Follower {
    pub(super) async fn receive(
        &self,
        mut wire: Wire,
        position: Position,
    ) -> Result<Stream, Failure> {
        let unless_empty = self.vet(&*self.lock().await?, &wire, position)?;
        let header = wire.line().await;
        let header =
            header.map_err(|cause| Failure::BrokenResync(format!("no snapshot came: {cause}")))?;
        let framing = match header.strip_prefix("$EOF:") {
            Some(mark) if mark.len() == 40 => Framing::EndMark(mark.into()),
            _ => Framing::Length(
                header.strip_prefix('$').and_then(|len| len.parse().ok()).ok_or_else(|| {
                    Failure::BadData(format!("the primary sent {header} in place of a snapshot"))
                })?,
            ),
        };
        let total = framing.len();
        let progress = Arc::new(Progress::new("receiving the snapshot", total));
        tracing::info!(primary = %self.address, bytes = total, "full resync");
        self.lock()
            .await?
            .set_link_state(State::Receiving { progress: progress.clone(), has_flushed: false });
        let follower = self.clone();
        let load = move || follower.load(wire, position, &framing, &progress, unless_empty);
        tokio::task::spawn_blocking(load).await.map_err(io::Error::from)?
    }

    /// Refuses a resync that would destroy data. Returns whether that depends on the snapshot
    /// being empty, which is the only sign of lost data from a stock Redis or through a chain.
    fn vet(&self, engine: &Engine, wire: &Wire, offered: Position) -> Result<bool, Failure> {
        let (replication, ours) = (&engine.replication, engine.replication.position());
        if replication.managed {
            if offered.history == ours.history && offered.offset < ours.offset {
                let (theirs, ours) = (offered.offset, ours.offset);
                return Err(Failure::BrokenResync(format!(
                    "the primary is at offset {theirs}, behind this node's {ours}"
                )));
            }
            return Ok(false);
        }
        let is_same_process = wire.primary.is_some_and(|it| Some(it.process) == self.followed);
        let at_stake = self.cause == Cause::Restart
            && !is_same_process
            && offered.history != ours.history
            && engine.store.has_keys();
        if at_stake && wire.primary_was_born_empty {
            return Err(Failure::PrimaryLostItsData);
        }
        Ok(at_stake)
    }

    fn load(
        &self,
        wire: Wire,
        position: Position,
        framing: &Framing,
        progress: &Arc<Progress>,
        unless_empty: bool,
    ) -> Result<Stream, Failure> {
        let config = self.node.config();
        let stores = match config.repl_diskless_load {
            DisklessLoad::Disabled => true,
            DisklessLoad::OnEmptyDb => self.node.lock_blocking().store.has_keys(),
            DisklessLoad::Swapdb | DisklessLoad::FlushBeforeLoad => false,
        };
        let copy = (stores && config.keeps_sync_files())
            .then(|| Draft::create(&config).map_or_else(|cause| not_stored(&cause), Some))
            .flatten();
        let mut source = BufReader::with_capacity(
            READ_BUFFER,
            Source { follower: self.clone(), wire, copy, failure: None },
        );
        let before_first_key = || {
            if config.repl_diskless_load == DisklessLoad::FlushBeforeLoad {
                self.flush_first(progress);
            }
        };
        // A snapshot that is cut short must not be made up from the stream behind it.
        let transfer = Read::take(&mut source, framing.len().unwrap_or(u64::MAX));
        let image = Image::read(transfer, &config, progress, before_first_key)
            .map_err(|cause| format!("the primary's snapshot cannot be loaded: {cause}"))
            .and_then(|image| framing.check_end(&mut source, image.len).map(|()| image));
        let stream_so_far = source.buffer().to_vec();
        let Source { wire, copy, failure, .. } = source.into_inner();
        if let Some(cause) = failure {
            return Err(Failure::BrokenResync(format!(
                "the snapshot broke off after {} bytes: {cause}",
                progress.done()
            )));
        }
        let image = image.map_err(Failure::BadData)?;
        if unless_empty && !image.store.has_keys() {
            return Err(Failure::PrimaryLostItsData);
        }
        let copy = copy
            .and_then(|copy| copy.seal_at(image.len).map_or_else(|cause| not_stored(&cause), Some));
        // Freeing the old file's blocks takes long. While it is open, that waits for the unlock.
        let _old_file = File::open(config.rdb_path());
        let mut engine = self.if_current(self.node.lock_blocking())?;
        tracing::info!(
            keys = image.store.key_count(),
            bytes = image.len,
            offset = position.offset,
            "the snapshot is loaded"
        );
        engine.stats.net_repl_input_bytes += image.len;
        engine.drop_replicas();
        engine.replication.restart_at(position, image.stream_db);
        engine.install(image);
        engine.restart_aof();
        if let Some(Err(cause)) = copy.map(|copy| engine.adopt_file(copy)) {
            not_stored(&cause);
        }
        Ok(Stream::open(&mut engine, wire).after(&stream_so_far))
    }

    fn flush_first(&self, progress: &Arc<Progress>) {
        let Ok(mut engine) = self.if_current(self.node.lock_blocking()) else { return };
        tracing::info!("dropping the old data first, as repl-diskless-load asks");
        engine.drop_replicas();
        engine.cancel_snapshot();
        engine.replication.restart_at(Position { history: HistoryId::random(), offset: 0 }, 0);
        engine.replication.provenance = Provenance::Diverged;
        let empty = Store::new(engine.config.databases);
        engine.replace_data(empty);
        engine.restart_aof();
        engine.set_link_state(State::Receiving { progress: progress.clone(), has_flushed: true });
    }
}

impl Framing {
    fn len(&self) -> Option<u64> {
        if let Self::Length(len) = *self { Some(len) } else { None }
    }

    /// Checks that the transfer ends where the RDB data of `len` bytes has.
    fn check_end(&self, source: &mut impl BufRead, len: u64) -> Result<(), String> {
        let fits = match self {
            Self::Length(announced) => *announced == len,
            Self::EndMark(mark) => {
                let mut found = vec![0; mark.len()];
                source.read_exact(&mut found).is_ok() && found == *mark
            }
        };
        if fits {
            Ok(())
        } else {
            Err(format!("the primary's snapshot ends at byte {len}, but its transfer does not"))
        }
    }
}
