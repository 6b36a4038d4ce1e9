//! The reasons for which commands are being held back.

use super::Engine;
use super::clock::Tick;

#[derive(Debug, Default)]
pub(crate) struct Pause {
    /// Set by `CLIENT PAUSE`.
    pub(crate) writes_until: Tick,
    pub(crate) all_until: Tick,
    /// Writes wait while the primary's role is being handed over.
    pub(crate) handover: bool,
    /// Writes wait while replicas catch up before a shutdown.
    pub(crate) shutdown: bool,
}

impl Engine {
    pub(crate) fn writes_are_paused(&self) -> bool {
        self.pause.handover || self.pause.shutdown || self.clock.tick < self.pause.writes_until
    }

    pub(crate) fn all_is_paused(&self) -> bool {
        self.clock.tick < self.pause.all_until
    }

    /// Changes the pause, and lets waiting commands try again.
    pub(crate) fn change_pause(&mut self, change: impl FnOnce(&mut Pause)) {
        change(&mut self.pause);
        self.oversight.readmit();
    }

    /// Whether the node may add to its stream by itself: to expire, to evict or to ping.
    pub(crate) fn may_write_unasked(&self) -> bool {
        self.replication.is_primary()
            && !self.persistence.loading
            && !self.writes_are_paused()
            && self.oversight.holds_lease(self.clock.tick)
    }
}
