//! Runs `notification-script` and `client-reconfig-script`, by Redis Sentinel's rules: exit code 1,
//! a signal or a timeout earns a retry, with a pause that doubles each time.

use std::collections::BTreeMap;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::Stdio;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::process::Command;
use tokio::sync::Semaphore;
use tokio::task::AbortHandle;
use tokio::time::{sleep, timeout};

use crate::events::Events;

/// Beyond this many jobs, the oldest that is not running is dropped.
const MAX_JOBS: usize = 256;
const MAX_RUNNING: usize = 16;
const MAX_ATTEMPTS: u32 = 10;
const MAX_RUN_TIME: Duration = Duration::from_secs(60);
const FIRST_RETRY: Duration = Duration::from_secs(30);

#[derive(Clone)]
pub(crate) struct Scripts(Arc<Shared>);

struct Shared {
    /// Where scripts start.
    dir: PathBuf,
    events: Events,
    slots: Semaphore,
    jobs: Mutex<(u64, BTreeMap<u64, Job>)>,
}

#[derive(Clone)]
pub(crate) struct Job {
    pub argv: Vec<String>,
    /// The process id and start, while it runs.
    pub running: Option<(u32, Instant)>,
    pub due: Instant,
    pub attempts: u32,
    task: AbortHandle,
}

impl Scripts {
    pub(crate) fn new(dir: PathBuf, events: Events) -> Self {
        let slots = Semaphore::new(MAX_RUNNING);
        Self(Arc::new(Shared { dir, events, slots, jobs: Mutex::default() }))
    }

    /// The running and the waiting, oldest first.
    pub(crate) fn pending(&self) -> Vec<Job> {
        self.0.jobs.lock().1.values().cloned().collect()
    }

    pub(crate) fn schedule(&self, script: &str, args: Vec<String>) {
        let (count, jobs) = &mut *self.0.jobs.lock();
        if jobs.len() >= MAX_JOBS
            && let Some((_, oldest)) = jobs.extract_if(.., |_, job| job.running.is_none()).next()
        {
            tracing::warn!("too many scripts are waiting: dropped a call of {}", oldest.argv[0]);
            oldest.task.abort();
        }
        *count += 1;
        let argv = [vec![script.to_owned()], args.clone()].concat();
        let task = tokio::spawn(self.clone().run(*count, script.to_owned(), args)).abort_handle();
        jobs.insert(*count, Job { argv, running: None, due: Instant::now(), attempts: 0, task });
    }

    async fn run(self, id: u64, script: String, args: Vec<String>) {
        for attempt in 1..=MAX_ATTEMPTS {
            match self.attempt(id, &script, &args).await {
                (0, 0) => break,
                (signal, code) if attempt == MAX_ATTEMPTS || (signal == 0 && code != 1) => {
                    self.0.events.publish("-script-error", "", format!("{script} {signal} {code}"));
                    break;
                }
                _ => {
                    let pause = FIRST_RETRY * 2_u32.pow(attempt - 1);
                    self.edit(id, |job| (job.running, job.due) = (None, Instant::now() + pause));
                    sleep(pause).await;
                }
            }
        }
        self.0.jobs.lock().1.remove(&id);
    }

    /// Returns the signal that ended the script, or 0, and its exit code.
    async fn attempt(&self, id: u64, script: &str, args: &[String]) -> (i32, i32) {
        let _slot = self.0.slots.acquire().await;
        let finished = async {
            let mut command = Command::new(self.0.dir.join(script));
            command.args(args).current_dir(&self.0.dir).stdin(Stdio::null()).kill_on_drop(true);
            let mut child = command.spawn()?;
            let pid = child.id().unwrap_or(0);
            self.edit(id, |job| {
                (job.running, job.attempts) = (Some((pid, Instant::now())), job.attempts + 1);
            });
            if timeout(MAX_RUN_TIME, child.wait()).await.is_err() {
                self.0.events.publish("-script-timeout", "", format!("{script} {pid}"));
                child.kill().await?;
            }
            child.wait().await
        };
        match finished.await {
            Ok(status) => (status.signal().unwrap_or(0), status.code().unwrap_or(0)),
            Err(cause) => {
                tracing::warn!("can't run {script}: {cause}");
                (0, 2)
            }
        }
    }

    fn edit(&self, id: u64, edit: impl FnOnce(&mut Job)) {
        if let Some(job) = self.0.jobs.lock().1.get_mut(&id) {
            edit(job);
        }
    }
}
