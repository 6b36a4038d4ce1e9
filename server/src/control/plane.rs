//! The data plane as the protocol sees it: facts to read, and actions to take.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use baton_proto::access::Credentials;
use baton_proto::control::{Announce, Condition, Millis, Position, Profile, Resync, Role};

use super::protocol::{Action, Facts, Replica};
use crate::config::Config;
use crate::node::Node;
use crate::replication::{Cause, Link};

const STATE_RETRY: Duration = Duration::from_secs(1);

pub(super) fn millis(span: Duration) -> Millis {
    Millis::try_from(span.as_millis()).unwrap_or(Millis::MAX)
}

/// Does not wait for the engine.
pub(super) fn facts(node: &Node) -> Facts {
    let (oversight, config) = (&node.oversight, node.config());
    // Acks are read before the offset, so that none is ahead of it.
    let replicas = oversight.links().iter().filter_map(|link| replica(link)).collect();
    let status = oversight.status();
    let role = match &status.upstream {
        _ if status.is_primary => Role::Primary,
        Some(_) => Role::Replica,
        None => Role::Fenced,
    };
    // A primary that has had neither sentinels nor replicas keeps no stream, and so has no offset.
    let is_streamless = status.is_primary && !status.loading && !node.control.is_managed();
    let start = is_streamless.then_some(Position { history: oversight.run_id, offset: 0 });
    let resync =
        status.resync.map(|it| Resync { received: it.done(), total: it.total().unwrap_or(0) });
    Facts {
        role,
        position: status.position.or(start),
        condition: Condition {
            link_up: status.link_is_up,
            serving: status.serves_reads,
            loading: status.loading,
            has_keys: status.has_keys,
            disk_failing: status.disk_failing || node.control.state_is_failing.load(Relaxed),
            busy: millis(oversight.busy_for()),
            resync,
            link_error: status.link_error,
        },
        profile: Arc::new(profile(node, &config)),
        port: config.peer_port(),
        min_replicas: if config.min_replicas_max_lag.is_zero() {
            0
        } else {
            config.min_replicas_to_write
        },
        replicas,
    }
}

fn replica(link: &Link) -> Option<Replica> {
    let acked = link.is_online().then(|| link.acknowledged());
    Some(Replica { identity: link.identity?, address: link.address()?, acked })
}

fn profile(node: &Node, config: &Config) -> Profile {
    let announce = |host: &Option<String>, port| Announce {
        host: host.clone(),
        port: Some(port).filter(|&port| port != 0),
    };
    Profile {
        run_id: node.oversight.run_id.to_string(),
        priority: config.replica_priority,
        announced: config.replica_announced,
        for_peers: announce(&config.replica_announce_ip, config.replica_announce_port),
        for_clients: announce(&config.client_announce_ip, config.client_announce_port),
        declared_upstream: config.replicaof.clone(),
        pinned: node.control.pinned.load(Relaxed),
    }
}

/// What this node shows to the others.
pub(super) fn credentials(config: &Config) -> Credentials {
    Credentials {
        user: config.masteruser.clone().map(String::into_bytes),
        password: config.masterauth.as_ref().map(|password| password.expose().to_vec()),
        tls: config.tls.connector.clone(),
    }
}

/// Blocks.
///
/// A job goes on without the state file: a primary on a full disk must still be able to step down.
/// That is safe while the process lives, and its next run holds no role and is in no in-sync set.
pub(super) fn carry_out(node: &Node, job: Vec<Action>) {
    for action in job {
        match action {
            Action::Store(memory) => {
                let mut state = node.control.state.lock();
                state.store(memory);
                node.control.state_is_failing.store(state.is_failing(), Relaxed);
            }
            Action::Manage(managed) => node.lock_blocking().set_managed(managed),
            Action::Fence => node.lock_blocking().fence(),
            Action::Follow(address) => node.lock_blocking().follow(address, Cause::Order),
            Action::Promote(history) => node.lock_blocking().promote(history),
            Action::PauseWrites(paused) => {
                node.lock_blocking().change_pause(|pause| pause.handover = paused);
            }
        }
    }
}

/// Writes the state file once the disk takes it again, so that the node stops showing as failing.
pub(super) async fn mend_state_file(node: Arc<Node>) {
    loop {
        tokio::time::sleep(STATE_RETRY).await;
        if node.control.state_is_failing.load(Relaxed) {
            let node = node.clone();
            let attempt = tokio::task::spawn_blocking(move || {
                let mut state = node.control.state.lock();
                node.control.state_is_failing.store(state.catch_up().is_err(), Relaxed);
            });
            attempt.await.expect("an attempt neither panics nor is cancelled");
        }
    }
}
