//! Who may replicate with this node. Orders name a process, and only that process will do: whatever
//! else turns up at its address may be empty, stale or foreign, and would overwrite good data.

use std::sync::Arc;

use baton_proto::Address;
use baton_proto::control::{Duty, Orders, UpstreamKind};
use baton_proto::ids::Identity;

#[derive(Clone, Debug)]
pub struct Admission {
    pub identity: Identity,
    pub managed: bool,
    pub(super) orders: Option<Arc<Orders>>,
}

/// What becomes of a `REPLICAOF` that is not refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// The node is not managed: the command does what it does in Redis.
    Proceed,
    /// It holds already, or the sentinels will arrange it.
    Handled,
}

impl Admission {
    /// Whether to replicate from a node that has shown `upstream`, or nothing, as Redis would.
    pub fn admit_upstream(&self, upstream: Option<Identity>) -> Result<(), String> {
        if !self.managed {
            return Ok(());
        }
        let Some(Duty::ReplicaOf(expected)) = self.duty() else {
            return Err("the sentinels have not told this node to replicate".to_owned());
        };
        let address = &expected.address;
        match upstream {
            Some(found) if found.group.is_some() && found.group != self.identity.group => {
                Err(format!("the node at {address} belongs to another group"))
            }
            Some(found) if found.process == expected.process => {
                let (theirs, ours) = (found.epoch, self.identity.epoch);
                (theirs == ours).then_some(()).ok_or_else(|| {
                    format!("{address} is in epoch {theirs}, and this node in {ours}")
                })
            }
            _ => Err(format!("the process at {address} is not the one that the sentinels named")),
        }
    }

    /// Whether to let a node replicate from this one. Redis and its tools show no identity.
    pub fn admit_replica(&self, replica: Option<Identity>, is_primary: bool) -> Result<(), String> {
        if !self.managed {
            return Ok(());
        }
        let group = replica.and_then(|replica| replica.group);
        if group.is_some() && self.identity.group.is_some() && group != self.identity.group {
            return Err("this node belongs to another group".to_owned());
        }
        // A promotion ends every link, so a resync that began just before it would be wasted.
        let serves = match self.duty() {
            Some(Duty::Lead(_)) => is_primary,
            Some(Duty::ReplicaOf(upstream)) => upstream.kind != UpstreamKind::Source,
            Some(Duty::Fence { candidate }) => {
                replica.is_some_and(|it| *candidate == Some(it.process))
            }
            Some(Duty::Release) | None => false,
        };
        serves.then_some(()).ok_or_else(|| "this node is fenced".to_owned())
    }

    /// Judges `REPLICAOF`; `None` is `NO ONE`. A managed replica may move within its group, which is
    /// how a chain is declared. The error is the text of the reply, without its code.
    pub fn vet_replicaof(&self, target: Option<&Address>) -> Result<Verdict, String> {
        if !self.managed {
            return Ok(Verdict::Proceed);
        }
        let is_primary = matches!(self.duty(), Some(Duty::Lead(_)));
        let members = self.orders.iter().flat_map(|orders| &orders.memory.members);
        let mut fellows = members.filter(|member| member.node != self.identity.process.node);
        let advice = match target {
            None if is_primary => return Ok(Verdict::Handled),
            None => {
                "use `baton failover --to` or SENTINEL FAILOVER to make it the primary".to_owned()
            }
            Some(_) if is_primary => {
                "use `baton failover` or SENTINEL FAILOVER to move the primary role".to_owned()
            }
            Some(target) if fellows.any(|it| it.address == *target) => return Ok(Verdict::Handled),
            Some(target) => format!(
                "{target} is not among the other nodes that `baton status` lists, and only SENTINEL \
                 REMOVE lets a node leave its group"
            ),
        };
        Err(format!("This node is managed by sentinels: {advice}"))
    }

    fn duty(&self) -> Option<&Duty> {
        self.orders.as_ref().map(|orders| &orders.duty)
    }
}
