//! The `Topology` and `Admin` services. Their contract is in the `.proto` files.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use baton_proto::AddressError;
use baton_proto::v1::admin_server::Admin;
use baton_proto::v1::topology_server::Topology;
use baton_proto::v1::{self, Deployment, GroupView, SentinelEvent, TopologyUpdate};
use tokio::sync::broadcast::error::{RecvError, TryRecvError};
use tokio::sync::{broadcast, mpsc};
use tokio::time::{sleep, timeout};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status};

use crate::monitor::FailoverRequest;
use crate::sentinel::Sentinel;

/// Offsets and lag change without events, so a watcher gets the state this often anyway.
const WATCH_PACE: Duration = Duration::from_millis(500);
/// Events come in bursts, and one update serves all of a burst.
const WATCH_GATHERING: Duration = Duration::from_millis(10);

type Answer<T> = Result<Response<T>, Status>;

pub(crate) struct Api(pub Arc<Sentinel>);

impl Api {
    fn view(&self, group: &str) -> Result<GroupView, Status> {
        Ok(self.0.group_view(self.0.snapshot(group)?))
    }
}

#[tonic::async_trait]
impl Topology for Api {
    type WatchStream = ReceiverStream<Result<TopologyUpdate, Status>>;

    async fn get(&self, request: Request<v1::GetTopologyRequest>) -> Answer<Deployment> {
        self.0.deployment(&request.get_ref().group).map(Response::new)
    }

    async fn watch(&self, request: Request<v1::WatchTopologyRequest>) -> Answer<Self::WatchStream> {
        let group = request.into_inner().group;
        self.0.deployment(&group)?;
        let (updates, stream) = mpsc::channel(1);
        let watch = Watch { sentinel: self.0.clone(), events: self.0.events.subscribe(), group };
        tokio::spawn(watch.run(updates));
        Ok(Response::new(stream.into()))
    }

    async fn history(&self, request: Request<v1::HistoryRequest>) -> Answer<v1::HistoryResponse> {
        let v1::HistoryRequest { group, limit } = request.into_inner();
        let groups = self.0.deployment(&group)?.groups;
        let histories = groups.iter().filter_map(|group| self.0.monitor.history(&group.name));
        let mut failovers: Vec<_> = histories.flatten().collect();
        // Within a group the order is exact, while the clocks of its past leaders may differ.
        if groups.len() > 1 {
            failovers.sort_by_key(|failover| Reverse(failover.started_unix_ms));
        }
        if limit > 0 {
            failovers.truncate(limit as usize);
        }
        Ok(Response::new(v1::HistoryResponse { failovers }))
    }
}

struct Watch {
    sentinel: Arc<Sentinel>,
    events: broadcast::Receiver<Arc<SentinelEvent>>,
    group: String,
}

impl Watch {
    /// An update is made only when the reader has room for it, so a slow one costs no memory.
    async fn run(mut self, updates: mpsc::Sender<Result<TopologyUpdate, Status>>) {
        let mut update = TopologyUpdate::default();
        while let Ok(room) = updates.reserve().await {
            loop {
                match self.events.try_recv() {
                    Ok(event) => self.add(&mut update, &event),
                    Err(TryRecvError::Lagged(count)) => update.missed_events += count,
                    Err(TryRecvError::Empty | TryRecvError::Closed) => break,
                }
            }
            match self.sentinel.deployment(&self.group) {
                Ok(deployment) => update.deployment = Some(deployment),
                Err(gone) => return room.send(Err(gone)),
            }
            room.send(Ok(std::mem::take(&mut update)));

            match timeout(WATCH_PACE, self.events.recv()).await {
                Ok(Ok(event)) => self.add(&mut update, &event),
                Ok(Err(RecvError::Lagged(count))) => update.missed_events += count,
                Ok(Err(RecvError::Closed)) => return,
                Err(_) => continue,
            }
            sleep(WATCH_GATHERING).await;
        }
    }

    fn add(&self, update: &mut TopologyUpdate, event: &SentinelEvent) {
        if self.group.is_empty() || event.group == self.group {
            update.events.push(event.clone());
        }
    }
}

#[tonic::async_trait]
impl Admin for Api {
    async fn failover(
        &self,
        request: Request<v1::FailoverGroupRequest>,
    ) -> Answer<v1::FailoverGroupResponse> {
        let v1::FailoverGroupRequest { group, to, force, dry_run } = request.into_inner();
        self.0.snapshot(&group)?;
        let request = FailoverRequest { to: Some(to).filter(|to| !to.is_empty()), force, dry_run };
        let begun = self.0.monitor.failover(&group, request).await?;
        let report = match dry_run || begun.number == 0 {
            true => None,
            false => Some(self.0.monitor.outcome(&group, begun.number).await?),
        };
        let group = Some(self.view(&group)?);
        Ok(Response::new(v1::FailoverGroupResponse { report, group, may_lose: begun.may_lose }))
    }

    async fn pause(&self, request: Request<v1::PauseGroupRequest>) -> Answer<GroupView> {
        let group = request.into_inner().group;
        self.0.set_paused(&group, true).await?;
        self.view(&group).map(Response::new)
    }

    async fn resume(&self, request: Request<v1::ResumeGroupRequest>) -> Answer<GroupView> {
        let group = request.into_inner().group;
        self.0.set_paused(&group, false).await?;
        self.view(&group).map(Response::new)
    }

    async fn add_group(&self, request: Request<v1::AddGroupRequest>) -> Answer<GroupView> {
        let v1::AddGroupRequest { group, primary, quorum, options } = request.into_inner();
        let malformed = |cause: AddressError| Status::invalid_argument(cause.to_string());
        let primary = primary.parse().map_err(malformed)?;
        self.0.add_group(group.as_bytes(), primary, quorum, &pairs(&options)).await?;
        self.view(&group).map(Response::new)
    }

    async fn configure_group(
        &self,
        request: Request<v1::ConfigureGroupRequest>,
    ) -> Answer<GroupView> {
        let v1::ConfigureGroupRequest { group, options } = request.into_inner();
        self.0.configure(&group, &pairs(&options)).await?;
        self.view(&group).map(Response::new)
    }

    async fn remove_group(
        &self,
        request: Request<v1::RemoveGroupRequest>,
    ) -> Answer<v1::RemoveGroupResponse> {
        self.0.monitor.remove_group(&request.get_ref().group).await?;
        Ok(Response::new(v1::RemoveGroupResponse {}))
    }

    async fn remove_node(&self, request: Request<v1::RemoveNodeRequest>) -> Answer<GroupView> {
        let v1::RemoveNodeRequest { group, node } = request.into_inner();
        self.0.monitor.remove_node(&group, &node).await?;
        self.view(&group).map(Response::new)
    }

    async fn remove_sentinel(
        &self,
        request: Request<v1::RemoveSentinelRequest>,
    ) -> Answer<Deployment> {
        self.0.remove_sentinel(&request.get_ref().sentinel).await?;
        self.0.deployment("").map(Response::new)
    }
}

fn pairs(options: &HashMap<String, String>) -> Vec<(&[u8], &[u8])> {
    options.iter().map(|(name, value)| (name.as_bytes(), value.as_bytes())).collect()
}
