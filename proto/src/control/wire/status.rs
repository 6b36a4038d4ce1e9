//! The wire form of a node's status.

use std::sync::Arc;

use super::{
    Decoded, Malformed, address, contacts, in_sync, list, memory, port, position, process,
    required, stamp, unless_empty,
};
use crate::control::{
    Announce, Condition, Lag, MAX_MEMBERS, Profile, ReignStatus, Resync, Role, Status, short_millis,
};
use crate::ids::NodeId;
use crate::v1::{self, node_status as wire};

impl From<&Status> for v1::NodeStatus {
    fn from(status: &Status) -> Self {
        let role = match status.role {
            Role::Primary => wire::Role::Primary,
            Role::Replica => wire::Role::Replica,
            Role::Fenced => wire::Role::Fenced,
        };
        Self {
            process: Some(status.process.into()),
            memory: status.memory.as_deref().map(Into::into),
            managed: status.managed,
            overseen: status.overseen,
            obeyed: Some(status.obeyed.into()),
            role: role.into(),
            position: status.position.as_ref().map(Into::into),
            promised_ms: short_millis(status.promised),
            leaving: status.leaving,
            neighbours: status.neighbours.iter().map(Into::into).collect(),
            profile: Some(status.profile.as_ref().into()),
            condition: Some((&status.condition).into()),
            reign: status.reign.as_ref().map(Into::into),
        }
    }
}

impl TryFrom<v1::NodeStatus> for Status {
    type Error = Malformed;

    fn try_from(status: v1::NodeStatus) -> Decoded<Self> {
        Ok(Self {
            role: match status.role() {
                wire::Role::Primary => Role::Primary,
                wire::Role::Replica => Role::Replica,
                wire::Role::Fenced => Role::Fenced,
                wire::Role::Unspecified => return Err(Malformed("role")),
            },
            process: process(status.process)?,
            memory: status.memory.map(memory).transpose()?,
            managed: status.managed,
            overseen: status.overseen,
            obeyed: stamp(status.obeyed)?,
            position: status.position.map(position).transpose()?,
            promised: status.promised_ms.into(),
            leaving: status.leaving,
            neighbours: contacts(status.neighbours)?,
            profile: Arc::new(profile(required(status.profile, "profile")?)?),
            condition: condition(required(status.condition, "condition")?),
            reign: status.reign.map(reign).transpose()?,
        })
    }
}

impl From<&Profile> for wire::Profile {
    fn from(profile: &Profile) -> Self {
        let declared_upstream = profile.declared_upstream.as_ref().filter(|it| it.port() != 0);
        Self {
            run_id: profile.run_id.clone(),
            priority: profile.priority,
            announced: profile.announced,
            peer_host: profile.for_peers.host.clone().unwrap_or_default(),
            peer_port: profile.for_peers.port.map_or(0, Into::into),
            client_host: profile.for_clients.host.clone().unwrap_or_default(),
            client_port: profile.for_clients.port.map_or(0, Into::into),
            declared_upstream: declared_upstream.map(ToString::to_string).unwrap_or_default(),
            pinned: profile.pinned,
        }
    }
}

fn profile(profile: wire::Profile) -> Decoded<Profile> {
    let announce = |host, number| Ok(Announce { host: unless_empty(host), port: port(number)? });
    let declared_upstream = unless_empty(profile.declared_upstream);
    Ok(Profile {
        run_id: profile.run_id,
        priority: profile.priority,
        announced: profile.announced,
        for_peers: announce(profile.peer_host, profile.peer_port)?,
        for_clients: announce(profile.client_host, profile.client_port)?,
        declared_upstream: declared_upstream.as_deref().map(address).transpose()?,
        pinned: profile.pinned,
    })
}

impl From<&Condition> for wire::Condition {
    fn from(condition: &Condition) -> Self {
        Self {
            link_up: condition.link_up,
            serving: condition.serving,
            loading: condition.loading,
            has_keys: condition.has_keys,
            disk_failing: condition.disk_failing,
            busy_ms: short_millis(condition.busy),
            resync_received_bytes: condition.resync.map(|resync| resync.received),
            resync_total_bytes: condition.resync.map_or(0, |resync| resync.total),
            link_error: condition.link_error.clone().unwrap_or_default(),
        }
    }
}

fn condition(condition: wire::Condition) -> Condition {
    let total = condition.resync_total_bytes;
    Condition {
        link_up: condition.link_up,
        serving: condition.serving,
        loading: condition.loading,
        has_keys: condition.has_keys,
        disk_failing: condition.disk_failing,
        busy: condition.busy_ms.into(),
        resync: condition.resync_received_bytes.map(|received| Resync { received, total }),
        link_error: unless_empty(condition.link_error),
    }
}

impl From<&ReignStatus> for wire::Reign {
    fn from(reign: &ReignStatus) -> Self {
        let lag = |lag: &Lag| wire::reign::Lag {
            node: lag.node.0,
            bytes: lag.bytes,
            ms: short_millis(lag.time),
        };
        Self {
            leased: reign.leased,
            in_sync: Some((&reign.in_sync).into()),
            proposal: reign.proposal.as_ref().map(Into::into),
            drained: reign.drained,
            lags: reign.lags.iter().map(lag).collect(),
        }
    }
}

fn reign(reign: wire::Reign) -> Decoded<ReignStatus> {
    Ok(ReignStatus {
        leased: reign.leased,
        in_sync: in_sync(required(reign.in_sync, "in-sync set")?)?,
        proposal: reign.proposal.map(in_sync).transpose()?,
        drained: reign.drained,
        lags: list(reign.lags, 2 * MAX_MEMBERS, |lag| {
            Ok(Lag { node: NodeId(lag.node), bytes: lag.bytes, time: lag.ms.into() })
        })?,
    })
}
