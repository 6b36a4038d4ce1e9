//! `baton up`: a whole group as child processes on loopback, none of which outlives this one.

mod child;
mod layout;
mod welcome;

use std::path::{Path, PathBuf};
use std::process::{ExitCode, ExitStatus};
use std::time::{Duration, Instant};
use std::{env, io};

use baton_proto::access::Credentials;
use baton_proto::v1::TopologyUpdate;
use nix::sys::signal::Signal;
use tokio::signal::unix::{self, SignalKind, signal};
use tokio::time::sleep;

use self::child::{Child, RESTART_PAUSE};
pub(crate) use self::layout::{DEFAULT_BASE_PORT, MAX_BASE_PORT};
use crate::cli::UpOptions;
use crate::client::{Sentinels, working_primary};
use crate::daemon::Daemon;
use crate::view;
use crate::view::style::{BAD, GOOD, WARNING, paint};

const POLL_PERIOD: Duration = Duration::from_millis(25);
/// A group that takes longer than this to form gets to say what it waits for.
const QUIET_START: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("port {0} is taken: stop what uses it, or choose other ports with --base-port")]
    PortTaken(u16),
    #[error("cannot listen on port {port}: {source}")]
    Port { port: u16, source: io::Error },
    #[error("{folder} was made with --base-port {base_port}: pass that, or another --dir")]
    OtherPorts { folder: PathBuf, base_port: u16 },
    #[error("{path}: {source}")]
    File { path: PathBuf, source: io::Error },
    #[error("{name} could not start ({status}). The end of {log}:\n{tail}")]
    Start { name: String, status: ExitStatus, log: PathBuf, tail: String },
    #[error(transparent)]
    System(#[from] io::Error),
}

impl Error {
    fn file(path: &Path) -> impl FnOnce(io::Error) -> Self {
        |source| Self::File { path: path.to_owned(), source }
    }
}

pub(crate) async fn run(options: &UpOptions) -> Result<ExitCode, Error> {
    let members = layout::prepare(&options.dir, options.base_port)?;
    let mut stop = StopSignals::new()?;
    let mut group = LocalGroup {
        options,
        program: env::current_exe()?,
        children: Vec::new(),
        phase: Phase::Forming { since: Instant::now(), said: String::new() },
    };
    let outcome = tokio::select! {
        outcome = group.supervise(members) => outcome,
        () = stop.next() => Ok(()),
    };
    let clean = group.stop(&mut stop).await;
    outcome.map(|()| if clean { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

struct LocalGroup<'a> {
    options: &'a UpOptions,
    program: PathBuf,
    children: Vec<Child>,
    phase: Phase,
}

enum Phase {
    Forming { since: Instant, said: String },
    Running { primary: String },
}

impl LocalGroup<'_> {
    async fn supervise(&mut self, members: Vec<layout::Member>) -> Result<(), Error> {
        let sentinels = members.iter().filter(|member| member.daemon == Daemon::Sentinel);
        let sentinels = sentinels.map(layout::Member::address).collect();
        let mut updates = Sentinels::new(sentinels, Credentials::default()).follow(None);
        for member in members {
            self.children.push(Child::start(&self.program, member)?);
        }
        loop {
            let update = tokio::select! {
                Some(update) = updates.recv() => update.ok(),
                () = sleep(POLL_PERIOD) => None,
            };
            self.tend_children()?;
            if let Some(update) = update {
                self.report(&update);
            }
        }
    }

    fn tend_children(&mut self) -> Result<(), Error> {
        for child in &mut self.children {
            if let Some(status) = child.reap() {
                let (name, log) = (child.member.name.clone(), child.member.log_path());
                if matches!(self.phase, Phase::Forming { .. }) {
                    return Err(Error::Start { name, status, log, tail: child.log_tail() });
                }
                let ended = paint(BAD, format!("{name} ended with {status}"));
                announce(&format!("{ended}, restarting it in {} s", RESTART_PAUSE.as_secs()));
            }
            if let Some(pid) = child.restart_if_due(&self.program)? {
                announce(&format!("{} restarted, pid {pid}", child.member.name));
            }
        }
        Ok(())
    }

    fn report(&mut self, update: &TopologyUpdate) {
        let mut groups = update.deployment.iter().flat_map(|deployment| &deployment.groups);
        let Some(group) = groups.find(|group| group.name == layout::GROUP) else { return };
        let current = self.children.iter().find(|child| {
            let address = child.member.address().to_string();
            working_primary(group) == Some(&address) && child.pid().is_some()
        });
        match (&mut self.phase, current) {
            (Phase::Forming { since, .. }, Some(current))
                if welcome::is_complete(group) || since.elapsed() > QUIET_START =>
            {
                say(&welcome::text(self.options, &self.children, current));
                self.phase = Phase::Running { primary: group.primary_address.clone() };
            }
            (Phase::Forming { since, said }, _) => {
                if since.elapsed() > QUIET_START && *said != group.waiting_for {
                    said.clone_from(&group.waiting_for);
                    announce(&paint(WARNING, said));
                }
            }
            (Phase::Running { primary }, current) => {
                say(&view::events(update).concat());
                if let Some(current) = current.filter(|_| *primary != group.primary_address) {
                    primary.clone_from(&group.primary_address);
                    let (name, port) = (&current.member.name, current.member.port);
                    let news = paint(GOOD, format!("{name} is the primary now:"));
                    announce(&format!("{news} redis-cli -p {port}"));
                }
            }
        }
    }

    /// Sentinels first, so that nobody takes the nodes' exit for a fault. Says whether all members
    /// stopped cleanly. A second signal kills them.
    async fn stop(&mut self, stop: &mut StopSignals) -> bool {
        say("\nStopping. Another Ctrl-C kills without saving.\n");
        let (mut how, mut clean) = (Signal::SIGTERM, true);
        for daemon in [Daemon::Sentinel, Daemon::Node] {
            let mut stopping: Vec<_> =
                self.children.iter_mut().filter(|child| child.member.daemon == daemon).collect();
            stopping.iter().for_each(|child| child.signal(how));
            while stopping.iter().any(|child| child.pid().is_some()) {
                if tokio::time::timeout(POLL_PERIOD, stop.next()).await.is_ok() {
                    how = Signal::SIGKILL;
                    stopping.iter().for_each(|child| child.signal(how));
                }
                for child in &mut stopping {
                    if let Some(status) = child.reap().filter(|status| !status.success()) {
                        clean = false;
                        let (name, log) = (&child.member.name, child.member.log_path());
                        say(&format!("{name} ended with {status}: see {}\n", log.display()));
                    }
                }
            }
        }
        if clean {
            say(&format!("Stopped. The data stays in {}.\n", self.options.dir.display()));
        }
        clean
    }
}

/// Ctrl-C, `kill`, and a terminal that closes.
struct StopSignals([unix::Signal; 3]);

impl StopSignals {
    fn new() -> io::Result<Self> {
        let kinds = [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup()];
        let [interrupt, terminate, hangup] = kinds.map(signal);
        Ok(Self([interrupt?, terminate?, hangup?]))
    }

    async fn next(&mut self) {
        let [interrupt, terminate, hangup] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
            _ = hangup.recv() => {}
        }
    }
}

fn announce(text: &str) {
    say(&view::timed(None, text));
}

/// The group goes on, and stops in order, even if nobody reads.
fn say(text: &str) {
    let _ = view::print(text);
}
