//! One sentinel's state machine for one group.

use std::sync::Arc;

use baton_proto::Address;
use baton_proto::control::{Attend, Break, Clock, Message, Millis, SentinelId, Stamp};
use baton_proto::ids::{Epoch, GroupId};

use super::orders::orders;
use super::poll::{Poll, REPEAT};
use super::{Council, Group, Now, Opinion, Record, Scene, Sighting, Step, Suspicion};

/// How long a sentinel that is not the leader leaves a change to the leader, who may be unable to
/// see the nodes that it concerns.
const DEFERENCE: Millis = 500;
/// The same for a change of the in-sync set, which replies may be waiting for.
const URGENT_DEFERENCE: Millis = 25;
/// The pause after a change that could not be recorded.
const RETRY: Millis = 20;
/// Waking later than this means that the sentinel itself was not running.
const STALL: Millis = 100;
/// How long a removed group's nodes have to take note.
const RELEASE_LIMIT: Millis = 2_000;

#[derive(Debug)]
pub enum Event {
    /// The time in [`Warden::next_wake`] has come.
    Wake,
    /// The record has a later version.
    Record {
        revision: u64,
        record: Arc<Record>,
    },
    Council(Council),
    Message(Address, Message),
    Broke(Address, Break),
    Opinion(SentinelId, Opinion),
    /// The last [`Effect::Swap`] has ended, with or without success.
    SwapEnded,
}

#[derive(Debug)]
pub enum Effect {
    /// Open a link, in place of any that there is to this address.
    Dial(Address),
    HangUp(Address),
    Send(Address, Message),
    /// Tell the other sentinels.
    Share(Opinion),
    /// Replace or delete the record, if it is still at this revision.
    Swap {
        revision: u64,
        record: Option<Box<Record>>,
    },
}

pub struct Warden {
    record: Arc<Record>,
    revision: u64,
    council: Council,
    sightings: Vec<Sighting>,
    poll: Poll,
    /// Until when a lease that this sentinel granted may last.
    promised_until: Millis,
    /// The last opinion that was shared, and when.
    shared: Option<(Opinion, Millis)>,
    step_since: Millis,
    revised_at: Millis,
    /// Since when this version of the record has been due for a change.
    due_since: Option<Millis>,
    /// `Millis::MAX` while a swap is under way.
    may_swap_at: Millis,
    random: fastrand::Rng,
    entropy: u64,
    next_wake: Millis,
}

impl Warden {
    pub fn new(now: Now, seed: u64, council: Council, revision: u64, record: Arc<Record>) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        Self {
            // Before a restart, this sentinel may have granted a lease a moment ago.
            promised_until: now.monotonic + record.group.as_ref().map_or(0, Group::longest_lease),
            record,
            revision,
            council,
            sightings: Vec::new(),
            poll: Poll::default(),
            shared: None,
            step_since: now.monotonic,
            revised_at: now.monotonic,
            due_since: None,
            may_swap_at: 0,
            entropy: random.u64(..),
            random,
            next_wake: now.monotonic,
        }
    }

    pub fn next_wake(&self) -> Millis {
        self.next_wake
    }

    /// The version of the record that a [`Scene`] is of.
    pub fn record(&self) -> (u64, &Arc<Record>) {
        (self.revision, &self.record)
    }

    pub fn scene(&self, now: Now) -> Scene<'_> {
        Scene {
            record: &self.record,
            revision: self.revision,
            council: &self.council,
            sightings: &self.sightings,
            poll: &self.poll,
            clock: Clock::at(now.monotonic),
            wall: now.wall,
            step_since: self.step_since,
            revised_at: self.revised_at,
            entropy: self.entropy,
        }
    }

    /// Returns whether the event may have changed how the group stands.
    pub fn handle(&mut self, now: Now, event: Event, effects: &mut Vec<Effect>) -> bool {
        let is_due = now.monotonic >= self.next_wake;
        self.discount_stall(now.monotonic);
        let is_news = self.absorb(now.monotonic, event, effects) || is_due;
        if is_news {
            let clock = Clock::at(now.monotonic);
            self.keep_links(now, &clock, effects);
            self.give_orders(&clock, effects);
            self.share_opinion(now, &clock, effects);
            self.propose(now, &clock, effects);
            self.next_wake = clock.next_wake();
        }
        is_news
    }

    /// A sentinel that was frozen or starved has heard nothing, but not because the nodes were silent.
    fn discount_stall(&mut self, now: Millis) {
        let late = now.saturating_sub(self.next_wake);
        if late > STALL {
            for sighting in &mut self.sightings {
                sighting.silent_since = now.min(sighting.silent_since + late);
            }
        }
    }

    fn absorb(&mut self, now: Millis, event: Event, effects: &mut Vec<Effect>) -> bool {
        match event {
            Event::Wake => return false,
            Event::Record { revision, record } => self.adopt(now, revision, record, effects),
            Event::Council(council) => {
                self.poll.keep_only(&council.voters);
                self.council = council;
            }
            Event::Message(address, message) => return self.hear(now, &address, message, effects),
            Event::Broke(address, broken) => {
                if let Some(sighting) = self.sightings.iter_mut().find(|it| it.address == address) {
                    sighting.broken = Some(broken);
                    sighting.redial.broke(now);
                }
            }
            Event::Opinion(from, opinion) => {
                if self.council.voters.contains(&from) {
                    self.poll.hear(now, from, opinion);
                }
            }
            Event::SwapEnded => {
                self.may_swap_at = if self.due_since.is_some() { now + RETRY } else { now };
            }
        }
        true
    }

    fn adopt(
        &mut self,
        now: Millis,
        revision: u64,
        record: Arc<Record>,
        effects: &mut Vec<Effect>,
    ) {
        if revision <= self.revision {
            return;
        }
        if phase(&record) != phase(&self.record) {
            self.step_since = now;
        }
        let attend = self.attend();
        (self.revision, self.record, self.due_since) = (revision, record, None);
        (self.revised_at, self.entropy) = (now, self.random.u64(..));
        for at in 0..self.sightings.len() {
            if attend != self.attend() {
                effects.push(Effect::Send(self.sightings[at].address.clone(), self.attend()));
            }
            self.grant_lease(now, at, effects);
        }
    }

    fn hear(
        &mut self,
        now: Millis,
        from: &Address,
        message: Message,
        effects: &mut Vec<Effect>,
    ) -> bool {
        let Some(at) = self.sightings.iter().position(|it| it.address == *from) else {
            return false;
        };
        match message {
            Message::Status(status) => {
                let is_calm = self.record.group.as_ref().is_some_and(|it| it.failover.is_none());
                self.sightings[at].hear(now, &self.record.settings, status) || !is_calm
            }
            Message::LeaseRequest(request) => {
                self.sightings[at].lease_request = Some(request);
                self.grant_lease(now, at, effects);
                false
            }
            _ => false,
        }
    }

    fn grant_lease(&mut self, now: Millis, at: usize, effects: &mut Vec<Effect>) {
        let Some(group) = self.record.group.as_ref().filter(|it| !it.is_deposed()) else { return };
        let sighting = &mut self.sightings[at];
        let granted = sighting.lease_request.take_if(|request| {
            request.primary == group.primary && request.length <= group.longest_lease()
        });
        if let Some(request) = granted {
            self.promised_until = self.promised_until.max(now + request.length);
            effects.push(Effect::Send(sighting.address.clone(), Message::LeaseGrant(request)));
        }
    }

    fn attend(&self) -> Message {
        Message::Attend(Attend {
            sentinel: self.council.me,
            group: self.record.group.as_ref().map(|group| group.id),
            heartbeat: self.record.settings.heartbeat(),
        })
    }

    fn keep_links(&mut self, now: Now, clock: &Clock, effects: &mut Vec<Effect>) {
        let scene = self.scene(now);
        let mut wanted = scene.addresses();
        clock.reached(scene.clock.next_wake());
        self.sightings.retain(|sighting| {
            let at = wanted.iter().position(|address| *address == sighting.address);
            let is_wanted = at.map(|at| wanted.remove(at)).is_some();
            if !is_wanted {
                effects.push(Effect::HangUp(sighting.address.clone()));
            }
            is_wanted
        });
        self.sightings.extend(wanted.into_iter().map(|it| Sighting::new(it, clock.now())));
        let attend = self.attend();
        for sighting in &mut self.sightings {
            if sighting.redial.take_turn(clock) {
                sighting.ordered = None;
                effects.push(Effect::Dial(sighting.address.clone()));
                effects.push(Effect::Send(sighting.address.clone(), attend.clone()));
            }
        }
    }

    fn give_orders(&mut self, clock: &Clock, effects: &mut Vec<Effect>) {
        let Some(group) = &self.record.group else { return };
        let stamp = Stamp { epoch: group.epoch, revision: self.revision };
        let heartbeat = self.record.settings.heartbeat();
        for sighting in self.sightings.iter_mut().filter(|it| it.broken.is_none()) {
            let Some(status) = sighting.status.as_ref().filter(|it| it.obeyed < stamp) else {
                continue;
            };
            let member = group.members.iter().find(|member| member.process == status.process);
            let Some(member) = member.filter(|_| status.group().is_none_or(|id| id == group.id))
            else {
                continue;
            };
            let is_sent = |(sent, at)| sent == stamp && !clock.reached(at + heartbeat);
            if !sighting.ordered.is_some_and(is_sent) {
                sighting.ordered = Some((stamp, clock.now()));
                clock.wake_in(heartbeat);
                let orders = Arc::new(orders(&self.record, group, stamp, member));
                effects.push(Effect::Send(sighting.address.clone(), Message::Orders(orders)));
            }
        }
    }

    /// Sentinels say nothing to each other while all is well.
    fn share_opinion(&mut self, now: Now, clock: &Clock, effects: &mut Vec<Effect>) {
        let Some(group) = &self.record.group else { return };
        let scene = self.scene(now);
        let opinion = Opinion {
            group: group.id,
            epoch: group.epoch,
            primary: group.primary,
            suspicion: scene.suspicion(group, group.primary),
            promised: self.promised_until.saturating_sub(clock.now()),
        };
        clock.reached(scene.clock.next_wake());
        self.poll.hear(clock.now(), self.council.me, opinion);
        let matters = opinion.suspicion != Suspicion::None || group.is_deposed();
        let is_due = match self.shared {
            Some((last, _)) if last.suspicion != opinion.suspicion => true,
            Some((last, at)) => {
                matters && (last.epoch != group.epoch || clock.reached(at + REPEAT))
            }
            None => matters,
        };
        if is_due {
            self.shared = Some((opinion, clock.now()));
            clock.wake_in(REPEAT);
            effects.push(Effect::Share(opinion));
        }
    }

    fn propose(&mut self, now: Now, clock: &Clock, effects: &mut Vec<Effect>) {
        if !self.council.has_majority || !clock.reached(self.may_swap_at) {
            return;
        }
        let scene = self.scene(now);
        let change = scene.next_version();
        clock.reached(scene.clock.next_wake());
        let Some((record, deference)) = change else {
            self.due_since = None;
            return;
        };
        let due_since = *self.due_since.get_or_insert(clock.now());
        if self.council.leads || clock.reached(due_since + deference) {
            self.may_swap_at = Millis::MAX;
            effects.push(Effect::Swap { revision: self.revision, record: record.map(Box::new) });
        }
    }
}

/// What a step's time limit is counted from a change of.
fn phase(record: &Record) -> (bool, Option<(GroupId, Epoch, Option<Step>)>) {
    (record.removed, record.group.as_ref().map(|group| (group.id, group.epoch, group.step())))
}

impl Scene<'_> {
    /// The change that the record is due for (`None` deletes it), and how long to leave it to the
    /// leader.
    fn next_version(&self) -> Option<(Option<Record>, Millis)> {
        let record = self.record;
        if record.removed {
            let is_released = |group: &Group| {
                self.answering().all(|(_, status)| status.group() != Some(group.id))
            };
            let is_done = record.group.as_ref().is_none_or(is_released);
            return (is_done || self.step_has_lasted(RELEASE_LIMIT)).then_some((None, DEFERENCE));
        }
        let next = match &record.group {
            None => self.form(false).ok()?,
            Some(group) if self.is_obsolete(group) => Record { group: None, ..record.clone() },
            Some(group) => match self.advance_failover(group) {
                Some(next) => next,
                None => match self.record_in_sync(group) {
                    Some(group) => return Some((Some(record.with(group)), URGENT_DEFERENCE)),
                    None => record.with(self.keep_up(group)?),
                },
            },
        };
        Some((Some(next), DEFERENCE))
    }
}
