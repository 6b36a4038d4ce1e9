//! TLS for both ends of a connection. A gRPC client says so in its first message, by offering the
//! application protocol `h2`, so a port can tell the two protocols apart before any handshake.

mod files;
mod stream;
mod verifier;

use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::ServerName;
use tokio_rustls::rustls::server::{self, WebPkiClientVerifier};
use tokio_rustls::rustls::version::{TLS12, TLS13};
use tokio_rustls::rustls::{ClientConfig, ServerConfig, SupportedProtocolVersion};
use tokio_rustls::{TlsAcceptor, TlsConnector};

pub use self::files::{Authorities, Identity};
pub use self::stream::Stream;
use self::verifier::Verifier;
use crate::Address;

const HTTP2: &[u8] = b"h2";
/// A client that takes longer over its handshake is closed.
pub(crate) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// What a connection carries.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Plane {
    Resp,
    Grpc,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Versions {
    Both,
    Only12,
    Only13,
}

/// What a server asks of its clients.
pub enum ClientCertificates {
    Ignored,
    /// Checked if there is one.
    Optional(Authorities),
    Required(Authorities),
}

/// The serving end. Cheap to clone.
#[derive(Clone)]
pub struct Acceptor([Arc<ServerConfig>; 2]);

/// The dialling end. Cheap to clone, and equal only to its clones.
#[derive(Clone)]
pub struct Connector([Arc<ClientConfig>; 2]);

impl Versions {
    fn list(self) -> Vec<&'static SupportedProtocolVersion> {
        match self {
            Self::Both => vec![&TLS13, &TLS12],
            Self::Only12 => vec![&TLS12],
            Self::Only13 => vec![&TLS13],
        }
    }
}

impl Acceptor {
    pub fn new(
        identity: Identity,
        clients: ClientCertificates,
        versions: Versions,
    ) -> Result<Self, String> {
        let provider = Arc::new(provider());
        let verifier = |roots| WebPkiClientVerifier::builder_with_provider(roots, provider.clone());
        let verifier = match clients {
            ClientCertificates::Ignored => Ok(WebPkiClientVerifier::no_client_auth()),
            ClientCertificates::Optional(them) => verifier(them.0).allow_unauthenticated().build(),
            ClientCertificates::Required(them) => verifier(them.0).build(),
        };
        let resp = ServerConfig::builder_with_provider(provider)
            .with_protocol_versions(&versions.list())
            .map_err(|cause| cause.to_string())?
            .with_client_cert_verifier(verifier.map_err(|cause| cause.to_string())?)
            .with_cert_resolver(identity.0);
        let mut grpc = resp.clone();
        grpc.alpn_protocols = vec![HTTP2.to_vec()];
        Ok(Self([resp, grpc].map(Arc::new)))
    }

    pub(crate) async fn accept(&self, tcp: TcpStream, plane: Plane) -> io::Result<Stream> {
        let handshake = TlsAcceptor::from(self.0[plane as usize].clone()).accept(tcp);
        Ok(Stream::secure(timeout(HANDSHAKE_TIMEOUT, handshake).await??))
    }
}

impl Connector {
    /// Unless `checks_name`, any certificate from the authorities is good for any server.
    pub fn new(
        authorities: Authorities,
        identity: Option<Identity>,
        checks_name: bool,
        versions: Versions,
    ) -> Result<Self, String> {
        let provider = Arc::new(provider());
        let algorithms = provider.signature_verification_algorithms;
        let verifier = Verifier { roots: authorities.0, algorithms, checks_name };
        let builder = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&versions.list())
            .map_err(|cause| cause.to_string())?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let resp = match identity {
            Some(identity) => builder.with_client_cert_resolver(identity.0),
            None => builder.with_no_client_auth(),
        };
        let mut grpc = resp.clone();
        grpc.alpn_protocols = vec![HTTP2.to_vec()];
        Ok(Self([resp, grpc].map(Arc::new)))
    }
}

#[expect(deprecated, reason = "ring has no post-quantum key exchange, but needs only a C compiler")]
fn provider() -> CryptoProvider {
    ring::default_provider()
}

/// Connects, with TLS if there is a connector. The caller sets the time limit.
pub async fn connect(
    address: &Address,
    tls: Option<&Connector>,
    plane: Plane,
) -> io::Result<Stream> {
    let tcp = TcpStream::connect((address.host(), address.port())).await?;
    tcp.set_nodelay(true)?;
    let Some(Connector(configs)) = tls else { return Ok(Stream::plain(tcp)) };
    let name = ServerName::try_from(address.host().to_owned()).map_err(io::Error::other)?;
    Ok(Stream::secure(
        TlsConnector::from(configs[plane as usize].clone()).connect(name, tcp).await?,
    ))
}

/// What a client wants that has sent `start`, or `None` until its first message is whole.
pub(crate) fn plane_of(mut start: &[u8]) -> io::Result<Option<Plane>> {
    let mut reader = server::Acceptor::default();
    while reader.read_tls(&mut start)? > 0 {
        if let Some(accepted) = reader.accept().map_err(|(cause, _)| io::Error::other(cause))? {
            let hello = accepted.client_hello();
            let is_grpc = hello.alpn().is_some_and(|mut offers| offers.any(|offer| offer == HTTP2));
            return Ok(Some(if is_grpc { Plane::Grpc } else { Plane::Resp }));
        }
    }
    Ok(None)
}

impl PartialEq for Connector {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0[0], &other.0[0])
    }
}

impl Eq for Connector {}

impl fmt::Debug for Connector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Connector(..)")
    }
}

impl fmt::Debug for Acceptor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Acceptor(..)")
    }
}
