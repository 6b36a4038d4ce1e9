//! One RESP connection: reads requests, runs them in order, and delivers events in between.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use baton_proto::acl::Login;
use baton_proto::port::Incoming;
use baton_proto::resp::{Inbox, Limits, Reply};
use baton_proto::tls::Stream;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{sleep, timeout};

use super::clients::Client;
use super::pubsub::Subscriptions;
use crate::sentinel::Sentinel;

/// The largest request. Nothing that a sentinel is told is long.
const MAX_REQUEST: usize = 1 << 20;
/// Replies to a pipeline are sent once this much has gathered.
const MAX_UNSENT: usize = 64 * 1024;
/// A client that takes no output for this long is closed.
const WRITE_TIMEOUT: Duration = Duration::from_secs(60);

const FULL: &str = "-ERR max number of clients reached\r\n";
const PROTECTED: &str = "-DENIED This sentinel is running in protected mode, without a password, \
    and accepts connections only from the loopback interface. Set requirepass, or \
    protected-mode no, and restart it.\r\n";

/// A command's effect is in the session. An `Err` is the error to reply with, code first.
pub(super) type Outcome = Result<(), String>;

pub(super) struct Session {
    pub sentinel: Arc<Sentinel>,
    pub client: Arc<Client>,
    pub out: Reply,
    pub login: Login,
    pub subscriptions: Subscriptions,
}

/// Serves a connection until either side closes it.
pub(crate) async fn serve(sentinel: Arc<Sentinel>, stream: Incoming, peer: SocketAddr) {
    if let Err(cause) = admit(sentinel, stream, peer).await {
        tracing::debug!(%peer, %cause, "client lost");
    }
}

async fn admit(sentinel: Arc<Sentinel>, stream: Incoming, peer: SocketAddr) -> io::Result<()> {
    let mut stream = stream.open().await?;
    let config = sentinel.config();
    if sentinel.acl.shuts_out(peer.ip()) {
        return stream.write_all(PROTECTED.as_bytes()).await;
    }
    if !config.tcp_keepalive.is_zero() {
        // The longest that Linux takes.
        let idle = config.tcp_keepalive.min(Duration::from_secs(i16::MAX as u64));
        SockRef::from(stream.tcp()).set_tcp_keepalive(&TcpKeepalive::new().with_time(idle))?;
    }
    let Some(client) = sentinel.clients.admit(peer, stream.tcp().local_addr()?, config.maxclients)
    else {
        return stream.write_all(FULL.as_bytes()).await;
    };
    let mut session = Session {
        login: sentinel.acl.first_login(),
        sentinel,
        client,
        out: Reply::default(),
        subscriptions: Subscriptions::default(),
    };
    session.run(&mut stream, config.timeout).await
}

impl Session {
    /// Whether the connection is past authentication.
    pub(super) fn is_admitted(&self) -> bool {
        self.sentinel.acl.admits(&self.login)
    }

    async fn run(&mut self, stream: &mut Stream, idle_limit: Duration) -> io::Result<()> {
        let (mut inbox, mut rules) = (Inbox::default(), self.sentinel.acl.changes());
        loop {
            let may_idle = idle_limit.is_zero() || self.subscriptions.count() > 0;
            tokio::select! {
                biased;
                () = self.client.killed.cancelled() => return Ok(()),
                Ok(()) = rules.changed() => {
                    if !self.subscriptions.are_allowed(&self.sentinel.acl, &self.login) {
                        return Ok(());
                    }
                }
                delivered = self.subscriptions.deliver(&mut self.out) => delivered?,
                read = stream.read_buf(inbox.buffer()) => {
                    if read? == 0 {
                        return Ok(());
                    }
                    self.answer(&mut inbox, stream).await?;
                }
                () = sleep(idle_limit), if !may_idle => return Ok(()),
            }
            self.flush(stream).await?;
        }
    }

    async fn answer(&mut self, inbox: &mut Inbox, stream: &mut Stream) -> io::Result<()> {
        while !self.client.killed.is_cancelled() {
            let limits = match self.is_admitted() {
                true => Limits::Client { max_bulk: MAX_REQUEST },
                false => Limits::Unauthenticated,
            };
            if let Err(cause) = inbox.parse(limits) {
                self.close_with(&cause.to_string());
                break;
            }
            let Some(request) = inbox.requests().next() else {
                if inbox.size() > MAX_REQUEST {
                    self.close_with("Protocol error: the request is too large for a sentinel");
                }
                break;
            };
            let args: Vec<_> = request.args().map(<[u8]>::to_vec).collect();
            inbox.consume(1);
            if let Err(error) = self.execute(&args).await {
                self.out.error(error);
            }
            if self.out.len() > MAX_UNSENT {
                self.flush(stream).await?;
            }
            // Leases are granted on this thread, so a long pipeline must not hold it.
            tokio::task::consume_budget().await;
        }
        Ok(())
    }

    fn close_with(&mut self, cause: &str) {
        self.out.error(format!("ERR {cause}"));
        self.client.killed.cancel();
    }

    async fn flush(&mut self, stream: &mut Stream) -> io::Result<()> {
        let mut bytes = Vec::new();
        self.out.drain_into(&mut bytes);
        let write = async {
            stream.write_all(&bytes).await?;
            stream.flush().await
        };
        tokio::select! {
            biased;
            written = timeout(WRITE_TIMEOUT, tokio::task::unconstrained(write)) => written?,
            () = self.client.killed.cancelled() => Ok(()),
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.sentinel.clients.remove(&self.client);
    }
}
