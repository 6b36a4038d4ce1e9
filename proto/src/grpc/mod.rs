//! The one place where gRPC channels and servers are made, so that every call has the same
//! keepalive and credentials, and every service but health the same guard.

mod guard;

use std::convert::Infallible;
use std::error::Error;
use std::io;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use hyper_util::rt::TokioIo;
use tonic::body::Body;
use tonic::codegen::{BoxFuture, Service, http};
use tonic::metadata::MetadataValue;
use tonic::server::NamedService;
use tonic::service::interceptor::InterceptedService;
use tonic::service::{Interceptor, Routes};
use tonic::transport::{self, Endpoint};
use tonic::{Request, Status};
use tonic_health::ServingStatus;
use tonic_health::server::health_reporter;

pub use self::guard::Caller;
use self::guard::Guarded;
use crate::Address;
use crate::access::Credentials;
use crate::acl::Acl;
use crate::port::GrpcConnections;
use crate::tls::{self, Connector, Plane, Stream};

const USER_KEY: &str = "baton-user-bin";
const PASSWORD_KEY: &str = "baton-password-bin";
const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// Short, so that a new attempt follows a healed network sooner than TCP's backoff would.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(1);
/// A client gives up a silent connection after twice this, and then looks the name up again.
const CLIENT_KEEPALIVE: Duration = Duration::from_secs(1);
/// A server frees the connection of a vanished client after twice this.
const SERVER_KEEPALIVE: Duration = Duration::from_secs(20);
/// Calls under way on one connection.
const MAX_STREAMS: u32 = 1024;

/// What a generated client is made from, as in `TopologyClient::new(channel)`. Cheap to clone.
pub type Channel = InterceptedService<transport::Channel, Credentials>;

/// A channel that connects on first use and again after each failure, looking the name up each
/// time. Needs a runtime. Calls have no deadline of their own: bound each with a timeout.
pub fn channel(address: &Address, credentials: Credentials) -> Channel {
    let uri = format!("http://{address}");
    let channel = Endpoint::from_shared(uri)
        .expect("an Address holds only what a URI allows")
        .connect_timeout(CONNECT_TIMEOUT)
        .http2_keep_alive_interval(CLIENT_KEEPALIVE)
        .keep_alive_timeout(CLIENT_KEEPALIVE)
        .connect_with_connector_lazy(Dial(address.clone(), credentials.tls.clone()));
    InterceptedService::new(channel, credentials)
}

struct Dial(Address, Option<Connector>);

impl Service<http::Uri> for Dial {
    type Response = TokioIo<Stream>;
    type Error = io::Error;
    type Future = BoxFuture<Self::Response, io::Error>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, _: http::Uri) -> Self::Future {
        let (address, tls) = (self.0.clone(), self.1.clone());
        Box::pin(async move {
            tls::connect(&address, tls.as_ref(), Plane::Grpc).await.map(TokioIo::new)
        })
    }
}

/// Whether a call failed because nothing listens at the address, as opposed to silence.
pub fn is_refused(status: &Status) -> bool {
    causes(status)
        .filter_map(|cause| cause.downcast_ref::<io::Error>())
        .any(|cause| cause.kind() == io::ErrorKind::ConnectionRefused)
}

/// Why a call failed, for people: the innermost cause, or else the server's message.
pub fn describe(status: &Status) -> String {
    causes(status).last().map_or_else(|| status.message().to_owned(), ToString::to_string)
}

fn causes(status: &Status) -> impl Iterator<Item = &(dyn Error + 'static)> {
    std::iter::successors(status.source(), |&cause| cause.source())
}

impl Interceptor for Credentials {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        for (key, value) in [(USER_KEY, &self.user), (PASSWORD_KEY, &self.password)] {
            if let Some(value) = value {
                let mut value = MetadataValue::from_bytes(value);
                value.set_sensitive(true);
                request.metadata_mut().insert_bin(key, value);
            }
        }
        Ok(request)
    }
}

/// A process's gRPC services, each behind its access rules, plus health and reflection.
pub struct Server {
    acl: Arc<Acl>,
    routes: Routes,
    names: Vec<&'static str>,
}

#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    #[error("gRPC reflection: {0}")]
    Reflection(#[from] tonic_reflection::server::Error),
    #[error("gRPC server: {0}")]
    Transport(#[from] transport::Error),
}

impl Server {
    pub fn new(acl: Arc<Acl>) -> Self {
        Self { acl, routes: Routes::default(), names: Vec::new() }
    }

    /// Adds a generated server, such as `NodeServer::new(..)`.
    pub fn with<S>(mut self, service: S) -> Self
    where
        S: Service<http::Request<Body>, Response = http::Response<Body>, Error = Infallible>,
        S: NamedService + Clone + Send + Sync + 'static,
        S::Future: Send + 'static,
    {
        self.names.push(S::NAME);
        self.routes = self.routes.add_service(Guarded { acl: self.acl.clone(), service });
        self
    }

    /// Serves until the future is dropped, which also closes the port.
    pub async fn serve(self, connections: GrpcConnections) -> Result<(), ServeError> {
        let (reporter, health) = health_reporter();
        for name in &self.names {
            reporter.set_service_status(name, ServingStatus::Serving).await;
        }
        let (v1, v1alpha) = (self.reflection().build_v1()?, self.reflection().build_v1alpha()?);
        transport::Server::builder()
            .http2_keepalive_interval(Some(SERVER_KEEPALIVE))
            .http2_keepalive_timeout(Some(SERVER_KEEPALIVE))
            .max_concurrent_streams(MAX_STREAMS)
            .add_routes(self.with(v1).with(v1alpha).routes.add_service(health))
            .serve_with_incoming(connections)
            .await?;
        Ok(())
    }

    fn reflection(&self) -> tonic_reflection::server::Builder<'static> {
        let builder = tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
            .with_service_name(tonic_health::pb::health_server::SERVICE_NAME);
        self.names.iter().fold(builder, |builder, name| builder.with_service_name(*name))
    }
}
