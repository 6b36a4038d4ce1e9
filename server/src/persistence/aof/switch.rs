//! Starting and stopping the append-only file: at start, by `CONFIG SET`, when the data is
//! replaced, and at shutdown.

use std::sync::Arc;

use super::load::Ending;
use super::rewrite::{FIRST_AT_START, FIRST_WHILE_RUNNING};
use super::writer::{Order, Writer};
use super::{Folder, Mode, Paths};
use crate::command::serve_acknowledged;
use crate::config::Config;
use crate::engine::Engine;

impl Engine {
    /// Makes sure of the folder that `config` names, and of the writer.
    pub(in crate::persistence) fn claim_aof(
        &mut self,
        config: &Config,
    ) -> Result<Arc<Folder>, String> {
        let paths = Paths::new(config);
        match &self.persistence.aof.folder {
            Some(folder) if folder.paths == paths => Ok(folder.clone()),
            _ => self.adopt_aof_folder(Folder::claim(paths)?),
        }
    }

    pub(in crate::persistence) fn adopt_aof_folder(
        &mut self,
        folder: Folder,
    ) -> Result<Arc<Folder>, String> {
        let aof = &mut self.persistence.aof;
        if aof.writer.is_none() {
            let writer = Writer::start(self.oversight.clone(), aof.stored.clone());
            aof.writer = Some(writer.map_err(|cause| format!("cannot start a thread: {cause}"))?);
            let mut stored = aof.watch();
            self.spawn(|node| async move {
                while stored.changed().await.is_ok() {
                    let mut engine = node.lock().await;
                    engine.tend_aof();
                    serve_acknowledged(&mut engine);
                }
            });
        }
        Ok(self.persistence.aof.folder.insert(Arc::new(folder)).clone())
    }

    /// Starts appending, once the data is loaded. `ending` is that of the files that it came from.
    /// On a full disk the node still starts, and refuses writes until there is room.
    pub(in crate::persistence) fn start_aof(&mut self, ending: Option<Ending>) {
        self.persistence.aof.set_mode(Mode::On);
        self.restart_aof();
        self.hand_over_to_aof();
        let Some(folder) = self.persistence.aof.folder.clone() else { return };
        let is_single_file = matches!(ending, Some(Ending::SingleFile));
        if let Some(Ending::Open(last)) = ending {
            match last.reopen(&folder.paths) {
                Ok(file) => {
                    let aof = &mut self.persistence.aof;
                    let (len, earlier, reach) = (last.len, last.earlier, aof.handed);
                    aof.send(Order::Resume { file, len, earlier, reach });
                    aof.rewrites.base_size = earlier;
                    return self.flush_aof();
                }
                Err(cause) => {
                    tracing::warn!(%cause, "cannot append to the AOF, so it is rewritten")
                }
            }
        }
        if self.rewrite_aof_now(FIRST_AT_START).is_ok() && is_single_file {
            let old = &folder.paths.single_file;
            let kept = old.with_added_extension("imported");
            match std::fs::rename(old, &kept) {
                Ok(()) => tracing::info!(kept = %kept.display(), "converted the old-style AOF"),
                Err(cause) => tracing::warn!(%cause, "cannot put the old-style AOF aside"),
            }
        }
    }

    /// Follows a change of `appendonly` or `dir`. The folder must have been claimed.
    pub(in crate::persistence) fn switch_aof(&mut self, on: bool, has_moved: bool) {
        match (self.persistence.aof.is_on(), on) {
            (false, true) => {
                self.persistence.aof.set_mode(Mode::Starting);
                self.restart_aof();
            }
            (true, false) => {
                self.close_aof(self.persistence.aof.journal.mark);
                self.persistence.aof.set_mode(Mode::Off);
                self.set_aof_failure(None);
            }
            // The old files are kept up until there are new ones.
            (true, true) if has_moved => {
                self.abandon_rewrite();
                self.persistence.aof.rewrites.is_owed = true;
            }
            _ => {}
        }
    }

    /// Must follow every change to the data that is not a command's effect.
    pub(crate) fn restart_aof(&mut self) {
        if self.persistence.aof.is_on() {
            self.close_aof(0);
            let aof = &mut self.persistence.aof;
            aof.journal.mark += 1;
            aof.seen.floor = aof.journal.mark;
            aof.set_mode(aof.seen.mode);
        }
    }

    /// Returns once the files hold the present data, and waits for that with the engine held.
    pub(crate) fn complete_aof(&mut self) -> Result<(), String> {
        if !self.persistence.aof.is_on() || self.persistence.loading {
            return Ok(());
        }
        self.flush_aof();
        let aof = &self.persistence.aof;
        if aof.is_current() && !aof.rewrites.is_owed {
            // What a failing disk has not taken was never acknowledged.
            return Ok(());
        }
        self.rewrite_aof_now(FIRST_WHILE_RUNNING)
    }

    pub(super) fn flush_aof(&mut self) {
        self.hand_over_to_aof();
        self.persistence.aof.writer.iter().for_each(Writer::flush);
        self.absorb_stored();
    }

    fn close_aof(&mut self, excused: u64) {
        self.abandon_rewrite();
        let aof = &mut self.persistence.aof;
        aof.journal.roll_back();
        if !aof.journal.is_empty() {
            // The node's position may be that of other data by now.
            aof.hand_over(None);
        }
        aof.send(Order::Close { excused });
    }
}
