//! The output of `--json`. Fields are named as in `topology.proto`, which explains them, but enums
//! are lower-case words, numbers are numbers, and what is absent is null.

use baton_proto::v1::{
    Deployment, FailoverReport, GroupView, NodeView, SentinelView, TopologyUpdate,
};
use serde_json::{Value, json};

use super::variant;

pub(crate) fn update(update: &TopologyUpdate) -> Value {
    json!({
        "deployment": update.deployment.as_ref().map(deployment),
        "events": list(&update.events, |event| json!({
            "time_unix_ms": event.time_unix_ms,
            "name": event.name,
            "detail": event.detail,
            "group": text(&event.group),
        })),
        "missed_events": update.missed_events,
    })
}

pub(crate) fn deployment(deployment: &Deployment) -> Value {
    json!({
        "groups": list(&deployment.groups, group),
        "sentinels": list(&deployment.sentinels, sentinel),
        "has_majority": deployment.has_majority,
    })
}

pub(crate) fn group(group: &GroupView) -> Value {
    json!({
        "name": group.name,
        "id": text(&group.id),
        "epoch": group.epoch,
        "primary_address": text(&group.primary_address),
        "nodes": list(&group.nodes, node),
        "options": group.options.map(|options| json!({
            "durability": variant(options.durability().as_str_name()),
            "quorum": options.quorum,
            "down_after_ms": options.down_after_ms,
            "lease_ms": options.lease_ms,
            "failover_timeout_ms": options.failover_timeout_ms,
            "parallel_syncs": options.parallel_syncs,
        })),
        "paused": group.paused,
        "failover": group.failover.as_ref().map(failover),
        "waiting_for": text(&group.waiting_for),
        "survives_primary_loss": group.survives_primary_loss,
        "verdict": group.verdict,
    })
}

pub(crate) fn failover(report: &FailoverReport) -> Value {
    json!({
        "group": report.group,
        "epoch": report.epoch,
        "cause": report.cause,
        "started_unix_ms": report.started_unix_ms,
        "duration_ms": report.duration_ms,
        "outcome": variant(report.outcome().as_str_name()),
        "old_primary": report.old_primary,
        "new_primary": text(&report.new_primary),
        "steps": list(&report.steps, |step| json!({ "name": step.name, "after_ms": step.after_ms })),
        "candidates": list(&report.candidates, |candidate| json!({
            "address": candidate.address,
            "chosen": candidate.chosen,
            "reason": candidate.reason,
        })),
        "note": text(&report.note),
    })
}

/// Protobuf says "absent" with an empty string.
pub(crate) fn text(text: &str) -> Value {
    if text.is_empty() { Value::Null } else { text.into() }
}

fn node(node: &NodeView) -> Value {
    json!({
        "id": text(&node.id),
        "address": node.address,
        "client_address": text(&node.client_address),
        "role": variant(node.role().as_str_name()),
        "health": variant(node.health().as_str_name()),
        "problem": text(&node.problem),
        "upstream": text(&node.upstream),
        "link_up": node.link_up,
        "in_sync": node.in_sync,
        "offset": node.offset,
        "lag_bytes": node.lag_bytes,
        "lag_ms": node.lag_ms,
        "priority": node.priority,
        "holds_lease": node.holds_lease,
        "resync": node.resync.map(|resync| json!({
            "received_bytes": resync.received_bytes,
            "total_bytes": (resync.total_bytes > 0).then_some(resync.total_bytes),
        })),
        "last_seen_ms": node.last_seen_ms,
    })
}

fn sentinel(sentinel: &SentinelView) -> Value {
    json!({
        "id": text(&sentinel.id),
        "address": sentinel.address,
        "leader": sentinel.leader,
        "answering": sentinel.answering,
        "reachable": sentinel.reachable,
        "voter": sentinel.voter,
    })
}

fn list<T>(items: &[T], each: impl Fn(&T) -> Value) -> Value {
    items.iter().map(each).collect()
}
