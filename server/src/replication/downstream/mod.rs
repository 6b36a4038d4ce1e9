//! This node's replicas: how far each has got, and what is kept for them.

mod admission;
mod feed;
mod link;
mod spill;
mod timeline;

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use tokio::sync::mpsc;

pub(crate) use admission::Introduction;
pub(crate) use feed::{Feed, Step};
pub(crate) use link::Link;
use timeline::Timeline;

use crate::config::OutputLimit;
use crate::engine::Engine;
use crate::engine::clients::{ClientKey, ClientKind};
use crate::engine::clock::Tick;

/// What a replica that is catching up may have in memory beyond its limit, while its output is
/// on its way to disk.
const SPILL_ALLOWANCE: usize = 256 << 20;

#[derive(Debug, Default)]
pub(super) struct Replicas {
    pub(super) all: Vec<Replica>,
    /// The offset that their tasks have been told of.
    pub(super) published: u64,
    pub(super) timeline: Timeline,
    last_ping: Tick,
    /// When there last was a replica, or this node was one.
    last_needed: Tick,
    /// The offset after the latest `REPLCONF GETACK`.
    asked_at: u64,
    /// The snapshot file that is being written is wanted by nobody but replicas.
    file_is_theirs: bool,
}

#[derive(Debug)]
pub(super) struct Replica {
    client: ClientKey,
    pub(super) link: Arc<Link>,
    phase: Phase,
    /// How much of the stream its task has taken. `None` while it needs none.
    cursor: Option<u64>,
}

#[derive(Debug)]
enum Phase {
    /// No snapshot has begun for it yet.
    Waiting {
        since: Tick,
        steps: mpsc::Sender<Step>,
        takes_diskless: bool,
    },
    /// Its snapshot is being written to a file.
    Saving(mpsc::Sender<Step>),
    Sending,
    /// The snapshot is sent. The replica is loading it, or getting the writes made meanwhile.
    CatchingUp,
    Streaming,
}

impl Replica {
    pub(super) fn is_online(&self) -> bool {
        matches!(self.phase, Phase::CatchingUp | Phase::Streaming)
    }

    /// In Redis's words.
    pub(super) fn state(&self) -> &'static str {
        match self.phase {
            Phase::Waiting { .. } | Phase::Saving(_) => "wait_bgsave",
            Phase::Sending => "send_bulk",
            Phase::CatchingUp | Phase::Streaming => "online",
        }
    }
}

impl Replicas {
    fn of(&mut self, client: ClientKey) -> Option<&mut Replica> {
        self.all.iter_mut().find(|replica| replica.client == client)
    }
}

impl Engine {
    /// Whether `min-replicas-to-write` forbids writing.
    pub(crate) fn is_short_of_replicas(&self) -> bool {
        let counted = || {
            self.counts_good_replicas() && self.good_replicas() < self.config.min_replicas_to_write
        };
        self.oversight.is_short_of_replicas().unwrap_or_else(counted)
    }

    pub(super) fn counts_good_replicas(&self) -> bool {
        self.config.min_replicas_to_write > 0 && !self.config.min_replicas_max_lag.is_zero()
    }

    /// Lag is rounded down to seconds, since a stock replica acknowledges only once in each.
    pub(super) fn good_replicas(&self) -> usize {
        let is_recent = |link: &Link| {
            link.silence(self.clock.tick).as_secs() <= self.config.min_replicas_max_lag.as_secs()
        };
        self.replication
            .replicas
            .all
            .iter()
            .filter(|replica| replica.is_online() && is_recent(&replica.link))
            .count()
    }

    /// How many replicas have acknowledged `offset`.
    pub(crate) fn replicas_at(&self, offset: u64) -> usize {
        self.replication
            .replicas
            .all
            .iter()
            .filter(|replica| replica.link.has_reached(offset))
            .count()
    }

    /// How many replicas have `offset` in their append-only file, and synced.
    pub(crate) fn replicas_synced_to(&self, offset: u64) -> usize {
        self.replication.replicas.all.iter().filter(|it| it.link.has_synced(offset)).count()
    }

    /// Whether a replica that could catch up has not yet.
    pub(crate) fn has_lagging_replica(&self) -> bool {
        let lags = |replica: &Replica| {
            replica.link.acknowledges && !replica.link.has_reached(self.replication.offset())
        };
        self.replication.replicas.all.iter().any(lags)
    }

    /// Has stock replicas acknowledge now. Baton's own do so unasked.
    pub(crate) fn request_acknowledgements(&mut self) {
        let replicas = &self.replication.replicas;
        let must_ask = replicas.all.iter().any(|replica| replica.link.identity.is_none());
        if must_ask && replicas.asked_at != self.replication.offset() && self.may_write_unasked() {
            self.replication.append(b"*3\r\n$8\r\nREPLCONF\r\n$6\r\nGETACK\r\n$1\r\n*\r\n");
            self.replication.replicas.asked_at = self.replication.offset();
        }
    }

    /// Has the next acknowledgement run `WAIT` again. It must come before counting them.
    pub(crate) fn await_acknowledgements(&self) {
        self.oversight.acknowledgements_awaited.store(true, SeqCst);
    }

    /// Forgets the client's part in replication, as it disconnects.
    pub(crate) fn forget_link(&mut self, client: ClientKey) {
        match self.clients[client].kind {
            ClientKind::Normal => {}
            ClientKind::Primary => self.link_closed(client),
            ClientKind::Replica => {
                for Replica { link, .. } in
                    self.replication.replicas.all.extract_if(.., |it| it.client == client)
                {
                    tracing::info!(replica = %link, "the link to a replica is closed");
                    self.oversight.confirmation.remove_link(&link);
                }
                self.oversight.announce_change();
            }
        }
    }

    pub(super) fn drop_replicas(&mut self) {
        let clients: Vec<_> =
            self.replication.replicas.all.iter().map(|replica| replica.client).collect();
        clients.into_iter().for_each(|client| self.disconnect(client));
        // The offset may be about to go back.
        self.replication.replicas.timeline = Timeline::default();
    }

    pub(crate) fn trim_backlog(&mut self) {
        let wanted = self.replication.offset().saturating_sub(self.config.repl_backlog_size as u64);
        let cursors = self.replication.replicas.all.iter().filter_map(|replica| replica.cursor);
        self.replication.backlog.trim_to(cursors.fold(wanted, u64::min));
    }

    pub(super) fn stream_grew(&mut self) {
        let (offset, replicas) = (self.replication.offset(), &mut self.replication.replicas);
        if !replicas.all.is_empty() {
            replicas.timeline.record(offset, self.clock.tick);
        }
        self.enforce_replica_limits();
        self.trim_backlog();
    }

    /// The periodic work for replicas.
    pub(crate) fn tend_replicas(&mut self) {
        self.drop_silent_replicas();
        self.enforce_replica_limits();
        self.start_full_resyncs();
        self.ping_replicas();
        self.free_unused_backlog();
        self.trim_backlog();
        let replicas = &mut self.replication.replicas;
        let slowest = replicas.all.iter().map(|replica| replica.link.acknowledged()).min();
        replicas.timeline.forget_up_to(slowest.unwrap_or(u64::MAX));
    }

    fn drop_silent_replicas(&mut self) {
        let (now, limit) = (self.clock.tick, self.config.repl_timeout);
        let is_silent =
            |it: &&Replica| it.is_online() && it.link.acknowledges && it.link.silence(now) > limit;
        while let Some(replica) = self.replication.replicas.all.iter().find(is_silent) {
            tracing::warn!(replica = %replica.link, "a replica has been silent for longer than repl-timeout");
            self.disconnect(replica.client);
        }
    }

    fn ping_replicas(&mut self) {
        let (now, may_write) = (self.clock.tick, self.may_write_unasked());
        let replicas = &mut self.replication.replicas;
        if replicas.all.is_empty() {
            replicas.last_ping = now;
        } else if may_write && now >= replicas.last_ping + self.config.repl_ping_replica_period {
            replicas.last_ping = now;
            self.replication.append(b"*1\r\n$4\r\nping\r\n");
        }
    }

    fn free_unused_backlog(&mut self) {
        let (now, ttl, replication) =
            (self.clock.tick, self.config.repl_backlog_ttl, &mut self.replication);
        let is_needed = !replication.replicas.all.is_empty() || replication.managed;
        if is_needed || !replication.produces_stream() {
            replication.replicas.last_needed = now;
        } else if !ttl.is_zero() && now >= replication.replicas.last_needed + ttl {
            tracing::info!("the backlog is freed after repl-backlog-ttl without replicas");
            replication.backlog.deactivate();
        }
    }

    /// The backlog is kept anyway, so a limit below its size would save nothing.
    fn replica_output_limit(&self) -> OutputLimit {
        let limit = self.config.client_output_buffer_limit.replica;
        OutputLimit {
            hard: if limit.hard == 0 { 0 } else { limit.hard.max(self.config.repl_backlog_size) },
            ..limit
        }
    }

    fn enforce_replica_limits(&mut self) {
        for index in (0..self.replication.replicas.all.len()).rev() {
            let (replica, mut limit) =
                (&self.replication.replicas.all[index], self.replica_output_limit());
            let Some(cursor) = replica.cursor else { continue };
            let unsent = (self.replication.offset() - cursor) as usize;
            self.clients[replica.client].handle.output_size.store(unsent, Relaxed);
            if !matches!(replica.phase, Phase::Streaming) {
                let hard =
                    if limit.hard == 0 { 0 } else { limit.hard.saturating_add(SPILL_ALLOWANCE) };
                limit = OutputLimit { hard, ..OutputLimit::default() };
            }
            self.enforce_output_limit(replica.client, limit, unsent);
        }
    }
}
