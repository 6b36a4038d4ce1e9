//! What nodes and sentinels have in common with each other and with Redis's files.

use crate::Table;
use crate::kind::{Choice, Only};

/// Whether to tell a service manager when the process is ready.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Supervised {
    No,
    Systemd,
    /// As `Systemd` if `NOTIFY_SOCKET` is set.
    Auto,
}

pub const SUPERVISED: Choice<Supervised> =
    Choice(&[("no", Supervised::No), ("systemd", Supervised::Systemd), ("auto", Supervised::Auto)]);

const NO_CLUSTER: &str = "Baton has no cluster mode";

crate::settings! {
    /// Switches for features that Baton lacks. Ignoring one that is on would be unsafe.
    pub struct Absent {
        "Features that Baton lacks" {
            /// There is no cluster mode.
            cluster_enabled: () = (), Only("no", NO_CLUSTER), immutable;
        }
    }
}

impl<C: Clone + Default + 'static> Table<C> {
    /// Adds the directives of Redis 7.2 that neither a node nor a sentinel has a use for.
    pub fn with_redis_directives(self) -> Self {
        self.refuse(&["loadmodule"], "Baton has no modules")
            .ignore(&["enable-module-command"], "Baton has no modules")
            .ignore(CLUSTER, NO_CLUSTER)
            .refuse(KEY_PASSWORDS, "Baton reads only keys that are not encrypted")
            .ignore(
                TLS_TUNING,
                "Baton offers only forward-secret AEAD ciphers, and tunes TLS itself",
            )
            .ignore(SYSLOG, "Baton logs to standard output or `logfile`")
            .ignore(PROCESS, "Baton leaves the process and its sockets as the system sets them up")
    }
}

const CLUSTER: &[&str] = &[
    "cluster-allow-pubsubshard-when-down",
    "cluster-allow-reads-when-down",
    "cluster-allow-replica-migration",
    "cluster-announce-bus-port",
    "cluster-announce-hostname",
    "cluster-announce-human-nodename",
    "cluster-announce-ip",
    "cluster-announce-port",
    "cluster-announce-tls-port",
    "cluster-config-file",
    "cluster-link-sendbuf-limit",
    "cluster-migration-barrier",
    "cluster-node-timeout",
    "cluster-port",
    "cluster-preferred-endpoint-type",
    "cluster-replica-no-failover",
    "cluster-replica-validity-factor",
    "cluster-require-full-coverage",
    "cluster-slave-no-failover",
    "cluster-slave-validity-factor",
    "tls-cluster",
];

const KEY_PASSWORDS: &[&str] = &["tls-client-key-file-pass", "tls-key-file-pass"];

const TLS_TUNING: &[&str] = &[
    "tls-ciphers",
    "tls-ciphersuites",
    "tls-dh-params-file",
    "tls-prefer-server-ciphers",
    "tls-session-cache-size",
    "tls-session-cache-timeout",
    "tls-session-caching",
];

const SYSLOG: &[&str] = &[
    "always-show-logo",
    "crash-log-enabled",
    "crash-memcheck-enabled",
    "ignore-warnings",
    "syslog-enabled",
    "syslog-facility",
    "syslog-ident",
];

const PROCESS: &[&str] = &[
    "aof-rewrite-cpulist",
    "bgsave-cpulist",
    "bind-source-addr",
    "bio-cpulist",
    "disable-thp",
    "locale-collate",
    "oom-score-adj",
    "oom-score-adj-values",
    "proc-title-template",
    "server-cpulist",
    "set-proc-title",
    "socket-mark-id",
];
