//! What `daemonize`, `pidfile` and `supervised` do, for nodes and sentinels alike.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::PathBuf;
use std::{env, fs, io};

use crate::Error;
use crate::redis::Supervised;

const NOTIFY_SOCKET: &str = "NOTIFY_SOCKET";

/// A running service. Dropping it removes its pid file.
#[derive(Debug)]
pub struct Process {
    pidfile: Option<PathBuf>,
    supervised: bool,
}

impl Process {
    /// Moves to the background if asked to, unless systemd supervises, and writes the pid file.
    ///
    /// Call it before any thread is started, and after the checks whose errors should reach the
    /// terminal, such as binding the port.
    pub fn start(
        daemonize: bool,
        pidfile: Option<PathBuf>,
        supervised: Supervised,
    ) -> Result<Self, Error> {
        let has_socket = env::var_os(NOTIFY_SOCKET).is_some();
        if supervised == Supervised::Systemd && !has_socket {
            tracing::warn!("`supervised systemd` is set, but {NOTIFY_SOCKET} is not");
        }
        let supervised = supervised != Supervised::No && has_socket;
        if daemonize && !supervised {
            nix::unistd::daemon(true, false).map_err(|cause| Error::new("`daemonize`", cause))?;
        }
        // As in Redis, a pid file that cannot be written does not stop the start.
        let pidfile = pidfile.filter(|path| {
            let written = fs::write(path, format!("{}\n", std::process::id()));
            written
                .inspect_err(|cause| tracing::warn!("can't write {}: {cause}", path.display()))
                .is_ok()
        });
        Ok(Self { pidfile, supervised })
    }

    /// Tells systemd, if it supervises, that clients can be served.
    pub fn ready(&self) {
        if self.supervised
            && let Err(cause) = notify(b"READY=1\n")
        {
            tracing::warn!("can't notify systemd: {cause}");
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if let Some(path) = &self.pidfile
            && let Err(cause) = fs::remove_file(path)
        {
            tracing::warn!("can't remove {}: {cause}", path.display());
        }
    }
}

fn notify(message: &[u8]) -> io::Result<usize> {
    let name = env::var_os(NOTIFY_SOCKET).unwrap_or_default();
    let address = match name.as_bytes() {
        [b'@', name @ ..] => SocketAddr::from_abstract_name(name)?,
        _ => SocketAddr::from_pathname(&name)?,
    };
    UnixDatagram::unbound()?.send_to_addr(message, &address)
}
