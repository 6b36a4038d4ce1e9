//! A node's state machine.
//!
//! Orders take effect in two stages. What they forbid stops the moment they arrive: the lease is
//! dropped, and no more are granted. What takes time is a job, and only when that is done does the
//! node report the orders as obeyed, which is what a failover waits for.

use std::sync::Arc;

use baton_proto::control::{
    Clock, Duty, Hello, LeaseRequest, Memory, Message, Millis, Orders, Role, Stamp, Status,
    UpstreamKind,
};
use baton_proto::ids::{GroupId, Identity, Process};

use super::links::Links;
use super::reign::Reign;
use super::stance::Stance;
use super::{Action, Admission, Effect, Event, Facts, Job, Peer};

/// How long a primary that was told to shut down waits for the sentinels to move its role.
const HANDOVER_LIMIT: Millis = 5_000;
/// How often a candidate that is catching up looks at its position.
const CATCH_UP_POLL: Millis = 2;

#[derive(Debug)]
pub struct Steward {
    me: Process,
    managed: bool,
    /// As in the state file, or as the job under way is writing it.
    memory: Option<Arc<Memory>>,
    /// The latest that were accepted.
    orders: Option<Arc<Orders>>,
    obeyed: Stamp,
    stance: Stance,
    /// The stamp and the stance that the job under way brings about.
    job: Option<(Stamp, Stance)>,
    /// The group that let this node go. Its late orders must not take the node back.
    released_by: Option<GroupId>,
    reign: Option<Reign>,
    links: Links,
    /// Until when a lease that this node granted may last.
    promised_until: Millis,
    departure: Option<Departure>,
    /// The last status that was sent, and when.
    reported: Option<(Arc<Status>, Millis)>,
    next_wake: Millis,
}

#[derive(Debug)]
struct Departure {
    deadline: Millis,
    was_primary: bool,
    is_cleared: bool,
}

impl Steward {
    /// A node that is managed, by its setting or its memory, must have started fenced.
    pub fn new(me: Process, memory: Option<Arc<Memory>>, managed_by_setting: bool) -> Self {
        let managed = managed_by_setting || memory.is_some();
        Self {
            me,
            managed,
            memory,
            orders: None,
            obeyed: Stamp::default(),
            stance: if managed { Stance::Fenced } else { Stance::Free },
            job: None,
            released_by: None,
            reign: None,
            links: Links::default(),
            promised_until: 0,
            departure: None,
            reported: None,
            next_wake: 0,
        }
    }

    pub fn next_wake(&self) -> Millis {
        self.next_wake
    }

    pub fn admission(&self) -> Admission {
        let epoch = self.latest_memory().map(|memory| memory.stamp.epoch).unwrap_or_default();
        let identity = Identity { group: self.group(), process: self.me, epoch };
        Admission { identity, managed: self.managed, orders: self.orders.clone() }
    }

    /// `read_facts` is not called for the routine of the lease.
    pub fn handle(
        &mut self,
        now: Millis,
        event: Event,
        read_facts: impl FnOnce() -> Facts,
        effects: &mut Vec<Effect>,
    ) {
        match event {
            Event::Wake => {}
            Event::Message(peer, message) => {
                if !self.hear(now, peer, message, effects) {
                    return;
                }
            }
            Event::Closed(peer) => self.links.closed(now, &peer),
            Event::JobDone => {
                if let Some(done) = self.job.take() {
                    (self.obeyed, self.stance) = done;
                }
            }
            Event::Leave => {
                let (deadline, was_primary) = (now + HANDOVER_LIMIT, self.reign.is_some());
                self.departure.get_or_insert(Departure {
                    deadline,
                    was_primary,
                    is_cleared: false,
                });
            }
            Event::Stay => self.departure = None,
        }
        let (clock, facts) = (Clock::at(now), read_facts());
        if let Some(reign) = &mut self.reign {
            let is_promoted =
                matches!(self.stance, Stance::Leading { history, .. } if history == reign.history);
            reign.review(&clock, is_promoted.then_some(&facts), &self.links, effects);
        }
        self.obey(&clock, &facts, effects);
        self.keep_in_touch(&clock, &facts, effects);
        self.report(&clock, &facts, effects);
        self.mind_departure(&clock, effects);
        self.next_wake = clock.next_wake();
    }

    /// Returns whether the message calls for a look at everything.
    fn hear(
        &mut self,
        now: Millis,
        peer: Peer,
        message: Message,
        effects: &mut Vec<Effect>,
    ) -> bool {
        self.links.heard(now, &peer);
        match message {
            Message::Attend(attend) => {
                self.ask_for_lease(now, &peer, effects);
                self.links.attend(peer, attend);
                self.reported = None;
            }
            Message::Hello(hello) => {
                if hello.group.zip(self.group()).is_some_and(|(theirs, ours)| theirs != ours) {
                    return false;
                }
                self.ask_for_lease(now, &peer, effects);
                self.links.greet(peer, &hello);
            }
            Message::Orders(orders) => return self.accept(now, orders, effects),
            Message::LeaseRequest(request) => {
                self.grant(now, peer, request, effects);
                return false;
            }
            Message::LeaseGrant(request) => {
                let grant = self.links.grantor(&peer).map(|grantor| (grantor, request));
                let reign = self.reign.as_mut();
                return reign
                    .zip(grant)
                    .is_some_and(|(it, grant)| it.take_grant(now, grant, effects));
            }
            Message::Status(_) => return false,
        }
        true
    }

    fn ask_for_lease(&self, now: Millis, peer: &Peer, effects: &mut Vec<Effect>) {
        effects.extend(
            self.reign.as_ref().map(|reign| Effect::Send(peer.clone(), reign.request(now))),
        );
    }

    fn grant(&mut self, now: Millis, peer: Peer, request: LeaseRequest, effects: &mut Vec<Effect>) {
        if let Some(Duty::ReplicaOf(upstream)) = self.duty()
            && upstream.kind == UpstreamKind::Primary
            && upstream.process == request.primary
        {
            self.promised_until = self.promised_until.max(now + request.length);
            effects.push(Effect::Send(peer, Message::LeaseGrant(request)));
        }
    }

    fn accept(&mut self, now: Millis, orders: Arc<Orders>, effects: &mut Vec<Effect>) -> bool {
        let Memory { group, stamp, .. } = *orders.memory;
        // The stored stamp may be that of these very orders, so only its epoch binds a new run.
        let is_later = match &self.orders {
            Some(latest) => stamp > latest.memory.stamp,
            None => self.memory.as_ref().is_none_or(|stored| stamp.epoch >= stored.stamp.epoch),
        };
        let is_ours =
            self.group().is_none_or(|ours| ours == group) && self.released_by != Some(group);
        let is_released = matches!(self.duty(), Some(Duty::Release));
        if orders.to != self.me || !is_later || !is_ours || is_released {
            return false;
        }
        match (&orders.duty, orders.memory.lineage.current(), &mut self.reign) {
            (Duty::Lead(mandate), Some(history), Some(reign)) if reign.history == history => {
                reign.amend(now, mandate.clone());
            }
            (Duty::Lead(mandate), Some(history), reign) => {
                *reign = Some(Reign::new(now, self.me, history, mandate.clone()));
            }
            (Duty::Release, _, Some(_)) if orders.memory.primary == self.me.node => {}
            _ => {
                // The replicas that replies wait for stay as they are: none of those may go out.
                self.reign = None;
                effects.push(Effect::Lease(Some(0)));
            }
        }
        (self.orders, self.managed) = (Some(orders), true);
        effects.push(Effect::Admit(self.admission()));
        true
    }

    /// Starts the job that the latest orders call for, or notes that they are carried out.
    fn obey(&mut self, clock: &Clock, facts: &Facts, effects: &mut Vec<Effect>) {
        // Data that is being loaded at start must not be replicated over, or promoted half done.
        let is_starting = facts.condition.loading && facts.condition.resync.is_none();
        let is_free = self.job.is_none() && !is_starting;
        let Some(orders) = self.orders.clone().filter(|_| is_free) else { return };
        let is_release = orders.duty == Duty::Release;
        let stance = match (&orders.duty, &self.reign, &self.stance) {
            (Duty::Release, Some(reign), _) => {
                Stance::Leading { history: reign.history, paused: false }
            }
            (_, Some(reign), _) => reign.stance(clock),
            // Its primary drops a closed link at once, and would wait a lease for one that is saving.
            (Duty::ReplicaOf(_), ..) if self.departure.is_some() => Stance::Fenced,
            (Duty::ReplicaOf(it), ..) => Stance::Following(it.process, it.address.clone()),
            (Duty::Release, _, Stance::Following(..) | Stance::Free) => self.stance.clone(),
            _ => Stance::Fenced,
        };
        let mut job = Job::new();
        let memory = Some(&orders.memory).filter(|_| !is_release);
        if memory.map(|it| essence(it)) != self.memory.as_deref().map(essence) {
            self.memory = memory.cloned();
            job.push(Action::Store(self.memory.clone()));
        }
        self.stance.plan(&stance, facts.role == Role::Primary, &mut job);
        if !job.is_empty() {
            self.job = Some((orders.memory.stamp, stance));
            effects.push(Effect::Start(job));
        } else if is_release {
            self.go_free(orders.memory.group, effects);
        } else {
            self.obeyed = orders.memory.stamp;
        }
    }

    fn go_free(&mut self, group: GroupId, effects: &mut Vec<Effect>) {
        (self.orders, self.reign, self.managed) = (None, None, false);
        (self.job, self.released_by) = (Some((Stamp::default(), Stance::Free)), Some(group));
        effects.extend([
            Effect::Lease(None),
            Effect::Await(None),
            Effect::ShortOfReplicas(false),
            Effect::Admit(self.admission()),
            Effect::Start(vec![Action::Manage(false)]),
        ]);
    }

    /// A replica dials its primary to grant leases. A node that the sentinels may have lost dials
    /// every node that it knows of, and those tell the sentinels where it is now.
    fn keep_in_touch(&mut self, clock: &Clock, facts: &Facts, effects: &mut Vec<Effect>) {
        let (process, group) = (self.me, self.group());
        let mut wanted = Vec::new();
        if let Some(Duty::ReplicaOf(upstream)) = self.orders.as_ref().map(|orders| &orders.duty)
            && upstream.kind == UpstreamKind::Primary
        {
            wanted.push(&upstream.address);
        }
        let is_lost = self.orders.is_none()
            || !self.links.is_overseen(group)
            || self.reign.as_ref().is_some_and(Reign::is_cut_off);
        if self.managed && is_lost {
            let members = self.memory.iter().flat_map(|memory| &memory.members);
            wanted.extend(members.filter(|it| it.node != process.node).map(|it| &it.address));
            wanted.extend(&facts.profile.declared_upstream);
        }
        let announced = &facts.profile.for_peers;
        let port = announced.port.unwrap_or(facts.port);
        let hello = || Hello { process, group, host: announced.host.clone(), port };
        self.links.dial(clock, &wanted, hello, effects);
    }

    fn report(&mut self, clock: &Clock, facts: &Facts, effects: &mut Vec<Effect>) {
        let Some(heartbeat) = self.links.heartbeat() else { return };
        let status = self.status(clock, facts);
        let is_due = self.reported.as_ref().is_none_or(|(last, at)| {
            clock.reached(at + heartbeat)
                || status.is_news_after(last)
                || self.is_catching_up(last, &status)
        });
        if is_due {
            let status = Arc::new(status);
            self.reported = Some((status.clone(), clock.now()));
            self.links.tell_sentinels(&Message::Status(status), effects);
            clock.wake_in(heartbeat);
        }
        if self.is_fetching() && facts.condition.link_up {
            clock.wake_in(CATCH_UP_POLL);
        }
    }

    fn is_fetching(&self) -> bool {
        matches!(self.duty(), Some(Duty::ReplicaOf(it)) if it.kind == UpstreamKind::Source)
    }

    fn is_catching_up(&self, last: &Status, status: &Status) -> bool {
        self.is_fetching() && last.position != status.position
    }

    pub fn status(&self, clock: &Clock, facts: &Facts) -> Status {
        let is_paused = self.stance.is_paused() && self.job.is_none();
        Status {
            process: self.me,
            memory: self.memory.clone(),
            managed: self.managed,
            overseen: self.links.is_overseen(self.group()),
            obeyed: self.obeyed,
            role: facts.role,
            position: facts.position,
            promised: self.promised_until.saturating_sub(clock.now()),
            leaving: self.departure.is_some(),
            neighbours: self.links.neighbours(clock.now(), facts, self.memory.as_deref()),
            profile: facts.profile.clone(),
            condition: facts.condition.clone(),
            reign: self.reign.as_ref().map(|reign| reign.status(clock, facts, is_paused)),
        }
    }

    /// A primary stays until its successor is on record, since that may need its last writes.
    fn mind_departure(&mut self, clock: &Clock, effects: &mut Vec<Effect>) {
        let is_fenced = matches!(self.duty(), Some(Duty::Fence { .. }));
        let is_needed = self.links.is_overseen(self.group())
            && self.reign.as_ref().map_or(is_fenced, Reign::has_successor);
        let is_busy = self.job.is_some();
        if let Some(departure) = self.departure.as_mut().filter(|departure| !departure.is_cleared)
            && (!(is_busy || departure.was_primary && is_needed)
                || clock.reached(departure.deadline))
        {
            departure.is_cleared = true;
            effects.push(Effect::Exit);
        }
    }

    fn duty(&self) -> Option<&Duty> {
        self.orders.as_ref().map(|orders| &orders.duty)
    }

    fn latest_memory(&self) -> Option<&Memory> {
        self.orders.as_ref().map(|orders| &*orders.memory).or(self.memory.as_deref())
    }

    fn group(&self) -> Option<GroupId> {
        self.latest_memory().map(|memory| memory.group)
    }
}

/// What is worth a write to the disk: most versions of the record change none of it.
fn essence(memory: &Memory) -> impl PartialEq {
    (memory.group, memory.stamp.epoch, memory.primary, &memory.members, &memory.lineage)
}
