//! One port for both protocols: a connection that opens with the HTTP/2 preface is gRPC, and any
//! other is RESP. Bytes are only peeked at, so each side gets its connection unread. On a
//! TLS port the first message of the handshake tells them apart.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::tls::{self, Acceptor, Plane, Stream};

/// The first line of the HTTP/2 preface.
const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n";
/// A gRPC client speaks at once, while a pooled RESP client may stay silent for hours. After this
/// long a connection is taken for RESP, where `maxclients` and `timeout` apply to it.
const SILENCE: Duration = Duration::from_secs(1);
/// Beyond this many connections that have not spoken yet, new ones wait in the listen backlog.
const MAX_UNDECIDED: usize = 16_384;
/// Beyond this many gRPC connections, new ones are closed.
const MAX_GRPC: usize = if cfg!(test) { 2 } else { 10_000 };
/// gRPC connections that the server has not picked up yet.
const MAX_QUEUED: usize = 128;
/// A peek returns at once while any byte is there, so the rest of a split preface is polled for.
const PEEK_AGAIN: Duration = Duration::from_millis(5);
/// The pause after a failed accept, which mostly means that file descriptors ran out.
pub(crate) const ACCEPT_AGAIN: Duration = Duration::from_millis(100);
/// The first message of a TLS handshake must fit in this.
const MAX_HELLO: usize = 8 * 1024;
/// The pause before another look at such a message that has not arrived whole.
const HELLO_AGAIN: Duration = Duration::from_millis(20);

#[derive(Debug, thiserror::Error)]
pub enum BindError {
    #[error("port {} is already in use on {}", .0.port(), .0.ip())]
    Taken(SocketAddr),
    #[error("cannot listen on {address}, port {port}: {cause}")]
    Failed { address: String, port: u16, cause: io::Error },
    #[error("cannot listen on port {0}: none of the bind addresses exists on this host")]
    Nowhere(u16),
}

/// Bound sockets that do not accept yet. Making them needs no runtime.
#[derive(Debug, Default)]
pub struct Listeners {
    plain: Vec<(std::net::TcpListener, SocketAddr)>,
    secure: Vec<(std::net::TcpListener, SocketAddr)>,
}

/// A RESP connection that is unread, has `TCP_NODELAY`, and is tied to no runtime yet.
#[derive(Debug)]
pub struct Incoming {
    tcp: std::net::TcpStream,
    tls: Option<Acceptor>,
    _undecided: OwnedSemaphorePermit,
}

impl Incoming {
    /// Ties it to the current runtime, which also does the work of the TLS handshake.
    pub async fn open(self) -> io::Result<Stream> {
        secure(TcpStream::from_std(self.tcp)?, self.tls, Plane::Resp).await
    }
}

/// The gRPC side of a port, for [`crate::grpc::Server`]. Dropping it closes the port.
#[derive(Debug)]
pub struct GrpcConnections {
    queue: mpsc::Receiver<Stream>,
    _acceptors: JoinSet<()>,
}

impl Listeners {
    /// Listens on the words of a `bind` directive: `*` is every IPv4 address, `::*` every IPv6
    /// address, and an address prefixed with `-` is skipped if this host does not have it.
    pub fn bind(words: &[impl AsRef<str>], port: u16, backlog: u32) -> Result<Self, BindError> {
        let mut bound = Vec::new();
        for word in words.iter().map(AsRef::as_ref) {
            let (optional, host) =
                word.strip_prefix('-').map_or((false, word), |host| (true, host));
            let failed = |cause| BindError::Failed { address: host.to_owned(), port, cause };
            let address = resolve(host, port).map_err(failed)?;
            if bound.iter().any(|(_, earlier)| *earlier == address) {
                continue;
            }
            match listen(address, backlog) {
                Ok(listener) => bound.push(listener),
                Err(cause) => match cause.kind() {
                    io::ErrorKind::AddrInUse => return Err(BindError::Taken(address)),
                    io::ErrorKind::PermissionDenied => return Err(failed(cause)),
                    _ if optional => tracing::debug!(%address, %cause, "optional address skipped"),
                    _ => return Err(failed(cause)),
                },
            }
        }
        if bound.is_empty() {
            return Err(BindError::Nowhere(port));
        }
        Ok(Self { plain: bound, secure: Vec::new() })
    }

    /// Listens as the directives `port` and `tls-port` say, where 0 means not at all.
    pub fn bind_ports(
        words: &[impl AsRef<str>],
        port: u16,
        tls_port: u16,
        backlog: u32,
    ) -> Result<Self, BindError> {
        let on = |port| match port {
            0 => Ok(Vec::new()),
            _ => Self::bind(words, port, backlog).map(|bound| bound.plain),
        };
        Ok(Self { plain: on(port)?, secure: on(tls_port)? })
    }

    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.plain.iter().chain(&self.secure).map(|(_, address)| *address).collect()
    }

    pub(crate) fn into_sockets(self) -> impl Iterator<Item = std::net::TcpListener> {
        self.plain.into_iter().map(|(listener, _)| listener)
    }

    /// Starts accepting on the current runtime. `acceptor` is asked for each connection to a TLS
    /// port. `on_resp` gets each RESP connection with its peer's address, and must not block.
    pub fn split(
        self,
        acceptor: impl Fn() -> Option<Acceptor> + Send + Sync + 'static,
        on_resp: impl Fn(Incoming, SocketAddr) + Send + Sync + 'static,
    ) -> io::Result<GrpcConnections> {
        let (grpc, queue) = mpsc::channel(MAX_QUEUED);
        let splitter = Arc::new(Splitter {
            acceptor: Box::new(acceptor),
            on_resp: Box::new(on_resp),
            grpc,
            grpc_places: Arc::new(Semaphore::new(MAX_GRPC)),
            undecided: Arc::new(Semaphore::new(MAX_UNDECIDED)),
        });
        let mut acceptors = JoinSet::new();
        for (listeners, is_secure) in [(self.plain, false), (self.secure, true)] {
            for (listener, _) in listeners {
                acceptors
                    .spawn(splitter.clone().accept(TcpListener::from_std(listener)?, is_secure));
            }
        }
        Ok(GrpcConnections { queue, _acceptors: acceptors })
    }
}

impl tokio_stream::Stream for GrpcConnections {
    type Item = io::Result<Stream>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.queue.poll_recv(cx).map(|stream| stream.map(Ok))
    }
}

fn resolve(host: &str, port: u16) -> io::Result<SocketAddr> {
    match host {
        "*" => Ok((Ipv4Addr::UNSPECIFIED, port).into()),
        "::*" => Ok((Ipv6Addr::UNSPECIFIED, port).into()),
        // A name means its IPv4 address where it has one, as in Redis.
        _ => (host, port)
            .to_socket_addrs()?
            .min_by_key(SocketAddr::is_ipv6)
            .ok_or_else(|| io::ErrorKind::AddrNotAvailable.into()),
    }
}

fn listen(address: SocketAddr, backlog: u32) -> io::Result<(std::net::TcpListener, SocketAddr)> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.bind(&address.into())?;
    socket.listen(i32::try_from(backlog).unwrap_or(i32::MAX))?;
    socket.set_nonblocking(true)?;
    let listener = std::net::TcpListener::from(socket);
    let address = listener.local_addr()?;
    Ok((listener, address))
}

struct Splitter {
    acceptor: Box<dyn Fn() -> Option<Acceptor> + Send + Sync>,
    on_resp: Box<dyn Fn(Incoming, SocketAddr) + Send + Sync>,
    grpc: mpsc::Sender<Stream>,
    grpc_places: Arc<Semaphore>,
    undecided: Arc<Semaphore>,
}

impl Splitter {
    async fn accept(self: Arc<Self>, listener: TcpListener, is_secure: bool) {
        while let Ok(permit) = self.undecided.clone().acquire_owned().await {
            match listener.accept().await {
                Ok((tcp, peer)) => {
                    let splitter = self.clone();
                    tokio::spawn(async move {
                        if let Err(cause) = splitter.hand_over(tcp, peer, is_secure, permit).await {
                            report_loss(peer, &cause);
                        }
                    });
                }
                Err(cause) => {
                    tracing::warn!(%cause, "cannot accept a connection");
                    sleep(ACCEPT_AGAIN).await;
                }
            }
        }
    }

    async fn hand_over(
        &self,
        tcp: TcpStream,
        peer: SocketAddr,
        is_secure: bool,
        permit: OwnedSemaphorePermit,
    ) -> io::Result<()> {
        tcp.set_nodelay(true)?;
        let (tls, is_grpc) = if is_secure {
            let plane = timeout(tls::HANDSHAKE_TIMEOUT, plane_in_hello(&tcp)).await??;
            (Some((self.acceptor)().ok_or(io::ErrorKind::Unsupported)?), plane == Plane::Grpc)
        } else {
            (None, timeout(SILENCE, opens_with_preface(&tcp)).await.unwrap_or(Ok(false))?)
        };
        if is_grpc {
            let place = self.grpc_places.clone().try_acquire_owned();
            let place = place.map_err(|_| io::Error::other("too many gRPC connections"))?;
            let stream = secure(tcp, tls, Plane::Grpc).await?.occupying(place);
            self.grpc.send(stream).await.map_err(|_| io::ErrorKind::ConnectionAborted)?;
        } else {
            (self.on_resp)(Incoming { tcp: tcp.into_std()?, tls, _undecided: permit }, peer);
        }
        Ok(())
    }
}

/// Logs a connection that ended before its first request, as after a failed TLS handshake.
pub fn report_loss(peer: SocketAddr, cause: &io::Error) {
    tracing::debug!(%peer, %cause, "connection lost before its first request");
}

async fn secure(tcp: TcpStream, tls: Option<Acceptor>, plane: Plane) -> io::Result<Stream> {
    match tls {
        Some(acceptor) => acceptor.accept(tcp, plane).await,
        None => Ok(Stream::plain(tcp)),
    }
}

async fn plane_in_hello(tcp: &TcpStream) -> io::Result<Plane> {
    tcp.readable().await?;
    let mut start = vec![0; MAX_HELLO];
    loop {
        let length = tcp.peek(&mut start).await?;
        match tls::plane_of(&start[..length])? {
            Some(plane) => return Ok(plane),
            None if length == 0 || length == MAX_HELLO => Err(io::ErrorKind::InvalidData)?,
            None => sleep(HELLO_AGAIN).await,
        }
    }
}

async fn opens_with_preface(stream: &TcpStream) -> io::Result<bool> {
    let mut start = [0; PREFACE.len()];
    loop {
        let length = stream.peek(&mut start).await?;
        if length == 0 || !PREFACE.starts_with(&start[..length]) {
            return Ok(false);
        }
        if length == PREFACE.len() {
            return Ok(true);
        }
        sleep(PEEK_AGAIN).await;
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio_stream::StreamExt;

    use super::*;

    fn open() -> (SocketAddr, GrpcConnections, mpsc::Receiver<Incoming>) {
        let listeners = Listeners::bind(&["127.0.0.1"], 0, 16).unwrap();
        let address = listeners.addresses()[0];
        let (sender, resp) = mpsc::channel(8);
        let grpc =
            listeners.split(|| None, move |stream, _| sender.try_send(stream).unwrap()).unwrap();
        (address, grpc, resp)
    }

    async fn read(mut stream: Stream, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        stream.read_exact(&mut bytes).await.unwrap();
        bytes
    }

    #[tokio::test]
    async fn a_preface_in_pieces_reaches_grpc_unread() {
        let (address, mut grpc, _resp) = open();
        let mut client = TcpStream::connect(address).await.unwrap();
        client.set_nodelay(true).unwrap();
        for piece in PREFACE.chunks(3) {
            client.write_all(piece).await.unwrap();
            tokio::task::yield_now().await;
        }
        assert_eq!(read(grpc.next().await.unwrap().unwrap(), PREFACE.len()).await, PREFACE);
    }

    #[tokio::test]
    async fn a_grpc_connection_beyond_the_limit_is_closed_until_another_ends() {
        let (address, mut grpc, _resp) = open();
        let call = || async {
            let mut client = TcpStream::connect(address).await.unwrap();
            client.write_all(PREFACE).await.unwrap();
            client
        };
        let mut admitted = Vec::new();
        for _ in 0..MAX_GRPC {
            admitted.push((call().await, grpc.next().await));
        }
        assert_eq!(call().await.read(&mut [0]).await.unwrap_or(0), 0);
        admitted.pop();
        let _client = call().await;
        assert_eq!(read(grpc.next().await.unwrap().unwrap(), PREFACE.len()).await, PREFACE);
    }

    #[tokio::test]
    async fn anything_else_reaches_resp_unread() {
        let (address, _grpc, mut resp) = open();
        for opening in [&b"PING\r\n"[..], b"*1\r\n", b"PRI", b""] {
            let mut client = TcpStream::connect(address).await.unwrap();
            client.write_all(opening).await.unwrap();
            let stream = resp.recv().await.unwrap().open().await.unwrap();
            assert_eq!(read(stream, opening.len()).await, opening);
        }
    }

    #[test]
    fn a_taken_port_is_named() {
        let first = Listeners::bind(&["127.0.0.1"], 0, 16).unwrap();
        let port = first.addresses()[0].port();
        let error = Listeners::bind(&["-127.0.0.1"], port, 16).unwrap_err();
        assert_eq!(error.to_string(), format!("port {port} is already in use on 127.0.0.1"));
    }

    #[test]
    fn only_an_optional_address_may_be_missing() {
        const ABSENT: &str = "2001:db8::1";
        let optional = format!("-{ABSENT}");
        assert_eq!(Listeners::bind(&[&optional, "127.0.0.1"], 0, 16).unwrap().addresses().len(), 1);
        assert!(matches!(Listeners::bind(&[&optional], 0, 16), Err(BindError::Nowhere(_))));
        assert!(matches!(Listeners::bind(&[ABSENT], 0, 16), Err(BindError::Failed { .. })));
    }
}
