//! Starts a data node or a sentinel. They take redis-server's command line, which clap cannot
//! describe, so their arguments are passed on untouched.

use std::error::Error;
use std::ffi::OsString;
use std::path::Path;
use std::time::Duration;
use std::{env, io, thread};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

/// Set by `baton up`, which holds the other end of its children's standard input. The kernel closes
/// that end however `up` dies, and the child then stops as it would on SIGTERM.
pub(crate) const STOP_WITH_STDIN: &str = "BATON_STOP_WITH_STDIN";
/// A node that cannot save refuses to stop, and an orphan has nobody left to insist.
const ORPHAN_GRACE: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Daemon {
    Node,
    Sentinel,
}

impl Daemon {
    /// The daemon that a whole command line asks for, if any, and its arguments.
    pub(crate) fn from_command_line(
        mut words: impl Iterator<Item = OsString>,
    ) -> Option<(Self, Vec<OsString>)> {
        let program = words.next()?;
        let named = match Path::new(&program).file_name()?.to_str() {
            Some("redis-server") => Self::Node,
            Some("redis-sentinel") => Self::Sentinel,
            _ => {
                let subcommand = words.next()?;
                [Self::Node, Self::Sentinel].into_iter().find(|it| subcommand == it.subcommand())?
            }
        };
        let mut args: Vec<_> = words.collect();
        let mut daemon = named;
        while let Some(flag) = args.iter().position(|arg| arg == "--sentinel") {
            daemon = Self::Sentinel;
            // With values after it, it is the `sentinel` directive rather than the mode.
            let has_values = flag > 0 && args.get(flag + 1).is_some_and(|next| !is_flag(next));
            if has_values || (flag == 0 && named == Self::Sentinel) {
                break;
            }
            args.remove(flag);
        }
        Some((daemon, args))
    }

    pub(crate) fn subcommand(self) -> &'static str {
        match self {
            Self::Node => "server",
            Self::Sentinel => "sentinel",
        }
    }

    /// Returns when the daemon has stopped.
    pub(crate) fn run(self, args: Vec<OsString>) -> Result<(), Box<dyn Error>> {
        if env::var_os(STOP_WITH_STDIN).is_some() {
            thread::Builder::new().name("parent".into()).spawn(|| {
                let _ = io::copy(&mut io::stdin(), &mut io::sink());
                let _ = kill(Pid::this(), Signal::SIGTERM);
                thread::sleep(ORPHAN_GRACE);
                kill(Pid::this(), Signal::SIGKILL)
            })?;
        }
        match self {
            Self::Node => baton_server::run(args)?,
            Self::Sentinel => baton_sentinel::run(args)?,
        }
        Ok(())
    }
}

fn is_flag(word: &OsString) -> bool {
    word.as_encoded_bytes().starts_with(b"--")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str) -> Option<(Daemon, String)> {
        let (daemon, args) = Daemon::from_command_line(line.split(' ').map(Into::into))?;
        Some((daemon, args.join(" ".as_ref()).into_string().unwrap()))
    }

    #[test]
    fn the_program_name_or_the_subcommand_chooses_the_daemon() {
        for (line, daemon, args) in [
            ("baton server a.conf --port 1", Daemon::Node, "a.conf --port 1"),
            ("/usr/bin/redis-server --port 1", Daemon::Node, "--port 1"),
            ("redis-server --sentinel-managed yes", Daemon::Node, "--sentinel-managed yes"),
            ("./redis-sentinel a.conf", Daemon::Sentinel, "a.conf"),
            ("redis-server a.conf --sentinel", Daemon::Sentinel, "a.conf"),
            ("redis-server --sentinel a.conf", Daemon::Sentinel, "a.conf"),
            ("baton server a.conf --sentinel --port 1", Daemon::Sentinel, "a.conf --port 1"),
            ("baton sentinel --sentinel peer a 1", Daemon::Sentinel, "--sentinel peer a 1"),
            ("redis-server a --sentinel peer a 1", Daemon::Sentinel, "a --sentinel peer a 1"),
        ] {
            assert_eq!(parse(line), Some((daemon, args.to_owned())), "{line}");
        }
    }

    #[test]
    fn other_commands_are_left_to_clap() {
        for line in ["baton", "baton --help", "baton status --sentinel a:1", "baton help server"] {
            assert_eq!(parse(line), None, "{line}");
        }
    }
}
