//! One member's process: started, restarted after a pause when it dies, and stopped.

use std::fs::{self, File};
use std::path::Path;
use std::process::{self, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};
use std::{io, os::unix::process::CommandExt};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::Error;
use super::layout::{CONFIG_FILE, Member};
use crate::daemon::STOP_WITH_STDIN;

/// Long enough to see the group get by without the member.
pub(super) const RESTART_PAUSE: Duration = Duration::from_secs(3);
const LOG_LINES_SHOWN: usize = 5;

pub(super) struct Child {
    pub(super) member: Member,
    state: State,
}

enum State {
    /// Dropping the handle closes the child's standard input, on which it stops.
    Running(process::Child),
    Ended(Instant),
}

impl Child {
    pub(super) fn start(program: &Path, member: Member) -> Result<Self, Error> {
        Ok(Self { state: State::Running(spawn(program, &member)?), member })
    }

    pub(super) fn pid(&self) -> Option<u32> {
        match &self.state {
            State::Running(process) => Some(process.id()),
            State::Ended(_) => None,
        }
    }

    /// How the process ended, if it has since the last call.
    pub(super) fn reap(&mut self) -> Option<ExitStatus> {
        let State::Running(process) = &mut self.state else { return None };
        let status = process.try_wait().ok()??;
        self.state = State::Ended(Instant::now());
        Some(status)
    }

    /// The new pid, if the pause after the last end is over.
    pub(super) fn restart_if_due(&mut self, program: &Path) -> Result<Option<u32>, Error> {
        if !matches!(self.state, State::Ended(at) if at.elapsed() >= RESTART_PAUSE) {
            return Ok(None);
        }
        self.state = State::Running(spawn(program, &self.member)?);
        Ok(self.pid())
    }

    /// Also wakes the process, in case it was stopped to try a freeze.
    pub(super) fn signal(&self, signal: Signal) {
        if let Some(pid) = self.pid().map(|pid| Pid::from_raw(pid.cast_signed())) {
            // Not reaped yet, so the pid is still ours, and the calls cannot fail.
            let _ = kill(pid, signal);
            let _ = kill(pid, Signal::SIGCONT);
        }
    }

    pub(super) fn log_tail(&self) -> String {
        let log = fs::read(self.member.log_path()).unwrap_or_default();
        let log = String::from_utf8_lossy(&log);
        let lines: Vec<_> = log.lines().collect();
        lines[lines.len().saturating_sub(LOG_LINES_SHOWN)..].join("\n")
    }
}

fn spawn(program: &Path, member: &Member) -> Result<process::Child, Error> {
    let log_path = member.log_path();
    let open_log = || -> io::Result<_> {
        let log = File::options().create(true).append(true).open(&log_path)?;
        Ok((log.try_clone()?, log))
    };
    let (stdout, stderr) = open_log().map_err(Error::file(&log_path))?;
    Command::new(program)
        .args([member.daemon.subcommand(), CONFIG_FILE])
        .current_dir(&member.folder)
        .env(STOP_WITH_STDIN, "yes")
        .stdin(Stdio::piped())
        .stdout(stdout)
        .stderr(stderr)
        // Ctrl-C then reaches only `up`, which stops the members in the right order.
        .process_group(0)
        .spawn()
        .map_err(Error::file(program))
}
