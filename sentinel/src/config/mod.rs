//! A sentinel's configuration: what its file says, and how that meets what was changed at run time.

mod declared;
mod groups;
mod live;
mod table;

use std::ffi::OsString;
use std::sync::LazyLock;

use baton_proto::Address;
use baton_proto::access::Credentials;
use baton_proto::acl::{Acl, Catalog};
use baton_settings::acl::AclSettings;
use baton_settings::log::LogSettings;
use baton_settings::redis::Absent;
use baton_settings::tls::TlsSettings;
use baton_settings::{Error, Loaded, Table};

pub(crate) use self::declared::apply_file;
pub(crate) use self::groups::{GroupOption, OptionError, check_name, set_options};
pub(crate) use self::live::LiveConfig;
pub(crate) use self::table::Config;

/// What Redis Sentinel writes into its file.
const REDIS_STATE: &[&str] = &[
    "sentinel config-epoch",
    "sentinel current-epoch",
    "sentinel known-replica",
    "sentinel known-slave",
    "sentinel leader-epoch",
    "sentinel myid",
];
const DATA_NODES_ONLY: &[&str] = &[
    "databases",
    "hz",
    "latency-tracking",
    "latency-tracking-info-percentiles",
    "masterauth",
    "masteruser",
];

static TABLE: LazyLock<Table<Config>> = LazyLock::new(|| {
    Table::new(Config::rows())
        .nest(groups::rows(), |config| &config.groups, |config| &mut config.groups)
        .nest(AclSettings::rows(), |config| &config.acl, |config| &mut config.acl)
        .nest(TlsSettings::rows(), |config| &config.tls, |config| &mut config.tls)
        .nest(LogSettings::rows(), |config| &config.log, |config| &mut config.log)
        .nest(Absent::rows(), |config| &config.absent, |config| &mut config.absent)
        .with_redis_directives()
        .ignore(REDIS_STATE, "Baton keeps its state in `dir`, and finds replicas by itself")
        .ignore(DATA_NODES_ONLY, "a sentinel has no use for it")
        .ignore(&["unixsocket", "unixsocketperm"], "a sentinel listens on TCP only")
        .ignore(&["sentinel rename-command"], "sentinels control nodes over gRPC")
        .ignore(&["sentinel master-reboot-down-after-period"], "a restart always counts as down")
});

/// The sentinel's part of the configuration reference, in Markdown.
pub fn settings_reference() -> String {
    TABLE.start_up_reference()
}

/// Reads a sentinel's command line, `[FILE] [--directive value ...]`, and the files that it names.
pub(crate) fn load(args: Vec<OsString>) -> Result<Loaded<Config>, Error> {
    let mut loaded = TABLE.load(args)?;
    let config = &mut loaded.config;
    config.file = loaded.file.clone();
    config.dir = config.dir.canonicalize().map_err(|cause| Error::new("`dir`", cause))?;
    config.tls.read_files(&config.dir).map_err(|cause| Error::new("TLS", cause))?;
    if config.main_port() == 0 {
        return Err(Error::new(
            "`port`",
            "it is 0 and there is no `tls-port`, so nothing could connect",
        ));
    }
    if config.peers.is_empty() {
        config.peers = config.known_sentinels.clone();
    }
    let mut highest_quorum = 1;
    for (name, declaration) in &config.groups {
        let record = declaration.record(config);
        let record = record.map_err(|cause| Error::new(format_args!("group `{name}`"), cause))?;
        highest_quorum = highest_quorum.max(record.settings.quorum as usize);
    }
    if highest_quorum > config.peers.len() + 1 {
        loaded.warnings.push(missing_peers(highest_quorum, config));
    }
    Ok(loaded)
}

fn missing_peers(quorum: usize, config: &Config) -> String {
    let line = |number| format!("`sentinel peer HOST{number} {}`", config.peer_port());
    let lines: Vec<_> = (1..=(quorum * 2 - 1).min(5)).map(line).collect();
    format!(
        "a quorum of {quorum} cannot be reached, so nothing will fail over: sentinels do not \
         discover each other. Add a line for each sentinel to every sentinel's file: {}",
        lines.join(", ")
    )
}

impl Config {
    /// The port that names the process.
    pub(crate) fn main_port(&self) -> u16 {
        self.tls.main_port(self.port)
    }

    /// The port at which nodes and sentinels reach it.
    pub(crate) fn peer_port(&self) -> u16 {
        self.tls.peer_port(self.port)
    }

    /// The users that it starts with.
    pub(crate) fn open_acl(
        &self,
        catalog: Catalog,
        warnings: &mut Vec<String>,
    ) -> Result<Acl, Error> {
        self.acl.open(catalog, &self.dir, self.protected_mode, self.requirepass.as_ref(), warnings)
    }

    fn peer_credentials(&self) -> Credentials {
        let password = self.peer_password.as_ref().or(self.requirepass.as_ref());
        Credentials {
            user: self.peer_user.clone().map(String::into_bytes),
            password: password.map(|secret| secret.expose().to_vec()),
            tls: self.tls.connector.clone(),
        }
    }

    /// Whether a group may begin at `address`.
    pub(crate) fn check_primary(&self, address: &Address) -> Result<(), String> {
        if address.ip().is_none() && !self.resolve_hostnames {
            return Err(format!("{address} has a host name, and resolve-hostnames is no"));
        }
        Ok(())
    }
}
