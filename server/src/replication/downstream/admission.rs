//! Takes a replica on: from the backlog if it can continue, and otherwise from a snapshot, which
//! all replicas that are waiting share.

use std::fs::File;
use std::sync::Arc;

use baton_proto::control::Position;
use baton_proto::ids::Identity;
use baton_proto::resp::Reply;
use tokio::sync::mpsc;

use super::{Feed, Link, Phase, Replica, Step};
use crate::command::Result;
use crate::engine::Engine;
use crate::engine::clients::{ClientKey, ClientKind};
use crate::persistence::Destination;
use crate::replication::{Provenance, Role};

/// Pieces of a diskless snapshot that may wait for one replica's socket.
const STEP_QUEUE: usize = 16;

/// What a replica says of itself with `REPLCONF` before it asks for data.
#[derive(Debug, Clone, Default)]
pub(crate) struct Introduction {
    pub(crate) identity: Option<Identity>,
    pub(crate) host: Option<String>,
    pub(crate) port: u16,
    pub(crate) takes_diskless: bool,
    pub(crate) takes_new_history: bool,
    /// It wants a snapshot and no stream, as `redis-cli --rdb` does.
    pub(crate) snapshot_only: bool,
    /// That snapshot is to hold the function libraries and no keys.
    pub(crate) functions_only: bool,
}

impl Engine {
    /// Answers `PSYNC`, or `SYNC` if not `is_psync`. `claim` is where the replica says it is.
    pub(crate) fn admit_replica(
        &mut self,
        client: ClientKey,
        is_psync: bool,
        claim: Option<Position>,
        out: &mut Reply,
    ) -> Result<Feed> {
        let introduction =
            self.clients[client].introduction.as_deref().cloned().unwrap_or_default();
        self.check_can_serve(client, &introduction)?;
        let handle = self.clients[client].handle.clone();
        let peer = handle
            .ends
            .peer()
            .map_or_else(|| "?".into(), |peer| peer.ip().to_canonical().to_string());
        let host = introduction.host.unwrap_or(peer);
        let link = Arc::new(Link::new(introduction.identity, host, introduction.port, is_psync));
        let (phase, cursor, snapshot) = match claim
            .filter(|&claim| self.replication.can_continue_from(claim))
        {
            Some(Position { offset, .. }) => {
                tracing::info!(replica = %link, offset, bytes = self.replication.offset() - offset, "partial resync");
                self.stats.sync_partial_ok += 1;
                match introduction.takes_new_history {
                    true => out.status(format!("CONTINUE {}", self.replication.history)),
                    false => out.status("CONTINUE"),
                }
                (Phase::Streaming, Some(offset), None)
            }
            None => {
                let (ours, backlog_from) =
                    (self.replication.position(), self.replication.backlog.start());
                tracing::info!(replica = %link, ?claim, ?ours, backlog_from, "full resync");
                self.stats.sync_full += 1;
                self.stats.sync_partial_err += u64::from(claim.is_some());
                let (steps, snapshot) = mpsc::channel(STEP_QUEUE);
                let takes_diskless = introduction.takes_diskless;
                (
                    Phase::Waiting { since: self.clock.tick, steps, takes_diskless },
                    None,
                    Some(snapshot),
                )
            }
        };
        // A replica has one link: an earlier one is dead, though this side may not have noticed.
        let is_twin = |other: &&Replica| {
            link.identity.is_some_and(|identity| other.link.is_of(identity.process))
        };
        if let Some(twin) = self.replication.replicas.all.iter().find(is_twin) {
            self.disconnect(twin.client);
        }
        self.replication.backlog.activate();
        self.clients[client].kind = ClientKind::Replica;
        self.oversight.confirmation.add_link(link.clone());
        self.replication.replicas.all.push(Replica { client, link: link.clone(), phase, cursor });
        self.start_full_resyncs();
        self.publish_status();
        Ok(Feed { client, handle, link, snapshot, snapshot_only: introduction.snapshot_only })
    }

    fn check_can_serve(&self, client: ClientKey, introduction: &Introduction) -> Result {
        let (replication, session) = (&self.replication, &self.clients[client].session);
        // Nothing would ever send, or free, the messages for such a client.
        if session.subscriptions.any()
            || session.tracking.is_some()
            || self.clients.monitors.contains(&client)
        {
            Err("ERR a connection that subscribes, monitors or tracks keys can't be a replica")?;
        }
        if self.is_handing_over() {
            Err("NOMASTERLINK Can't SYNC while failing over")?;
        }
        let is_cut_off = matches!(replication.role, Role::Replica(_)) && !replication.link_is_up();
        if is_cut_off || replication.provenance == Provenance::Diverged {
            Err("NOMASTERLINK Can't SYNC while not connected with my master")?;
        }
        self.node()
            .control
            .admit_replica(introduction.identity, replication.is_primary())
            .map_err(|why| format!("ERR {why}").into())
    }

    /// Starts a snapshot for the replicas that wait for one, if it is time to.
    pub(crate) fn start_full_resyncs(&mut self) {
        let waiting =
            self.replication.replicas.all.iter().filter_map(|replica| match replica.phase {
                Phase::Waiting { since, takes_diskless, .. } => Some((since, takes_diskless)),
                _ => None,
            });
        let Some(since) = waiting.clone().map(|(since, _)| since).min() else { return };
        let diskless = self.config.repl_diskless_sync
            && waiting.clone().all(|(_, takes_diskless)| takes_diskless);
        let is_enough =
            (1..=waiting.count()).contains(&self.config.repl_diskless_sync_max_replicas);
        if self.persistence.is_snapshotting() {
            // A file that is being written serves latecomers too, if the stream since is all here.
            let shared = self
                .persistence
                .position_being_saved()
                .filter(|&it| self.replication.can_continue_from(it));
            if let Some(position) =
                shared.filter(|position| !diskless && position.history == self.replication.history)
            {
                self.begin_for_waiting(position, false);
            }
        } else if !diskless {
            self.begin_for_waiting(self.replication.position(), false);
            self.replication.replicas.file_is_theirs = true;
            self.begin_snapshot(Destination::File);
        } else if is_enough || self.clock.tick >= since + self.config.repl_diskless_sync_delay {
            let receivers = self.begin_for_waiting(self.replication.position(), true);
            self.begin_snapshot(Destination::Replicas(receivers));
        }
    }

    /// Hands the finished snapshot file to the replicas that wait for it, or drops them.
    pub(crate) fn snapshot_file_ended(&mut self, file: Option<Arc<File>>) {
        let was_theirs = std::mem::take(&mut self.replication.replicas.file_is_theirs);
        if was_theirs
            && file.is_some()
            && !self.config.keeps_sync_files()
            && let Err(cause) = std::fs::remove_file(self.config.rdb_path())
        {
            tracing::warn!(%cause, "cannot delete the snapshot, as rdb-del-sync-files asks");
        }
        for replica in self
            .replication
            .replicas
            .all
            .iter_mut()
            .filter(|it| matches!(it.phase, Phase::Saving(_)))
        {
            // Without a file the queue just closes, which the replica's task takes for a failure.
            if let (Phase::Saving(steps), Some(file)) =
                (std::mem::replace(&mut replica.phase, Phase::Sending), &file)
            {
                drop(steps.try_send(Step::File(file.clone())));
            }
        }
    }

    /// The stream after a snapshot must say which database it is about.
    pub(crate) fn mark_snapshot_in_stream(&mut self) {
        self.replication.selected.announce_again();
    }

    /// Returns the queues of the replicas that take their snapshot `diskless`.
    fn begin_for_waiting(&mut self, position: Position, diskless: bool) -> Vec<mpsc::Sender<Step>> {
        let mut queues = Vec::new();
        for replica in &mut self.replication.replicas.all {
            let Phase::Waiting { steps, .. } = &replica.phase else { continue };
            drop(steps.try_send(Step::Begin(position)));
            queues.extend(diskless.then(|| steps.clone()));
            replica.phase = if diskless { Phase::Sending } else { Phase::Saving(steps.clone()) };
            replica.cursor = Some(position.offset);
        }
        queues
    }
}
