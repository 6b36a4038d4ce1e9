//! The sentinel's Prometheus metrics: its view of the sentinels, of each group and of each node.

use baton_proto::metrics::Page;
use baton_proto::v1::failover_report::Outcome;
use baton_proto::v1::node_view::Health;
use baton_proto::v1::{FailoverReport, GroupView, NodeView};

use crate::sentinel::Sentinel;

/// A name, its help text, and the value if there is one.
type Metric<T> = (&'static str, &'static str, fn(&T) -> Option<f64>);

#[rustfmt::skip]
const OF_GROUP: &[Metric<GroupView>] = &[
    ("group_has_primary", "Whether a primary serves.", |it| flag(!it.primary_address.is_empty() && it.waiting_for.is_empty())),
    ("group_survives_primary_loss", "Whether a failover would succeed now.", |it| flag(it.survives_primary_loss)),
    ("group_failover_under_way", "Whether a failover is under way.", |it| flag(it.failover.is_some())),
    ("group_paused", "Whether automatic failover is switched off.", |it| flag(it.paused)),
    ("group_epoch", "Rises with every change of primary.", |it| Some(it.epoch as f64)),
];

#[rustfmt::skip]
const OF_NODE: &[Metric<NodeView>] = &[
    ("node_up", "Whether the node is not counted as down.", |it| flag(it.health() != Health::Down)),
    ("node_holds_lease", "Whether it holds the primary's lease.", |it| flag(it.holds_lease)),
    ("node_in_sync", "Whether it is in the in-sync set.", |it| flag(it.in_sync)),
    ("node_lag_bytes", "How far a replica is behind.", |it| it.lag_bytes.map(|lag| lag as f64)),
    ("node_lag_seconds", "For how long it has been.", |it| it.lag_ms.map(seconds)),
];

#[rustfmt::skip]
const OF_LAST_FAILOVER: &[Metric<FailoverReport>] = &[
    ("group_last_failover_timestamp_seconds", "When the last completed failover began.", |it| Some(seconds(it.started_unix_ms))),
    ("group_last_failover_duration_seconds", "How long it took.", |it| Some(seconds(it.duration_ms))),
];

#[rustfmt::skip]
pub(crate) fn collect(sentinel: &Sentinel) -> Page {
    let (mut page, roster) = (Page::default(), sentinel.store.roster().borrow().clone());
    let voters = || roster.members.iter().filter(|member| member.voter);
    page.flag("sentinel_has_majority", "Whether this sentinel is in touch with a majority.", roster.has_majority);
    page.flag("sentinel_leader", "Whether it leads the sentinels.", roster.is_leader());
    page.number("sentinel_voters", "Sentinels with a vote.", voters().count());
    page.number("sentinel_reachable_voters", "Those that it reaches, itself included.", voters().filter(|it| it.reachable).count());
    page.number("connected_clients", "Open connections, without those of replicas.", sentinel.clients.counts().0);
    add_groups(sentinel, &mut page);
    page
}

fn add_groups(sentinel: &Sentinel, page: &mut Page) {
    let groups: Vec<_> = sentinel.snapshots().into_iter().map(|snapshot| snapshot.view).collect();
    let (mut views, mut nodes, mut failovers) = (Vec::new(), Vec::new(), Vec::new());
    for group in &groups {
        let name = ("group", group.name.as_str());
        let history = sentinel.monitor.history(&group.name).unwrap_or_default();
        let last = history.into_iter().find(|report| report.outcome() == Outcome::Completed);
        views.push((vec![name], group.clone()));
        nodes.extend(group.nodes.iter().map(|it| (vec![name, ("node", &*it.address)], it.clone())));
        failovers.extend(last.map(|report| (vec![name], report)));
    }
    add(page, OF_GROUP, &views);
    add(page, OF_NODE, &nodes);
    add(page, OF_LAST_FAILOVER, &failovers);
}

fn add<T>(page: &mut Page, metrics: &[Metric<T>], subjects: &[(Vec<(&str, &str)>, T)]) {
    for (name, help, value) in metrics {
        let mut family = page.family(name, help);
        for (labels, subject) in subjects {
            value(subject).into_iter().for_each(|value| family.sample(labels, value));
        }
    }
}

fn flag(value: bool) -> Option<f64> {
    Some(u8::from(value).into())
}

fn seconds(millis: u64) -> f64 {
    millis as f64 / 1000.0
}
