//! Applies the primary's stream, and acknowledges it.
//!
//! The offset moves only past whole transactions, so a link that is cut in the middle of one
//! resumes before it. A command that fails here has succeeded on the primary, and a stream that
//! cannot be parsed may have been wrong before that showed. In both cases the link drops and the
//! node asks for a full resync, rather than go on with different data.

use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use baton_proto::resp::{Inbox, Limits, Reply};
use smallvec::SmallVec;
use tokio::io::AsyncReadExt;
use tokio::sync::watch;
use tokio::time::{Instant, MissedTickBehavior, interval};

use super::handshake::{Wire, closed, timed_out};
use super::{Failure, Follower, State};
use crate::command::args::{self, is};
use crate::command::{obey, prefetch};
use crate::engine::Engine;
use crate::engine::clients::{ClientKey, ClientKind, Handle};
use crate::persistence::Stored;
use crate::replication::Provenance;

const ACKNOWLEDGE_EVERY: Duration = Duration::from_secs(1);
const PAUSE_POLL: Duration = Duration::from_millis(10);
/// The most that is kept of a command or a transaction that has not arrived whole.
const MAX_UNFINISHED: usize = 8 << 30;
/// After applying this much without a break, the task lets the node's own clients run.
const TURN: u64 = 32 * 1024;

pub(super) struct Stream {
    wire: Wire,
    client: ClientKey,
    handle: Arc<Handle>,
    inbox: Inbox,
    /// The bytes of a transaction whose `EXEC` has not come yet.
    unfinished: Vec<u8>,
    scratch: Reply,
    applied: u64,
    must_acknowledge: bool,
    stored: watch::Receiver<Stored>,
    /// Whether the append-only file was on at the latest acknowledgement.
    has_aof: bool,
}

impl Stream {
    pub(super) fn open(engine: &mut Engine, wire: Wire) -> Self {
        let handle = Handle::new(wire.ends, wire.socket.get_ref().as_raw_fd());
        let client = engine.connect(handle.clone(), ClientKind::Primary);
        engine.clients[client].session.db = engine.replication.selected.db;
        engine.replication.provenance = Provenance::Faithful;
        engine.replication.unvouched = false;
        engine.set_link_state(State::Up(client));
        let (inbox, unfinished, scratch) = Default::default();
        Self {
            wire,
            client,
            handle,
            inbox,
            unfinished,
            scratch,
            applied: engine.replication.offset(),
            must_acknowledge: true,
            stored: engine.persistence.aof.watch(),
            has_aof: false,
        }
    }

    /// Starts with bytes of the stream that were read along with the snapshot.
    pub(super) fn after(mut self, bytes: &[u8]) -> Self {
        self.inbox.buffer().extend_from_slice(bytes);
        self
    }

    pub(super) async fn follow(mut self, follower: &Follower) -> Failure {
        let Err(failure) = self.run(follower).await;
        failure
    }

    async fn run(&mut self, follower: &Follower) -> Result<Infallible, Failure> {
        let (mut seconds, mut last_heard) = (interval(ACKNOWLEDGE_EVERY), Instant::now());
        let mut turn_began = self.applied;
        seconds.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let ready = match self.parse() {
                Ok(ready) => ready,
                Err(cause) => Err(diverge(&mut *follower.lock().await?, &cause))?,
            };
            let is_paused = ready > 0 && !self.apply(&mut *follower.lock().await?)?;
            if ready > 0 {
                last_heard = Instant::now();
                if !is_paused {
                    continue;
                }
            }
            if std::mem::take(&mut self.must_acknowledge) {
                self.acknowledge(follower).await?;
            }
            if self.applied - turn_began >= TURN {
                turn_began = self.applied;
                tokio::task::yield_now().await;
            }
            tokio::select! {
                biased;
                () = self.handle.closed() => Err(killed())?,
                read = self.wire.socket.read_buf(self.inbox.buffer()), if !is_paused => {
                    if read? == 0 {
                        Err(closed())?;
                    }
                    last_heard = Instant::now();
                    // A stream that never pauses must not keep the acknowledgement from being due.
                    self.must_acknowledge |= std::future::poll_fn(|cx| seconds.poll_tick(cx).is_ready().into()).await;
                }
                _ = self.stored.changed(), if self.has_aof => self.must_acknowledge = true,
                _ = seconds.tick() => {
                    if last_heard.elapsed() > follower.node.config().repl_timeout {
                        Err(timed_out())?;
                    }
                    self.must_acknowledge = true;
                }
                () = tokio::time::sleep(PAUSE_POLL), if is_paused => {}
            }
        }
    }

    /// `FACK` is the offset that is safe on disk, where there is one.
    async fn acknowledge(&mut self, follower: &Follower) -> io::Result<()> {
        let (mut offset, mut synced) = (self.applied, None);
        self.has_aof = self.stored.borrow().is_on();
        if self.has_aof {
            let (policy, stored) =
                (follower.node.config().appendfsync, self.stored.borrow_and_update());
            (offset, synced) = (stored.acknowledgeable(offset, policy), stored.synced_offset());
        }
        let (mut first, mut second) = (itoa::Buffer::new(), itoa::Buffer::new());
        let offset = first.format(offset).as_bytes();
        match synced.map(|synced| second.format(synced).as_bytes()) {
            Some(synced) => {
                self.wire.send(&[&[b"REPLCONF", b"ACK", offset, b"FACK", synced]]).await
            }
            None => self.wire.send(&[&[b"REPLCONF", b"ACK", offset]]).await,
        }
    }

    /// Returns how many commands are ready.
    fn parse(&mut self) -> Result<usize, String> {
        if self.inbox.size() + self.unfinished.len() > MAX_UNFINISHED {
            return Err(format!("a command or transaction is over {MAX_UNFINISHED} bytes long"));
        }
        self.inbox.parse(Limits::Stream).map_err(|cause| format!("the stream is corrupt: {cause}"))
    }

    /// Applies the ready commands, unless `CLIENT PAUSE`, a shutdown or the disk holds them back.
    fn apply(&mut self, engine: &mut Engine) -> Result<bool, Failure> {
        if self.handle.is_closed() {
            return Err(killed().into());
        }
        if engine.clock.tick < engine.pause.writes_until
            || engine.pause.shutdown
            || engine.persistence.aof.is_behind()
        {
            return Ok(false);
        }
        engine.clients[self.client].last_active = engine.clock.tick;
        prefetch(engine, self.client, &self.inbox);
        for request in self.inbox.requests() {
            let args: SmallVec<[&[u8]; 16]> = request.args().collect();
            if is(args[0], "replconf") {
                self.must_acknowledge = true;
            } else if let Err(error) = obey(engine, self.client, &args, &mut self.scratch) {
                let cause =
                    format!("the primary's {} cannot be executed: {error}", args::shown(args[0]));
                return Err(diverge(engine, &cause));
            }
            engine.stats.net_repl_input_bytes += request.raw().len() as u64;
            let session = &engine.clients[self.client].session;
            if session.transaction.is_some() {
                self.unfinished.extend_from_slice(request.raw());
            } else {
                engine.replication.selected.db = session.db;
                engine.replication.append(&std::mem::take(&mut self.unfinished));
                engine.replication.append(request.raw());
            }
        }
        let count = self.inbox.requests().len();
        self.inbox.consume(count);
        // A Baton primary may be holding replies for this.
        self.must_acknowledge |=
            self.wire.primary.is_some() && self.applied != engine.replication.offset();
        self.applied = engine.replication.offset();
        Ok(true)
    }
}

/// Gives up the node's position. No replica of its own may copy the data as it is now, either.
fn diverge(engine: &mut Engine, cause: &str) -> Failure {
    engine.replication.provenance = Provenance::Diverged;
    engine.drop_replicas();
    engine.set_link_down(State::Waiting);
    Failure::BadData(format!("after offset {}, {cause}", engine.replication.offset()))
}

fn killed() -> io::Error {
    io::Error::other("the link was closed on this side")
}
