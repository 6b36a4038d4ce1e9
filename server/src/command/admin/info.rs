//! `INFO`. Fields have Redis's names; those about machinery that Baton lacks are left out.

use std::fmt::{Display, Write};
use std::sync::atomic::Ordering::Relaxed;

use baton_proto::acl::Reason;
use nix::sys::resource::{UsageWho, getrusage};

use crate::REDIS_VERSION;
use crate::command::prelude::*;
use crate::engine::Engine;
use crate::engine::clients::ClientKind;
use crate::engine::memory::Breakdown;
use crate::engine::pubsub::Topic;
use crate::engine::stats::CommandStats;
use crate::store::reclaim;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("info", -1, ANY_STATE | DANGEROUS, Keys::None, "[section [section ...]]", info),
];

type Section = fn(&mut Engine, &mut Report);

const SECTIONS: &[(&str, Section)] = &[
    ("Server", server),
    ("Clients", clients),
    ("Memory", memory),
    ("Persistence", |engine, report| engine.report_persistence(report)),
    ("Stats", stats),
    ("Replication", |engine, report| engine.report_replication(report)),
    ("CPU", cpu),
    ("Modules", |_, _| {}),
    ("Commandstats", commandstats),
    ("Errorstats", errorstats),
    ("Cluster", |_, report| report.flag("cluster_enabled", false)),
    ("Keyspace", keyspace),
];

/// The text of an `INFO` reply.
#[derive(Default)]
pub(crate) struct Report(String);

impl Report {
    /// A line break in `value` becomes a space, so that no value can pose as a field.
    pub(crate) fn field(&mut self, name: &str, value: impl Display) {
        let _ = write!(self.0, "{name}:{}\r\n", value.to_string().replace(char::is_control, " "));
    }

    pub(crate) fn flag(&mut self, name: &str, value: bool) {
        self.field(name, u8::from(value));
    }

    fn size(&mut self, name: &str, bytes: usize) {
        self.field(name, bytes);
        let magnitude = bytes.max(1).ilog(1024);
        let scaled = bytes as f64 / 1024f64.powi(magnitude as i32);
        let unit = ["B", "K", "M", "G", "T", "P", "E"][magnitude as usize];
        self.field(
            &format!("{name}_human"),
            format_args!("{scaled:.*}{unit}", if magnitude == 0 { 0 } else { 2 }),
        );
    }
}

fn info(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let asked = |name: &str| args[1..].iter().any(|arg| is(arg, name));
    let mut report = Report::default();
    for &(title, section) in SECTIONS {
        let by_default = title != "Commandstats" && (args.len() == 1 || asked("default"));
        if by_default || asked(title) || asked("all") || asked("everything") {
            let gap = if report.0.is_empty() { "" } else { "\r\n" };
            report.0 += &format!("{gap}# {title}\r\n");
            section(ctx.engine, &mut report);
        }
    }
    out.verbatim(b"txt", report.0);
    Ok(())
}

fn server(engine: &mut Engine, report: &mut Report) {
    let uptime = engine.clock.tick.since(Default::default()).as_secs();
    report.field("redis_version", REDIS_VERSION);
    report.field("baton_version", env!("CARGO_PKG_VERSION"));
    report.field("redis_mode", "standalone");
    report.field("os", format_args!("{} {}", std::env::consts::OS, std::env::consts::ARCH));
    report.field("arch_bits", usize::BITS);
    report.field("process_id", std::process::id());
    report.field("run_id", engine.oversight.run_id);
    report.field("tcp_port", engine.config.main_port());
    report.field("server_time_usec", engine.clock.wall_micros());
    report.field("uptime_in_seconds", uptime);
    report.field("uptime_in_days", uptime / 86_400);
    report.field("executable", std::env::current_exe().unwrap_or_default().display());
    report.field("config_file", engine.config.config_file.clone().unwrap_or_default().display());
}

fn clients(engine: &mut Engine, report: &mut Report) {
    let clients = || engine.clients.iter().map(|(_, client)| client);
    let timed =
        clients().filter(|client| client.blocked.as_ref().is_some_and(|it| it.deadline.is_some()));
    report.field(
        "connected_clients",
        clients().filter(|client| client.kind != ClientKind::Replica).count(),
    );
    report.field("maxclients", engine.config.maxclients);
    report.field(
        "client_recent_max_input_buffer",
        clients().map(|it| it.handle.input_size.load(Relaxed)).max().unwrap_or(0),
    );
    report.field(
        "client_recent_max_output_buffer",
        clients().map(|it| it.handle.output_size.load(Relaxed)).max().unwrap_or(0),
    );
    report.field(
        "blocked_clients",
        clients().filter(|client| client.blocked.is_some() || client.postponed).count(),
    );
    report.field("tracking_clients", engine.tracking.clients.len());
    report.field("clients_in_timeout_table", timed.count());
    report.field("total_blocking_keys", engine.blocking.key_count());
    report.field("total_blocking_keys_on_nokey", engine.blocking.key_count_waking_on_delete());
}

fn memory(engine: &mut Engine, report: &mut Report) {
    let (parts, scripts) = (Breakdown::of(engine), &engine.scripts);
    report.size("used_memory", parts.used);
    report.size("used_memory_rss", parts.resident);
    report.size("used_memory_peak", parts.peak);
    report.field("used_memory_overhead", parts.overhead());
    report.field("used_memory_startup", parts.at_start);
    report.field("used_memory_dataset", parts.dataset());
    report.size("used_memory_lua", parts.scripts);
    report.field("used_memory_vm_functions", parts.functions);
    report.field("number_of_cached_scripts", scripts.cache.count());
    report.field("number_of_functions", scripts.libraries.totals().functions);
    report.field("number_of_libraries", scripts.libraries.totals().libraries);
    report.size("maxmemory", engine.config.maxmemory);
    report.field("maxmemory_policy", engine.config.maxmemory_policy.name());
    report.field(
        "mem_fragmentation_ratio",
        format_args!("{:.2}", parts.resident as f64 / parts.used.max(1) as f64),
    );
    report.field("mem_fragmentation_bytes", parts.unused());
    report.field("mem_not_counted_for_evict", engine.memory_exempt_from_limit());
    report.field("mem_total_replication_buffers", parts.replication);
    report.field("mem_clients_normal", parts.clients);
    report.field("mem_allocator", "jemalloc");
    report.field("lazyfree_pending_objects", reclaim::pending());
    report.field("lazyfreed_objects", reclaim::freed());
}

fn stats(engine: &mut Engine, report: &mut Report) {
    let (stats, tracking) = (&engine.stats, &engine.tracking);
    let [commands, input, output] = stats.rates();
    report.field("instantaneous_ops_per_sec", commands.round());
    report.field("instantaneous_input_kbps", format_args!("{:.2}", input / 1024.0));
    report.field("instantaneous_output_kbps", format_args!("{:.2}", output / 1024.0));
    for (name, count) in [
        ("total_connections_received", stats.connections_received),
        ("total_commands_processed", stats.commands_processed),
        ("total_net_input_bytes", stats.net_input_bytes + stats.net_repl_input_bytes),
        ("total_net_output_bytes", stats.net_output_bytes + stats.net_repl_output_bytes),
        ("total_net_repl_input_bytes", stats.net_repl_input_bytes),
        ("total_net_repl_output_bytes", stats.net_repl_output_bytes),
        ("rejected_connections", stats.rejected_connections),
        ("sync_full", stats.sync_full),
        ("sync_partial_ok", stats.sync_partial_ok),
        ("sync_partial_err", stats.sync_partial_err),
        ("expired_keys", stats.expired_keys),
        ("evicted_keys", stats.evicted_keys),
        ("keyspace_hits", stats.keyspace_hits),
        ("keyspace_misses", stats.keyspace_misses),
        // `MIGRATE` keeps no connections.
        ("migrate_cached_sockets", 0),
        ("total_snapshots", stats.snapshots),
        ("total_error_replies", stats.error_replies),
        ("client_query_buffer_limit_disconnections", stats.input_limit_disconnections),
        ("client_output_buffer_limit_disconnections", stats.output_limit_disconnections),
        ("acl_access_denied_auth", engine.acl.refusals(Reason::Auth)),
        ("acl_access_denied_cmd", engine.acl.refusals(Reason::Command)),
        ("acl_access_denied_key", engine.acl.refusals(Reason::Key)),
        ("acl_access_denied_channel", engine.acl.refusals(Reason::Channel)),
    ] {
        report.field(name, count);
    }
    for (name, count) in [
        ("pubsub_channels", engine.pubsub.of(Topic::Channel).len()),
        ("pubsub_patterns", engine.pubsub.of(Topic::Pattern).len()),
        ("pubsubshard_channels", engine.pubsub.of(Topic::Shard).len()),
        ("slave_expires_tracked_keys", engine.expiry.local_len()),
        ("tracking_total_keys", tracking.readers.len()),
        ("tracking_total_items", tracking.readers.values().map(|readers| readers.len()).sum()),
        ("tracking_total_prefixes", tracking.prefixes.len()),
    ] {
        report.field(name, count);
    }
}

fn cpu(_: &mut Engine, report: &mut Report) {
    let Ok(usage) = getrusage(UsageWho::RUSAGE_SELF) else { return };
    for (name, time) in
        [("used_cpu_sys", usage.system_time()), ("used_cpu_user", usage.user_time())]
    {
        report.field(name, format_args!("{}.{:06}", time.tv_sec(), time.tv_usec()));
    }
}

fn commandstats(engine: &mut Engine, report: &mut Report) {
    for command in engine.commands.all() {
        let stats @ CommandStats { calls, micros, rejected, failed } =
            engine.stats.commands[command.id];
        if stats != CommandStats::default() {
            let each = micros as f64 / calls.max(1) as f64;
            let line = format_args!(
                "calls={calls},usec={micros},usec_per_call={each:.2},rejected_calls={rejected},failed_calls={failed}"
            );
            report.field(&format!("cmdstat_{}", command.full_name), line);
        }
    }
}

fn errorstats(engine: &mut Engine, report: &mut Report) {
    for (code, count) in &engine.stats.errors {
        report.field(&format!("errorstat_{code}"), format_args!("count={count}"));
    }
}

fn keyspace(engine: &mut Engine, report: &mut Report) {
    for (index, db) in engine.store.dbs().iter().enumerate().filter(|(_, db)| db.len() > 0) {
        let mean_ttl = db
            .mean_deadline()
            .map_or(0, |deadline| deadline.saturating_sub(engine.clock.now).max(0));
        report.field(
            &format!("db{index}"),
            format_args!("keys={},expires={},avg_ttl={mean_ttl}", db.len(), db.volatile_len()),
        );
    }
}
