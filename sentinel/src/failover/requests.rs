//! What an operator can ask of a group. Each request yields the record's next version, or a refusal
//! that says why not.

use baton_proto::Address;

use super::election::Election;
use super::{Failover, Group, Member, Record, Scene, Step, Suspicion};

#[derive(Clone, Debug, Default)]
pub struct FailoverRequest {
    /// The node to promote: its address, or its id or the start of it.
    pub to: Option<String>,
    /// Promote even if it cannot be shown that no acknowledged write is lost.
    pub force: bool,
    /// Only check the request.
    pub dry_run: bool,
}

#[derive(Debug)]
pub struct Granted {
    pub record: Record,
    pub may_lose: Option<String>,
}

/// Where Redis has a code for the case, the message starts with it.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("{0:?} does not name exactly one node of the group")]
    NoSuchNode(String),
    #[error("INPROG Failover already in progress")]
    InProgress,
    #[error("NOGOODSLAVE No suitable replica to promote{0}")]
    NoCandidate(String),
    #[error("{0}")]
    Unsafe(String),
}

impl<'a> Scene<'a> {
    pub fn request_failover(&self, request: &FailoverRequest) -> Result<Granted, Refusal> {
        let Some(group) = &self.record.group else { return self.force_formation(request) };
        let target = request.to.as_deref().map(|name| group.find(name)).transpose()?;
        let is_well = self.suspicion(group, group.primary) == Suspicion::None;
        match &group.failover {
            None if is_well => self.switch_over(group, target),
            None => self.fail_over(group, target, request.force),
            Some(_) if group.is_deposed() && request.force => self.fail_over(group, target, true),
            Some(failover) if failover.step == Step::Promote && !is_well => {
                self.fail_over(group, target, request.force)
            }
            Some(_) => Err(Refusal::InProgress),
        }
    }

    fn switch_over(&self, group: &'a Group, target: Option<&Member>) -> Result<Granted, Refusal> {
        let chosen = match target {
            Some(target) if target.process == group.primary => {
                return Err(Refusal::Unsafe(format!("{} is the primary already.", target.address)));
            }
            Some(target) => {
                let linked = |it: &Member| self.live(it).filter(|it| it.condition.link_up);
                let election = Election::new(group, self.record.settings.durability, linked);
                vet(&election, Some(target), "it is down, or not replicating")?
            }
            None => vet(&self.successors(group), None, "")?,
        };
        let failover = Failover::new(group, Step::Pause, Some(chosen.process.node));
        let record = self.begin(group, failover, "An operator asked for a switchover.".to_owned());
        Ok(Granted { record, may_lose: None })
    }

    fn fail_over(
        &self,
        group: &'a Group,
        target: Option<&Member>,
        forced: bool,
    ) -> Result<Granted, Refusal> {
        let forecast = self.forecast(group);
        vet(&forecast, target, "it does not answer")?;
        if forecast.evidence.is_none() && !forced {
            let holders = forecast.names_of_missing(" or ");
            return Err(Refusal::Unsafe(format!(
                "Only {holders} is known to have every acknowledged write. Wait for it, or force \
                 the failover."
            )));
        }
        let target = target.map(|member| member.process.node);
        let record = match group.failover.clone().filter(|_| group.is_deposed()) {
            Some(begun) => {
                let failover = Some(Failover { forced, target: target.or(begun.target), ..begun });
                let mut record = self.record.with(Group { failover, ..group.clone() });
                record.report(|report| report.log(self.wall, "was forced by an operator"));
                record
            }
            None => {
                let verb = if forced { "forced" } else { "asked for" };
                let cause = format!("An operator {verb} a failover while the primary was down.");
                let failover = Failover { forced, ..Failover::new(group, Step::Fence, target) };
                self.begin(group, failover, cause)
            }
        };
        Ok(Granted { record, may_lose: forecast.risk() })
    }

    fn force_formation(&self, request: &FailoverRequest) -> Result<Granted, Refusal> {
        let Err(waiting) = self.form(false) else { return Err(Refusal::InProgress) };
        if !request.force || request.to.is_some() {
            return Err(Refusal::Unsafe(waiting));
        }
        let record = self.form(true).map_err(Refusal::Unsafe)?;
        let may_lose = format!("{waiting} Data that the new primary lacks is lost.");
        Ok(Granted { record, may_lose: Some(may_lose) })
    }

    pub fn remove_node(&self, name: &str) -> Result<Record, Refusal> {
        let group = self.record.group.as_ref().ok_or_else(|| Refusal::NoSuchNode(name.into()))?;
        let member = group.find(name)?;
        match self.reason_to_keep(group, member) {
            Some(reason) => Err(Refusal::Unsafe(format!("{} {reason}.", member.address))),
            None => Ok(self.record.with(group.without(|it| it.process == member.process))),
        }
    }

    /// Forgets the members that are down and hold nothing of their own.
    pub fn reset(&self) -> Record {
        let Some(group) = &self.record.group else { return self.record.clone() };
        self.record.with(group.without(|member| self.reason_to_keep(group, member).is_none()))
    }

    fn reason_to_keep(&self, group: &Group, member: &Member) -> Option<&'static str> {
        if member.process.node == group.primary.node {
            Some("is the primary: fail over first")
        } else if self.suspicion(group, member.process) < Suspicion::Silent {
            Some("is not down: stop it first")
        } else {
            group.is_holder(member.process.node).then_some(
                "is still in the in-sync set, as when min-replicas-to-write needs it: add a \
                 replica first",
            )
        }
    }

    /// Starts to release the nodes. They keep their roles, and go on without sentinels.
    pub fn remove_group(&self) -> Record {
        Record { removed: true, ..self.record.clone() }
    }
}

/// The member to promote: `target` if it can be, and otherwise the election's winner.
fn vet<'a>(
    election: &Election<'a>,
    target: Option<&Member>,
    if_absent: &str,
) -> Result<&'a Member, Refusal> {
    let Some(target) = target else {
        return election.winner().map(|it| it.member).ok_or(Refusal::NoCandidate(String::new()));
    };
    let refuse = |why| Refusal::NoCandidate(format!(": not {}, as {why}", target.address));
    let answer = election.answer(target.process.node).ok_or_else(|| refuse(if_absent))?;
    election.bar(answer).map_or(Ok(answer.member), |why| Err(refuse(why)))
}

impl Group {
    /// Of two members that have had one address, the address names the later.
    fn find(&self, name: &str) -> Result<&Member, Refusal> {
        let found = if let Ok(address) = name.parse::<Address>() {
            let is_at = |it: &&Member| {
                it.address == address || it.client_address.as_ref() == Some(&address)
            };
            self.members.iter().rfind(is_at)
        } else {
            let has_id = |it: &&Member| it.process.node.to_string().starts_with(name);
            let mut matches = self.members.iter().filter(has_id);
            matches.next().filter(|_| !name.is_empty() && matches.next().is_none())
        };
        found.ok_or_else(|| Refusal::NoSuchNode(name.to_owned()))
    }
}
