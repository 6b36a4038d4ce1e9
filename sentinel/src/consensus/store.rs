//! The face of consensus: local reads, and writes that go by way of the leader.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use baton_proto::grpc;
use openraft::ChangeMembers;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tokio::time::timeout;
use tonic::Status;

use super::machine::{Command, Published};
use super::transport::{Message, Network};
use super::writer::{Decision, Writer};
use super::{Groups, Notes, Raft, Roster, SentinelId};
use crate::failover::Record;

/// How long a write may take, the wait for an election included.
const WRITE_TIMEOUT: Duration = Duration::from_secs(2);
/// It gets the time of this many syncs on top: four of its own, and those of the entry before it.
const SYNCS_PER_WRITE: u32 = 8;
/// How often a change is worked out anew because another write came first.
pub(crate) const MAX_CONFLICTS: usize = 32;
pub(crate) const MAX_GROUPS: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum SwapError {
    /// Nothing was changed, and the local copy shows the write that came first.
    #[error("the group was changed at the same time: try again")]
    Conflict,
    /// The write may or may not take effect.
    #[error("a majority of the sentinels cannot be reached")]
    Unavailable,
}

impl From<SwapError> for Status {
    fn from(error: SwapError) -> Self {
        match error {
            SwapError::Conflict => Self::aborted(error.to_string()),
            SwapError::Unavailable => Self::unavailable(error.to_string()),
        }
    }
}

/// What only the leader can do.
#[derive(Serialize, Deserialize)]
pub(super) enum Proposal {
    Write(Command),
    Expel(SentinelId),
}

#[derive(Clone)]
pub(crate) struct Store {
    pub(super) raft: Raft,
    pub(super) network: Network,
    writer: Writer,
    published: Published,
    roster: watch::Receiver<Roster>,
}

impl Store {
    pub(super) fn new(
        raft: Raft,
        network: Network,
        published: Published,
        roster: watch::Receiver<Roster>,
    ) -> Self {
        Self { writer: Writer::spawn(raft.clone()), raft, network, published, roster }
    }

    /// The local copy. It may lag, but never goes back, and is empty until this sentinel is a voter.
    pub(crate) fn groups(&self) -> watch::Receiver<Arc<Groups>> {
        self.published.groups.clone()
    }

    pub(crate) fn notes(&self) -> watch::Receiver<Arc<Notes>> {
        self.published.notes.clone()
    }

    pub(crate) fn roster(&self) -> watch::Receiver<Roster> {
        self.roster.clone()
    }

    /// New at every start.
    pub(crate) fn run_id(&self) -> u64 {
        self.network.contacts.run()
    }

    /// A channel to where `sentinel` last answered.
    pub(crate) fn channel(&self, sentinel: SentinelId) -> Option<grpc::Channel> {
        self.network.contacts.channel(sentinel)
    }

    /// Replaces a group's record if its version is still `expected`. `None` is no record.
    /// Success shows in the local copy before this returns.
    pub(crate) async fn swap(
        &self,
        group: &str,
        expected: Option<u64>,
        new: Option<Record>,
    ) -> Result<(), SwapError> {
        let swap = Command::Swap { group: group.to_owned(), expected, new: new.map(Arc::new) };
        self.propose(Proposal::Write(swap)).await
    }

    /// Edits a group's record, starting again from the newer one after a conflict.
    pub(crate) async fn update<T>(
        &self,
        group: &str,
        mut edit: impl FnMut(&mut Record) -> Result<T, Status>,
    ) -> Result<T, Status> {
        for _ in 0..MAX_CONFLICTS {
            let stored = self.find(group)?;
            let mut record = Record::clone(&stored.record);
            let result = edit(&mut record)?;
            match self.swap(group, Some(stored.version), Some(record)).await {
                Err(SwapError::Conflict) => {}
                outcome => return Ok(outcome.map(|()| result)?),
            }
        }
        Err(SwapError::Conflict.into())
    }

    /// A group's record in the local copy.
    pub(crate) fn find(&self, group: &str) -> Result<super::Versioned, Status> {
        let stored = self.published.groups.borrow().get(group).cloned();
        stored.ok_or_else(|| Status::not_found(format!("there is no group named {group:?}")))
    }

    /// Fails if no further group may be added.
    pub(crate) fn check_room(&self) -> Result<(), Status> {
        match self.published.groups.borrow().len() {
            ..MAX_GROUPS => Ok(()),
            _ => Err(Status::resource_exhausted(format!("there are {MAX_GROUPS} groups already"))),
        }
    }

    pub(crate) async fn note(&self, notes: Notes) -> Result<(), SwapError> {
        self.propose(Proposal::Write(Command::Note(notes))).await
    }

    /// Takes a sentinel out of the membership. If it comes back, it is admitted again.
    pub(crate) async fn expel(&self, sentinel: SentinelId) -> Result<(), SwapError> {
        self.propose(Proposal::Expel(sentinel)).await
    }

    async fn propose(&self, proposal: Proposal) -> Result<(), SwapError> {
        let write = async {
            let mut roster = self.roster();
            let leader = roster.wait_for(|roster| roster.leader.is_some()).await.ok()?.leader?;
            let decision = tokio::select! {
                decision = self.ask(leader, proposal) => decision?,
                _ = roster.wait_for(|now| now.leader.is_some_and(|id| id != leader)) => return None,
            };
            let mut applied = self.published.applied.clone();
            applied.wait_for(|&applied| applied >= decision.index).await.ok()?;
            Some(decision.took_effect)
        };
        let limit = WRITE_TIMEOUT + SYNCS_PER_WRITE * self.network.disk.write_time();
        match timeout(limit, write).await {
            Ok(Some(true)) => Ok(()),
            Ok(Some(false)) => Err(SwapError::Conflict),
            Ok(None) | Err(_) => Err(SwapError::Unavailable),
        }
    }

    async fn ask(&self, leader: SentinelId, proposal: Proposal) -> Option<Decision> {
        let outcome = if leader == self.network.disk.id() {
            self.decide(proposal).await
        } else {
            self.network.send(leader, Message::Propose(proposal)).await.flatten()
        };
        outcome.inspect_err(|cause| tracing::debug!(%cause, "a proposal failed")).ok()
    }

    pub(super) async fn decide(&self, proposal: Proposal) -> Result<Decision, String> {
        match proposal {
            Proposal::Write(command) => self.writer.write(command).await,
            Proposal::Expel(id) => {
                let removal = ChangeMembers::RemoveVoters(BTreeSet::from([id]));
                let written = self.raft.change_membership(removal, false).await;
                let index = written.map_err(|cause| cause.to_string())?.log_id.index;
                Ok(Decision { index, took_effect: true })
            }
        }
    }
}
