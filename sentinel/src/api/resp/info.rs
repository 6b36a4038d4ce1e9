//! `INFO` on a sentinel.

use baton_proto::REDIS_VERSION;

use super::session::Session;
use crate::consensus::long_id;
use crate::sentinel::Sentinel;

type Lines = Vec<String>;
type Section = (&'static str, fn(&Sentinel) -> Lines);

const SECTIONS: [Section; 4] =
    [("Server", server), ("Clients", clients), ("Stats", stats), ("Sentinel", groups)];

impl Session {
    pub(super) fn info(&mut self, asked: &[Vec<u8>]) {
        let is_asked = |name: &str| asked.iter().any(|it| it.eq_ignore_ascii_case(name.as_bytes()));
        let all = asked.is_empty() || ["all", "default", "everything"].into_iter().any(is_asked);
        let sections = SECTIONS.iter().filter(|(name, _)| all || is_asked(name));
        let text = |(name, lines): &Section| {
            format!("# {name}\r\n{}\r\n", lines(&self.sentinel).join("\r\n"))
        };
        let sections: Vec<_> = sections.map(text).collect();
        self.out.verbatim(b"txt", sections.join("\r\n"));
    }
}

fn server(sentinel: &Sentinel) -> Lines {
    let (config, uptime) = (sentinel.config(), sentinel.started.elapsed().as_secs());
    let file = config.file.as_ref().map(|path| path.display().to_string()).unwrap_or_default();
    vec![
        format!("redis_version:{REDIS_VERSION}"),
        format!("baton_version:{}", env!("CARGO_PKG_VERSION")),
        "redis_mode:sentinel".into(),
        format!("arch_bits:{}", usize::BITS),
        format!("process_id:{}", std::process::id()),
        format!("run_id:{}", long_id(sentinel.store.run_id())),
        format!("tcp_port:{}", config.main_port()),
        format!("uptime_in_seconds:{uptime}"),
        format!("uptime_in_days:{}", uptime / 86_400),
        format!("config_file:{}", file.replace(['\r', '\n'], " ")),
    ]
}

fn clients(sentinel: &Sentinel) -> Lines {
    let (connected, ..) = sentinel.clients.counts();
    vec![
        format!("connected_clients:{connected}"),
        format!("maxclients:{}", sentinel.config().maxclients),
    ]
}

fn stats(sentinel: &Sentinel) -> Lines {
    let (_, received, rejected) = sentinel.clients.counts();
    vec![
        format!("total_connections_received:{received}"),
        format!("rejected_connections:{rejected}"),
    ]
}

fn groups(sentinel: &Sentinel) -> Lines {
    let (groups, scripts) = (sentinel.snapshots(), sentinel.scripts.pending());
    let roster = sentinel.store.roster().borrow().clone();
    let running = scripts.iter().filter(|job| job.running.is_some()).count();
    let mut lines = vec![
        format!("sentinel_masters:{}", groups.len()),
        "sentinel_tilt:0".into(),
        "sentinel_tilt_since_seconds:-1".into(),
        format!("sentinel_running_scripts:{running}"),
        format!("sentinel_scripts_queue_length:{}", scripts.len()),
        "sentinel_simulate_failure_flags:0".into(),
        format!("sentinel_leader:{}", roster.leader.map(long_id).unwrap_or_default()),
        format!("sentinel_has_majority:{}", u8::from(roster.has_majority)),
        format!("sentinel_voters:{}", roster.members.iter().filter(|it| it.voter).count()),
    ];
    lines.extend(groups.iter().enumerate().map(|(index, group)| {
        let status = match (group.odown, group.primary.sdown) {
            (true, _) => "odown",
            (false, true) => "sdown",
            (false, false) => "ok",
        };
        format!(
            "master{index}:name={},status={status},address={},slaves={},sentinels={}",
            group.view.name,
            sentinel.for_clients(&group.primary.endpoint),
            group.replicas.len(),
            roster.members.len(),
        )
    }));
    lines
}
