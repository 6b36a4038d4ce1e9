//! The six members of a local group: their ports, folders and configuration files.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::{fs, io};

use baton_proto::Address;

use super::Error;
use crate::daemon::Daemon;

pub(crate) const DEFAULT_BASE_PORT: u16 = 6379;
pub(crate) const MAX_BASE_PORT: u16 = u16::MAX - SENTINEL_PORT_OFFSET - (COUNT - 1);

pub(super) const GROUP: &str = "mymaster";
pub(super) const CONFIG_FILE: &str = "baton.conf";

/// Of nodes, and of sentinels.
pub(super) const COUNT: u16 = 3;
const SENTINEL_PORT_OFFSET: u16 = 20_000;
const HOST: Ipv4Addr = Ipv4Addr::LOCALHOST;

pub(super) struct Member {
    pub(super) daemon: Daemon,
    pub(super) name: String,
    pub(super) port: u16,
    pub(super) folder: PathBuf,
    /// Its directives, beyond its own address.
    config: String,
}

/// Checks every port before it writes anything. Files from an earlier run are left as they are.
pub(super) fn prepare(dir: &Path, base_port: u16) -> Result<Vec<Member>, Error> {
    let members = plan(dir, base_port);
    for member in &members {
        member.check_same_port_as_before(base_port)?;
        TcpListener::bind((HOST, member.port)).map_err(|source| match source.kind() {
            io::ErrorKind::AddrInUse => Error::PortTaken(member.port),
            _ => Error::Port { port: member.port, source },
        })?;
    }
    for member in &members {
        member.write_config().map_err(Error::file(&member.folder))?;
    }
    Ok(members)
}

fn plan(dir: &Path, base_port: u16) -> Vec<Member> {
    let member = |daemon, name: String, port, config| Member {
        daemon,
        folder: dir.join(&name),
        name,
        port,
        config,
    };
    let nodes = (0..COUNT).map(|index| {
        let mut config = "sentinel-managed yes\nrepl-diskless-sync-delay 0\n".to_owned();
        if index > 0 {
            config += &format!("replicaof {HOST} {base_port}\n");
        }
        member(Daemon::Node, format!("node-{}", index + 1), base_port + index, config)
    });

    let sentinel_port = |index| base_port + SENTINEL_PORT_OFFSET + index;
    let mut shared = format!("sentinel monitor {GROUP} {HOST} {base_port} {}\n", COUNT / 2 + 1);
    shared.extend((0..COUNT).map(|peer| format!("sentinel peer {HOST} {}\n", sentinel_port(peer))));
    let sentinels = (0..COUNT).map(|index| {
        let name = format!("sentinel-{}", index + 1);
        member(Daemon::Sentinel, name, sentinel_port(index), shared.clone())
    });
    nodes.chain(sentinels).collect()
}

impl Member {
    pub(super) fn address(&self) -> Address {
        SocketAddr::from((HOST, self.port)).into()
    }

    pub(super) fn log_path(&self) -> PathBuf {
        self.folder.join("baton.log")
    }

    /// The sentinels remember addresses, so a folder belongs to the ports that it was made with.
    fn check_same_port_as_before(&self, base_port: u16) -> Result<(), Error> {
        let earlier = fs::read_to_string(self.folder.join(CONFIG_FILE)).unwrap_or_default();
        match earlier.lines().find_map(|line| line.strip_prefix("port ")?.parse::<u16>().ok()) {
            Some(port) if port != self.port => Err(Error::OtherPorts {
                folder: self.folder.clone(),
                base_port: port.saturating_sub(self.port - base_port),
            }),
            _ => Ok(()),
        }
    }

    fn write_config(&self) -> io::Result<()> {
        fs::create_dir_all(&self.folder)?;
        let path = self.folder.join(CONFIG_FILE);
        if !path.try_exists()? {
            fs::write(path, format!("bind {HOST}\nport {}\n{}", self.port, self.config))?;
        }
        Ok(())
    }
}
