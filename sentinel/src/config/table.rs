//! One row for each setting of the sentinel itself. The comments are the reference page.

use std::path::PathBuf;
use std::time::Duration;

use baton_proto::Address;
use baton_settings::Secret;
use baton_settings::acl::AclSettings;
use baton_settings::kind::{
    Args, Bind, Bool, Custom, Directory, FilePath, Int, Password, Scalar, Seconds, Text,
    WRONG_ARGUMENT_COUNT, utf8, words,
};
use baton_settings::log::LogSettings;
use baton_settings::redis::{Absent, SUPERVISED, Supervised};
use baton_settings::tls::TlsSettings;

use super::groups::Declarations;

const INT: u32 = i32::MAX as u32;

baton_settings::settings! {
    /// A sentinel's settings.
    pub(crate) struct Config {
        "Network" {
            /// The TCP port for clients, operators and other sentinels. 0 leaves only `tls-port`.
            port: u16 = 26379, Int(0, 65535);
            /// Serves Prometheus metrics at `/metrics` on the `bind` addresses, over plain HTTP
            /// and with no password. 0 serves none.
            metrics_port: u16 = 0, Int(0, 65535);
            /// The addresses to listen on. One that starts with `-` is skipped if the machine
            /// lacks it. `*` and `::*` are all IPv4 and all IPv6 addresses.
            bind: Vec<String> = Bind::everywhere(), Bind;
            /// The length of the queue of connections not yet accepted.
            tcp_backlog: u32 = 511, Int(0, INT.into());
            /// The idle time before TCP keepalive probes. 0 sends none.
            tcp_keepalive: Duration = Duration::from_secs(300), Seconds(0, INT);
            /// Closes a client that has been idle this long, unless it subscribes. 0 never does.
            timeout: Duration = Duration::ZERO, Seconds(0, INT);
            /// The most RESP connections at one time.
            maxclients: usize = 10_000, Int(1, u32::MAX.into());
        }
        "Process" {
            /// The folder for the sentinel's state. The configuration file is never written.
            dir: PathBuf = PathBuf::from("."), Directory;
            /// Runs in the background.
            daemonize: bool = false, Bool;
            /// A file that holds the process id while the sentinel runs. A relative path starts
            /// at `dir`.
            pidfile: Option<PathBuf> = None, FilePath;
            /// Tells systemd when the sentinel is ready. `auto` does if `NOTIFY_SOCKET` is set.
            supervised: Supervised = Supervised::No, SUPERVISED;
        }
        "Access" {
            /// Without a password, accepts only loopback connections.
            protected_mode: bool = false, Bool;
            /// The default user's password, for clients, operators and other sentinels.
            requirepass: Option<Secret> = None, Password;
            /// The user to be at other sentinels.
            peer_user: Option<String> = None, Text, named("sentinel sentinel-user");
            /// The password to give other sentinels, if it is not `requirepass`.
            peer_password: Option<Secret> = None, Password, named("sentinel sentinel-pass");
            /// Keeps `SENTINEL SET` and the gRPC API from choosing scripts.
            deny_scripts_reconfig: bool = true, Bool, named("sentinel deny-scripts-reconfig"),
                file_only;
        }
        "Sentinels" {
            /// A sentinel to work with. Give one line for each; this one may be among them.
            peers: Vec<Address> = Vec::new(), PEER, named("sentinel peer"), file_only;
            /// Written by Redis Sentinel. Taken as a peer if there is no `sentinel peer` line.
            known_sentinels: Vec<Address> = Vec::new(), KNOWN, named("sentinel known-sentinel"),
                file_only;
            /// The host under which others reach this sentinel, if not the one in its peer line.
            announce_ip: Option<String> = None, Host, named("sentinel announce-ip");
            /// The port under which others reach this sentinel. 0 is the one in its peer line.
            announce_port: u16 = 0, Int(0, 65535), named("sentinel announce-port");
            /// Whether a group's primary may be given by host name.
            resolve_hostnames: bool = true, Bool, named("sentinel resolve-hostnames");
            /// Gives clients host names, where they are known, instead of IP addresses.
            announce_hostnames: bool = false, Bool, named("sentinel announce-hostnames");
        }
        ..
        groups: Declarations,
        acl: AclSettings,
        tls: TlsSettings,
        log: LogSettings,
        absent: Absent,
        file: Option<PathBuf>,
    }
}

const PEER: Custom<Vec<Address>> = Custom { syntax: "HOST PORT", apply: peer };
const KNOWN: Custom<Vec<Address>> = Custom { syntax: "GROUP HOST PORT [ID]", apply: known };

fn peer(peers: &mut Vec<Address>, args: &Args) -> Result<(), String> {
    match words(args)[..] {
        [host, port] => add(peers, host, port),
        _ => Err(WRONG_ARGUMENT_COUNT.into()),
    }
}

fn known(peers: &mut Vec<Address>, args: &Args) -> Result<(), String> {
    match words(args)[..] {
        [_, host, port] | [_, host, port, _] => add(peers, host, port),
        _ => Err(WRONG_ARGUMENT_COUNT.into()),
    }
}

fn add(peers: &mut Vec<Address>, host: &[u8], port: &[u8]) -> Result<(), String> {
    let address = address(host, port)?;
    if !peers.contains(&address) {
        peers.push(address);
    }
    Ok(())
}

pub(super) fn address(host: &[u8], port: &[u8]) -> Result<Address, String> {
    Address::from_words(utf8(host)?, utf8(port)?).map_err(|cause| cause.to_string())
}

/// A host name or IP address, or nothing.
struct Host;

impl Scalar<Option<String>> for Host {
    fn syntax(&self) -> String {
        "`HOST`".into()
    }

    fn parse(&self, arg: &[u8]) -> Result<Option<String>, String> {
        (!arg.is_empty()).then(|| Ok(address(arg, b"1")?.host().to_owned())).transpose()
    }

    fn show(&self, host: &Option<String>) -> Vec<u8> {
        host.clone().unwrap_or_default().into_bytes()
    }
}

baton_settings::scalar_kinds!(Host);
