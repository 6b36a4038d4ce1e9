//! Puts a gRPC service behind the process's ACL. A method needs the permission for the Redis
//! command that does the like, so users that were made for Redis go on working.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use http_body::Frame;
use tokio_util::sync::WaitForCancellationFutureOwned;
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::{BoxFuture, Service, http};
use tonic::metadata::MetadataMap;
use tonic::server::NamedService;
use tonic::transport::server::TcpConnectInfo;

use super::{PASSWORD_KEY, USER_KEY};
use crate::acl::{self, Acl, DEFAULT_USER, Denial, Login};

/// The commands that a user must be allowed.
#[derive(Clone, Copy)]
enum Need {
    Nothing,
    AnyOf(&'static [&'static str]),
    /// This one with all of its subcommands. The empty name stands for no command that exists.
    Whole(&'static str),
}

fn need(path: &str) -> Need {
    match path.strip_prefix("/baton.v1.").and_then(|path| path.split_once('/')) {
        Some(("Topology", _)) => Need::AnyOf(&["sentinel|masters"]),
        Some(("Admin", "Failover")) => Need::AnyOf(&["sentinel|failover"]),
        Some(("Admin", "Pause" | "Resume" | "ConfigureGroup")) => Need::AnyOf(&["sentinel|set"]),
        Some(("Admin", "AddGroup")) => Need::AnyOf(&["sentinel|monitor"]),
        Some(("Admin", "RemoveGroup")) => Need::AnyOf(&["sentinel|remove"]),
        Some(("Admin", "RemoveNode" | "RemoveSentinel")) => Need::AnyOf(&["sentinel|reset"]),
        Some(("Peer" | "Gossip", _)) => Need::Whole("sentinel"),
        Some(("Node", "GetStatus")) => Need::AnyOf(&["info"]),
        // The service asks for more before it takes a message that only a sentinel may send.
        Some(("Node", "Link")) => Need::AnyOf(&["replicaof", "slaveof", "psync"]),
        None if path.starts_with("/grpc.reflection.") => Need::Nothing,
        _ => Need::Whole(""),
    }
}

/// Who made a call. The guard leaves it among the request's extensions.
#[derive(Clone)]
pub struct Caller {
    acl: Arc<Acl>,
    login: Login,
    /// For `ACL LOG`.
    description: Arc<str>,
}

impl Caller {
    /// Passes if the user may run one of `commands`, under the rules as they are now.
    pub fn require_any(&self, commands: &[&str]) -> Result<(), Status> {
        let ids = commands.iter().filter_map(|name| self.acl.catalog().id(name));
        let first_success = |so_far: Result<(), Denial>, next: Result<(), Denial>| {
            if next.is_ok() { next } else { so_far }
        };
        self.conclude(ids.map(|id| self.check(id)).reduce(first_success))
    }

    fn require(&self, need: Need) -> Result<(), Status> {
        match need {
            Need::Nothing => Ok(()),
            _ if self.login.is_unrestricted() => Ok(()),
            Need::AnyOf(commands) => self.require_any(commands),
            Need::Whole(name) => {
                let family = self.acl.catalog().family(name);
                self.conclude(family.map(|id| self.check(id)).reduce(Result::and))
            }
        }
    }

    fn check(&self, command: usize) -> Result<(), Denial> {
        self.acl.check(&self.login, &acl::Request { command, ..acl::Request::default() })
    }

    fn conclude(&self, verdict: Option<Result<(), Denial>>) -> Result<(), Status> {
        let verdict = verdict.ok_or_else(|| Status::permission_denied("this call needs +@all"))?;
        verdict.map_err(|denial| {
            self.acl.record(&denial, acl::Context::Grpc, &self.description);
            Status::permission_denied(denial.brief())
        })
    }
}

#[derive(Clone)]
pub(super) struct Guarded<S> {
    pub(super) acl: Arc<Acl>,
    pub(super) service: S,
}

impl<S> Guarded<S> {
    fn admit(&self, request: &http::Request<Body>) -> Result<Caller, Status> {
        let peer = request.extensions().get().and_then(TcpConnectInfo::remote_addr);
        let Some(peer) = peer.filter(|peer| !self.acl.shuts_out(peer.ip())) else {
            return Err(Status::permission_denied(
                "protected mode serves loopback only: set requirepass, or protected-mode no",
            ));
        };
        let metadata = MetadataMap::from_headers(request.headers().clone());
        let value = |key| metadata.get_bin(key)?.to_bytes().ok();
        let (user, password) = (value(USER_KEY), value(PASSWORD_KEY));
        let (path, user) =
            (request.uri().path(), user.as_deref().unwrap_or(DEFAULT_USER.as_bytes()));
        let description = format!("addr={peer} method={path}");
        let login = self.acl.log_in(user, password.as_deref()).map_err(|denial| {
            if password.is_none() {
                return Status::unauthenticated("a password is required");
            }
            self.acl.record(&denial, acl::Context::Grpc, &description);
            Status::unauthenticated("wrong user or password")
        })?;
        let caller = Caller { acl: self.acl.clone(), login, description: description.into() };
        caller.require(need(path)).map(|()| caller)
    }
}

impl<S: NamedService> NamedService for Guarded<S> {
    const NAME: &'static str = S::NAME;
}

impl<S> Service<http::Request<Body>> for Guarded<S>
where
    S: Service<http::Request<Body>, Response = http::Response<Body>, Error = Infallible>,
    S::Future: Send + 'static,
{
    type Response = http::Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<Self::Response, Infallible>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        self.service.poll_ready(cx)
    }

    fn call(&mut self, mut request: http::Request<Body>) -> Self::Future {
        let caller = match self.admit(&request) {
            Ok(caller) => caller,
            Err(status) => return Box::pin(std::future::ready(Ok(status.into_http()))),
        };
        let deleted = Box::pin(caller.login.deletion().cancelled_owned());
        request.extensions_mut().insert(caller);
        let response = self.service.call(request);
        Box::pin(
            async move { Ok(response.await?.map(|body| Body::new(Revocable { body, deleted }))) },
        )
    }
}

/// A stream of replies that breaks off when its user is deleted.
struct Revocable {
    body: Body,
    deleted: Pin<Box<WaitForCancellationFutureOwned>>,
}

impl http_body::Body for Revocable {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        if self.deleted.as_mut().poll(cx).is_ready() {
            return Poll::Ready(Some(Err(Status::unauthenticated("the user was deleted"))));
        }
        Pin::new(&mut self.body).poll_frame(cx)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }
}
