//! The control plane: what the node says to sentinels, and what it lets them decide.
//!
//! It runs on a thread of its own and never waits for the engine there, so a node in a long command
//! still reports, and still renews and grants leases. [`protocol`] makes every decision.

mod driver;
mod plane;
pub mod protocol;
mod service;
mod state;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use baton_proto::Address;
use baton_proto::acl::Acl;
use baton_proto::grpc;
use baton_proto::ids::{BootId, Identity, Process};
use baton_proto::port::GrpcConnections;
use baton_proto::state_file::StateError;
use baton_proto::v1::node_server::NodeServer;
use parking_lot::{Mutex, RwLock};
use tokio::sync::watch;

use self::driver::Driver;
pub(crate) use self::protocol::Verdict;
use self::protocol::{Admission, Steward};
use self::state::State;
use crate::config::Config;
use crate::node::Node;

pub(crate) struct Control {
    admission: RwLock<Admission>,
    state: Mutex<State>,
    /// The state file is out of date. Changed under the lock of `state`, and read without it.
    state_is_failing: AtomicBool,
    /// Waits here until the control thread takes it.
    steward: Mutex<Option<Steward>>,
    /// The `replicaof` setting comes from a command to the managed node.
    pinned: AtomicBool,
    departure: watch::Sender<Departure>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Departure {
    Staying,
    Requested,
    Cleared,
}

impl Control {
    pub(crate) fn open(config: &Config, acl: &Acl) -> Result<Self, StateError> {
        let (state, memory) = State::open(config)?;
        let process = Process { node: state.node(), boot: BootId::random() };
        let steward = Steward::new(process, memory, config.sentinel_managed);
        let admission = steward.admission();
        if admission.managed {
            tracing::info!(node = %process.node, "fenced until the sentinels give this node a role");
            if !acl.is_open() && config.masterauth.is_none() {
                tracing::warn!(
                    "a password is required and `masterauth` is not set: after a failover, this node \
                     could not replicate from a primary that has a password too"
                );
            }
        }
        Ok(Self {
            admission: RwLock::new(admission),
            state_is_failing: AtomicBool::new(state.is_failing()),
            state: Mutex::new(state),
            steward: Mutex::new(Some(steward)),
            pinned: AtomicBool::new(false),
            departure: watch::Sender::new(Departure::Staying),
        })
    }

    pub(crate) fn is_managed(&self) -> bool {
        self.admission.read().managed
    }

    pub(crate) fn identity(&self) -> Identity {
        self.admission.read().identity
    }

    pub(crate) fn admit_upstream(&self, upstream: Option<Identity>) -> Result<(), String> {
        self.admission.read().admit_upstream(upstream)
    }

    pub(crate) fn admit_replica(
        &self,
        replica: Option<Identity>,
        is_primary: bool,
    ) -> Result<(), String> {
        self.admission.read().admit_replica(replica, is_primary)
    }

    /// Unless this refuses, the caller makes `target` the `replicaof` setting.
    pub(crate) fn vet_replicaof(&self, target: Option<&Address>) -> Result<Verdict, String> {
        let verdict = self.admission.read().vet_replicaof(target)?;
        self.pinned.store(verdict == Verdict::Handled && target.is_some(), Relaxed);
        Ok(verdict)
    }

    /// Returns once the sentinels have moved the primary role elsewhere, or plainly will not.
    pub(crate) async fn hand_over(&self) {
        let is_running = self.steward.lock().is_none();
        if is_running {
            self.departure
                .send_if_modified(|it| it.advance(Departure::Staying, Departure::Requested));
            self.departure.subscribe().wait_for(|&it| it != Departure::Requested).await.ok();
        }
    }

    /// Undoes [`Self::hand_over`] for a node that does not exit after all.
    pub(crate) fn stay(&self) {
        self.departure.send_replace(Departure::Staying);
    }
}

impl Departure {
    /// Returns whether it was at `from`, and so has moved.
    fn advance(&mut self, from: Self, to: Self) -> bool {
        let moves = *self == from;
        if moves {
            *self = to;
        }
        moves
    }
}

/// Runs on the control thread for the life of the node.
pub(crate) async fn serve(
    node: Arc<Node>,
    server: grpc::Server,
    connections: GrpcConnections,
) -> Result<(), grpc::ServeError> {
    let steward = node.control.steward.lock().take().expect("a node has one control thread");
    let service = Driver::spawn(node, steward);
    server.with(NodeServer::new(service)).serve(connections).await
}
