//! Carries out operators' requests: decides on the latest record, and swaps the result in.

use std::time::Duration;

use baton_proto::v1;
use tokio::time::timeout;
use tonic::Status;

use super::{Monitor, view};
use crate::consensus::{Groups, MAX_CONFLICTS, SwapError};
use crate::failover::{FailoverRequest, Outcome, Record, Refusal, Scene};

/// Longer than a removed group's nodes are waited for.
const REMOVAL_TIMEOUT: Duration = Duration::from_secs(5);

/// A failover that has been recorded, or in a dry run would have been.
pub(crate) struct Begun {
    /// What it puts at risk, in a sentence. Empty if nothing.
    pub may_lose: String,
    /// For [`Monitor::outcome`]. 0 if it took a single step, which is done.
    pub number: u64,
}

impl From<Refusal> for Status {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::NoSuchNode(_) => Self::not_found(refusal.to_string()),
            _ => Self::failed_precondition(refusal.to_string()),
        }
    }
}

impl Monitor {
    pub(crate) async fn failover(
        &self,
        name: &str,
        request: FailoverRequest,
    ) -> Result<Begun, Status> {
        self.change(name, |scene| {
            let granted = scene.request_failover(&request)?;
            let report = granted.record.history.last().filter(|it| it.outcome == Outcome::UnderWay);
            let number = report.map_or(0, |report| report.number);
            let begun = Begun { may_lose: granted.may_lose.unwrap_or_default(), number };
            Ok(((!request.dry_run).then_some(granted.record), begun))
        })
        .await
    }

    /// Waits for a failover to end.
    pub(crate) async fn outcome(
        &self,
        name: &str,
        number: u64,
    ) -> Result<v1::FailoverReport, Status> {
        let find = |groups: &Groups| {
            groups.get(name)?.record.history.iter().find(|it| it.number == number).cloned()
        };
        let limit =
            Duration::from_millis(self.0.store.find(name)?.record.settings.failover_timeout);
        let mut groups = self.0.store.groups();
        let ended = |groups: &Groups| find(groups).is_none_or(|it| it.outcome != Outcome::UnderWay);
        // A switchover that is undone at the timeout should be reported as that.
        timeout(limit + Duration::from_secs(1), groups.wait_for(|groups| ended(groups))).await.ok();
        let report = find(&groups.borrow());
        let report =
            report.ok_or_else(|| Status::not_found("the failover is no longer on record"))?;
        match report.outcome {
            Outcome::Completed => Ok(view::report(name, &report)),
            Outcome::Aborted => Err(Status::aborted(report.note.clone())),
            Outcome::UnderWay => {
                let waiting = self.snapshot(name).map(|it| it.view.waiting_for).unwrap_or_default();
                Err(Status::deadline_exceeded(format!(
                    "The failover is still under way. {waiting}"
                )))
            }
        }
    }

    pub(crate) async fn remove_node(&self, name: &str, node: &str) -> Result<(), Status> {
        self.change(name, |scene| Ok((Some(scene.remove_node(node)?), ()))).await
    }

    pub(crate) async fn reset(&self, name: &str) -> Result<(), Status> {
        self.change(name, |scene| Ok((Some(scene.reset()), ()))).await
    }

    /// Returns once the nodes are released and the name is free.
    pub(crate) async fn remove_group(&self, name: &str) -> Result<(), Status> {
        self.change(name, |scene| Ok((Some(scene.remove_group()), ()))).await?;
        let mut groups = self.0.store.groups();
        let gone = groups.wait_for(|groups| groups.get(name).is_none_or(|it| !it.record.removed));
        let is_gone = matches!(timeout(REMOVAL_TIMEOUT, gone).await, Ok(Ok(_)));
        if is_gone { Ok(()) } else { Err(SwapError::Unavailable.into()) }
    }

    async fn change<T>(
        &self,
        name: &str,
        decide: impl Fn(&Scene) -> Result<(Option<Record>, T), Refusal>,
    ) -> Result<T, Status> {
        for _ in 0..MAX_CONFLICTS {
            self.0.store.find(name)?;
            let Some(post) = self.post(name) else { continue };
            let (revision, decision) = post.consult(&decide);
            let (record, result) = decision?;
            if record.is_none() {
                return Ok(result);
            }
            match self.0.store.swap(name, Some(revision), record).await {
                Err(SwapError::Conflict) => {}
                outcome => return Ok(outcome.map(|()| result)?),
            }
        }
        Err(SwapError::Conflict.into())
    }
}
