//! What nodes and sentinels have in common with each other and with Redis's files.

use sha2::{Digest, Sha256};

use crate::kind::{Args, Choice, Custom, Only, WRONG_ARGUMENT_COUNT};
use crate::{Error, Secret, Table};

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

const NO_TLS: &str = "Baton has no TLS, and won't fall back to plain text unasked";
const NO_ACL: &str = "Baton has no ACL users; protect the default user with `requirepass`";
const NO_CLUSTER: &str = "Baton has no cluster mode";

crate::settings! {
    /// Switches for features that Baton lacks. Ignoring one that is on would be unsafe.
    pub struct Absent {
        "Features that Baton lacks" {
            /// There is no cluster mode.
            cluster_enabled: () = (), Only("no", NO_CLUSTER), immutable;
            /// There is no TLS.
            tls_port: () = (), Only("0", NO_TLS);
            /// There is no TLS.
            tls_replication: () = (), Only("no", NO_TLS);
            /// There are no ACL users.
            aclfile: () = (), Only("", NO_ACL), immutable;
            /// Only the line that Redis writes for an unrestricted default user. A password in it
            /// must be that of `requirepass`.
            user: Vec<Vec<u8>> = Vec::new(), DEFAULT_USER, file_only;
        }
    }
}

const DEFAULT_USER: Custom<Vec<Vec<u8>>> =
    Custom { syntax: "default on nopass|#HASH ~* &* +@all", apply: default_user };

fn default_user(hashes: &mut Vec<Vec<u8>>, args: &Args) -> Result<(), String> {
    let [name, rules @ ..] = args else { return Err(WRONG_ARGUMENT_COUNT.into()) };
    let (mut on, mut keys, mut commands, mut nopass) = (false, false, false, false);
    for rule in rules {
        match &rule.to_ascii_lowercase()[..] {
            b"on" => on = true,
            b"~*" | b"allkeys" => keys = true,
            b"+@all" | b"allcommands" => commands = true,
            b"nopass" => nopass = true,
            b"&*" | b"allchannels" | b"sanitize-payload" | b"skip-sanitize-payload" => {}
            [b'#', hash @ ..] => hashes.push(hash.to_vec()),
            _ => return Err(NO_ACL.into()),
        }
    }
    let unrestricted = on && keys && commands && (nopass || !hashes.is_empty());
    if name == b"default" && unrestricted { Ok(()) } else { Err(NO_ACL.into()) }
}

impl Absent {
    /// Fails if a `user default` line asks for a password that `requirepass` doesn't provide.
    pub fn check_password(&self, requirepass: Option<&Secret>) -> Result<(), Error> {
        let hash = requirepass.map(|secret| format!("{:x}", Sha256::digest(secret.expose())));
        if self.user.iter().all(|asked| hash.as_ref().is_some_and(|it| it.as_bytes() == asked)) {
            return Ok(());
        }
        Err(Error::new("`user default`", "its password must be that of `requirepass`"))
    }
}

impl<C: Clone + Default + 'static> Table<C> {
    /// Adds the directives of Redis 7.2 that neither a node nor a sentinel has a use for.
    pub fn with_redis_directives(self) -> Self {
        self.refuse(&["loadmodule"], "Baton has no modules")
            .ignore(&["enable-module-command"], "Baton has no modules")
            .ignore(CLUSTER, NO_CLUSTER)
            .ignore(TLS, "Baton has no TLS")
            .ignore(&["acllog-max-len", "acl-pubsub-default"], "Baton has no ACL users")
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
];

const TLS: &[&str] = &[
    "tls-auth-clients",
    "tls-ca-cert-dir",
    "tls-ca-cert-file",
    "tls-cert-file",
    "tls-ciphers",
    "tls-ciphersuites",
    "tls-client-cert-file",
    "tls-client-key-file",
    "tls-client-key-file-pass",
    "tls-cluster",
    "tls-dh-params-file",
    "tls-key-file",
    "tls-key-file-pass",
    "tls-prefer-server-ciphers",
    "tls-protocols",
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
