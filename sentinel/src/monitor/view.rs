//! A group as the sentinel's APIs show it.

use std::net::IpAddr;
use std::sync::Arc;

use baton_proto::Address;
use baton_proto::control::{Dialer, Millis, Role, Status};
use baton_proto::v1::node_view::{Health, Role as ViewRole};
use baton_proto::v1::{self, failover_report, group_options};

use crate::failover::{Durability, Group, Member, Outcome, Record, Report, Scene, Suspicion};

/// A command that has run this long makes its node show as busy.
const BUSY_AFTER: Millis = 500;

pub(crate) struct Snapshot {
    pub view: v1::GroupView,
    pub record: Arc<Record>,
    /// Until the nodes are found, the address in `sentinel monitor`.
    pub primary: NodeSnapshot,
    pub replicas: Vec<NodeSnapshot>,
    /// A quorum holds the primary to be down.
    pub odown: bool,
}

pub(crate) struct NodeSnapshot {
    pub view: v1::NodeView,
    pub endpoint: Endpoint,
    pub upstream: Option<Endpoint>,
    pub run_id: String,
    pub announced: bool,
    /// It is down, or is a replica that cannot serve yet.
    pub sdown: bool,
}

/// Where clients reach a node.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Endpoint {
    pub address: Address,
    /// `None` if the name has not resolved, or the operator chose it for clients.
    pub ip: Option<IpAddr>,
}

pub(super) struct Viewer<'a> {
    pub scene: &'a Scene<'a>,
    pub dialer: &'a Dialer,
}

impl Viewer<'_> {
    pub(super) fn snapshot(&self, name: &str, record: &Arc<Record>, now: Millis) -> Snapshot {
        let scene = self.scene;
        let group = scene.record.group.as_ref();
        let named = group.and_then(|group| Some((group, scene.named_primary(group)?)));
        let primary =
            named.map_or_else(|| self.seed(), |(group, it)| self.node(group, it, true, now));
        let mut replicas = Vec::new();
        if let Some((group, primary)) = named {
            let listed = |it: &&Member| it.process != primary.process && !group.is_succeeded(it);
            replicas.extend(
                group.members.iter().filter(listed).map(|it| self.node(group, it, false, now)),
            );
            replicas.sort_by(|a, b| a.view.address.cmp(&b.view.address));
        }
        let verdict = scene.verdict();
        let vouched = group.is_some_and(|group| scene.can_vouch(group));
        let under_way = record.history.last().filter(|it| it.outcome == Outcome::UnderWay);
        let view = v1::GroupView {
            name: name.to_owned(),
            id: group.map(|group| group.id.to_string()).unwrap_or_default(),
            epoch: group.map_or(0, |group| group.epoch.0),
            primary_address: if vouched {
                primary.endpoint.address.to_string()
            } else {
                String::new()
            },
            nodes: std::iter::once(&primary).chain(&replicas).map(|it| it.view.clone()).collect(),
            options: Some(options(record)),
            paused: record.paused,
            failover: under_way.map(|it| report(name, it)),
            waiting_for: scene.waiting_for().unwrap_or_default(),
            survives_primary_loss: verdict.is_ok(),
            verdict: verdict.unwrap_or_else(|why_not| why_not),
        };
        let odown = group.is_some_and(|group| scene.is_agreed_down(group));
        Snapshot { view, record: record.clone(), primary, replicas, odown }
    }

    pub(super) fn endpoint(&self, member: &Member) -> Endpoint {
        let address = member.client_address.as_ref().unwrap_or(&member.address).clone();
        let has_own_host = address.host() != member.address.host();
        Endpoint { ip: self.dialer.ip(&member.address).filter(|_| !has_own_host), address }
    }

    fn seed(&self) -> NodeSnapshot {
        let address = &self.scene.record.seed;
        let broken = self.scene.sighting(address).and_then(|sighting| sighting.broken.as_ref());
        let view = v1::NodeView {
            address: address.to_string(),
            client_address: address.to_string(),
            health: broken.map_or(Health::Unspecified, |_| Health::Down).into(),
            problem: broken
                .map(|it| format!("It does not answer: {}.", it.cause))
                .unwrap_or_default(),
            ..Default::default()
        };
        let endpoint = Endpoint { address: address.clone(), ip: self.dialer.ip(address) };
        let (run_id, sdown) = (String::new(), broken.is_some());
        NodeSnapshot { view, endpoint, upstream: None, run_id, announced: true, sdown }
    }

    fn node(&self, group: &Group, member: &Member, is_primary: bool, now: Millis) -> NodeSnapshot {
        let scene = self.scene;
        let sighting = scene.sighting(&member.address);
        let last = sighting.and_then(|sighting| sighting.status.as_deref());
        let last = last.filter(|status| status.process.node == member.process.node);
        let live = scene.live(member);
        let is_down = scene.suspicion(group, member.process) >= Suspicion::Silent;
        let upstream = group.relay_of(member).or_else(|| scene.named_primary(group));
        let upstream = upstream.filter(|_| !is_primary);
        let reign = scene.live_primary(group).and_then(|primary| primary.reign.as_ref());
        let lag = reign.and_then(|it| it.lags.iter().find(|lag| lag.node == member.process.node));
        let endpoint = self.endpoint(member);
        let view = v1::NodeView {
            id: member.process.node.to_string(),
            address: member.address.to_string(),
            client_address: endpoint.address.to_string(),
            role: last.map_or(ViewRole::Unspecified, role).into(),
            health: if is_down { Health::Down } else { last.map_or(Health::Unspecified, health) }
                .into(),
            problem: if is_down {
                self.why_down(group, member)
            } else {
                live.and_then(problem).unwrap_or_default()
            },
            upstream: upstream.map(|it| it.address.to_string()).unwrap_or_default(),
            link_up: live.is_some_and(|it| it.condition.link_up && it.obeyed.epoch == group.epoch),
            in_sync: group.in_sync.members.contains(&member.process),
            offset: last.and_then(|status| status.position).map_or(0, |at| at.offset),
            lag_bytes: lag.map(|lag| lag.bytes),
            lag_ms: lag.map(|lag| lag.time),
            priority: member.priority,
            holds_lease: live.is_some_and(Status::is_leased),
            resync: live.and_then(|status| status.condition.resync).map(|resync| v1::ResyncView {
                received_bytes: resync.received,
                total_bytes: resync.total,
            }),
            last_seen_ms: sighting
                .zip(last)
                .map(|(sighting, _)| now.saturating_sub(sighting.heard)),
        };
        NodeSnapshot {
            view,
            endpoint,
            upstream: upstream.map(|upstream| self.endpoint(upstream)),
            run_id: last.map(|status| status.profile.run_id.clone()).unwrap_or_default(),
            announced: last.is_none_or(|status| status.profile.announced),
            sdown: is_down || !is_primary && !last.is_some_and(|status| status.condition.serving),
        }
    }

    fn why_down(&self, group: &Group, member: &Member) -> String {
        let broken = self.scene.sighting(&member.address).and_then(|it| it.broken.as_ref());
        match (self.scene.live_at(&member.address), broken) {
            (Some(there), _) if there.group().is_some_and(|id| id != group.id) => {
                "A node of another group answers at its address.".to_owned()
            }
            (Some(there), _) if there.process.node != member.process.node => {
                "Another node answers at its address.".to_owned()
            }
            (Some(there), _) if there.process != member.process => "It has restarted.".to_owned(),
            (Some(there), _) => {
                format!("It has been in one command for {} s.", there.condition.busy / 1000)
            }
            (None, Some(broken)) => format!("It does not answer: {}.", broken.cause),
            (None, None) => "It does not answer.".to_owned(),
        }
    }
}

fn role(status: &Status) -> ViewRole {
    match status.role {
        Role::Primary => ViewRole::Primary,
        Role::Replica => ViewRole::Replica,
        Role::Fenced => ViewRole::Fenced,
    }
}

fn health(status: &Status) -> Health {
    if status.condition.loading || status.condition.resync.is_some() {
        Health::Loading
    } else if status.condition.busy >= BUSY_AFTER {
        Health::Busy
    } else {
        Health::Up
    }
}

fn problem(status: &Status) -> Option<String> {
    let condition = &status.condition;
    if let Some(cause) = condition.link_error.as_ref().filter(|_| !condition.link_up) {
        Some(format!("It cannot replicate: {}.", cause.trim_end_matches('.')))
    } else if condition.disk_failing {
        Some("It cannot write to its disk.".to_owned())
    } else {
        status.leaving.then(|| "It is shutting down.".to_owned())
    }
}

fn options(record: &Record) -> v1::GroupOptions {
    let settings = &record.settings;
    let durability = match settings.durability {
        Durability::Sync => group_options::Durability::Sync,
        Durability::Async => group_options::Durability::Async,
    };
    v1::GroupOptions {
        durability: durability.into(),
        quorum: settings.quorum,
        down_after_ms: settings.down_after,
        lease_ms: settings.lease,
        failover_timeout_ms: settings.failover_timeout,
        parallel_syncs: settings.parallel_syncs,
    }
}

pub(super) fn report(group: &str, report: &Report) -> v1::FailoverReport {
    let outcome = match report.outcome {
        Outcome::UnderWay => failover_report::Outcome::UnderWay,
        Outcome::Completed => failover_report::Outcome::Completed,
        Outcome::Aborted => failover_report::Outcome::Aborted,
    };
    let steps = report.steps.iter().cloned();
    let candidates = report.candidates.iter().cloned();
    v1::FailoverReport {
        group: group.to_owned(),
        epoch: report.epoch.0,
        cause: report.cause.clone(),
        started_unix_ms: report.started,
        duration_ms: report.steps.last().map_or(0, |&(_, after)| after),
        outcome: outcome.into(),
        old_primary: report.old_primary.clone(),
        new_primary: report.new_primary.clone(),
        steps: steps.map(|(name, after_ms)| failover_report::Step { name, after_ms }).collect(),
        candidates: candidates
            .map(|it| failover_report::Candidate {
                address: it.address,
                chosen: it.chosen,
                reason: it.reason,
            })
            .collect(),
        note: report.note.clone(),
    }
}
