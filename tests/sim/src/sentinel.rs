//! A simulated sentinel: the production [`Warden`], and a model of its driver.

use std::sync::Arc;

use baton_proto::control::{Break, SentinelId};
use baton_sentinel::failover::{
    Council, Effect, Event, FailoverRequest, Now, Opinion, Record, Warden,
};

use crate::Flaw;
use crate::agenda::MS;
use crate::world::{Happening, HostId, Input, World, trace};

pub(crate) struct Sentinel {
    pub(crate) id: SentinelId,
    /// Its copy of the record, which is on disk. `None` until it is a voter.
    pub(crate) copy: Option<(u64, Arc<Record>)>,
    /// What it was last told of the others.
    pub(crate) council: Option<Council>,
    warden: Option<Warden>,
}

impl Sentinel {
    pub(crate) fn new(id: SentinelId) -> Self {
        Self { id, copy: None, council: None, warden: None }
    }
}

impl World {
    pub(crate) fn sentinel(&mut self, host: HostId) -> &mut Sentinel {
        let seat = self.seat(host);
        &mut self.sentinels[seat]
    }

    fn time_at(&self, host: HostId) -> Now {
        Now { monotonic: self.reading(host), wall: self.now / MS }
    }

    pub(crate) fn start_sentinel(&mut self, host: HostId) {
        self.open_post(host);
        self.call_election();
    }

    pub(crate) fn stop_sentinel(&mut self, host: HostId) {
        let sentinel = self.sentinel(host);
        (sentinel.warden, sentinel.council) = (None, None);
        self.call_election();
    }

    fn open_post(&mut self, host: HostId) {
        let (now, seed, council) = (self.time_at(host), self.random.u64(..), self.council_of(host));
        let sentinel = self.sentinel(host);
        if let Some((revision, record)) = sentinel.copy.clone() {
            sentinel.council = Some(council.clone());
            sentinel.warden = Some(Warden::new(now, seed, council, revision, record));
            self.warden_handles(host, Event::Wake);
        }
    }

    pub(crate) fn sentinel_input(&mut self, host: HostId, input: Input) {
        let address = |link| self.network.dialled_at(host, link).cloned();
        let event = match input {
            Input::Wake => Some(Event::Wake),
            Input::Roster => self.sentinel(host).council.clone().map(Event::Council),
            Input::Warden(event) => Some(event),
            Input::Control(link, message) => {
                address(link).map(|from| Event::Message(from, message))
            }
            Input::Closed { link, refused } => {
                address(link).map(|to| Event::Broke(to, Break { refused, cause: String::new() }))
            }
            Input::Replication(_) | Input::NextAction => unreachable!("only nodes have data"),
        };
        let sentinel = self.sentinel(host);
        if let Some(Event::Record { revision, record }) = &event {
            if sentinel.copy.as_ref().is_none_or(|(known, _)| known < revision) {
                sentinel.copy = Some((*revision, record.clone()));
            }
            if sentinel.warden.is_none() {
                return self.open_post(host);
            }
        }
        if let Some(event) = event {
            self.warden_handles(host, event);
        }
    }

    fn warden_handles(&mut self, host: HostId, event: Event) {
        let now = self.time_at(host);
        let Some(warden) = &mut self.sentinel(host).warden else { return };
        let mut effects = Vec::new();
        warden.handle(now, event, &mut effects);
        let wake = warden.next_wake();
        self.set_alarm(host, wake);
        for effect in effects {
            match effect {
                Effect::Dial(address) => self.dial(host, address),
                Effect::HangUp(address) => self.hang_up(host, &address),
                Effect::Send(address, message) => self.send_to_callee(host, &address, message),
                Effect::Share(opinion) => self.share(host, opinion),
                Effect::Swap { revision, record } => {
                    self.propose(host, revision, record.expect("no one removes the group"));
                }
            }
        }
    }

    fn share(&mut self, from: HostId, mut opinion: Opinion) {
        if self.options.flaw == Some(Flaw::NoLeaseWait) {
            opinion.promised = 0;
        }
        let id = self.sentinel(from).id;
        for to in self.sentinel_hosts() {
            if to != from && self.network.reaches(from, to) {
                let delay = self.delay();
                self.tell(to, delay, Input::Warden(Event::Opinion(id, opinion)));
            }
        }
    }

    fn propose(&mut self, from: HostId, revision: u64, record: Box<Record>) {
        let (delay, run) = (self.delay(), self.hosts[from].run);
        self.after(delay, Happening::Swap { from, run, revision, record });
    }

    /// An operator asks the sentinel on `host` for a failover. Returns whether it agreed.
    pub(crate) fn request_failover(&mut self, host: HostId, request: &FailoverRequest) -> bool {
        let (now, is_running) = (self.time_at(host), self.is_running(host));
        let Some(warden) = self.sentinel(host).warden.as_ref().filter(|_| is_running) else {
            return false;
        };
        let (revision, answer) = (warden.record().0, warden.scene(now).request_failover(request));
        trace!(
            self,
            "host {host} is asked for {request:?}: {:?}",
            answer.as_ref().map(|it| &it.may_lose)
        );
        answer.map(|granted| self.propose(host, revision, Box::new(granted.record))).is_ok()
    }

    pub(crate) fn waiting_for(&self) -> Option<String> {
        let host = self.nodes.len();
        let warden = self.sentinels[0].warden.as_ref();
        warden.and_then(|it| it.scene(self.time_at(host)).waiting_for())
    }
}
