//! The data on disk: snapshots, which also serve replicas, and the append-only file.

mod aof;
mod draft;
mod files;
mod image;
mod job;
mod progress;
mod snapshot;
mod startup;

use std::fs::File;
use std::io::{self, BufReader};
use std::sync::Arc;
use std::time::Duration;

use baton_proto::state_file::Lock;

#[cfg(feature = "fuzz")]
pub use aof::fuzz_aof;
pub(crate) use aof::{Marks, Stored};
pub(crate) use draft::Draft;
pub(crate) use image::{Image, parse_position};
pub(crate) use job::Destination;
pub(crate) use progress::Progress;
pub(crate) use startup::{DataFiles, Source, restore};

use crate::command::{Report, Result};
use crate::config::Config;
use crate::engine::Engine;
use crate::engine::clock::Tick;

pub(crate) const READ_BUFFER: usize = 256 * 1024;
/// How long saving and rewriting wait after a failure.
const RETRY_AFTER: Duration = Duration::from_secs(5);

#[derive(Debug, Default)]
pub(crate) struct Persistence {
    /// The data is not there: it is being read at start, or was dropped for a full resync.
    pub(crate) loading: bool,
    /// How far the reading at start has got.
    pub(crate) load_progress: Option<Arc<Progress>>,
    /// Changes since the latest save.
    pub(crate) changes: u64,
    /// Save as soon as no other snapshot is under way.
    pub(crate) scheduled: bool,
    /// In seconds since 1970. At first it is the time of the start.
    pub(crate) last_save: i64,
    pub(crate) aof: aof::Aof,
    snapshot_lock: Option<Lock>,
    job: Option<job::Job>,
    /// When the latest attempt to save failed, if it did.
    failed_at: Option<Tick>,
    last_job_took: Option<Duration>,
    saves: u64,
    keys_loaded: usize,
}

/// Reads the snapshot file, if there is one. The error names the file and the cause.
pub(crate) fn load(
    config: &Config,
    started: impl FnOnce(Arc<Progress>),
) -> std::result::Result<Option<Image>, String> {
    let path = config.rdb_path();
    let failed = |cause: &dyn std::fmt::Display| format!("cannot load {}: {cause}", path.display());
    let file = match File::open(&path) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
        opened => opened.map_err(|cause| failed(&cause))?,
    };
    let progress =
        Arc::new(Progress::new("loading the snapshot", file.metadata().ok().map(|it| it.len())));
    started(progress.clone());
    let source = BufReader::with_capacity(READ_BUFFER, file);
    Image::read(source, config, &progress, || {}).map(Some).map_err(|cause| failed(&cause))
}

/// A span as `INFO` shows it.
fn seconds(span: Option<Duration>) -> i64 {
    span.map_or(-1, |span| span.as_secs() as i64)
}

impl Engine {
    /// Puts loaded data in place of the present data.
    pub(crate) fn install(&mut self, image: Image) {
        self.cancel_snapshot();
        self.persistence.keys_loaded = image.store.key_count();
        self.scripts.libraries = image.libraries;
        self.replace_data(image.store);
    }

    /// Saves while holding the engine.
    pub(crate) fn save_now(&mut self) -> io::Result<()> {
        let saved = Draft::create(&self.config).and_then(|mut draft| {
            self.write_whole_snapshot(&mut draft)?;
            self.adopt_file(draft.seal()?)
        });
        saved.inspect_err(|cause| tracing::warn!(%cause, "cannot save"))
    }

    /// Makes `draft`, which holds the present data, the snapshot file.
    pub(crate) fn adopt_file(&mut self, draft: Draft) -> io::Result<()> {
        if self.persistence.is_saving() {
            self.cancel_snapshot();
        }
        let (_, path) = draft.rename(&self.config)?;
        baton_proto::state_file::sync_folder_of(&path)?;
        self.record_save(self.persistence.changes);
        Ok(())
    }

    /// Fails while writes are refused because they could not be saved.
    pub(crate) fn check_disk(&self) -> Result {
        if self.is_stopped_by_failed_save() {
            Err(
                "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to disk. Commands that may modify the data set are disabled, because this instance is configured to report errors during writes if RDB snapshotting fails (stop-writes-on-bgsave-error option). Please check the Redis logs for details about the RDB error.",
            )?;
        }
        self.persistence.aof.check()
    }

    fn is_stopped_by_failed_save(&self) -> bool {
        self.persistence.failed_at.is_some()
            && self.config.stop_writes_on_bgsave_error
            && !self.config.save.is_empty()
    }

    pub(crate) fn save_if_due(&mut self) {
        let state = &self.persistence;
        let since_save =
            Duration::from_secs((self.clock.now / 1000 - state.last_save).try_into().unwrap_or(0));
        let by_rule = self
            .config
            .save
            .iter()
            .any(|rule| state.changes >= rule.changes && since_save > rule.after);
        // While writes are refused no rule can come due, yet only a good save lets them in again.
        let is_due = state.scheduled || by_rule || self.is_stopped_by_failed_save();
        let may_retry = state.failed_at.is_none_or(|then| self.clock.tick >= then + RETRY_AFTER);
        if is_due && may_retry && !state.is_snapshotting() && !state.loading {
            self.begin_snapshot(Destination::File);
        }
    }

    pub(crate) fn report_persistence(&self, report: &mut Report) {
        let state = &self.persistence;
        let job = state.job.as_ref().filter(|_| !state.is_writing_aof_base());
        report.flag("loading", state.loading);
        report.flag("async_loading", !state.loading && self.oversight.status().resync.is_some());
        report.field("rdb_changes_since_last_save", state.changes);
        report.flag("rdb_bgsave_in_progress", job.is_some());
        report.field("rdb_last_save_time", state.last_save);
        report
            .field("rdb_last_bgsave_status", if state.failed_at.is_none() { "ok" } else { "err" });
        report.field("rdb_last_bgsave_time_sec", seconds(state.last_job_took));
        report.field(
            "rdb_current_bgsave_time_sec",
            seconds(job.map(|job| self.clock.tick.since(job.started))),
        );
        report.field("rdb_saves", state.saves);
        report.field("rdb_last_load_keys_loaded", state.keys_loaded);
        self.report_aof(report);
        if let Some(progress) = &state.load_progress {
            report.field("loading_total_bytes", progress.total().unwrap_or(0));
            report.field("loading_loaded_bytes", progress.done());
            report.field("loading_loaded_perc", format_args!("{:.2}", progress.percent()));
        }
    }

    /// Notes that the file now has this many of the `changes`.
    fn record_save(&mut self, changes: u64) {
        let state = &mut self.persistence;
        state.changes = state.changes.saturating_sub(changes);
        (state.last_save, state.failed_at) = (self.clock.now / 1000, None);
        state.saves += 1;
        self.publish_status();
    }
}
