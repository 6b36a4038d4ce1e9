//! Which file a node starts from. It never starts empty beside a file that holds its data.

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use baton_proto::state_file::Lock;

use super::aof::{self, Ending, Folder, Paths};
use super::files::claim_snapshot_file;
use super::{Image, Progress, load as load_snapshot};
use crate::config::Config;
use crate::engine::Engine;
use crate::node::Node;

/// The data files that the settings name, locked against other processes.
pub(crate) struct DataFiles {
    snapshot: Option<Lock>,
    aof: Option<Folder>,
    source: Option<Source>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Source {
    Snapshot,
    Aof,
}

impl DataFiles {
    pub(crate) fn claim(config: &Config) -> Result<Self, String> {
        let (snapshot, paths) = (claim_snapshot_file(config)?, Paths::new(config));
        let aof = config.appendonly.then(|| Folder::claim(paths.clone())).transpose()?;
        let unreadable =
            |cause| format!("cannot look for data in {}: {cause}", config.dir.display());
        let has_snapshot = config.rdb_path().try_exists().map_err(unreadable)?;
        let found = paths.evidence().map_err(unreadable)?;
        let source = match found.filter(|_| config.appendonly || !paths.is_in_use()) {
            Some(_) if config.appendonly => Some(Source::Aof),
            Some(file) if !has_snapshot => {
                return Err(format!(
                    "{} holds data, but `appendonly` is off and there is no {}: turn `appendonly` \
                     on, or move the append-only file away to start empty",
                    file.display(),
                    config.dbfilename
                ));
            }
            Some(file) => {
                let file = file.display();
                tracing::warn!(%file, "`appendonly` is off: loading the snapshot, not this AOF");
                Some(Source::Snapshot)
            }
            None => has_snapshot.then_some(Source::Snapshot),
        };
        if source.is_none() {
            warn_of_other_names(config);
        }
        Ok(Self { snapshot, aof, source })
    }
}

/// Several nodes may share a folder, so a file of another name is no reason to refuse.
fn warn_of_other_names(config: &Config) {
    let folders = [config.dir.clone(), config.dir.join(&config.appenddirname)];
    let files = folders.iter().flat_map(fs::read_dir).flatten().flatten().map(|it| it.path());
    let is_data = |path: &Path| path.extension().is_some_and(|it| it == "rdb" || it == "aof");
    if let Some(file) = files.into_iter().find(|path| is_data(path)) {
        tracing::warn!(file = %file.display(), "starting empty: no setting names this file");
    }
}

/// Reads the data, while clients get `LOADING`. The error names the file and the cause.
pub(crate) fn restore(node: &Node, source: Source) -> Result<(), String> {
    let config = node.config();
    let started = |progress: Arc<Progress>| {
        node.lock_blocking().persistence.load_progress = Some(progress);
    };
    let (image, ending) = match source {
        Source::Snapshot => (load_snapshot(&config, started)?, None),
        Source::Aof => {
            let aof = aof::load(&config, node.commands, node.acl.clone(), started)?;
            let is_later = modified(&config.rdb_path()) > modified(&Paths::new(&config).manifest());
            // A blank AOF that came about by itself must not hide a backup that was put beside it.
            let snapshot = match aof.is_blank && (aof.is_first || is_later) {
                true => load_snapshot(&config, started)?.filter(|it| it.store.has_keys()),
                false => None,
            };
            if snapshot.is_some() {
                tracing::warn!("the AOF is blank, so the snapshot beside it is loaded");
                (snapshot, None)
            } else {
                (Some(aof.image), Some(aof.ending))
            }
        }
    };
    let keys = image.as_ref().map_or(0, |image| image.store.key_count());
    tracing::info!(keys, "the {} is loaded", if ending.is_some() { "AOF" } else { "snapshot" });
    node.lock_blocking().begin_serving(image, ending);
    Ok(())
}

fn modified(path: &Path) -> Option<SystemTime> {
    fs::metadata(path).and_then(|it| it.modified()).ok()
}

impl Engine {
    /// Returns what has to be loaded with [`restore`]. With nothing to load, not even the first
    /// client sees `LOADING`.
    pub(crate) fn adopt_data_files(&mut self, files: DataFiles) -> Result<Option<Source>, String> {
        self.persistence.last_save = self.clock.now / 1000;
        self.persistence.snapshot_lock = files.snapshot;
        files.aof.map(|folder| self.adopt_aof_folder(folder)).transpose()?;
        if files.source.is_none() {
            self.begin_serving(None, None);
        }
        Ok(files.source)
    }

    fn begin_serving(&mut self, image: Option<Image>, ending: Option<Ending>) {
        let stored = image.as_ref().and_then(|image| Some((image.position?, image.stream_db)));
        image.into_iter().for_each(|image| self.install(image));
        let state = &mut self.persistence;
        (state.loading, state.load_progress, state.changes) = (false, None, 0);
        self.take_first_role(stored);
        if self.config.appendonly {
            self.start_aof(ending);
        }
        self.expire_due_keys();
    }
}
