//! The control plane: what the node says to sentinels, and what it lets them decide.

use std::sync::Arc;

use baton_proto::Address;
use baton_proto::grpc;
use baton_proto::ids::{BootId, Epoch, Identity, NodeId, Process};
use baton_proto::port::GrpcConnections;

use crate::config::Config;
use crate::node::Node;

pub(crate) struct Control {
    identity: Identity,
    managed: bool,
}

/// What is left to do of a `REPLICAOF`.
pub(crate) enum Verdict {
    Proceed,
    /// Only record it as the `replicaof` setting.
    Handled,
}

impl Control {
    pub(crate) fn open(config: &Config) -> Result<Self, String> {
        let process = Process { node: NodeId::random(), boot: BootId::random() };
        Ok(Self {
            identity: Identity { group: None, process, epoch: Epoch(0) },
            managed: config.sentinel_managed,
        })
    }

    pub(crate) fn is_managed(&self) -> bool {
        self.managed
    }

    pub(crate) fn identity(&self) -> Identity {
        self.identity
    }

    pub(crate) fn admit_upstream(&self, _: Option<Identity>) -> Result<(), String> {
        Ok(())
    }

    /// Called under the engine's lock.
    pub(crate) fn admit_replica(&self, _: Option<Identity>) -> Result<(), String> {
        Ok(())
    }

    /// Called under the engine's lock.
    pub(crate) fn vet_replicaof(&self, _: Option<&Address>) -> Result<Verdict, String> {
        Ok(Verdict::Proceed)
    }

    pub(crate) async fn hand_over(&self) {}
}

/// Runs on the control thread for the life of the node.
pub(crate) async fn serve(
    _: Arc<Node>,
    server: grpc::Server,
    connections: GrpcConnections,
) -> Result<(), grpc::ServeError> {
    server.serve(connections).await
}
