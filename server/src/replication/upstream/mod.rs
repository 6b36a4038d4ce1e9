//! The link on which this node follows another. One task makes it, and makes it again whenever
//! it fails, until the role changes.

mod handshake;
mod receive;
mod stream;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use baton_proto::Address;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::Role;
use crate::engine::Engine;
use crate::engine::clients::ClientKey;
use crate::engine::clock::Tick;
use crate::node::{Locked, Node};
use crate::persistence::Progress;

/// In a failover, replicas hear of the new primary a moment before it does.
const FIRST_RETRY: Duration = Duration::from_millis(2);
const LAST_RETRY: Duration = Duration::from_millis(100);
/// Another attempt costs the primary another snapshot.
const RETRY_AFTER_BAD_DATA: Duration = Duration::from_secs(1);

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
    /// Why the link failed last, until it is up again.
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

/// Why an attempt has ended.
#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    BadData(String),
    #[error(
        "the primary has restarted without its data, so this replica keeps its own. \
         REPLICAOF with that address follows it anyway, and REPLICAOF NO ONE makes this node a primary"
    )]
    PrimaryLostItsData,
}

impl Upstream {
    pub(super) fn connect(engine: &Engine, address: Address, cause: Cause) -> Self {
        let stop = CancellationToken::new();
        let follower =
            Follower { node: engine.node(), address: address.clone(), cause, stop: stop.clone() };
        engine.spawn(|_| async {
            drop(follower.stop.clone().run_until_cancelled(follower.run()).await)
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

    fn set_link_state(&mut self, state: State) {
        let Role::Replica(upstream) = &mut self.replication.role else { return };
        if upstream.is_up() {
            upstream.down_since = Some(self.clock.tick);
        }
        let had_flushed = upstream.has_flushed();
        upstream.state = state;
        if upstream.is_up() {
            upstream.error = None;
        }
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
    /// Cancelled, under the engine's lock, when the role changes.
    stop: CancellationToken,
}

impl Follower {
    async fn run(mut self) {
        let (mut delay, mut failures) = (FIRST_RETRY, 0);
        loop {
            let failure = match self.establish(failures).await {
                Ok(link) => {
                    (self.cause, delay, failures) = (Cause::Restart, FIRST_RETRY, 0);
                    link.follow(&self).await
                }
                Err(failure) => failure,
            };
            if self.report(&failure).await.is_err()
                || matches!(failure, Failure::PrimaryLostItsData)
            {
                return;
            }
            tokio::time::sleep(if let Failure::BadData(_) = failure {
                RETRY_AFTER_BAD_DATA
            } else {
                delay
            })
            .await;
            (delay, failures) = ((delay * 2).min(LAST_RETRY), failures + 1);
        }
    }

    async fn establish(&self, failures: u64) -> Result<stream::Stream, Failure> {
        self.lock().await?.set_link_state(State::Connecting);
        let (wire, answer) = self.shake_hands(failures).await?;
        match answer {
            handshake::Answer::Continue(history) => {
                let mut engine = self.lock().await?;
                if let Some(history) =
                    history.filter(|&history| history != engine.replication.history)
                {
                    engine.replication.branch(history);
                    engine.drop_replicas();
                }
                tracing::info!(primary = %self.address, offset = engine.replication.offset(), "partial resync");
                Ok(stream::Stream::open(&mut engine, wire))
            }
            handshake::Answer::FullResync(position) => self.receive(wire, position).await,
        }
    }

    async fn report(&self, failure: &Failure) -> io::Result<()> {
        let (mut engine, error) = (self.lock().await?, failure.to_string());
        if let Role::Replica(upstream) = &mut engine.replication.role
            && upstream.error.as_ref() != Some(&error)
        {
            tracing::warn!(primary = %self.address, cause = error, "no link to the primary");
            upstream.error = Some(error.clone());
        }
        if let Some(client) = engine.replication.upstream().and_then(Upstream::client) {
            engine.disconnect(client);
        }
        engine.set_link_state(if let Failure::PrimaryLostItsData = failure {
            State::Parked
        } else {
            State::Waiting
        });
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
