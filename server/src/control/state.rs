//! The node's state file: its id, and its memory of its group. It lies beside the snapshot, under
//! that file's name with `.state` added, and exists only if the node is under sentinels, or waits for them.

use std::path::PathBuf;
use std::sync::Arc;

use baton_proto::control::Memory;
use baton_proto::ids::NodeId;
use baton_proto::state_file::{StateError, StateFile};
use serde::{Deserialize, Serialize};

use crate::config::Config;

const VERSION: u32 = 1;

#[derive(Debug, Serialize, Deserialize)]
struct Content {
    node: NodeId,
    memory: Option<Arc<Memory>>,
}

pub(super) struct State {
    path: PathBuf,
    node: NodeId,
    /// A node that never meets a sentinel never opens it, and so can run in a read-only folder.
    file: Option<StateFile<Content>>,
    /// What the file should hold, while writing it fails.
    unstored: Option<Content>,
}

impl State {
    pub(super) fn open(config: &Config) -> Result<(Self, Option<Arc<Memory>>), StateError> {
        let path = config.rdb_path().with_added_extension("state");
        let mut state = Self { path, node: NodeId::random(), file: None, unstored: None };
        let is_absent = state.path.try_exists().is_ok_and(|exists| !exists);
        if is_absent && !config.sentinel_managed {
            return Ok((state, None));
        }
        let Some(content) = state.file()?.load()? else {
            // Sentinels record the id before the node hears from them. If a crash then changed it,
            // they would wait for a primary that never returns.
            state.store(None);
            return Ok((state, None));
        };
        Ok((Self { node: content.node, ..state }, content.memory))
    }

    pub(super) fn node(&self) -> NodeId {
        self.node
    }

    /// Whether the file is out of date.
    pub(super) fn is_failing(&self) -> bool {
        self.unstored.is_some()
    }

    /// A failure is logged, and shows in [`Self::is_failing`] until it is made up for.
    pub(super) fn store(&mut self, memory: Option<Arc<Memory>>) {
        self.unstored = Some(Content { node: self.node, memory });
        if let Err(cause) = self.catch_up() {
            tracing::error!(%cause, "cannot write the state file");
        }
    }

    /// Writes what an earlier call could not.
    pub(super) fn catch_up(&mut self) -> Result<(), StateError> {
        let Some(content) = self.unstored.take() else { return Ok(()) };
        let stored = self.file().and_then(|file| file.store(&content));
        stored.inspect_err(|_| self.unstored = Some(content))
    }

    fn file(&mut self) -> Result<&mut StateFile<Content>, StateError> {
        let file =
            self.file.take().map_or_else(|| StateFile::open(self.path.clone(), VERSION), Ok)?;
        Ok(self.file.insert(file))
    }
}
