//! The sentences in which a sentinel tells operators how a group stands.

use super::election::{Election, Evidence};
use super::{Durability, Group, Member, Scene, Step, Suspicion};

impl<'a> Scene<'a> {
    /// The member that clients should take for the primary. A new one is named only once it has
    /// taken up its role, so that no client is sent to a node that still refuses writes.
    pub fn named_primary(&self, group: &'a Group) -> Option<&'a Member> {
        let promoting = group.failover.as_ref().filter(|it| it.step == Step::Promote);
        let former = promoting.filter(|_| !self.has_taken_over(group)).map(|it| it.former);
        former.and_then(|node| group.member(node)).or_else(|| group.member(group.primary.node))
    }

    /// Whether this sentinel may name a primary at all. Cut off from the others, its record may be
    /// out of date, unless the primary's lease shows otherwise.
    pub fn can_vouch(&self, group: &Group) -> bool {
        self.council.has_majority || self.live_primary(group).is_some_and(|it| it.is_leased())
    }

    /// If the group has no working primary, what it waits for.
    pub fn waiting_for(&self) -> Option<String> {
        let Some(group) = &self.record.group else {
            return Some(self.form(false).err().unwrap_or_else(|| self.waiting_for_sentinels()));
        };
        let primary = group.name_of(group.primary.node);
        if group.is_deposed() {
            return Some(self.waiting_in_failover(group));
        }
        if self.suspicion(group, group.primary) < Suspicion::Silent {
            let is_leaseless = self.live_primary(group).is_some_and(|status| !status.is_leased());
            return is_leaseless.then(|| {
                format!("Waiting for {primary} to get a lease from its replicas or the sentinels.")
            });
        }
        let wait = if self.record.paused {
            "Automatic failover is paused.".to_owned()
        } else if let Some(obstacle) = obstacle(&self.forecast(group)) {
            obstacle
        } else if !self.is_agreed_down(group) {
            format!("Waiting for {} sentinels to agree on that.", self.record.settings.quorum)
        } else {
            self.waiting_for_sentinels()
        };
        Some(format!("The primary {primary} is down. {wait}"))
    }

    fn waiting_in_failover(&self, group: &'a Group) -> String {
        let election = self.election(group);
        if let Some(Step::CatchUp { winner, source }) = group.step() {
            let (winner, source) = (group.name_of(winner.node), group.name_of(source.node));
            format!("Waiting for {winner} to catch up from {source}.")
        } else if let Some(obstacle) = obstacle(&election) {
            // Force is no advice for nodes that answer, and only have their disks to wait for.
            let answers = |it: &Member| self.live(it);
            let later = Election::new(group, self.record.settings.durability, answers);
            let is_fencing = later.is_feasible();
            if is_fencing { "Waiting for the nodes to fence themselves.".into() } else { obstacle }
        } else if !self.lease_is_over(group, &election) {
            "Waiting for proof that the old primary's lease is over.".to_owned()
        } else {
            self.waiting_for_sentinels()
        }
    }

    fn waiting_for_sentinels(&self) -> String {
        let whom = if self.council.has_majority { "the" } else { "a majority of the" };
        format!("Waiting for {whom} sentinels to record the next step.")
    }

    /// Whether a replica would take over by itself if the primary were lost now, and why or why not.
    pub fn verdict(&self) -> Result<String, String> {
        let group = self.record.group.as_ref().filter(|_| self.waiting_for().is_none());
        let group = group.ok_or("The group has no working primary.")?;
        let (quorum, reachable) = (self.record.settings.quorum, self.council.reachable);
        if self.record.paused {
            return Err("Automatic failover is paused.".to_owned());
        }
        if !self.council.has_majority {
            return Err(
                "No majority of the sentinels is in touch to agree on a failover.".to_owned()
            );
        }
        if reachable < quorum as usize {
            return Err(format!("The quorum is {quorum}, and only {reachable} sentinels answer."));
        }
        let forecast = self.forecast(group);
        if forecast.answers.is_empty() {
            return Err("No replica answers.".to_owned());
        }
        let winner = forecast.winner().ok_or(NO_CANDIDATE)?;
        let loss = match (forecast.evidence, self.record.settings.durability) {
            (Some(Evidence::Witness), Durability::Sync) => "with every acknowledged write",
            (Some(Evidence::Witness | Evidence::BestAtHand), Durability::Async) => {
                "losing only the writes that no replica has received"
            }
            _ => return Err("No replica that answers is in sync with the primary.".to_owned()),
        };
        Ok(format!("{} would take over, {loss}.", winner.member.address))
    }
}

const NO_CANDIDATE: &str =
    "No replica can be promoted: each is down, loading or shutting down, or has priority 0.";

fn obstacle(election: &Election) -> Option<String> {
    if election.evidence.is_none() {
        Some(format!(
            "Waiting for {} to come back: no other node is known to have every acknowledged write. \
             `baton failover --force` stops the wait.",
            election.names_of_missing(" and ")
        ))
    } else {
        election.winner().is_none().then(|| NO_CANDIDATE.to_owned())
    }
}
