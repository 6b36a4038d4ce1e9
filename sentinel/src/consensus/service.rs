//! The receiving side of the `Peer` service.

use baton_proto::v1::peer_server::Peer;
use baton_proto::v1::{Greeting, PeerEnvelope, PeerReply};
use serde::Serialize;
use tonic::{Request, Response, Status};

use super::transport::Message;
use super::{FORMAT, Store};

#[tonic::async_trait]
impl Peer for Store {
    async fn greet(&self, request: Request<Greeting>) -> Result<Response<Greeting>, Status> {
        let caller = request.remote_addr().map(|caller| caller.ip().to_canonical().to_string());
        let own = self.network.contacts.greeted_by(request.into_inner());
        Ok(Response::new(Greeting { caller_ip: caller.unwrap_or_default(), ..own }))
    }

    async fn deliver(&self, request: Request<PeerEnvelope>) -> Result<Response<PeerReply>, Status> {
        let (envelope, disk) = (request.into_inner(), &self.network.disk);
        if envelope.format != FORMAT {
            let problem = format!("this sentinel reads format {FORMAT}, not {}", envelope.format);
            return Err(Status::unimplemented(problem));
        }
        if envelope.recipient != disk.id() {
            return Err(Status::failed_precondition("another sentinel now has this address"));
        }
        let message = serde_json::from_slice(&envelope.json)
            .map_err(|cause| Status::invalid_argument(cause.to_string()))?;
        let owner = disk.pledge(envelope.cluster).await;
        if owner.map_err(|cause| Status::internal(cause.to_string()))? != envelope.cluster {
            return Err(Status::failed_precondition("this sentinel belongs to another cluster"));
        }
        match message {
            Message::Append(request) => reply(self.raft.append_entries(request).await),
            Message::Vote(request) => reply(self.raft.vote(request).await),
            Message::Snapshot(request) => reply(self.raft.install_snapshot(request).await),
            Message::Propose(proposal) => reply(self.decide(proposal).await),
        }
    }
}

fn reply(result: impl Serialize) -> Result<Response<PeerReply>, Status> {
    let json = serde_json::to_vec(&result).map_err(|cause| Status::internal(cause.to_string()))?;
    Ok(Response::new(PeerReply { json }))
}
