//! The sending side of the `Peer` service's `Deliver` call.

use std::time::Duration;

use baton_proto::grpc;
use baton_proto::v1::PeerEnvelope;
use baton_proto::v1::peer_client::PeerClient;
use openraft::error::{InstallSnapshotError, RPCError, RaftError, RemoteError, Unreachable};
use openraft::network::{Backoff, RPCOption};
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, InstallSnapshotRequest, InstallSnapshotResponse,
    VoteRequest, VoteResponse,
};
use openraft::{AnyError, BasicNode, LogId, RaftNetwork, RaftNetworkFactory, Vote};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::task::JoinSet;

use super::contacts::Contacts;
use super::disk::Disk;
use super::store::Proposal;
use super::{FORMAT, SentinelId, Types};

/// The pauses between attempts to reach a follower. The last one repeats.
const RETRY_MILLISECONDS: [u64; 4] = [20, 50, 100, 250];

/// What an envelope holds. The reply is the JSON of the `Result` that its handler gave.
#[derive(Serialize, Deserialize)]
pub(super) enum Message {
    Append(AppendEntriesRequest<Types>),
    Vote(VoteRequest<SentinelId>),
    Snapshot(InstallSnapshotRequest<Types>),
    Propose(Proposal),
}

#[derive(Clone)]
pub(super) struct Network {
    pub disk: Disk,
    pub contacts: Contacts,
}

impl Network {
    /// An error leaves open whether the message arrived.
    pub(super) async fn send<T: DeserializeOwned>(
        &self,
        recipient: SentinelId,
        message: Message,
    ) -> Result<T, String> {
        let channel = self.contacts.channel(recipient).ok_or("no address is known to reach it")?;
        let cluster = self.disk.cluster().ok_or("this sentinel is in no cluster")?;
        let json = serde_json::to_vec(&message).map_err(|cause| cause.to_string())?;
        let envelope = PeerEnvelope { cluster, recipient, format: FORMAT, json };
        let reply = PeerClient::new(channel).deliver(envelope).await;
        let reply = reply.map_err(|status| grpc::describe(&status))?;
        serde_json::from_slice(&reply.get_ref().json).map_err(|cause| cause.to_string())
    }
}

impl RaftNetworkFactory<Types> for Network {
    type Network = Link;

    async fn new_client(&mut self, target: SentinelId, _: &BasicNode) -> Link {
        Link { route: Route { network: self.clone(), target }, unanswered: None }
    }
}

pub(super) struct Link {
    route: Route,
    unanswered: Option<Append>,
}

/// Entries on their way. Raft gives a call one heartbeat's time and then asks again, so for a slow
/// follower the retry has to wait for the first call: a new one would time out just the same.
struct Append {
    start: (Vote<SentinelId>, Option<LogId<SentinelId>>),
    last: LogId<SentinelId>,
    call: JoinSet<Result<AppendEntriesResponse<SentinelId>, Failure>>,
}

#[derive(Clone)]
struct Route {
    network: Network,
    target: SentinelId,
}

type Failure<E = openraft::error::Infallible> =
    RPCError<SentinelId, BasicNode, RaftError<SentinelId, E>>;

impl Route {
    async fn call<T, E>(&self, message: Message) -> Result<T, Failure<E>>
    where
        T: DeserializeOwned,
        E: DeserializeOwned + Serialize + std::error::Error,
    {
        match self.network.send(self.target, message).await.map_err(unreachable)? {
            Ok(response) => Ok(response),
            Err(RaftError::Fatal(cause)) => Err(unreachable(cause)),
            Err(cause) => Err(RemoteError::new(self.target, cause).into()),
        }
    }
}

fn unreachable<E: std::error::Error>(cause: impl ToString) -> Failure<E> {
    RPCError::Unreachable(Unreachable::new(&AnyError::error(cause)))
}

impl RaftNetwork<Types> for Link {
    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Types>,
        _: RPCOption,
    ) -> Result<AppendEntriesResponse<SentinelId>, Failure> {
        let Some(last) = request.entries.last().map(|entry| entry.log_id) else {
            return self.route.call(Message::Append(request)).await;
        };
        let start = (request.vote, request.prev_log_id);
        self.unanswered.take_if(|earlier| earlier.start != start || earlier.last > last);
        let append = self.unanswered.get_or_insert_with(|| {
            let (route, mut call) = (self.route.clone(), JoinSet::new());
            call.spawn(async move { route.call(Message::Append(request)).await });
            Append { start, last, call }
        });
        let (response, sent) = (append.call.join_next().await, append.last);
        self.unanswered = None;
        match response
            .and_then(Result::ok)
            .ok_or_else(|| unreachable("the call was cancelled"))??
        {
            AppendEntriesResponse::Success if sent < last => {
                Ok(AppendEntriesResponse::PartialSuccess(Some(sent)))
            }
            response => Ok(response),
        }
    }

    async fn install_snapshot(
        &mut self,
        request: InstallSnapshotRequest<Types>,
        _: RPCOption,
    ) -> Result<InstallSnapshotResponse<SentinelId>, Failure<InstallSnapshotError>> {
        self.route.call(Message::Snapshot(request)).await
    }

    async fn vote(
        &mut self,
        request: VoteRequest<SentinelId>,
        _: RPCOption,
    ) -> Result<VoteResponse<SentinelId>, Failure> {
        self.route.call(Message::Vote(request)).await
    }

    fn backoff(&self) -> Backoff {
        let [.., last] = RETRY_MILLISECONDS;
        let pauses = RETRY_MILLISECONDS.into_iter().chain(std::iter::repeat(last));
        Backoff::new(pauses.map(Duration::from_millis))
    }
}
