//! The gRPC `Node` service. It only carries messages between its callers and the driver.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use baton_proto::control::{LINK_QUEUE, Message};
use baton_proto::grpc::Caller;
use baton_proto::v1::{self, node_server};
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio_stream::Stream;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status, Streaming};

/// Room for every sentinel and member, several times over for links that died without a word.
const MAX_LINKS: usize = 512;

pub(super) type Outbox = mpsc::Sender<Result<v1::LinkMessage, Status>>;

/// What a caller has done. Links are numbered.
pub(super) enum Call {
    Opened(u64, Outbox),
    Said(u64, Message),
    Closed(u64),
    GetStatus(oneshot::Sender<v1::NodeStatus>),
}

pub(super) struct Service {
    calls: mpsc::Sender<Call>,
    opened: AtomicU64,
    places: Arc<Semaphore>,
}

impl Service {
    pub(super) fn new(calls: mpsc::Sender<Call>) -> Self {
        Self { calls, opened: AtomicU64::new(0), places: Arc::new(Semaphore::new(MAX_LINKS)) }
    }
}

#[tonic::async_trait]
impl node_server::Node for Service {
    type LinkStream = Pin<Box<dyn Stream<Item = Result<v1::LinkMessage, Status>> + Send>>;

    async fn get_status(
        &self,
        _: Request<v1::GetNodeStatusRequest>,
    ) -> Result<Response<v1::NodeStatus>, Status> {
        let (answer, status) = oneshot::channel();
        self.calls.send(Call::GetStatus(answer)).await.ok();
        status.await.map(Response::new).map_err(|_| Status::unavailable("the node is stopping"))
    }

    async fn link(
        &self,
        request: Request<Streaming<v1::LinkMessage>>,
    ) -> Result<Response<Self::LinkStream>, Status> {
        let place = self.places.clone().try_acquire_owned();
        let place = place.map_err(|_| Status::resource_exhausted("too many control links"))?;
        let (link, calls) = (self.opened.fetch_add(1, Relaxed), self.calls.clone());
        let (outbox, outgoing) = mpsc::channel(LINK_QUEUE);
        tokio::spawn(async move {
            calls.send(Call::Opened(link, outbox.clone())).await.ok();
            if let Err(cause) = listen(request, link, &calls).await {
                outbox.try_send(Err(cause)).ok();
            }
            calls.send(Call::Closed(link)).await.ok();
            drop(place);
        });
        Ok(Response::new(Box::pin(ReceiverStream::new(outgoing))))
    }
}

async fn listen(
    request: Request<Streaming<v1::LinkMessage>>,
    link: u64,
    calls: &mpsc::Sender<Call>,
) -> Result<(), Status> {
    let origin = request.remote_addr().map(|peer| peer.ip().to_canonical().to_string());
    let caller = request.extensions().get::<Caller>().cloned();
    let caller = caller.ok_or_else(|| Status::internal("the call has passed no guard"))?;
    let mut incoming = request.into_inner();
    while let Some(message) = incoming.message().await? {
        let mut message = Message::try_from(message)?;
        // A user that may only replicate must not pose as a sentinel.
        if matches!(message, Message::Attend(_) | Message::Orders(_)) {
            caller.require_any(&["replicaof", "slaveof"])?;
        }
        if let Message::Hello(hello) = &mut message {
            hello.host = hello.host.take().or_else(|| origin.clone());
        }
        calls.send(Call::Said(link, message)).await.ok();
    }
    Ok(())
}
