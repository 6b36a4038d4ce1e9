//! Clients' connections. The control thread accepts them, and each then gets a task on a worker.

mod connection;
mod output;

use std::io;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use baton_proto::port::{Incoming, report_loss};
use baton_proto::tls::Stream;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpStream, UnixListener, UnixStream};

use crate::config::Config;
use crate::engine::clients::Ends;
use crate::node::Node;
use connection::Connection;

/// The pause after a failed accept, which mostly means that file descriptors ran out.
const ACCEPT_AGAIN: Duration = Duration::from_millis(100);
const PROTECTED_MODE: &str = "-DENIED Redis is running in protected mode because protected mode is \
    enabled and no password is set for the default user. In this mode connections are only accepted \
    from the loopback interface. To accept others, set requirepass, or set protected-mode to no.\r\n";

pub(crate) type Socket = Box<dyn Transport>;

pub(crate) trait Transport: AsyncRead + AsyncWrite + AsRawFd + Send + Sync + Unpin {
    /// The TCP connection underneath, for its options.
    fn tcp(&self) -> Option<&TcpStream>;
}

impl Transport for Stream {
    fn tcp(&self) -> Option<&TcpStream> {
        Some(Stream::tcp(self))
    }
}

impl Transport for UnixStream {
    fn tcp(&self) -> Option<&TcpStream> {
        None
    }
}

/// Sets the options of a new TCP connection, in either direction.
pub(crate) fn prepare(stream: Stream, config: &Config) -> io::Result<(Socket, Ends)> {
    let tcp = stream.tcp();
    if !config.tcp_keepalive.is_zero() {
        // Linux takes no more than this.
        let idle = config.tcp_keepalive.min(Duration::from_secs(i16::MAX as u64));
        let interval = (idle / 3).max(Duration::from_secs(1));
        SockRef::from(tcp).set_tcp_keepalive(
            &TcpKeepalive::new().with_time(idle).with_interval(interval).with_retries(3),
        )?;
    }
    let ends = Ends::Tcp { peer: tcp.peer_addr()?, local: tcp.local_addr()? };
    Ok((Box::new(stream), ends))
}

/// Lets connections in, up to `maxclients`.
#[derive(Clone)]
pub(crate) struct Door {
    node: Arc<Node>,
    open: Arc<AtomicUsize>,
}

impl Door {
    pub(crate) fn new(node: Arc<Node>) -> Self {
        Self { node, open: Arc::default() }
    }

    pub(crate) fn admit_tcp(&self, incoming: Incoming, peer: SocketAddr) {
        let door = self.clone();
        self.node.workers.spawn(async move {
            match incoming.open().await.and_then(|stream| prepare(stream, &door.node.config())) {
                Ok((socket, ends)) => door.serve(socket, ends).await,
                Err(cause) => report_loss(peer, &cause),
            }
        });
    }

    pub(crate) async fn accept_unix(
        self,
        listener: std::os::unix::net::UnixListener,
    ) -> io::Result<()> {
        let listener = UnixListener::from_std(listener)?;
        loop {
            match listener.accept().await {
                Ok((socket, _)) => {
                    drop(tokio::spawn(self.clone().serve(Box::new(socket), Ends::Unix)))
                }
                Err(cause) => {
                    tracing::warn!(%cause, "cannot accept a connection");
                    tokio::time::sleep(ACCEPT_AGAIN).await;
                }
            }
        }
    }

    async fn serve(self, mut socket: Socket, ends: Ends) {
        let (config, others) = (self.node.config(), self.open.fetch_add(1, Relaxed));
        let is_shut_out = ends.peer().is_some_and(|peer| self.node.acl.shuts_out(peer.ip()));
        if is_shut_out || others >= config.maxclients {
            let refusal =
                if is_shut_out { PROTECTED_MODE } else { "-ERR max number of clients reached\r\n" };
            self.node.lock().await.stats.rejected_connections += 1;
            drop(socket.write_all(refusal.as_bytes()).await);
        } else {
            Connection::new(&self.node, socket, ends).serve().await;
        }
        self.open.fetch_sub(1, Relaxed);
    }
}

/// The file of a bound Unix socket, which is removed on drop.
pub(crate) struct SocketFile(PathBuf);

impl SocketFile {
    /// Replaces the socket of a process that is gone, but nothing else.
    pub(crate) fn bind(
        path: PathBuf,
        mode: u32,
    ) -> io::Result<(Self, std::os::unix::net::UnixListener)> {
        let is_socket = path.metadata().is_ok_and(|file| file.file_type().is_socket());
        if is_socket && std::os::unix::net::UnixStream::connect(&path).is_err() {
            std::fs::remove_file(&path)?;
        }
        let listener = std::os::unix::net::UnixListener::bind(&path)?;
        listener.set_nonblocking(true)?;
        if mode != 0 {
            std::fs::set_permissions(&path, std::fs::Permissions::from_mode(mode))?;
        }
        Ok((Self(path), listener))
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        drop(std::fs::remove_file(&self.0));
    }
}
