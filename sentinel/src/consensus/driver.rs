//! Takes surveys, publishes the roster, and carries out what the council decides.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use baton_proto::Address;
use openraft::{BasicNode, ChangeMembers, ServerState, Vote};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep_until, timeout};

use super::contacts::Contacts;
use super::council::{Action, Council};
use super::disk::Disk;
use super::survey::{Standing, Survey};
use super::{Error, Peering, Raft, Roster, SentinelId, long_id, random_id, stopped};

/// The longest time between surveys. Every answer and every change in Raft causes one too.
const IDLE_PACE: Duration = Duration::from_millis(250);
const MEMBERSHIP_TIMEOUT: Duration = Duration::from_secs(5);
const MEMBERSHIP_RETRY: Duration = Duration::from_millis(100);

pub(crate) struct Driver {
    raft: Raft,
    disk: Disk,
    contacts: Contacts,
    peering: watch::Receiver<Peering>,
    roster: watch::Sender<Roster>,
    council: Council,
    /// The change of membership under way, if any.
    change: JoinSet<()>,
    /// The campaign that Raft has not taken up yet, if any.
    campaign: JoinSet<()>,
    /// The peers that were last seen in another working cluster.
    rivals: BTreeSet<Address>,
}

impl Driver {
    pub(super) fn new(
        raft: Raft,
        disk: Disk,
        contacts: Contacts,
        peering: watch::Receiver<Peering>,
    ) -> (Self, watch::Receiver<Roster>) {
        let first = Roster { me: disk.id(), cluster: disk.cluster(), ..Roster::default() };
        // Until the first survey, callers must at least not take this sentinel for a new one.
        let greeting = baton_proto::v1::Greeting {
            id: first.me,
            cluster: first.cluster.unwrap_or(0),
            ..Default::default()
        };
        contacts.keep(greeting, BTreeSet::new(), &peering.borrow().credentials);
        let (roster, receiver) = watch::channel(first);
        let (council, change, campaign, rivals) = Default::default();
        (
            Self { raft, disk, contacts, peering, roster, council, change, campaign, rivals },
            receiver,
        )
    }

    /// Returns `Ok` only if the cluster is beyond saving, and this sentinel's state of no more use.
    pub(crate) async fn run(mut self) -> Result<(), Error> {
        let mut metrics = self.raft.metrics();
        loop {
            let vote = metrics.borrow_and_update().vote;
            let survey = self.survey()?;
            let hurry = self.council.is_in_a_hurry(&survey);
            self.publish(&survey, hurry);
            match self.council.decide(&survey) {
                None => {}
                Some(Action::Abandon) => return Ok(()),
                Some(Action::Found { present, absent }) => self.found(present, absent).await?,
                Some(Action::Campaign) => self.campaign(vote),
                Some(Action::SetVoters(voters)) => self.change(voters.into()),
                Some(Action::Forget(id)) => self.change(ChangeMembers::RemoveNodes([id].into())),
                Some(Action::Record(id, address)) => {
                    self.change(ChangeMembers::SetNodes([(id, BasicNode::new(address))].into()));
                }
            }
            let next = survey.now + IDLE_PACE;
            tokio::select! {
                () = sleep_until(survey.leader_deadline().map_or(next, |at| at.min(next)).into()) => {}
                () = self.contacts.news() => {}
                Some(_) = self.change.join_next() => {}
                Some(_) = self.campaign.join_next() => {}
                changed = metrics.changed() => changed.map_err(stopped)?,
            }
        }
    }

    fn survey(&self) -> Result<Survey, Error> {
        let metrics = self.raft.metrics();
        let metrics = metrics.borrow();
        metrics.running_state.as_ref().map_err(stopped)?;
        let membership = &metrics.membership_config;
        let own = Standing {
            me: self.disk.id(),
            cluster: self.disk.cluster(),
            elected: metrics.state == ServerState::Leader,
            term: metrics.current_term,
            follows: metrics.vote.leader_id().voted_for().is_some_and(|id| id != self.disk.id()),
            last_log_index: metrics.last_log_index.unwrap_or(0),
            applied_index: metrics.last_applied.map_or(0, |id| id.index),
            members: membership
                .nodes()
                .filter_map(|(&id, node)| Some((id, node.addr.parse().ok()?)))
                .collect(),
            electorates: membership.membership().get_joint_config().clone(),
            membership_index: membership.log_id().map_or(0, |id| id.index),
            write_time: self.disk.write_time(),
        };
        let (answers, callers) = self.contacts.heard();
        let peering = self.peering.borrow().clone();
        Ok(Survey { now: Instant::now(), peering, own, answers, callers })
    }

    fn publish(&mut self, survey: &Survey, hurry: bool) {
        let credentials = &survey.peering.credentials;
        self.contacts.keep(survey.greeting(), survey.addresses_to_greet(), credentials);
        self.contacts.hurry(hurry);
        self.warn_of_rivals(survey);

        let roster = survey.roster(self.council.has_majority(survey));
        if roster.leader != self.roster.borrow().leader {
            match roster.leader {
                Some(_) if roster.is_leader() => tracing::info!("this sentinel leads"),
                Some(leader) => tracing::info!("sentinel {} leads", long_id(leader)),
                None => tracing::info!("the sentinels' leader is out of reach"),
            }
        }
        if *self.roster.borrow() != roster {
            self.roster.send_replace(roster);
        }
    }

    fn warn_of_rivals(&mut self, survey: &Survey) {
        let is_rival = |peer: &&Address| {
            survey.at(peer).is_some_and(|other| !survey.is_kin(other) && other.leader != 0)
        };
        let is_working = survey.own.cluster.is_some() && survey.leader().is_some();
        let rivals = survey.peering.peers.iter().filter(is_rival).filter(|_| is_working);
        let rivals: BTreeSet<_> = rivals.cloned().collect();
        for rival in rivals.difference(&self.rivals) {
            tracing::warn!(
                "the peer at {rival} belongs to another set of sentinels; \
                 if it belongs here, stop it, delete its state and start it again"
            );
        }
        self.rivals = rivals;
    }

    async fn found(
        &self,
        present: BTreeMap<SentinelId, Address>,
        absent: Vec<Address>,
    ) -> Result<(), Error> {
        let cluster = random_id();
        if self.disk.pledge(cluster).await? != cluster {
            return Ok(());
        }
        tracing::info!(
            present = present.len(),
            absent = absent.len(),
            "founding a set of sentinels"
        );
        let seats = present.into_iter().chain(absent.into_iter().map(|peer| (random_id(), peer)));
        let members: BTreeMap<_, _> = seats.map(|(id, at)| (id, BasicNode::new(at))).collect();
        self.raft.initialize(members).await.map_err(stopped)
    }

    /// Raft reports nothing while it waits for the disk, so it may have won or cast a vote since
    /// the survey. Standing again would then depose the leader that has just been elected.
    fn campaign(&mut self, surveyed: Vote<SentinelId>) {
        if !self.campaign.is_empty() {
            return;
        }
        let raft = self.raft.clone();
        self.campaign.spawn(async move {
            if raft.with_raft_state(move |state| *state.vote_ref() == surveyed).await == Ok(true) {
                // If Raft has stopped, the next survey says so.
                raft.trigger().elect().await.ok();
            }
        });
    }

    fn change(&mut self, change: ChangeMembers<SentinelId, BasicNode>) {
        if !self.change.is_empty() {
            return;
        }
        let raft = self.raft.clone();
        self.change.spawn(async move {
            tracing::debug!(?change, "changing the sentinels' membership");
            let outcome = timeout(MEMBERSHIP_TIMEOUT, raft.change_membership(change, false)).await;
            if let Ok(Err(cause)) = outcome {
                tracing::debug!(%cause, "the membership was not changed");
            }
            // The next survey must show this change, and a failing one must not spin.
            tokio::time::sleep(MEMBERSHIP_RETRY).await;
        });
    }
}
