//! The wire form of a sentinel's orders.

use super::{Decoded, Malformed, address, in_sync, list, memory, process, processes, required};
use crate::control::{Duty, LeaseTerms, Mandate, Orders, Upstream, UpstreamKind, short_millis};
use crate::ids::NodeId;
use crate::v1;
use crate::v1::orders::replica_of::Kind;
use crate::v1::orders::{self as wire, Duty as WireDuty};

/// Far more sentinels than one Raft cluster would have.
const MAX_GRANTORS: usize = 256;

impl From<&Orders> for v1::Orders {
    fn from(orders: &Orders) -> Self {
        let duty = match &orders.duty {
            Duty::Fence { candidate } => {
                WireDuty::Fence(wire::Fence { candidate: candidate.map(Into::into) })
            }
            Duty::Release => WireDuty::Release(wire::Release {}),
            Duty::ReplicaOf(upstream) => WireDuty::ReplicaOf(wire::ReplicaOf {
                upstream: Some(upstream.process.into()),
                address: upstream.address.to_string(),
                kind: match upstream.kind {
                    UpstreamKind::Primary => Kind::Primary,
                    UpstreamKind::Relay => Kind::Relay,
                    UpstreamKind::Source => Kind::Source,
                }
                .into(),
            }),
            Duty::Lead(mandate) => WireDuty::Lead(wire::Lead {
                in_sync: Some((&mandate.in_sync).into()),
                direct: mandate.direct.iter().map(|&replica| replica.into()).collect(),
                sync: mandate.sync,
                lease_ms: short_millis(mandate.lease.length),
                grantors: mandate.lease.grantors.clone(),
                down_after_ms: short_millis(mandate.down_after),
                has_successor: mandate.has_successor,
                yield_to: mandate.yield_to.map(|node| node.0),
            }),
        };
        Self {
            to: Some(orders.to.into()),
            memory: Some(orders.memory.as_ref().into()),
            duty: Some(duty),
        }
    }
}

impl TryFrom<v1::Orders> for Orders {
    type Error = Malformed;

    fn try_from(orders: v1::Orders) -> Decoded<Self> {
        let duty = match required(orders.duty, "duty")? {
            WireDuty::Fence(fence) => Duty::Fence { candidate: fence.candidate.map(Into::into) },
            WireDuty::Release(_) => Duty::Release,
            WireDuty::ReplicaOf(of) => Duty::ReplicaOf(Upstream {
                process: process(of.upstream)?,
                address: address(&of.address)?,
                kind: match of.kind() {
                    Kind::Primary => UpstreamKind::Primary,
                    Kind::Relay => UpstreamKind::Relay,
                    Kind::Source => UpstreamKind::Source,
                    Kind::Unspecified => return Err(Malformed("kind of upstream")),
                },
            }),
            WireDuty::Lead(lead) => Duty::Lead(Mandate {
                in_sync: in_sync(required(lead.in_sync, "in-sync set")?)?,
                direct: processes(lead.direct)?,
                sync: lead.sync,
                lease: LeaseTerms {
                    length: lead.lease_ms.into(),
                    grantors: list(lead.grantors, MAX_GRANTORS, Ok)?,
                },
                down_after: lead.down_after_ms.into(),
                has_successor: lead.has_successor,
                yield_to: lead.yield_to.map(NodeId),
            }),
        };
        let memory = memory(required(orders.memory, "memory")?)?;
        Ok(Self { to: process(orders.to)?, memory, duty })
    }
}
