//! Replaces the files by a snapshot and the commands since: when, and what comes of it.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::writer::Order;
use super::{Folder, Mode};
use crate::command::Report;
use crate::engine::Engine;
use crate::engine::clock::Tick;
use crate::persistence::{Destination, Draft, RETRY_AFTER, seconds};

/// A first base that is made while running gets a higher number than one made at start. It may be
/// empty because the keys were deleted, and then no snapshot file must bring them back.
pub(super) const FIRST_AT_START: u64 = 1;
pub(super) const FIRST_WHILE_RUNNING: u64 = 2;
/// After failures, a rewrite that is only due to growth waits up to this many times as long.
const MAX_BACKOFF: u32 = 128;

#[derive(Debug, Default)]
pub(super) struct Rewrites {
    /// Rewrite as soon as no other snapshot is under way.
    is_scheduled: bool,
    /// The files are not where the settings say.
    pub(super) is_owed: bool,
    /// The size from which growth is measured.
    pub(super) base_size: u64,
    /// How many have begun. The latest has this as its id.
    count: u64,
    running_since: Option<Tick>,
    last_took: Option<Duration>,
    failures: u32,
    /// When and why the latest failed, if it did.
    failed: Option<(Tick, String)>,
}

impl Engine {
    pub(crate) fn is_rewriting_aof(&self) -> bool {
        self.persistence.aof.rewrites.running_since.is_some()
    }

    pub(crate) fn schedule_rewrite(&mut self) {
        self.persistence.aof.rewrites.is_scheduled = true;
    }

    /// No command may be in the middle of its effects.
    pub(crate) fn rewrite_if_due(&mut self) {
        let (state, aof) = (&self.persistence, &self.persistence.aof);
        if state.is_snapshotting() || state.loading || self.is_rewriting_aof() {
            return;
        }
        let has_rested = |periods: u32| {
            let failed = aof.rewrites.failed.as_ref();
            failed.is_none_or(|(then, _)| self.clock.tick >= *then + RETRY_AFTER * periods)
        };
        let backoff = 2u32.saturating_pow(aof.rewrites.failures.saturating_sub(1));
        if aof.rewrites.is_scheduled
            || (self.needs_rewrite() && has_rested(1))
            || (self.has_outgrown_base() && has_rested(backoff.min(MAX_BACKOFF)))
        {
            drop(self.begin_rewrite());
        }
    }

    /// No other snapshot may be under way, and no command in the middle of its effects.
    pub(crate) fn begin_rewrite(&mut self) -> Result<(), String> {
        let folder = self.cut()?;
        self.begin_snapshot(Destination::AofBase(folder));
        Ok(())
    }

    /// Rewrites while holding the engine.
    pub(super) fn rewrite_aof_now(&mut self, least_sequence: u64) -> Result<(), String> {
        self.abandon_rewrite();
        let base = self.cut()?.draft().and_then(|mut draft| {
            self.write_whole_snapshot(&mut draft)?;
            draft.seal()
        });
        self.end_rewrite(base, least_sequence);
        self.flush_aof();
        self.persistence.aof.rewrites.failed.clone().map_or(Ok(()), |(_, cause)| Err(cause))
    }

    /// Takes the outcome of the snapshot. `None` means that it was cancelled.
    pub(in crate::persistence) fn aof_base_ended(&mut self, base: Option<io::Result<Draft>>) {
        match base {
            Some(base) => self.end_rewrite(base, FIRST_WHILE_RUNNING),
            None if self.is_rewriting_aof() => {
                self.abandon_rewrite();
                self.schedule_rewrite();
            }
            None => {}
        }
    }

    pub(super) fn abandon_rewrite(&mut self) {
        if self.persistence.aof.rewrites.running_since.take().is_some() {
            if self.persistence.is_writing_aof_base() {
                self.cancel_snapshot();
            }
            self.end_rewrite(Err(io::ErrorKind::Interrupted.into()), 0);
        }
    }

    pub(super) fn absorb_rewrite(&mut self) {
        let aof = &self.persistence.aof;
        if let Some((id, outcome)) = &aof.seen.rewritten
            && *id == aof.rewrites.count
            && self.is_rewriting_aof()
        {
            self.record_rewrite(outcome.clone());
        }
    }

    pub(super) fn report_rewrites(&self, report: &mut Report) {
        let (aof, rewrites) = (&self.persistence.aof, &self.persistence.aof.rewrites);
        let is_waiting =
            rewrites.is_scheduled || (self.needs_rewrite() && !self.is_rewriting_aof());
        let running_for = rewrites.running_since.map(|then| self.clock.tick.since(then));
        let status = if rewrites.failed.is_none() { "ok" } else { "err" };
        report.flag("aof_rewrite_in_progress", self.is_rewriting_aof());
        report.flag("aof_rewrite_scheduled", is_waiting);
        report.field("aof_last_rewrite_time_sec", seconds(rewrites.last_took));
        report.field("aof_current_rewrite_time_sec", seconds(running_for));
        report.field("aof_last_bgrewrite_status", status);
        report.field("aof_rewrites", rewrites.count);
        report.field("aof_rewrites_consecutive_failures", rewrites.failures);
        if aof.is_on() {
            report.field("aof_base_size", rewrites.base_size);
            report.flag("aof_pending_rewrite", is_waiting);
        }
    }

    fn needs_rewrite(&self) -> bool {
        let aof = &self.persistence.aof;
        aof.is_on() && (!aof.is_current() || aof.rewrites.is_owed)
    }

    fn has_outgrown_base(&self) -> bool {
        let (aof, percentage) = (&self.persistence.aof, self.config.auto_aof_rewrite_percentage);
        let (size, base) = (aof.size(), aof.rewrites.base_size);
        aof.is_current()
            && percentage > 0
            && size > self.config.auto_aof_rewrite_min_size as u64
            && size.saturating_sub(base).saturating_mul(100) / base.max(1) >= percentage
    }

    /// Tells the writer that what comes from here on belongs after a new base.
    fn cut(&mut self) -> Result<Arc<Folder>, String> {
        let rewrites = &mut self.persistence.aof.rewrites;
        (rewrites.is_scheduled, rewrites.running_since) = (false, Some(self.clock.tick));
        rewrites.count += 1;
        let claimed = self.claim_aof(&self.config.clone());
        let folder = claimed.inspect_err(|cause| self.record_rewrite(Err(cause.clone())))?;
        self.hand_over_to_aof();
        let aof = &mut self.persistence.aof;
        aof.journal.forget_selection();
        aof.send(Order::BeginRewrite(folder.clone(), aof.handed));
        Ok(folder)
    }

    fn end_rewrite(&mut self, base: io::Result<Draft>, least_sequence: u64) {
        let aof = &self.persistence.aof;
        aof.send(Order::EndRewrite { id: aof.rewrites.count, base, least_sequence });
        if !aof.is_on() {
            aof.send(Order::Close { excused: 0 });
        }
    }

    fn record_rewrite(&mut self, outcome: Result<(), String>) {
        let (now, aof) = (self.clock.read(), &mut self.persistence.aof);
        let (size, rewrites) = (aof.size(), &mut aof.rewrites);
        let took = rewrites.running_since.take().map(|then| now.since(then)).unwrap_or_default();
        rewrites.last_took = Some(took);
        let Err(cause) = outcome else {
            tracing::info!(?took, size, "the AOF is rewritten");
            (rewrites.base_size, rewrites.is_owed) = (size, false);
            (rewrites.failures, rewrites.failed) = (0, None);
            return;
        };
        tracing::warn!(cause, dir = %self.config.dir.display(), "cannot rewrite the AOF");
        rewrites.failures = rewrites.failures.saturating_add(1);
        rewrites.failed = Some((now, cause.clone()));
        if aof.seen.mode == Mode::On && !aof.is_current() && aof.failure.is_none() {
            self.set_aof_failure(Some(cause));
        }
    }
}
