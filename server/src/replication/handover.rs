//! Redis's `FAILOVER`: an unmanaged primary swaps roles with one of its replicas.
//!
//! Writes pause until the replica has them all. The primary then follows it, and asks it in
//! `PSYNC` to take over. If it does not, the primary takes its role back.

use std::time::Duration;

use baton_proto::Address;
use baton_proto::ids::HistoryId;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::Cause;
use crate::command::Result;
use crate::engine::Engine;
use crate::engine::clock::Tick;

const POLL: Duration = Duration::from_millis(2);

#[derive(Debug, Default)]
pub(crate) struct HandoverPlan {
    /// `None` takes the first replica to catch up.
    pub(crate) target: Option<Address>,
    pub(crate) timeout: Option<Duration>,
    /// At the timeout, go ahead with a target that lags.
    pub(crate) force: bool,
}

#[derive(Debug)]
pub(super) struct Handover {
    _waiting: DropGuard,
}

impl Engine {
    pub(crate) fn is_handing_over(&self) -> bool {
        self.replication.handover.is_some()
    }

    pub(crate) fn begin_handover(&mut self, plan: HandoverPlan) -> Result {
        if self.is_handing_over() {
            Err("ERR FAILOVER already in progress.")?;
        }
        if !self.replication.is_primary() {
            Err("ERR FAILOVER is not valid when server is a replica.")?;
        }
        if self.replication.replicas.all.is_empty() {
            Err("ERR FAILOVER requires connected replicas.")?;
        }
        if plan.force && (plan.timeout.is_none() || plan.target.is_none()) {
            Err("ERR FAILOVER with force option requires both a timeout and target HOST and IP.")?;
        }
        if plan.target.is_some() {
            let target = self
                .replication
                .replicas
                .all
                .iter()
                .find(|replica| replica.link.address() == plan.target);
            if !target.ok_or("ERR FAILOVER target HOST and PORT is not a replica.")?.is_online() {
                Err("ERR FAILOVER target replica is not online.")?;
            }
        }
        self.request_acknowledgements();
        self.change_pause(|pause| pause.handover = true);
        let (stop, deadline) =
            (CancellationToken::new(), plan.timeout.map(|it| self.clock.tick + it));
        self.replication.handover = Some(Handover { _waiting: stop.clone().drop_guard() });
        self.spawn(|node| async move {
            loop {
                tokio::time::sleep(POLL).await;
                let mut engine = node.lock().await;
                if stop.is_cancelled() || engine.try_handover(&plan, deadline) {
                    return;
                }
            }
        });
        Ok(())
    }

    pub(crate) fn abort_handover(&mut self, why: &str) {
        tracing::warn!(why, "FAILOVER is aborted");
        if !self.replication.is_primary() {
            self.promote(HistoryId::random());
            self.declare_primary(None);
        }
        self.end_handover();
    }

    /// Also ends the pause of a switchover that sentinels have ordered.
    pub(super) fn end_handover(&mut self) {
        self.replication.handover = None;
        self.change_pause(|pause| pause.handover = false);
    }

    /// Returns whether the wait is over.
    fn try_handover(&mut self, plan: &HandoverPlan, deadline: Option<Tick>) -> bool {
        let links = self.replication.replicas.all.iter().map(|replica| &replica.link);
        let mut level = links
            .filter(|link| link.has_reached(self.replication.offset()))
            .filter_map(|link| link.address());
        let timed_out = deadline.is_some_and(|deadline| self.clock.tick >= deadline);
        let forced = plan.target.clone().filter(|_| timed_out && plan.force);
        match level
            .find(|address| plan.target.as_ref().is_none_or(|target| target == address))
            .or(forced)
        {
            Some(successor) => {
                self.declare_primary(Some(successor.clone()));
                self.follow(successor, Cause::Handover);
            }
            None if timed_out => self.abort_handover("no replica caught up in time"),
            None => return false,
        }
        true
    }
}
