//! The node's hold on its data files, which follows the settings that name them.

use baton_proto::state_file::{Lock, StateError};
use baton_settings::SetError;

use super::{Draft, aof};
use crate::config::Config;
use crate::engine::Engine;

/// A folder that cannot be written to holds no files that two processes could both write.
pub(super) fn claim_snapshot_file(config: &Config) -> Result<Option<Lock>, String> {
    let path = config.rdb_path();
    match Lock::acquire(&path) {
        Ok(lock) => Draft::remove_leftovers(&path)
            .map(|()| Some(lock))
            .map_err(|cause| format!("{}: {cause}", config.dir.display())),
        Err(cause @ StateError::Io { .. }) => {
            tracing::warn!(%cause, "cannot write to `dir`: saving will fail");
            Ok(None)
        }
        Err(cause) => Err(cause.to_string()),
    }
}

impl Engine {
    /// Takes the files that `new` names, before it comes into force. If that fails nothing has
    /// changed.
    pub(crate) fn adapt_data_files(&mut self, new: &Config) -> Result<(), SetError> {
        let old = self.config.clone();
        let (moves, is_renamed) = (new.dir != old.dir, new.dbfilename != old.dbfilename);
        let setting = match (moves, is_renamed) {
            (true, _) => "dir",
            (_, true) => "dbfilename",
            _ if new.appendonly != old.appendonly => "appendonly",
            _ => return Ok(()),
        };
        let refused = |cause: String| SetError::Failed { name: setting.into(), cause };
        if self.persistence.loading {
            return Err(refused("it can't be changed while the data is being loaded".into()));
        }
        if (moves || is_renamed) && self.replication.managed {
            return Err(refused(
                "it names the state file of this node, which sentinels manage".into(),
            ));
        }
        let lock = (moves || is_renamed).then(|| claim_snapshot_file(new)).transpose();
        let lock = lock.map_err(refused)?;
        if new.appendonly {
            self.claim_aof(new).map_err(refused)?;
        }
        if let Some(lock) = lock {
            self.persistence.snapshot_lock = lock;
            if self.persistence.is_saving() {
                self.cancel_snapshot();
                self.persistence.scheduled = true;
            }
        }
        self.switch_aof(new.appendonly, moves);
        Ok(())
    }

    /// Puts what the append-only file holds in place of the present data.
    pub(crate) fn reload_aof(&mut self) -> Result<(), String> {
        self.complete_aof()?;
        let loaded = aof::load(&self.config, self.commands, self.acl.clone(), drop)?;
        self.install(loaded.image);
        Ok(())
    }
}
