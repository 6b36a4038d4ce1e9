//! What one sentinel has heard from each address that it watches.

use std::sync::Arc;

use baton_proto::Address;
use baton_proto::control::{Break, Clock, LeaseRequest, Millis, Redial, Stamp, Status};
use baton_proto::ids::Process;

use super::Settings;

/// A node that has been in one command for this long counts as down.
const BUSY_LIMIT: Millis = 30_000;

/// How sure a sentinel is that a process is down, in rising order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Suspicion {
    None,
    /// It has missed heartbeats, for less than down-after.
    Quiet,
    /// It has been silent for down-after, or busy for too long.
    Silent,
    /// Its address refuses connections, or another process answers there.
    Gone,
}

#[derive(Debug)]
pub struct Sighting {
    pub address: Address,
    /// The latest status, however old.
    pub status: Option<Arc<Status>>,
    /// When that status came.
    pub heard: Millis,
    /// Why there has been no link since.
    pub broken: Option<Break>,
    /// When the process in `status` was first heard.
    pub(super) process_since: Millis,
    /// Like `heard`, but leaves out the time in which this sentinel was not running.
    pub(super) silent_since: Millis,
    pub(super) redial: Redial,
    /// The last orders sent on this link, and when.
    pub(super) ordered: Option<(Stamp, Millis)>,
    /// A request that may have overtaken the version of the record that allows it.
    pub(super) lease_request: Option<LeaseRequest>,
}

impl Sighting {
    pub(super) fn new(address: Address, now: Millis) -> Self {
        Self {
            address,
            status: None,
            heard: now,
            broken: None,
            process_since: now,
            silent_since: now,
            redial: Redial::default(),
            ordered: None,
            lease_request: None,
        }
    }

    /// Returns whether the status is more than a routine heartbeat.
    pub(super) fn hear(&mut self, now: Millis, settings: &Settings, status: Arc<Status>) -> bool {
        let expected = self.live(&Clock::at(now), settings);
        let is_news = expected.is_none_or(|earlier| status.is_news_after(earlier));
        if self.status.as_ref().is_none_or(|earlier| earlier.process != status.process) {
            self.process_since = now;
            self.ordered = None;
        }
        (self.heard, self.silent_since, self.broken) = (now, now, None);
        self.redial.heard(now);
        self.status = Some(status);
        is_news
    }

    /// The status, if it is recent and the link still stands.
    pub(super) fn live(&self, clock: &Clock, settings: &Settings) -> Option<&Status> {
        let status = self.status.as_deref().filter(|_| self.broken.is_none())?;
        (!self.is_quiet(clock, settings)).then_some(status)
    }

    /// Whether an answer may still come soon: the link is new, and has neither spoken nor broken.
    pub(super) fn is_pending(&self, clock: &Clock, settings: &Settings) -> bool {
        self.status.is_none() && self.broken.is_none() && !self.is_quiet(clock, settings)
    }

    pub(super) fn suspicion(&self, clock: &Clock, settings: &Settings, of: Process) -> Suspicion {
        match self.live(clock, settings) {
            Some(status) if status.process != of => Suspicion::Gone,
            Some(status) if status.condition.busy > BUSY_LIMIT => Suspicion::Silent,
            Some(_) => Suspicion::None,
            None if self.broken.as_ref().is_some_and(|broken| broken.refused) => Suspicion::Gone,
            None if clock.reached(self.silent_since + settings.down_after) => Suspicion::Silent,
            None if self.is_quiet(clock, settings) => Suspicion::Quiet,
            None => Suspicion::None,
        }
    }

    fn is_quiet(&self, clock: &Clock, settings: &Settings) -> bool {
        clock.reached(self.silent_since + 2 * settings.heartbeat())
    }
}
