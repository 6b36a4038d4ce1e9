//! The parts of a running sentinel, and the view of them that its APIs give.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use baton_proto::Address;
use baton_proto::acl::Acl;
use baton_proto::v1::{Deployment, GroupView, SentinelView};
use parking_lot::Mutex;
use tokio::net::lookup_host;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tonic::Status;

use crate::api::Clients;
use crate::config::{Config, LiveConfig};
use crate::consensus::{Member, Store, long_id};
use crate::events::Events;
use crate::monitor::{Endpoint, Monitor, Snapshot};
use crate::scripts::Scripts;

/// How often the other sentinels' host names are looked up, and how long a lookup may take.
const LOOKUP_PACE: Duration = Duration::from_secs(5);

pub(crate) struct Sentinel {
    pub live: Arc<LiveConfig>,
    pub acl: Arc<Acl>,
    pub store: Store,
    pub monitor: Monitor,
    pub events: Events,
    pub scripts: Scripts,
    pub clients: Clients,
    pub shutdown: CancellationToken,
    pub started: Instant,
    /// The IP addresses behind the other sentinels' host names.
    pub peer_ips: Mutex<BTreeMap<Address, IpAddr>>,
}

impl Sentinel {
    pub(crate) fn config(&self) -> Arc<Config> {
        self.live.current()
    }

    pub(crate) fn snapshot(&self, group: &str) -> Result<Snapshot, Status> {
        let found = self.monitor.snapshot(group).filter(|snapshot| !snapshot.record.removed);
        found.ok_or_else(|| self.unknown(group))
    }

    pub(crate) fn snapshots(&self) -> Vec<Snapshot> {
        let groups = self.store.groups().borrow().clone();
        groups.keys().filter_map(|name| self.snapshot(name).ok()).collect()
    }

    /// A group in the file that is not known yet may well exist: clients should ask elsewhere.
    pub(crate) fn unknown(&self, group: &str) -> Status {
        if self.config().groups.contains_key(group) && !self.store.roster().borrow().has_majority {
            Status::unavailable("this sentinel has not reached a majority of the sentinels yet")
        } else {
            Status::not_found(format!("there is no group named {group:?}"))
        }
    }

    pub(crate) fn group_view(&self, snapshot: Snapshot) -> GroupView {
        let mut view = snapshot.view;
        if !view.primary_address.is_empty() {
            view.primary_address = self.for_clients(&snapshot.primary.endpoint).to_string();
        }
        view
    }

    /// An empty `group` means all.
    pub(crate) fn deployment(&self, group: &str) -> Result<Deployment, Status> {
        let snapshots =
            if group.is_empty() { self.snapshots() } else { vec![self.snapshot(group)?] };
        let roster = self.store.roster().borrow().clone();
        let view = |member: &Member| SentinelView {
            id: long_id(member.id),
            address: member.address.to_string(),
            leader: roster.leader == Some(member.id),
            answering: member.id == roster.me,
            reachable: member.reachable,
            voter: member.voter,
        };
        let mut sentinels: Vec<_> = roster.members.iter().map(view).collect();
        sentinels.sort_by(|a, b| a.address.cmp(&b.address));
        let groups = snapshots.into_iter().map(|snapshot| self.group_view(snapshot)).collect();
        Ok(Deployment { groups, sentinels, has_majority: roster.has_majority })
    }

    /// The address to give clients, as `announce-hostnames` has it.
    pub(crate) fn for_clients(&self, endpoint: &Endpoint) -> Address {
        match endpoint.ip.filter(|_| !self.config().announce_hostnames) {
            Some(ip) => SocketAddr::new(ip, endpoint.address.port()).into(),
            None => endpoint.address.clone(),
        }
    }

    pub(crate) fn endpoint_of(&self, peer: &Member) -> Endpoint {
        let ip = self.peer_ips.lock().get(&peer.address).copied();
        Endpoint { address: peer.address.clone(), ip }
    }

    /// Keeps `peer_ips` up to date, so that no reply waits for DNS.
    pub(crate) async fn look_up_peers(self: Arc<Self>) {
        let mut roster = self.store.roster();
        loop {
            let members = roster.borrow_and_update().members.clone();
            let mut ips = BTreeMap::new();
            for Member { address, .. } in members.into_iter().filter(|it| it.address.ip().is_none())
            {
                if let Ok(Ok(found)) = timeout(LOOKUP_PACE, lookup_host(address.to_string())).await
                {
                    ips.extend(found.min_by_key(SocketAddr::is_ipv6).map(|it| (address, it.ip())));
                }
            }
            *self.peer_ips.lock() = ips;
            if let Ok(Err(_)) = timeout(LOOKUP_PACE, roster.changed()).await {
                return;
            }
        }
    }
}
