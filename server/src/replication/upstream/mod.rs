//! The link on which this node follows another. One task makes it, and makes it again whenever
//! it fails, until the role changes.

mod handshake;
mod receive;
mod retry;
mod stream;

use std::io;
use std::sync::Arc;
use std::time::Instant;

use baton_proto::Address;
use baton_proto::ids::Process;
use tokio_util::sync::{CancellationToken, DropGuard};

use self::handshake::Answer;
use self::retry::{Failure, Retry};
use self::stream::Stream;
use super::Role;
use crate::engine::Engine;
use crate::engine::clients::ClientKey;
use crate::engine::clock::Tick;
use crate::node::{Locked, Node};
use crate::persistence::Progress;

/// Why the node follows this primary.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cause {
    /// An operator or the sentinels said so, and accept whatever data the primary has.
    Order,
    /// It did so before, and goes on by itself.
    Restart,
    /// It is handing its role to that node, with `FAILOVER`.
    Handover,
}

#[derive(Debug)]
pub(super) struct Upstream {
    pub(super) address: Address,
    state: State,
    /// Why the link failed last, even if it is up again.
    pub(super) error: Option<String>,
    pub(super) down_since: Option<Tick>,
    _task: DropGuard,
}

#[derive(Debug)]
enum State {
    Waiting,
    Connecting,
    Receiving {
        progress: Arc<Progress>,
        has_flushed: bool,
    },
    Up(ClientKey),
    /// It makes no further attempt.
    Parked,
}

impl Upstream {
    pub(super) fn connect(engine: &Engine, address: Address, cause: Cause) -> Self {
        let stop = CancellationToken::new();
        let follower = Follower {
            node: engine.node(),
            address: address.clone(),
            cause,
            followed: None,
            stop: stop.clone(),
        };
        engine.spawn(|_| async {
            follower.stop.clone().run_until_cancelled(follower.run()).await;
        });
        Self {
            address,
            state: State::Waiting,
            error: None,
            down_since: None,
            _task: stop.drop_guard(),
        }
    }

    pub(super) fn client(&self) -> Option<ClientKey> {
        if let State::Up(client) = self.state { Some(client) } else { None }
    }

    pub(super) fn is_up(&self) -> bool {
        self.client().is_some()
    }

    pub(super) fn resync(&self) -> Option<&Arc<Progress>> {
        if let State::Receiving { progress, .. } = &self.state { Some(progress) } else { None }
    }

    /// Whether the old data has been dropped for a snapshot that is not in yet.
    pub(super) fn has_flushed(&self) -> bool {
        matches!(self.state, State::Receiving { has_flushed: true, .. })
    }

    /// In the words of `ROLE`.
    pub(super) fn state(&self) -> &'static str {
        match self.state {
            State::Waiting | State::Parked => "connect",
            State::Connecting => "connecting",
            State::Receiving { .. } => "sync",
            State::Up(_) => "connected",
        }
    }
}

impl Engine {
    /// Whether the node follows `address`, and has not given up on it.
    pub(crate) fn is_following(&self, address: &Address) -> bool {
        self.replication
            .upstream()
            .is_some_and(|it| it.address == *address && !matches!(it.state, State::Parked))
    }

    pub(super) fn link_closed(&mut self, client: ClientKey) {
        if self.replication.upstream().and_then(Upstream::client) == Some(client) {
            self.set_link_state(State::Waiting);
        }
    }

    fn set_link_down(&mut self, state: State) {
        if let Some(client) = self.replication.upstream().and_then(Upstream::client) {
            self.disconnect(client);
        }
        self.set_link_state(state);
    }

    fn set_link_state(&mut self, state: State) {
        let Role::Replica(upstream) = &mut self.replication.role else { return };
        if upstream.is_up() {
            upstream.down_since = Some(self.clock.tick);
        }
        let had_flushed = upstream.has_flushed();
        upstream.state = state;
        if had_flushed || upstream.has_flushed() {
            self.persistence.loading = upstream.has_flushed();
        }
        self.publish_status();
    }
}

#[derive(Clone)]
struct Follower {
    node: Arc<Node>,
    address: Address,
    cause: Cause,
    /// The process that the link was last up with, if that is a Baton node.
    followed: Option<Process>,
    /// Cancelled, under the engine's lock, when the role changes.
    stop: CancellationToken,
}

impl Follower {
    async fn run(mut self) {
        let mut retry = Retry::default();
        loop {
            let failure = match self.establish(retry.failures).await {
                Ok(stream) => {
                    let since = Instant::now();
                    let failure = stream.follow(&self).await;
                    retry.link_lasted(since.elapsed());
                    failure
                }
                Err(failure) => failure,
            };
            let reported = self.report(&failure, retry.failures == 0).await;
            let (Ok(()), Some(pause)) = (reported, retry.pause_after(&failure)) else { return };
            tokio::time::sleep(pause).await;
        }
    }

    async fn establish(&mut self, failures: u32) -> Result<Stream, Failure> {
        self.lock().await?.set_link_state(State::Connecting);
        let (wire, answer) = self.shake_hands(failures).await?;
        if self.cause == Cause::Handover {
            // The successor has taken over, whatever becomes of this link.
            self.cause = Cause::Order;
            self.lock().await?.end_handover();
        }
        let process = wire.primary.map(|primary| primary.process);
        let stream = match answer {
            Answer::Continue { from, history } => {
                let mut engine = self.lock().await?;
                if engine.replication.resumable_position() != Some(from) {
                    return Err(Failure::Refused("the data was replaced meanwhile".into()));
                }
                if history != from.history {
                    engine.replication.branch(history);
                    engine.drop_replicas();
                }
                tracing::info!(primary = %self.address, offset = from.offset, "partial resync");
                Stream::open(&mut engine, wire)
            }
            Answer::FullResync(position) => self.receive(wire, position).await?,
        };
        (self.cause, self.followed) = (Cause::Restart, process);
        Ok(stream)
    }

    /// A failure that repeats is logged only if it `is_first` since the link was up.
    async fn report(&self, failure: &Failure, is_first: bool) -> io::Result<()> {
        let (mut engine, error) = (self.lock().await?, failure.to_string());
        if let Role::Replica(upstream) = &mut engine.replication.role
            && (is_first || upstream.error.as_ref() != Some(&error))
        {
            tracing::warn!(primary = %self.address, cause = error, "no link to the primary");
            upstream.error = Some(error.clone());
        }
        let is_final = matches!(failure, Failure::PrimaryLostItsData);
        engine.set_link_down(if is_final { State::Parked } else { State::Waiting });
        if engine.is_handing_over() {
            engine.abort_handover(&error);
        }
        Ok(())
    }

    /// Fails once the role has changed, so that nothing of this link is applied after that.
    async fn lock(&self) -> io::Result<Locked<'_>> {
        self.if_current(self.node.lock().await)
    }

    fn if_current<'a>(&self, engine: Locked<'a>) -> io::Result<Locked<'a>> {
        if self.stop.is_cancelled() {
            Err(io::ErrorKind::ConnectionAborted.into())
        } else {
            Ok(engine)
        }
    }
}
