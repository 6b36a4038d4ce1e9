//! One client's connection: reads, parses and writes, and takes turns at the engine in between.

use std::future::{pending, poll_fn};
use std::io;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};
use std::time::Duration;

use baton_proto::resp::{Inbox, Limits, ProtocolError, Reply};
use tokio::io::{AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until, timeout};

use super::Socket;
use super::output::{Awaited, Output};
use crate::command::{self, Batch, Handoff, Missed, Progress};
use crate::engine::Engine;
use crate::engine::clients::{ClientKey, ClientKind, Ends, Handle};
use crate::engine::clock::Tick;
use crate::node::Node;
use crate::replication::{Confirmed, Feed};

/// How long a client that is leaving may take no part of its last replies.
const LINGER: Duration = Duration::from_secs(10);
/// How often a connection that waits in the engine looks whether a long script has ended.
const BUSY_POLL: Duration = Duration::from_millis(10);
const MAX_UNAUTHENTICATED_INPUT: usize = 1 << 20;

pub(super) struct Connection<'a> {
    node: &'a Node,
    socket: Socket,
    handle: Arc<Handle>,
    /// `None` until the first turn at the engine.
    client: Option<ClientKey>,
    inbox: Inbox,
    replies: Reply,
    output: Output,
    state: State,
    /// Whether the engine has something for this connection, apart from running its requests.
    summoned: bool,
    limits: Limits,
    max_input: usize,
    missed: Missed,
    /// Bytes read and written since the last turn.
    traffic: (usize, usize),
    confirmed: watch::Receiver<Confirmed>,
    admission: watch::Receiver<()>,
}

enum State {
    Ready,
    /// In a blocking command, perhaps until a deadline.
    Blocked(Option<Instant>),
    /// The gate holds the next request back, at most until a pause ends.
    Postponed(Option<Instant>),
    HandedOff(Handoff),
    /// What was handed off has this result, which has yet to be written.
    Resumed(command::Result),
    /// No more requests are run.
    Leaving,
}

enum Transfer {
    Read(usize),
    Written(usize),
}

impl<'a> Connection<'a> {
    pub(super) fn new(node: &'a Node, socket: Socket, ends: Ends) -> Self {
        let mut missed = Missed::default();
        missed.login = node.acl.first_login();
        let mut connection = Self {
            node,
            handle: Handle::new(ends, socket.as_raw_fd()),
            socket,
            client: None,
            inbox: Inbox::default(),
            replies: Reply::default(),
            output: Output::default(),
            state: State::Ready,
            summoned: true,
            limits: Limits::Unauthenticated,
            max_input: 0,
            missed,
            traffic: (0, 0),
            confirmed: node.oversight.confirmed(),
            admission: node.oversight.admission(),
        };
        connection.set_limits(&node.config());
        connection
    }

    pub(super) async fn serve(mut self) {
        let ended = self.converse().await;
        // A client that the engine has closed gets what its socket takes at once.
        let patience = if self.handle.is_closed() { Duration::ZERO } else { LINGER };
        if let Ok(Some(feed)) = ended {
            if self.drain(LINGER).await.is_ok() {
                return feed.serve(self.node, self.socket, self.inbox).await;
            }
        } else if let Err(cause) = &ended {
            tracing::debug!(id = self.handle.id, %cause, "connection lost");
        }
        if let Some(client) = self.client {
            let mut engine = self.node.lock().await;
            if !self.handle.is_closed() {
                engine.disconnect(client);
            }
        }
        drop(self.drain(patience).await);
    }

    /// Ends when the connection is to close, or to become a replica's.
    async fn converse(&mut self) -> io::Result<Option<Box<Feed>>> {
        loop {
            let ready =
                if let State::Ready = self.state { self.inbox.parse(self.limits) } else { Ok(0) };
            if ready != Ok(0) || self.summoned || self.inbox.size() > self.max_input {
                match self.node.lock_unless_busy().await {
                    _ if self.handle.is_closed() => {}
                    Some(mut engine) => self.take_turn(&mut engine, ready),
                    None => self.answer_while_busy(ready),
                }
            }
            let is_doomed = self.output.held_until().is_some() && !self.release();
            match std::mem::replace(&mut self.state, State::Leaving) {
                _ if is_doomed || self.handle.is_closed() => return Ok(None),
                State::Leaving => return Ok(None),
                State::HandedOff(Handoff::Feed(feed)) => return Ok(Some(feed)),
                state => self.state = state,
            }
            self.wait().await?;
        }
    }

    fn take_turn(&mut self, engine: &mut Engine, ready: Result<usize, ProtocolError>) {
        let client = *self.client.get_or_insert_with(|| {
            engine.stats.connections_received += 1;
            engine.connect(self.handle.clone(), ClientKind::Normal)
        });
        self.summoned = false;
        self.missed.replay(engine, client);
        let (read, written) = std::mem::take(&mut self.traffic);
        engine.stats.net_input_bytes += read as u64;
        engine.stats.net_output_bytes += written as u64;
        match &self.state {
            State::Blocked(Some(deadline)) if *deadline <= Instant::now() => {
                command::time_out(engine, client);
            }
            State::Resumed(Ok(())) => self.replies.ok(),
            State::Resumed(Err(error)) => engine.stats.report(error, &mut self.replies),
            State::Postponed(_) => self.admission.mark_unchanged(),
            _ => {}
        }
        // Requests stay where they are while something handed off is under way.
        let (is_away, mut nothing) = (matches!(self.state, State::HandedOff(_)), None);
        let inbox = if is_away { nothing.insert(Inbox::default()) } else { &mut self.inbox };
        let was_cut = engine.clients[client].pushes.is_full();
        let Progress { barrier, handoff } = Batch::run(engine, client, inbox, &mut self.replies);
        if let Err(error) = ready {
            engine.stats.report(&format!("ERR {error}").into(), &mut self.replies);
            engine.clients[client].closing = true;
        }
        let is_cut = was_cut || self.replies.is_full();
        let (term, mark) = (engine.replication.term, engine.mark_awaited_by(client));
        let lease = barrier > 0 && !engine.oversight.holds_lease(engine.clock.tick);
        self.output.push(&mut self.replies, Awaited { term, barrier, mark, lease });
        if !is_away || engine.clients[client].closing {
            self.state = handoff.map_or_else(|| state_of(engine, client), State::HandedOff);
        }
        self.check_limits(engine, client, is_cut);
    }

    /// `is_cut` says that some output was dropped because there was too much.
    fn check_limits(&mut self, engine: &mut Engine, key: ClientKey, is_cut: bool) {
        let client = &mut engine.clients[key];
        self.missed.login.follow(&client.session.login);
        self.missed.in_transaction = client.session.transaction.is_some();
        self.set_limits(&engine.config);
        self.handle.input_size.store(self.inbox.size(), Relaxed);
        self.handle.output_size.store(self.output.len(), Relaxed);
        let limit = client.output_limit(&engine.config.client_output_buffer_limit);
        self.replies.limit =
            if limit.hard == 0 { Reply::MAX_SIZE } else { limit.hard.min(Reply::MAX_SIZE) };
        client.pushes.limit = self.replies.limit;
        if self.inbox.size() > self.max_input {
            tracing::warn!(
                id = self.handle.id,
                size = self.inbox.size(),
                "closing a client that is over its query buffer limit"
            );
            engine.stats.input_limit_disconnections += 1;
            engine.disconnect(key);
        } else {
            engine.enforce_output_limit(
                key,
                limit,
                if is_cut { usize::MAX } else { self.output.len() },
            );
        }
        if self.handle.is_closed() {
            self.output = Output::default();
        }
    }

    fn set_limits(&mut self, config: &crate::config::Config) {
        (self.limits, self.max_input) = match self.node.acl.admits(&self.missed.login) {
            true => (
                Limits::Client { max_bulk: config.proto_max_bulk_len },
                config.client_query_buffer_limit,
            ),
            false => (Limits::Unauthenticated, MAX_UNAUTHENTICATED_INPUT),
        };
    }

    fn answer_while_busy(&mut self, ready: Result<usize, ProtocolError>) {
        self.summoned = true;
        if let Err(error) = ready {
            self.replies.error(format!("ERR {error}"));
        }
        let requests = self.inbox.requests().take(ready.unwrap_or(0));
        let answered = requests.take_while(|it| {
            self.missed.answer(self.node, &it.args().collect::<Vec<_>>(), &mut self.replies)
        });
        let count = answered.count();
        self.inbox.consume(count);
        self.output.push(&mut self.replies, Awaited::default());
        self.set_limits(&self.node.config());
        if ready.is_err()
            || self.inbox.size() > self.max_input
            || self.output.len() > self.replies.limit
        {
            self.state = State::Leaving;
        }
    }

    /// Returns false if a held reply will never leave.
    fn release(&mut self) -> bool {
        let holds_lease = || self.node.oversight.holds_lease(Tick::now());
        self.output.release(*self.confirmed.borrow_and_update(), holds_lease)
    }

    /// Waits for one thing to happen, and notes it.
    async fn wait(&mut self) -> io::Result<()> {
        let has_requests =
            matches!(self.state, State::Ready) && self.inbox.parse(self.limits) != Ok(0);
        let (is_postponed, held_until) =
            (matches!(self.state, State::Postponed(_)), self.output.held_until());
        let output_awaits_lease = self.output.awaits_lease();
        let deadline = match self.state {
            _ if self.summoned => Some(Instant::now() + BUSY_POLL),
            State::Blocked(deadline) | State::Postponed(deadline) => deadline,
            _ => None,
        };
        let Self { socket, inbox, output, state, .. } = self;
        tokio::select! {
            biased;
            transfer = poll_fn(|cx| poll_transfer(cx, socket, output, (!has_requests).then_some(inbox))) => match transfer? {
                Transfer::Read(0) => self.state = State::Leaving,
                Transfer::Read(len) => self.traffic.0 += len,
                Transfer::Written(len) => {
                    self.traffic.1 += len;
                    self.handle.output_size.store(self.output.len(), Relaxed);
                }
            },
            () = tokio::task::yield_now(), if has_requests => {}
            () = self.handle.wake.raised() => self.summoned = true,
            _ = self.confirmed.changed(), if held_until.is_some() => {}
            _ = self.admission.changed(), if is_postponed || output_awaits_lease => self.summoned = true,
            result = outcome(state) => (self.state, self.summoned) = (State::Resumed(result), true),
            () = until(deadline) => self.summoned = true,
            () = until(held_until) => return Err(io::Error::other("the in-sync replicas or the disk did not confirm a reply in time")),
        }
        Ok(())
    }

    /// Sends what is left, as far as it gets confirmed.
    async fn drain(&mut self, patience: Duration) -> io::Result<()> {
        while self.output.len() > 0 {
            let may_be_released = self.release();
            if !self.output.sendable().is_empty() {
                let written =
                    timeout(patience, self.socket.write(self.output.sendable())).await??;
                self.output.advance(written);
            } else if may_be_released {
                timeout(patience, self.confirmed.changed()).await?.map_err(io::Error::other)?;
            } else {
                return Err(io::ErrorKind::ConnectionAborted.into());
            }
        }
        timeout(patience, self.socket.flush()).await?
    }
}

fn state_of(engine: &Engine, client: ClientKey) -> State {
    let client = &engine.clients[client];
    match &client.blocked {
        _ if client.closing => State::Leaving,
        Some(blocked) => State::Blocked(blocked.deadline.map(Instant::from_std)),
        None if client.postponed => {
            let ends = [engine.pause.all_until, engine.pause.writes_until]
                .map(|end| end.since(engine.clock.tick));
            State::Postponed(
                ends.into_iter()
                    .find(|left| !left.is_zero())
                    .and_then(|left| Instant::now().checked_add(left)),
            )
        }
        None => State::Ready,
    }
}

/// Writes if it can, and otherwise reads into `inbox`, if there is one.
fn poll_transfer(
    cx: &mut Context<'_>,
    socket: &mut Socket,
    output: &mut Output,
    inbox: Option<&mut Inbox>,
) -> Poll<io::Result<Transfer>> {
    if !output.sendable().is_empty()
        && let Poll::Ready(written) = Pin::new(&mut *socket).poll_write(cx, output.sendable())?
    {
        output.advance(written);
        return Poll::Ready(Ok(Transfer::Written(written)));
    }
    // TLS keeps back what the socket did not take. If that is still so, this task is woken later.
    let _ = Pin::new(&mut *socket).poll_flush(cx)?;
    match inbox {
        Some(inbox) => pin!(socket.read_buf(inbox.buffer())).poll(cx).map_ok(Transfer::Read),
        None => Poll::Pending,
    }
}

async fn outcome(state: &mut State) -> command::Result {
    if let State::HandedOff(Handoff::Await(work)) = state { work.await } else { pending().await }
}

async fn until(deadline: Option<Instant>) {
    if let Some(deadline) = deadline { sleep_until(deadline).await } else { pending().await }
}
