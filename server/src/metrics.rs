//! The node's Prometheus metrics. A scrape never takes the engine's lock: what only the engine
//! knows is copied out once a second, and the rest is what the control plane sees.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use baton_proto::metrics::{self, Page};
use baton_proto::port::Listeners;
use parking_lot::Mutex;

use crate::engine::clients::ClientKind;
use crate::engine::clock::Tick;
use crate::engine::stats::CommandStats;
use crate::engine::{Engine, memory};
use crate::node::Node;

const SAMPLE_PERIOD: Duration = Duration::from_secs(1);

/// Serves on the current runtime, which must not be the workers'.
pub(crate) fn start(node: &Arc<Node>, listeners: Listeners) -> io::Result<()> {
    let latest = Arc::new(Mutex::new((Instant::now(), Page::default())));
    let (sampled, slot) = (node.clone(), latest.clone());
    node.workers.spawn(async move {
        loop {
            let page = sample(&mut *sampled.lock().await);
            *slot.lock() = (Instant::now(), page);
            tokio::time::sleep(SAMPLE_PERIOD).await;
        }
    });
    let node = node.clone();
    metrics::spawn(listeners, node.acl.clone(), move || {
        let (taken, mut page) = latest.lock().clone();
        let age = taken.elapsed().as_secs_f64();
        page.number("sample_age_seconds", "The age of the figures from the engine.", age);
        add_status(&node, &mut page);
        page
    })
}

#[rustfmt::skip]
fn add_status(node: &Node, page: &mut Page) {
    let (oversight, status) = (&node.oversight, node.oversight.status());
    let (links, offset) = (oversight.links(), status.position.map_or(0, |it| it.offset));
    let is_serving = status.is_primary && oversight.holds_lease(Tick::now());
    page.flag("primary", "Whether the node is a primary that may answer as one.", is_serving);
    page.flag("fenced", "Whether the node has no role.", !status.is_primary && status.upstream.is_none());
    page.flag("loading", "Whether the data is being loaded.", status.loading);
    page.flag("disk_failing", "Whether writes are refused because of the disk.", status.disk_failing);
    page.flag("replication_link_up", "Whether the node has a link to a primary.", status.link_is_up);
    page.flag("replication_resyncing", "Whether a full resync is being received.", status.resync.is_some());
    page.number("replication_offset_bytes", "The position in the replication stream.", offset);
    page.number("connected_replicas", "Replicas that follow the stream.", links.iter().filter(|it| it.is_online()).count());
    page.number("engine_busy_seconds", "How long the engine has been held without a break.", oversight.busy_for().as_secs_f64());
}

#[rustfmt::skip]
fn sample(engine: &mut Engine) -> Page {
    let mut page = Page::default();
    let clients = || engine.clients.iter().filter(|(_, it)| it.kind != ClientKind::Replica);
    page.number("connected_clients", "Open connections, without those of replicas.", clients().count());
    page.number("blocked_clients", "Clients in a blocking command.", clients().filter(|(_, it)| it.blocked.is_some()).count());
    page.number("max_clients", "The setting maxclients.", engine.config.maxclients);
    page.number("memory_used_bytes", "Allocated memory.", engine.memory.measure());
    page.number("memory_resident_bytes", "Resident memory.", memory::resident());
    page.number("memory_max_bytes", "The setting maxmemory.", engine.config.maxmemory);
    page.number("keys", "Keys in all databases.", engine.store.key_count());
    page.number("unsaved_changes", "Changes since the last snapshot.", engine.persistence.changes);
    page.number("last_save_timestamp_seconds", "When the last snapshot was saved.", engine.persistence.last_save);
    let stats = &engine.stats;
    for (name, help, count) in [
        ("connections_total", "Connections accepted.", stats.connections_received),
        ("rejected_connections_total", "Connections turned away.", stats.rejected_connections),
        ("network_input_bytes_total", "Bytes from clients.", stats.net_input_bytes),
        ("network_output_bytes_total", "Bytes to clients.", stats.net_output_bytes),
        ("error_replies_total", "Error replies.", stats.error_replies),
        ("keyspace_hits_total", "Reads that found their key.", stats.keyspace_hits),
        ("keyspace_misses_total", "Reads that did not.", stats.keyspace_misses),
        ("expired_keys_total", "Keys that expired.", stats.expired_keys),
        ("evicted_keys_total", "Keys evicted at maxmemory.", stats.evicted_keys),
        ("full_resyncs_total", "Full resyncs served.", stats.sync_full),
        ("partial_resyncs_total", "Partial resyncs served.", stats.sync_partial_ok),
    ] {
        page.number(name, help, count);
    }
    let mut by_command = |name: &str, help: &str, value: fn(CommandStats) -> f64| {
        let mut family = page.family(name, help);
        for command in engine.commands.all().filter(|it| stats.commands[it.id].calls > 0) {
            family.sample(&[("command", &command.full_name)], value(stats.commands[command.id]));
        }
    };
    by_command("commands_total", "Commands run.", |it| it.calls as f64);
    by_command("command_seconds_total", "Time spent in commands.", |it| it.micros as f64 / 1e6);
    page
}
