//! The task behind one replica's connection: it sends the snapshot and the stream, and reads
//! acknowledgements.

use std::convert::Infallible;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use baton_proto::control::Position;
use baton_proto::ids::HistoryId;
use baton_proto::number::parse_int;
use baton_proto::resp::{Inbox, Limits, Request};
use bytes::Bytes;
use tokio::io::{AsyncReadExt, AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::sync::{Mutex, Notify, mpsc};
use tokio::time::timeout;

use super::spill::{Spill, read_at};
use super::{Link, Phase};
use crate::command::{self, args::is};
use crate::engine::Engine;
use crate::engine::clients::{ClientKey, Handle};
use crate::engine::clock::Tick;
use crate::net::Socket;
use crate::node::{Locked, Node};

/// The most that is copied under the engine's lock, or read from a file, in one go.
const PORTION: usize = 256 * 1024;
/// A replica that waits for its snapshot gets a newline this often, as a sign of life.
const KEEPALIVE: Duration = Duration::from_secs(1);
/// A replica sends nothing but short commands.
const MAX_INPUT: usize = 1 << 20;
/// Output goes to disk from this size on, unless the replica's limit asks for that sooner.
const SPILL_FROM: usize = 32 << 20;

/// The course of a full resync: `Begin`, then a `File` or else `Bytes` until `End`.
#[derive(Debug)]
pub(crate) enum Step {
    Begin(Position),
    File(Arc<File>),
    Bytes(Bytes),
    End,
}

#[derive(Debug)]
pub(crate) struct Feed {
    pub(super) client: ClientKey,
    pub(super) handle: Arc<Handle>,
    pub(super) link: Arc<Link>,
    pub(super) snapshot: Option<mpsc::Receiver<Step>>,
    pub(super) snapshot_only: bool,
}

/// What the sending and the receiving half share.
struct Feeder<'a> {
    node: &'a Node,
    feed: Feed,
    first_acknowledgement: Notify,
    /// Bytes sent since the last turn at the engine.
    uncounted: AtomicUsize,
}

impl Feed {
    /// Serves the replica until its link ends. `inbox` holds what it sent after its request.
    pub(crate) async fn serve(mut self, node: &Node, socket: Socket, inbox: Inbox) {
        if node.config().repl_disable_tcp_nodelay {
            drop(socket.tcp().map(|tcp| tcp.set_nodelay(false)));
        }
        let (reader, writer) = tokio::io::split(socket);
        let snapshot = self.snapshot.take();
        let (first_acknowledgement, uncounted) = Default::default();
        let feeder = Feeder { node, feed: self, first_acknowledgement, uncounted };
        let ended = tokio::select! {
            biased;
            () = feeder.feed.handle.closed() => Ok(()),
            ended = feeder.receive(reader, inbox) => ended,
            ended = feeder.send(writer, snapshot) => ended,
        };
        if let Ok(mut engine) = feeder.lock().await {
            if let Err(cause) = ended {
                tracing::warn!(replica = %feeder.feed.link, %cause, "a replica's link failed");
            }
            engine.disconnect(feeder.feed.client);
        }
    }
}

impl Feeder<'_> {
    /// Fails if the engine has dropped this replica.
    async fn lock(&self) -> io::Result<Locked<'_>> {
        let mut engine = self.node.lock().await;
        engine.stats.net_repl_output_bytes += self.uncounted.swap(0, Relaxed) as u64;
        if self.feed.handle.is_closed() {
            Err(ErrorKind::ConnectionAborted.into())
        } else {
            Ok(engine)
        }
    }

    async fn receive(&self, mut reader: ReadHalf<Socket>, mut inbox: Inbox) -> io::Result<()> {
        let oversight = &self.node.oversight;
        loop {
            let count =
                inbox.parse(Limits::Client { max_bulk: MAX_INPUT }).map_err(io::Error::other)?;
            let latest = inbox.requests().filter_map(acknowledgement).last();
            inbox.consume(count);
            if let Some((offset, synced)) = latest {
                synced.into_iter().for_each(|synced| self.feed.link.report_synced(synced));
                let is_first = self.feed.link.acknowledge(offset);
                oversight.confirmation.acknowledged(&self.feed.link);
                if is_first {
                    self.first_acknowledgement.notify_one();
                    oversight.announce_change();
                }
                if oversight.acknowledgements_awaited.load(SeqCst) {
                    command::serve_acknowledged(&mut *self.lock().await?);
                }
            }
            if inbox.size() > MAX_INPUT && count == 0 {
                return Err(io::Error::other("it sent an overlong request"));
            }
            if count == 0 {
                if reader.read_buf(inbox.buffer()).await? == 0 {
                    return Ok(());
                }
                // A stock replica sends bare newlines for as long as it is loading.
                if !self.feed.link.is_online() {
                    self.feed.link.heard();
                }
            }
        }
    }

    async fn send(
        &self,
        mut writer: WriteHalf<Socket>,
        snapshot: Option<mpsc::Receiver<Step>>,
    ) -> io::Result<()> {
        if let Some(steps) = snapshot {
            let spill = Mutex::new(Spill::default());
            tokio::select! {
                sent = self.resync(&mut writer, steps, &spill) => sent?,
                Err(cause) = self.keep_spilling(&spill) => return Err(cause),
            }
            if self.feed.snapshot_only {
                return Ok(());
            }
            self.enter(Phase::Streaming).await?;
        }
        let (mut grown, mut portion) = (self.node.oversight.stream.subscribe(), Vec::new());
        loop {
            grown.mark_unchanged();
            self.take(&mut *self.lock().await?, &mut portion);
            self.write(&mut writer, &portion).await?;
            if portion.len() < PORTION {
                grown.changed().await.map_err(io::Error::other)?;
                // Let the clients that are ready run first, so that one write carries all of theirs.
                tokio::task::yield_now().await;
            }
        }
    }

    /// Sends the snapshot, and then what went to disk meanwhile.
    async fn resync(
        &self,
        writer: &mut WriteHalf<Socket>,
        steps: mpsc::Receiver<Step>,
        spill: &Mutex<Spill>,
    ) -> io::Result<()> {
        let was_diskless = self.send_snapshot(writer, steps).await?;
        tracing::info!(replica = %self.feed.link, was_diskless, "the snapshot is sent");
        if self.feed.snapshot_only {
            return Ok(());
        }
        self.feed.link.heard();
        self.enter(Phase::CatchingUp).await?;
        // A stock replica looks for the end mark at the end of what it reads, so nothing may
        // follow that until it has answered.
        if was_diskless {
            self.first_acknowledgement.notified().await;
        }
        self.catch_up(writer, spill).await
    }

    /// Sends the stream until the replica has loaded its snapshot and nothing is left on disk.
    async fn catch_up(
        &self,
        writer: &mut WriteHalf<Socket>,
        spill: &Mutex<Spill>,
    ) -> io::Result<()> {
        let (link, mut grown) = (&self.feed.link, self.node.oversight.stream.subscribe());
        loop {
            grown.mark_unchanged();
            let mut spill = spill.lock().await;
            let (mut portion, mut is_level) = (spill.read(PORTION).await?, false);
            if portion.is_empty() {
                self.take(&mut *self.lock().await?, &mut portion);
                is_level = portion.len() < PORTION;
            }
            if is_level && (link.is_online() || !link.acknowledges) {
                // The lock is kept, so that nothing can go to disk any more.
                return self.write(writer, &portion).await;
            }
            drop(spill);
            self.write(writer, &portion).await?;
            if is_level {
                tokio::select! {
                    changed = grown.changed() => changed.map_err(io::Error::other)?,
                    () = self.first_acknowledgement.notified() => {}
                }
            }
        }
    }

    /// Returns whether it was diskless.
    async fn send_snapshot(
        &self,
        writer: &mut WriteHalf<Socket>,
        mut steps: mpsc::Receiver<Step>,
    ) -> io::Result<bool> {
        let mut end_mark = None;
        loop {
            match timeout(KEEPALIVE, steps.recv()).await {
                Err(_) if end_mark.is_some() => {}
                Err(_) => self.write(writer, b"\n").await?,
                Ok(None) => return Err(io::Error::other("its snapshot failed")),
                Ok(Some(Step::Begin(Position { history, offset }))) => {
                    if self.feed.link.acknowledges {
                        self.write(
                            writer,
                            format!("+FULLRESYNC {history} {offset}\r\n").as_bytes(),
                        )
                        .await?;
                    }
                }
                Ok(Some(Step::File(file))) => {
                    return self.send_file(writer, file).await.map(|()| false);
                }
                Ok(Some(Step::Bytes(bytes))) => {
                    if end_mark.is_none() {
                        let mark = end_mark.insert(HistoryId::random().to_string());
                        self.write(writer, format!("$EOF:{mark}\r\n").as_bytes()).await?;
                    }
                    self.write(writer, &bytes).await?;
                }
                Ok(Some(Step::End)) => {
                    return self
                        .write(writer, end_mark.unwrap_or_default().as_bytes())
                        .await
                        .map(|()| true);
                }
            }
        }
    }

    async fn send_file(&self, writer: &mut WriteHalf<Socket>, file: Arc<File>) -> io::Result<()> {
        let len = file.metadata()?.len();
        self.write(writer, format!("${len}\r\n").as_bytes()).await?;
        for at in (0..len).step_by(PORTION) {
            self.write(writer, &read_at(file.clone(), at, PORTION.min((len - at) as usize)).await?)
                .await?;
        }
        Ok(())
    }

    /// Moves the replica's output from memory to disk whenever it nears the limit, so that heavy
    /// writes cannot make a full resync fail again and again.
    async fn keep_spilling(&self, spill: &Mutex<Spill>) -> io::Result<Infallible> {
        let mut grown = self.node.oversight.stream.subscribe();
        loop {
            grown.changed().await.map_err(io::Error::other)?;
            loop {
                let (mut spill, mut portion) = (spill.lock().await, Vec::new());
                self.take_excess(&mut *self.lock().await?, &mut portion);
                if portion.is_empty() {
                    break;
                }
                if !self.feed.snapshot_only {
                    spill.write(&self.node.config().dir, portion).await?;
                }
            }
        }
    }

    fn take_excess(&self, engine: &mut Engine, portion: &mut Vec<u8>) {
        let limit = engine.replica_output_limit();
        let halves =
            [limit.hard, limit.soft].into_iter().filter(|&limit| limit > 0).map(|limit| limit / 2);
        let cursor =
            engine.replication.replicas.of(self.feed.client).and_then(|replica| replica.cursor);
        if cursor.is_some_and(|it| {
            engine.replication.offset() - it > halves.fold(SPILL_FROM, usize::min) as u64
        }) {
            self.take(engine, portion);
        }
    }

    /// Replaces `portion` with the next part of the stream.
    fn take(&self, engine: &mut Engine, portion: &mut Vec<u8>) {
        portion.clear();
        let replication = &mut engine.replication;
        if let Some(cursor) =
            replication.replicas.of(self.feed.client).and_then(|replica| replica.cursor.as_mut())
        {
            *cursor += replication.backlog.read(*cursor, PORTION, portion) as u64;
            engine.trim_backlog();
        }
    }

    async fn enter(&self, phase: Phase) -> io::Result<()> {
        if let Some(replica) = self.lock().await?.replication.replicas.of(self.feed.client) {
            replica.phase = phase;
        }
        Ok(())
    }

    /// A replica that reads nothing is waited for as long as it gives signs of life.
    async fn write(&self, writer: &mut WriteHalf<Socket>, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            let limit = self.node.config().repl_timeout;
            match timeout(limit, writer.write_buf(&mut bytes)).await {
                Ok(written) => _ = self.uncounted.fetch_add(written?, Relaxed),
                Err(_) if self.feed.link.silence(Tick::now()) < limit => {}
                Err(_) => return Err(io::Error::other("it took no data for repl-timeout")),
            }
        }
        writer.flush().await
    }
}

/// The offsets of `REPLCONF ACK offset [FACK offset]`.
fn acknowledgement(request: Request<'_>) -> Option<(u64, Option<u64>)> {
    let offset = |at: usize, name: &str| {
        let number = request.arg(at + 1).filter(|_| request.arg(at).is_some_and(|it| is(it, name)));
        u64::try_from(parse_int(number?)?).ok()
    };
    is(request.arg(0)?, "replconf").then_some((offset(1, "ack")?, offset(3, "fack")))
}
