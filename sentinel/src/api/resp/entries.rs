//! The entries of `SENTINEL MASTERS`, `REPLICAS` and `SENTINELS`, field for field in Redis's order:
//! some clients read them by position.

use baton_proto::resp::Reply;
use baton_proto::v1::node_view::Role;

use crate::consensus::{Member, long_id};
use crate::monitor::{Endpoint, NodeSnapshot, Snapshot};
use crate::sentinel::Sentinel;

#[derive(Default)]
pub(super) struct Entry(Vec<(&'static str, String)>);

/// What all three kinds of entry begin with.
struct Instance<'a> {
    name: String,
    endpoint: &'a Endpoint,
    run_id: String,
    flags: &'a [(&'a str, bool)],
    silence_ms: u64,
}

impl Entry {
    pub(super) fn primary(sentinel: &Sentinel, group: &Snapshot) -> Self {
        let (node, settings) = (&group.primary, &group.record.settings);
        // Clients that go by these flags must pass over a primary that cannot be vouched for.
        let is_down = node.sdown || group.view.primary_address.is_empty();
        let flags = [
            ("s_down", is_down),
            ("o_down", group.odown),
            ("master", true),
            ("failover_in_progress", group.view.failover.is_some()),
        ];
        let mut entry = Self::node(sentinel, group, node, group.view.name.clone(), &flags);
        entry.add("config-epoch", group.view.epoch);
        entry.add("num-slaves", group.replicas.len());
        entry.add("num-other-sentinels", sentinel.store.roster().borrow().others().count());
        entry.add("quorum", settings.quorum);
        entry.add("failover-timeout", settings.failover_timeout);
        entry.add("parallel-syncs", settings.parallel_syncs);
        for (name, script) in [
            ("notification-script", &settings.notification_script),
            ("client-reconfig-script", &settings.client_reconfig_script),
        ] {
            script.iter().for_each(|script| entry.add(name, script));
        }
        entry
    }

    pub(super) fn replica(sentinel: &Sentinel, group: &Snapshot, node: &NodeSnapshot) -> Self {
        let name = sentinel.for_clients(&node.endpoint).to_string();
        let flags = [("s_down", node.sdown), ("slave", true)];
        let mut entry = Self::node(sentinel, group, node, name, &flags);
        let upstream = node.upstream.as_ref().map(|upstream| sentinel.for_clients(upstream));
        entry.add("master-link-down-time", 0);
        entry.add("master-link-status", if node.view.link_up { "ok" } else { "err" });
        entry.add("master-host", upstream.as_ref().map_or("?", |address| address.host()));
        entry.add("master-port", upstream.as_ref().map_or(0, |address| address.port()));
        entry.add("slave-priority", node.view.priority);
        entry.add("slave-repl-offset", node.view.offset);
        entry.add("replica-announced", u8::from(node.announced));
        entry
    }

    pub(super) fn sentinel(sentinel: &Sentinel, group: &Snapshot, peer: &Member) -> Self {
        let instance = Instance {
            name: long_id(peer.id),
            endpoint: &sentinel.endpoint_of(peer),
            run_id: long_id(peer.id),
            flags: &[("s_down", !peer.reachable), ("sentinel", true)],
            silence_ms: 0,
        };
        let mut entry = Self::instance(sentinel, group, instance);
        let leader = sentinel.store.roster().borrow().leader;
        entry.add("last-hello-message", 0);
        entry.add("voted-leader", leader.map_or_else(|| "?".to_owned(), long_id));
        entry.add("voted-leader-epoch", group.view.epoch);
        entry
    }

    pub(super) fn write(&self, out: &mut Reply) {
        out.map(self.0.len());
        for (name, value) in &self.0 {
            out.bulk(name);
            out.bulk(value);
        }
    }

    fn node(
        sentinel: &Sentinel,
        group: &Snapshot,
        node: &NodeSnapshot,
        name: String,
        flags: &[(&str, bool)],
    ) -> Self {
        let uptime = sentinel.started.elapsed().as_millis() as u64;
        let silence_ms = node.view.last_seen_ms.unwrap_or(uptime);
        let (endpoint, run_id) = (&node.endpoint, node.run_id.clone());
        let mut entry =
            Self::instance(sentinel, group, Instance { name, endpoint, run_id, flags, silence_ms });
        entry.add("info-refresh", silence_ms);
        entry.add(
            "role-reported",
            if node.view.role() == Role::Primary { "master" } else { "slave" },
        );
        entry.add("role-reported-time", silence_ms);
        entry
    }

    fn instance(sentinel: &Sentinel, group: &Snapshot, instance: Instance) -> Self {
        let address = sentinel.for_clients(instance.endpoint);
        let flags: Vec<_> =
            instance.flags.iter().filter(|(_, on)| *on).map(|(it, _)| *it).collect();
        let mut entry = Self::default();
        entry.add("name", instance.name);
        entry.add("ip", address.host());
        entry.add("port", address.port());
        entry.add("runid", instance.run_id);
        entry.add("flags", flags.join(","));
        entry.add("link-pending-commands", 0);
        entry.add("link-refcount", 1);
        entry.add("last-ping-sent", 0);
        entry.add("last-ok-ping-reply", instance.silence_ms);
        entry.add("last-ping-reply", instance.silence_ms);
        entry.add("down-after-milliseconds", group.record.settings.down_after);
        entry
    }

    fn add(&mut self, name: &'static str, value: impl ToString) {
        self.0.push((name, value.to_string()));
    }
}
