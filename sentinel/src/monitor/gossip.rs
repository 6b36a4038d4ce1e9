//! Carries opinions between sentinels. Each peer has a queue of its own, so a silent one holds up
//! no other, and what many groups have to say at once travels in one call.

use std::collections::HashMap;
use std::time::Duration;

use baton_proto::control::short_millis;
use baton_proto::ids::{Epoch, GroupId};
use baton_proto::v1::gossip_client::GossipClient;
use baton_proto::v1::{self, gossip_server, opinion};
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::time::timeout;
use tonic::{Request, Response, Status};

use super::Monitor;
use crate::consensus::{SentinelId, Store};
use crate::failover::{Event, Opinion, Suspicion};

/// Opinions that wait for one peer. More are dropped: those that matter are repeated.
const QUEUE: usize = 4096;
const CALL_TIMEOUT: Duration = Duration::from_millis(500);

pub(super) struct Gossip {
    store: Store,
    queues: Mutex<HashMap<SentinelId, mpsc::Sender<v1::Opinion>>>,
}

impl Gossip {
    pub(super) fn new(store: Store) -> Self {
        Self { store, queues: Mutex::default() }
    }

    pub(super) fn share(&self, name: &str, opinion: Opinion) {
        let roster = self.store.roster().borrow().clone();
        let mut queues = self.queues.lock();
        queues.retain(|&id, _| roster.others().any(|peer| peer.id == id));
        for peer in roster.others() {
            let queue = queues.entry(peer.id).or_insert_with(|| {
                let (queue, waiting) = mpsc::channel(QUEUE);
                tokio::spawn(deliver(self.store.clone(), peer.id, waiting));
                queue
            });
            queue.try_send(encode(name, opinion)).ok();
        }
    }
}

async fn deliver(store: Store, peer: SentinelId, mut waiting: mpsc::Receiver<v1::Opinion>) {
    let mut opinions = Vec::new();
    while waiting.recv_many(&mut opinions, QUEUE).await > 0 {
        let sentinel = store.roster().borrow().me;
        let request = v1::ShareRequest { sentinel, opinions: std::mem::take(&mut opinions) };
        if let Some(channel) = store.channel(peer) {
            timeout(CALL_TIMEOUT, GossipClient::new(channel).share(request)).await.ok();
        }
    }
}

#[tonic::async_trait]
impl gossip_server::Gossip for Monitor {
    async fn share(
        &self,
        request: Request<v1::ShareRequest>,
    ) -> Result<Response<v1::ShareResponse>, Status> {
        let request = request.into_inner();
        for wire in &request.opinions {
            let opinion =
                decode(wire).ok_or(Status::invalid_argument("an opinion names no primary"))?;
            if let Some(post) = self.post(&wire.name) {
                post.handle(Event::Opinion(request.sentinel, opinion));
            }
        }
        Ok(Response::new(v1::ShareResponse {}))
    }
}

fn encode(name: &str, opinion: Opinion) -> v1::Opinion {
    let suspicion = match opinion.suspicion {
        Suspicion::None => opinion::Suspicion::Unspecified,
        Suspicion::Quiet => opinion::Suspicion::Quiet,
        Suspicion::Silent => opinion::Suspicion::Silent,
        Suspicion::Gone => opinion::Suspicion::Gone,
    };
    v1::Opinion {
        name: name.to_owned(),
        group: opinion.group.0,
        epoch: opinion.epoch.0,
        primary: Some(opinion.primary.into()),
        suspicion: suspicion.into(),
        promised_ms: short_millis(opinion.promised),
    }
}

fn decode(wire: &v1::Opinion) -> Option<Opinion> {
    Some(Opinion {
        group: GroupId(wire.group),
        epoch: Epoch(wire.epoch),
        primary: wire.primary?.into(),
        suspicion: match wire.suspicion() {
            opinion::Suspicion::Unspecified => Suspicion::None,
            opinion::Suspicion::Quiet => Suspicion::Quiet,
            opinion::Suspicion::Silent => Suspicion::Silent,
            opinion::Suspicion::Gone => Suspicion::Gone,
        },
        promised: wire.promised_ms.into(),
    })
}
