//! Changes of role. `REPLICAOF` and the sentinels' orders both end here.

use baton_proto::Address;
use baton_proto::control::Position;
use baton_proto::ids::HistoryId;

use super::upstream::{Cause, Upstream};
use super::{Provenance, Role};
use crate::config::Config;
use crate::engine::Engine;
use crate::engine::clients::ClientKind;

impl Engine {
    /// Puts the node under sentinels, or releases it. A managed node always keeps a stream, so
    /// that its offset says how much it has.
    pub(crate) fn set_managed(&mut self, managed: bool) {
        if managed && !self.replication.managed {
            self.replication.backlog.activate();
            self.effects.restart_at(if self.replication.is_primary() {
                self.replication.offset()
            } else {
                0
            });
        }
        self.replication.managed = managed;
        self.publish_status();
    }

    /// Takes the first role, once the data is loaded. `stored` is the position saved with it, and
    /// the database that the stream had selected there.
    pub(crate) fn take_first_role(&mut self, stored: Option<(Position, usize)>) {
        if let Some((position, db)) = stored {
            self.replication.restart_at(position, db);
        }
        // A file without keys, which an early full resync may have left, is as good as none.
        self.replication.provenance =
            if self.store.has_keys() { Provenance::Faithful } else { Provenance::BornEmpty };
        match self.config.replicaof.clone() {
            _ if self.replication.managed => self.publish_status(),
            Some(address) => {
                self.follow(address, if stored.is_some() { Cause::Restart } else { Cause::Order })
            }
            // Replicas may have seen writes that were not saved, so this is a new history.
            None if stored.is_some() => self.promote(HistoryId::random()),
            None => self.publish_status(),
        }
    }

    /// Makes the node a primary, with its data, at the start of a new history.
    pub(crate) fn promote(&mut self, history: HistoryId) {
        self.commit();
        self.leave_role(Role::Primary);
        self.replication.branch(history);
        self.replication.selected.announce_again();
        self.replication.unvouched = false;
        if self.replication.provenance == Provenance::Diverged {
            self.replication.provenance = Provenance::Faithful;
            self.replication.backlog.restart_at(self.replication.offset());
        }
        // They come back at once, and learn the new id.
        self.drop_replicas();
        self.effects.restart_at(self.replication.offset());
        self.oversight.confirmation.forget_acknowledgements();
        self.oversight.set_lease_lost(false);
        self.expiry.forget_local();
        self.end_handover();
        tracing::info!(%history, offset = self.replication.offset(), "now a primary");
        self.publish_status();
    }

    /// Makes the node a replica of `address`, over a new link. It keeps its data until that node
    /// has sent other data.
    pub(crate) fn follow(&mut self, address: Address, cause: Cause) {
        tracing::info!(primary = %address, "now a replica");
        self.stop_leading();
        let upstream = Upstream::connect(self, address, cause);
        self.leave_role(Role::Replica(upstream));
        if cause != Cause::Handover {
            self.end_handover();
        }
        self.publish_status();
    }

    /// Makes the node a replica of nobody that serves no data. Its offset is then final, and no
    /// lower than any that it has acknowledged.
    pub(crate) fn fence(&mut self) {
        if !matches!(self.replication.role, Role::Fenced) {
            tracing::info!(offset = self.replication.offset(), "fenced");
        }
        if self.replication.is_primary() {
            self.drop_replicas();
        }
        self.stop_leading();
        self.leave_role(Role::Fenced);
        self.replication.unvouched = true;
        self.end_handover();
        self.publish_status();
    }

    /// Sentinels promote a replica for its position, so its data must be what that stands for.
    pub(crate) fn is_read_only_as_replica(&self) -> bool {
        self.config.replica_read_only || self.replication.managed || self.replication.is_fenced()
    }

    /// Records the operator's choice of primary, for `CONFIG GET` and `CONFIG REWRITE`.
    pub(crate) fn declare_primary(&mut self, replicaof: Option<Address>) {
        self.reconfigure(Config { replicaof, ..Config::clone(&self.config) });
    }

    /// Starts a history that no other node can continue from.
    pub(crate) fn disown_history(&mut self) {
        (self.replication.history, self.replication.branched_at) = (HistoryId::random(), None);
        self.drop_replicas();
        if let Some(client) = self.replication.upstream().and_then(Upstream::client) {
            self.disconnect(client);
        }
        self.publish_status();
    }

    /// Closes every connection but the replication links, so that clients ask the sentinels again.
    pub(super) fn close_clients(&mut self) {
        self.disconnect_where(|client| {
            let last = client.last_command.map_or("", |command| command.name);
            let is_in_handshake =
                client.introduction.is_some() && matches!(last, "replconf" | "psync" | "sync");
            client.kind == ClientKind::Normal && !is_in_handshake
        });
    }

    fn leave_role(&mut self, new: Role) {
        if let Role::Replica(old) = std::mem::replace(&mut self.replication.role, new) {
            old.client().into_iter().for_each(|client| self.disconnect(client));
            if old.has_flushed() {
                self.persistence.loading = false;
            }
        }
    }

    fn stop_leading(&mut self) {
        if !self.replication.is_primary() {
            return;
        }
        self.commit();
        self.replication.term += 1;
        self.oversight.confirmation.begin_term(self.replication.term);
        self.effects.restart_at(0);
        if self.replication.managed {
            return self.close_clients();
        }
        let error = "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)".into();
        for client in self.clients.keys_where(|client| client.blocked.is_some()) {
            self.unblock_with(client, &error);
            self.clients[client].closing = true;
        }
    }
}
