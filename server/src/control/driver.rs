//! Where the [`Steward`] meets the clock, the network and the data plane.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use baton_proto::Address;
use baton_proto::control::{Arrival, Break, Clock, Dialer, Millis};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use super::Departure;
use super::plane::{self, millis};
use super::protocol::{Effect, Event, Peer, Steward};
use super::service::{Call, Outbox, Service};
use crate::node::Node;

/// Calls that wait for the driver. Beyond it, their links wait too.
const CALL_QUEUE: usize = 256;
/// Keeps a timer's deadline representable when nothing is due.
const LONGEST_SLEEP: Millis = 60_000;

pub(super) struct Driver {
    node: Arc<Node>,
    steward: Steward,
    origin: Instant,
    callers: HashMap<u64, Outbox>,
    dialer: Dialer,
    /// Why each dialled link last broke, so that a lasting cause is logged once.
    breaks: HashMap<Address, String>,
    job: JoinSet<()>,
}

impl Driver {
    pub(super) fn spawn(node: Arc<Node>, steward: Steward) -> Service {
        let ((dialer, arrivals), (caller, calls)) = (Dialer::new(), mpsc::channel(CALL_QUEUE));
        tokio::spawn(plane::mend_state_file(node.clone()));
        let driver = Self {
            node,
            steward,
            origin: Instant::now(),
            callers: HashMap::new(),
            dialer,
            breaks: HashMap::new(),
            job: JoinSet::new(),
        };
        tokio::spawn(driver.run(calls, arrivals));
        Service::new(caller)
    }

    async fn run(mut self, mut calls: mpsc::Receiver<Call>, mut arrivals: mpsc::Receiver<Arrival>) {
        let mut changes = self.node.oversight.changes();
        let mut departure = self.node.control.departure.subscribe();
        departure.mark_changed();
        let mut timer = std::pin::pin!(sleep_until(self.origin));
        loop {
            let event = tokio::select! {
                Some(call) = calls.recv() => self.take_call(call),
                Some(arrival) = arrivals.recv() => self.take_arrival(arrival),
                Some(outcome) = self.job.join_next() => {
                    outcome.expect("a job neither panics nor is cancelled");
                    Some(Event::JobDone)
                }
                Ok(()) = departure.changed() => match *departure.borrow() {
                    Departure::Staying => Some(Event::Stay),
                    Departure::Requested => Some(Event::Leave),
                    Departure::Cleared => None,
                },
                Ok(()) = changes.changed() => Some(Event::Wake),
                () = &mut timer => Some(Event::Wake),
            };
            if let Some(event) = event {
                self.handle(event);
            }
            let wake = self.instant(self.steward.next_wake().min(self.now() + LONGEST_SLEEP));
            if timer.deadline() != wake {
                timer.as_mut().reset(wake);
            }
        }
    }

    fn take_call(&mut self, call: Call) -> Option<Event> {
        match call {
            Call::Opened(link, outbox) => drop(self.callers.insert(link, outbox)),
            Call::Said(link, message) => return Some(Event::Message(Peer::Caller(link), message)),
            Call::Closed(link) => {
                self.callers.remove(&link);
                return Some(Event::Closed(Peer::Caller(link)));
            }
            Call::GetStatus(answer) => {
                let facts = plane::facts(&self.node);
                answer.send((&self.steward.status(&Clock::at(self.now()), &facts)).into()).ok();
            }
        }
        None
    }

    fn take_arrival(&mut self, arrival: Arrival) -> Option<Event> {
        Some(match self.dialer.open(arrival)? {
            (address, Ok(message)) => Event::Message(Peer::Callee(address), message),
            (address, Err(Break { cause, .. })) => {
                if self.breaks.insert(address.clone(), cause.clone()).as_ref() != Some(&cause) {
                    tracing::info!(node = %address, cause, "no control link");
                }
                Event::Closed(Peer::Callee(address))
            }
        })
    }

    fn handle(&mut self, event: Event) {
        let (now, mut effects) = (self.now(), Vec::new());
        let read_facts = || plane::facts(&self.node);
        self.steward.handle(now, event, read_facts, &mut effects);
        for effect in effects {
            self.apply(effect);
        }
    }

    fn apply(&mut self, effect: Effect) {
        let node = self.node.clone();
        match effect {
            Effect::Lease(until) => {
                node.oversight.set_lease(until.map(|it| self.instant(it).into()))
            }
            Effect::Await(replicas) => {
                let nodes =
                    replicas.as_ref().map(|all| all.iter().map(|it| it.node).collect::<Vec<_>>());
                match nodes {
                    Some(nodes) => tracing::info!(?nodes, "replies wait for these replicas"),
                    None => tracing::info!("replies wait for no replica"),
                }
                node.oversight.set_awaited(replicas);
            }
            Effect::ShortOfReplicas(short) => node.oversight.set_short_of_replicas(short),
            Effect::Admit(admission) => *node.control.admission.write() = admission,
            Effect::CloseClients => {
                tracing::warn!("no lease from replicas or sentinels: closing all clients");
                tokio::task::spawn_blocking(move || node.lock_blocking().give_up_lease());
            }
            Effect::Start(job) => {
                drop(self.job.spawn_blocking(move || plane::carry_out(&node, job)))
            }
            Effect::Dial(address) => self.dialer.dial(address, plane::credentials(&node.config())),
            Effect::HangUp(address) => {
                self.dialer.hang_up(&address);
                self.breaks.remove(&address);
            }
            Effect::Send(Peer::Callee(address), message) => self.dialer.send(&address, &message),
            Effect::Send(Peer::Caller(link), message) => {
                if let Some(outbox) = self.callers.get(&link) {
                    outbox.try_send(Ok((&message).into())).ok();
                }
            }
            Effect::Exit => {
                let departure = &node.control.departure;
                departure
                    .send_if_modified(|it| it.advance(Departure::Requested, Departure::Cleared));
            }
        }
    }

    fn now(&self) -> Millis {
        millis(self.origin.elapsed())
    }

    fn instant(&self, reading: Millis) -> Instant {
        self.origin + Duration::from_millis(reading)
    }
}
