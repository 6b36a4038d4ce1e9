//! A node's time as primary: renewing its lease, keeping its in-sync set, yielding to a successor.

use baton_proto::control::{
    Clock, LeaseRequest, Mandate, Message, Millis, PAUSE_LIMIT, ReignStatus,
};
use baton_proto::ids::{HistoryId, Process};

use super::in_sync::{InSyncSet, offset};
use super::lease::{Grantor, Grants};
use super::links::Links;
use super::stance::Stance;
use super::{Effect, Facts, Replica};

/// How often acks are looked at while writes are paused for a switchover.
const DRAIN_POLL: Millis = 1;

#[derive(Debug)]
pub(super) struct Reign {
    me: Process,
    pub(super) history: HistoryId,
    mandate: Mandate,
    set: InSyncSet,
    grants: Grants,
    /// When to ask the replicas again, and the earliest time to ask the sentinels again.
    next_renewal: Millis,
    next_appeal: Millis,
    paused_since: Millis,
    /// When the lack of a lease was noticed, and whether the clients have been closed for it.
    lapse: Option<(Millis, bool)>,
    /// What the data plane was last told.
    lease: Option<Millis>,
    awaited: Option<Option<Vec<Process>>>,
    short: Option<bool>,
}

impl Reign {
    pub(super) fn new(now: Millis, me: Process, history: HistoryId, mandate: Mandate) -> Self {
        Self {
            me,
            history,
            set: InSyncSet::new(mandate.in_sync.clone()),
            mandate,
            grants: Grants::default(),
            next_renewal: now,
            next_appeal: now,
            paused_since: now,
            lapse: None,
            lease: None,
            awaited: None,
            short: None,
        }
    }

    pub(super) fn amend(&mut self, now: Millis, mandate: Mandate) {
        self.set.learn(&mandate.in_sync);
        if mandate.yield_to != self.mandate.yield_to {
            self.paused_since = now;
        }
        if mandate.lease != self.mandate.lease {
            (self.next_renewal, self.next_appeal) = (now, now);
        }
        self.mandate = mandate;
    }

    /// If the sentinels vanish in the middle of a switchover, the primary resumes by itself. That is
    /// safe, since they fence it before they promote.
    pub(super) fn stance(&self, clock: &Clock) -> Stance {
        let paused =
            self.mandate.yield_to.is_some() && !clock.reached(self.paused_since + 2 * PAUSE_LIMIT);
        Stance::Leading { history: self.history, paused }
    }

    pub(super) fn request(&self, now: Millis) -> Message {
        let length = self.mandate.lease.length;
        Message::LeaseRequest(LeaseRequest { primary: self.me, asked_at: now, length })
    }

    /// Returns whether the grant may allow something that was being waited for.
    pub(super) fn take_grant(
        &mut self,
        now: Millis,
        (grantor, request): (Grantor, LeaseRequest),
        effects: &mut Vec<Effect>,
    ) -> bool {
        if request.primary != self.me || request.asked_at > now {
            return false;
        }
        let is_news = self.grants.latest(grantor).is_none() || !self.is_leased(now);
        let had_sentinels = self.has_sentinels(now);
        self.grants.add(grantor, request);
        self.publish_lease(effects);
        is_news || self.has_sentinels(now) != had_sentinels
    }

    /// `facts` is `None` until the data plane has been promoted.
    pub(super) fn review(
        &mut self,
        clock: &Clock,
        facts: Option<&Facts>,
        links: &Links,
        effects: &mut Vec<Effect>,
    ) {
        let now = clock.now();
        let memory_span = 2 * self.mandate.down_after.max(self.mandate.lease.length);
        self.grants.forget_before(now.saturating_sub(memory_span));
        let mut wants_sentinels = false;
        if let Some(facts) = facts {
            self.set.observe(clock, &self.mandate, facts, &self.grants);
            // A proposal cannot be withdrawn, and may end the lease from the replicas. So it is made
            // only while sentinels are there to record it, and to grant the lease meanwhile.
            match self.set.wanted_change(facts.min_replicas) {
                Some(members) if self.has_sentinels(now) => self.set.propose(members),
                change => wants_sentinels = change.is_some(),
            }
            let short = self.mandate.sync && self.set.strength() < facts.min_replicas;
            if self.short.replace(short) != Some(short) {
                effects.push(Effect::ShortOfReplicas(short));
            }
        }
        let awaited = self.mandate.sync.then(|| self.set.awaited());
        if self.awaited.as_ref() != Some(&awaited) {
            self.awaited = Some(awaited.clone());
            effects.push(Effect::Await(awaited));
        }
        self.publish_lease(effects);
        self.renew(clock, wants_sentinels, links, effects);
        self.mind_lapse(clock, effects);
    }

    /// Replicas are asked four times per lease. Sentinels are asked only once the replicas have
    /// missed a round, so that many quiet groups cost them little.
    fn renew(
        &mut self,
        clock: &Clock,
        wants_sentinels: bool,
        links: &Links,
        effects: &mut Vec<Effect>,
    ) {
        let (now, length) = (clock.now(), self.mandate.lease.length);
        if clock.reached(self.next_renewal) {
            self.next_renewal = now + (length / 4).max(1);
            clock.reached(self.next_renewal);
            links.tell_nodes(&self.request(now), effects);
        }
        let needs_sentinels = wants_sentinels || self.lease_by_replicas() < now + length / 2;
        if needs_sentinels && clock.reached(self.next_appeal) {
            self.next_appeal = self.next_renewal;
            links.tell_sentinels(&self.request(now), effects);
        }
    }

    /// Clients are closed once the sentinels are likely to be replacing this node, and not for a
    /// lapse that a busy host can cause.
    fn mind_lapse(&mut self, clock: &Clock, effects: &mut Vec<Effect>) {
        if !clock.reached(self.lease.unwrap_or(0)) {
            self.lapse = None;
            return;
        }
        let (since, has_closed) = self.lapse.get_or_insert((clock.now(), false));
        if clock.reached(*since + self.mandate.down_after) && !std::mem::replace(has_closed, true) {
            effects.push(Effect::CloseClients);
        }
    }

    pub(super) fn is_cut_off(&self) -> bool {
        self.lapse.is_some_and(|(_, has_closed)| has_closed)
    }

    fn publish_lease(&mut self, effects: &mut Vec<Effect>) {
        let until = self.lease_by_replicas().max(self.grants.by_sentinels(&self.mandate.lease));
        if self.lease.replace(until) != Some(until) {
            effects.push(Effect::Lease(Some(until)));
        }
    }

    /// While a change is outstanding either set may be on record, so the lease must hold under both.
    fn lease_by_replicas(&self) -> Millis {
        let sets = std::iter::once(&self.set.recorded).chain(&self.set.proposal);
        sets.map(|set| self.grants.by_replicas(&self.mandate.lease, &set.members))
            .min()
            .unwrap_or(0)
    }

    fn has_sentinels(&self, now: Millis) -> bool {
        self.grants.by_sentinels(&self.mandate.lease) > now
    }

    fn is_leased(&self, now: Millis) -> bool {
        self.lease.is_some_and(|until| until > now)
    }

    /// Whether a shutdown should wait for the sentinels to move the role.
    pub(super) fn has_successor(&self) -> bool {
        self.mandate.has_successor && self.set.strength() > 0
    }

    pub(super) fn status(&self, clock: &Clock, facts: &Facts, is_paused: bool) -> ReignStatus {
        let offset = offset(facts);
        let has_all = |replica: &Replica| {
            Some(replica.identity.process.node) == self.mandate.yield_to
                && replica.acked >= Some(offset)
        };
        // The others count too, so that every reply that is being held goes out before the fence.
        let drained = is_paused && facts.replicas.iter().any(has_all) && self.set.have_all(offset);
        if is_paused && !drained {
            clock.wake_in(DRAIN_POLL);
        }
        ReignStatus {
            leased: self.is_leased(clock.now()),
            in_sync: self.set.recorded.clone(),
            proposal: self.set.proposal.clone(),
            drained,
            lags: self.set.lags(clock.now(), offset),
        }
    }
}
