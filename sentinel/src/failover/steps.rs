//! A failover, step by step: pause (in a switchover), fence, catch up, outwait the lease, promote.
//! Each function returns the record's next version, or `None` while there is something to wait for.

use baton_proto::control::{InSync, Millis, PAUSE_LIMIT, Role, Status};
use baton_proto::ids::{NodeId, Process};

use super::election::{Answer, Election, Evidence};
use super::{Failover, Group, Member, Outcome, Record, Scene, Step, Suspicion};

/// How long a candidate may take to fetch what it lacks, if the lease is not longer.
const CATCH_UP_LIMIT: Millis = 250;
/// How long a forced failover waits, beyond one lease, for proof that the lease is over.
const FORCE_PATIENCE: Millis = 1_000;

impl<'a> Scene<'a> {
    pub(super) fn advance_failover(&self, group: &'a Group) -> Option<Record> {
        match &group.failover {
            Some(failover) if group.is_deposed() => self.elect(group, failover),
            _ if self.must_replace_primary(group) => Some(self.replace_primary(group)),
            Some(failover) if failover.step == Step::Pause => self.end_pause(group, failover),
            Some(_) => self.finish(group),
            None => self.hand_over(group),
        }
    }

    /// What an election would come to if the primary were lost now.
    pub(super) fn forecast(&self, group: &'a Group) -> Election<'a> {
        let survivor = |it: &Member| self.live(it).filter(|_| it.process != group.primary);
        Election::new(group, self.record.settings.durability, survivor)
    }

    /// The election among the nodes that have carried out this very version of the record, and so
    /// acknowledge nothing more to the deposed primary.
    pub(super) fn election(&self, group: &'a Group) -> Election<'a> {
        let fenced = |it: &Member| self.live(it).filter(|it| it.obeyed == self.stamp(group));
        Election::new(group, self.record.settings.durability, fenced)
    }

    /// A failover that could not end would only stop the replicas' reads, and a primary that the
    /// sentinels alone have lost.
    fn must_replace_primary(&self, group: &'a Group) -> bool {
        !self.record.paused && self.is_agreed_down(group) && self.forecast(group).is_feasible()
    }

    fn replace_primary(&self, group: &Group) -> Record {
        let (votes, strongest) = self.poll.votes(&self.clock, group);
        let primary = group.name_of(group.primary.node);
        let symptom = match strongest {
            Suspicion::Gone => "has exited or restarted".to_owned(),
            _ => format!("did not answer for {} ms", self.record.settings.down_after),
        };
        let voters = self.council.voters.len();
        let cause = format!("{primary} {symptom}; {votes} of {voters} sentinels agreed.");
        self.begin(group, Failover::new(group, Step::Fence, None), cause)
    }

    /// A primary that is alive but cannot go on gets a planned switchover.
    fn hand_over(&self, group: &'a Group) -> Option<Record> {
        let status = self.live_primary(group).filter(|_| !self.record.paused)?;
        let last_failed =
            self.record.history.last().is_some_and(|it| it.outcome == Outcome::Aborted);
        let may_retry = || self.step_has_lasted(self.record.settings.failover_timeout);
        let trouble = if status.leaving {
            "is shutting down"
        } else if status.condition.disk_failing && (!last_failed || may_retry()) {
            "cannot write to its disk"
        } else {
            return None;
        };
        let successors = self.successors(group);
        let target = successors.winner()?;
        if !status.leaving && target.status.condition.disk_failing {
            return None;
        }
        let cause = format!("{} {trouble}.", group.name_of(group.primary.node));
        Some(self.begin(group, Failover::new(group, Step::Pause, Some(target.node())), cause))
    }

    /// The election among the replicas that could take over in a switchover. Those outside the
    /// in-sync set may be far behind, and stand only if no one in it can.
    pub(super) fn successors(&self, group: &'a Group) -> Election<'a> {
        let among = |only_in_sync: bool| {
            Election::new(group, self.record.settings.durability, |member| {
                let stands = !only_in_sync || group.in_sync.members.contains(&member.process);
                self.live(member).filter(|status| stands && status.condition.link_up)
            })
        };
        Some(among(true)).filter(|it| it.winner().is_some()).unwrap_or_else(|| among(false))
    }

    pub(super) fn begin(&self, group: &Group, failover: Failover, cause: String) -> Record {
        let mut record = self.record.clone();
        record.open_report(group, self.wall, cause);
        let Some(target) = failover.target.filter(|_| failover.step == Step::Pause) else {
            return self.depose(record, group, failover);
        };
        let step = format!("paused writes for {}", group.name_of(target));
        record.report(|report| report.log(self.wall, step));
        record.with(Group { failover: Some(failover), ..group.clone() })
    }

    /// From this version on, the primary gets no lease from a sentinel and no change of its in-sync
    /// set, so it cannot rid itself of the replicas that stop acknowledging.
    fn depose(&self, mut record: Record, group: &Group, failover: Failover) -> Record {
        let epoch = group.epoch.next();
        record.report(|report| {
            report.epoch = epoch;
            report.log(self.wall, "raised the epoch to fence every node");
        });
        let failover = Some(Failover { step: Step::Fence, ..failover });
        record.with(Group { epoch, failover, deferred: Vec::new(), ..group.clone() })
    }

    fn end_pause(&self, group: &Group, failover: &Failover) -> Option<Record> {
        let primary = self.live_primary(group).filter(|it| it.obeyed == self.stamp(group));
        if primary.and_then(|status| status.reign.as_ref()).is_some_and(|reign| reign.drained) {
            return Some(self.depose(self.record.clone(), group, failover.clone()));
        }
        let limit = self.record.settings.failover_timeout.min(PAUSE_LIMIT);
        self.step_has_lasted(limit).then(|| {
            let mut record = self.record.with(Group { failover: None, ..group.clone() });
            let why = format!("The target did not catch up in {limit} ms, so the primary resumed.");
            record.report(|report| report.abort(self.wall, why));
            record
        })
    }

    fn elect(&self, group: &'a Group, failover: &Failover) -> Option<Record> {
        let election = self.election(group);
        if election.evidence.is_none() && !failover.forced || self.expects_more(group, &election) {
            return None;
        }
        let winner = election.winner()?;
        if winner.progress < election.best {
            return self.catch_up(group, failover, winner, election.source()?);
        }
        let outwaited = self.lease_is_over(group, &election)
            || failover.forced && self.step_has_lasted(group.longest_lease() + FORCE_PATIENCE);
        if outwaited { self.promote(group, failover, &election, winner) } else { None }
    }

    /// A member that seems well may be the preferred one, or in `async` the most advanced. It gets
    /// one lease to answer each version of the record, which mostly has to be waited out anyway.
    fn expects_more(&self, group: &Group, election: &Election) -> bool {
        let lease = group.lease.length;
        let can_answer = |it: &Status| it.condition.busy < lease && !it.condition.loading;
        let is_expected = |member: &Member| {
            election.answer(member.process.node).is_none()
                && self.suspicion(group, member.process) == Suspicion::None
                && self.live(member).is_none_or(can_answer)
        };
        group.members.iter().any(is_expected) && !self.clock.reached(self.revised_at + lease)
    }

    fn catch_up(
        &self,
        group: &Group,
        failover: &Failover,
        winner: &Answer,
        source: &Answer,
    ) -> Option<Record> {
        let step = Step::CatchUp { winner: winner.member.process, source: source.member.process };
        let mut next = Failover { step, ..failover.clone() };
        let (fetcher, holder) = (&winner.member.address, &source.member.address);
        let entry = if failover.step != step {
            format!("told {fetcher} to catch up from {holder}")
        } else if !failover.slow.contains(&winner.node())
            && self.step_has_lasted(group.lease.length.max(CATCH_UP_LIMIT))
        {
            next.slow.push(winner.node());
            format!("found {fetcher} slow to catch up")
        } else {
            return None;
        };
        let mut record = self.record.with(Group { failover: Some(next), ..group.clone() });
        record.report(|report| report.log(self.wall, entry));
        Some(record)
    }

    /// Whether the deposed primary has stopped answering for good.
    pub(super) fn lease_is_over(&self, group: &Group, election: &Election) -> bool {
        // A process that has restarted forgot its leases and its promises, but they end within one
        // lease of when its successor was first heard.
        let has_let_go = |process: Process, promise_of: fn(&Status) -> Millis| {
            let Some(answer) = election.answer(process.node) else { return false };
            self.sighting(&answer.member.address).is_some_and(|sighting| {
                self.clock.reached(if answer.member.process == process {
                    sighting.heard + promise_of(answer.status)
                } else {
                    sighting.process_since + group.longest_lease()
                })
            })
        };
        // A lease from the replicas takes all of them, so one that has let go ends it.
        let replicas = &group.in_sync.members;
        let by_replicas =
            replicas.is_empty() || replicas.iter().any(|&it| has_let_go(it, |it| it.promised));
        let by_sentinels =
            group.lease_terms().all(|terms| self.poll.has_outwaited(&self.clock, group, terms));
        has_let_go(group.primary, |_| 0) || by_replicas && by_sentinels
    }

    fn promote(
        &self,
        group: &Group,
        failover: &Failover,
        election: &Election,
        winner: &Answer,
    ) -> Option<Record> {
        let mut next = Group {
            primary: winner.member.process,
            lineage: group.lineage.after_promotion(winner.status.position?, self.new_history()),
            lease: self.wanted_lease(),
            former_lease: None,
            failover: Some(Failover { step: Step::Promote, ..failover.clone() }),
            ..group.clone()
        };
        // The witnesses stay in the set, so the group survives losing the new primary at once.
        let others = || election.answers.iter().filter(|answer| answer.node() != winner.node());
        let stays = |answer: &&Answer| {
            let is_complete = election.is_witness(answer) || answer.progress == election.best;
            let can_follow =
                answer.progress.is_some() && next.declared_relay(answer.member).is_none();
            is_complete && can_follow && !answer.status.leaving
        };
        let members: Vec<_> = others().filter(stays).map(|answer| answer.member.process).collect();
        let needs_full_resync = |answer: &&Answer| {
            !members.contains(&answer.member.process)
                && !answer.status.position.is_some_and(|at| next.lineage.contains(at))
        };
        let resyncing = others().filter(needs_full_resync).map(Answer::node);
        next.deferred =
            resyncing.skip(self.record.settings.parallel_syncs.max(1) as usize).collect();
        next.in_sync = InSync { serial: group.in_sync.serial.saturating_add(1), members };

        let mut record = self.record.with(next);
        record.report(|report| {
            report.new_primary = winner.member.address.to_string();
            report.candidates = election.explain(winner);
            report.note = election.risk().unwrap_or_default();
            report
                .log(self.wall, format!("saw the lease end, and chose {}", winner.member.address));
        });
        Some(record)
    }

    /// Whether the primary on record has been seen to take up its role.
    pub fn has_taken_over(&self, group: &Group) -> bool {
        self.live_primary(group).is_some_and(|status| {
            status.obeyed.epoch == group.epoch && status.role == Role::Primary
        })
    }

    fn finish(&self, group: &Group) -> Option<Record> {
        self.has_taken_over(group).then(|| {
            let mut record = self.record.with(Group { failover: None, ..group.clone() });
            record.report(|report| {
                report.log(self.wall, "saw the primary take up its role");
                report.outcome = Outcome::Completed;
            });
            record
        })
    }
}

impl Election<'_> {
    /// What a promotion on this evidence may lose, if anything beyond what the durability allows.
    pub(super) fn risk(&self) -> Option<String> {
        Some(match self.evidence {
            Some(Evidence::Witness) => return None,
            Some(Evidence::AllRestarted) => {
                "The primary and every in-sync replica restarted: what was not on disk is gone."
                    .to_owned()
            }
            Some(Evidence::BestAtHand) => {
                "No replica was in sync: what none had received is gone.".to_owned()
            }
            None => format!(
                "Acknowledged writes held only by {} are lost, even if it comes back; and if the \
                 old primary still runs, it may answer clients until a sentinel reaches it.",
                self.names_of_missing(" or ")
            ),
        })
    }

    pub(super) fn names_of_missing(&self, joint: &str) -> String {
        let names: Vec<_> = self.missing_holders().map(|it| it.address.to_string()).collect();
        names.join(joint)
    }
}

impl Failover {
    pub(super) fn new(group: &Group, step: Step, target: Option<NodeId>) -> Self {
        Self { step, former: group.primary.node, target, forced: false, slow: Vec::new() }
    }
}
