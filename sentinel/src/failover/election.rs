//! Whether a promotion would be safe, and whom to promote.
//!
//! The same reckoning serves twice: on fenced nodes, whose positions are final, it decides; on
//! running ones it forecasts.

use std::cmp::Reverse;

use baton_proto::control::Status;
use baton_proto::ids::NodeId;

use super::{Candidate, Durability, Group, Member};

const REPLACED: &str = "it is the primary being replaced";

/// Why the most advanced of the nodes that answered can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Evidence {
    /// One of them has every confirmed write, and has not restarted.
    Witness,
    /// All that had every confirmed write have restarted, and all answered: there is no better copy.
    AllRestarted,
    /// In `async` with no in-sync replica, the best copy at hand will do.
    BestAtHand,
}

#[derive(Clone, Copy)]
pub(super) struct Answer<'a> {
    pub(super) member: &'a Member,
    pub(super) status: &'a Status,
    /// Up to which offset it has the primary's data.
    pub(super) progress: Option<u64>,
}

impl Answer<'_> {
    pub(super) fn node(&self) -> NodeId {
        self.member.process.node
    }
}

pub(super) struct Election<'a> {
    group: &'a Group,
    pub(super) answers: Vec<Answer<'a>>,
    /// The progress of the most advanced.
    pub(super) best: Option<u64>,
    pub(super) evidence: Option<Evidence>,
    target: Option<NodeId>,
    slow: &'a [NodeId],
}

impl<'a> Election<'a> {
    pub(super) fn new(
        group: &'a Group,
        durability: Durability,
        status_of: impl Fn(&Member) -> Option<&'a Status>,
    ) -> Self {
        let answer = |member| {
            let status = status_of(member)?;
            let progress = status.position.and_then(|at| group.lineage.progress(at));
            Some(Answer { member, status, progress })
        };
        let answers: Vec<_> = group.members.iter().filter_map(answer).collect();
        let best = answers.iter().map(|answer| answer.progress).max().flatten();
        let failover = group.failover.as_ref();
        let target = failover.and_then(|failover| failover.target);
        let slow = failover.map_or(&[][..], |failover| &failover.slow);
        let mut election = Self { group, answers, best, evidence: None, target, slow };
        election.evidence = election.weigh(durability);
        election
    }

    fn weigh(&self, durability: Durability) -> Option<Evidence> {
        let may_go_without =
            durability == Durability::Async && self.group.in_sync.members.is_empty();
        if self.answers.iter().any(|answer| self.is_witness(answer)) {
            Some(Evidence::Witness)
        } else if self.missing_holders().next().is_none() {
            Some(Evidence::AllRestarted)
        } else {
            (may_go_without && self.best.is_some()).then_some(Evidence::BestAtHand)
        }
    }

    pub(super) fn answer(&self, node: NodeId) -> Option<&Answer<'a>> {
        self.answers.iter().find(|answer| answer.node() == node)
    }

    pub(super) fn is_witness(&self, answer: &Answer) -> bool {
        answer.progress.is_some() && self.group.holders().any(|it| it == answer.member.process)
    }

    /// The nodes that may have writes which no one who answered has.
    pub(super) fn missing_holders(&self) -> impl Iterator<Item = &'a Member> {
        self.group.members.iter().filter(|member| {
            let node = member.process.node;
            self.group.is_holder(node)
                && self.answer(node).is_none_or(|answer| answer.status.condition.loading)
        })
    }

    pub(super) fn is_feasible(&self) -> bool {
        self.evidence.is_some() && self.winner().is_some()
    }

    pub(super) fn winner(&self) -> Option<&Answer<'a>> {
        let eligible = self.answers.iter().filter(|answer| self.bar(answer).is_none());
        eligible.min_by_key(|answer| self.rank(answer))
    }

    /// The node that a winner who is behind fetches the rest from. One without a tail of its own is
    /// better, since the others could not follow that tail without a full resync.
    pub(super) fn source(&self) -> Option<&Answer<'a>> {
        let most_advanced = self.answers.iter().filter(|answer| answer.progress == self.best);
        most_advanced.min_by_key(|answer| (self.has_diverged(answer), answer.status.leaving))
    }

    /// Whether it has data that the primary lacks, so that only a full resync can mend it.
    fn has_diverged(&self, answer: &Answer) -> bool {
        !answer.status.position.is_some_and(|at| self.group.lineage.contains(at))
    }

    fn was_primary(&self, answer: &Answer) -> bool {
        answer.node() == self.group.primary.node
    }

    /// Why it cannot be promoted. The old primary always can, as the last resort.
    pub(super) fn bar(&self, answer: &Answer) -> Option<&'static str> {
        if answer.status.position.is_none() || answer.status.condition.loading {
            Some("it has no whole data set")
        } else if self.was_primary(answer) {
            None
        } else if answer.member.priority == 0 {
            Some("its priority is 0")
        } else {
            answer.status.leaving.then_some("it is shutting down")
        }
    }

    /// What counts against a candidate, gravest first.
    fn drawbacks(&self, answer: &Answer) -> [(bool, &'static str); 7] {
        let is_behind = answer.progress < self.best;
        let has_less = |other: &Answer| other.status.condition.has_keys && self.best.is_none();
        let is_empty = !answer.status.condition.has_keys && self.answers.iter().any(has_less);
        let restarted = self.evidence == Some(Evidence::AllRestarted);
        let resumes = restarted && self.was_primary(answer) && !is_behind;
        [
            (is_behind && self.slow.contains(&answer.node()), "it did not catch up promptly"),
            (self.target != Some(answer.node()), "another node was the target"),
            (is_empty, "it is empty"),
            (!resumes, "the last primary came back with as much data"),
            (is_behind && self.has_diverged(answer), "it would need a full resync first"),
            (self.was_primary(answer), REPLACED),
            (answer.status.condition.disk_failing, "it cannot write to its disk"),
        ]
    }

    /// The lowest wins.
    fn rank(&self, answer: &Answer) -> impl Ord + use<> {
        let drawbacks = self.drawbacks(answer).map(|(applies, _)| applies);
        (drawbacks, answer.member.priority, Reverse(answer.progress), answer.node())
    }

    /// Why each member was chosen or passed over.
    pub(super) fn explain(&self, winner: &Answer) -> Vec<Candidate> {
        let candidate = |member: &Member| {
            let chosen = member.process == winner.member.process;
            let reason = match self.answer(member.process.node) {
                None => "it did not answer".to_owned(),
                Some(_) if chosen => self.merit(winner),
                Some(loser) => self.shortfall(loser, winner),
            };
            Candidate { address: member.address.to_string(), chosen, reason }
        };
        self.group.members.iter().map(candidate).collect()
    }

    fn merit(&self, winner: &Answer) -> String {
        let offset = winner.status.position.map_or(0, |at| at.offset);
        let standing = if self.is_witness(winner) { "in sync" } else { "not in sync" };
        format!("priority {}, offset {offset}, {standing}", winner.member.priority)
    }

    fn shortfall(&self, loser: &Answer, winner: &Answer) -> String {
        let mut pairs = self.drawbacks(loser).into_iter().zip(self.drawbacks(winner));
        let drawback = pairs.find(|(own, winners)| own.0 && !winners.0).map(|(own, _)| own.1);
        let (own, winners) = (loser.member.priority, winner.member.priority);
        let was_replaced = self.target.is_some() && self.was_primary(loser);
        let drawback = was_replaced.then_some(REPLACED).or(drawback);
        if let Some(reason) = self.bar(loser).or(drawback) {
            reason.to_owned()
        } else if own != winners {
            format!("its priority {own} comes after {winners}")
        } else if loser.progress < winner.progress {
            let behind = winner.progress.unwrap_or(0) - loser.progress.unwrap_or(0);
            format!("it is {behind} bytes behind")
        } else {
            "it has the same priority and offset, and a higher id".to_owned()
        }
    }
}
