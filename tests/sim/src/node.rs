//! A simulated node: the production [`Steward`], a model of its driver, and a disk.

use std::collections::VecDeque;
use std::sync::Arc;

use baton_proto::Address;
use baton_proto::control::{Condition, Memory, Message, Profile, Role};
use baton_proto::ids::{BootId, HistoryId, NodeId, Process};
use baton_server::protocol::{Action, Admission, Effect, Event, Facts, Peer, Replica, Steward};

use crate::Flaw;
use crate::agenda::MS;
use crate::ledger::Data;
use crate::plane::{Image, Outlet, Plane};
use crate::world::{HostId, Input, World, trace};

const HOST_NAME: &str = "h";

pub(crate) struct Node {
    pub(crate) address: Address,
    profile: Arc<Profile>,
    min_replicas: usize,
    pub(crate) disk: Disk,
    pub(crate) process: Process,
    steward: Option<Steward>,
    pub(crate) admission: Option<Admission>,
    job: VecDeque<Action>,
    pub(crate) is_leaving: bool,
    /// Its latest status asks for a change of the in-sync set.
    pub(crate) is_proposing: bool,
    pub(crate) plane: Plane,
}

#[derive(Default)]
pub(crate) struct Disk {
    /// The state file.
    pub(crate) state: Option<(NodeId, Option<Arc<Memory>>)>,
    pub(crate) image: Option<Image>,
    pub(crate) is_failing: bool,
}

pub(crate) fn address(number: usize) -> Address {
    Address::new(HOST_NAME, 1 + number as u16).expect("a valid address")
}

impl Node {
    /// Two to five nodes, configured as replicas of the first, or now and then in a chain.
    pub(crate) fn group(random: &mut fastrand::Rng) -> Vec<Self> {
        let count = [2, 2, 3, 3, 3, 3, 4, 5][random.usize(..8)];
        let min_replicas = random.usize(..2);
        let node = |number: usize| {
            let is_chained = number > 1 && random.u8(..4) == 0;
            let upstream = if is_chained { number - 1 } else { 0 };
            let profile = Profile {
                priority: [10, 100, 100, if number > 1 { 0 } else { 50 }][random.usize(..4)],
                declared_upstream: (number > 0).then(|| address(upstream)),
                ..Profile::default()
            };
            Self {
                address: address(number),
                profile: Arc::new(profile),
                min_replicas,
                disk: Disk::default(),
                process: Process { node: NodeId(0), boot: BootId(0) },
                steward: None,
                admission: None,
                job: VecDeque::new(),
                is_leaving: false,
                is_proposing: false,
                plane: Plane::fenced(Image { history: HistoryId::NONE, data: Data::default() }),
            }
        };
        (0..count).map(node).collect()
    }

    /// What it has in memory, or on disk while it is down.
    pub(crate) fn data(&self) -> Data {
        let image = self.steward.as_ref().map(|_| self.plane.image).or(self.disk.image);
        image.map_or(Data::default(), |image| image.data)
    }

    pub(crate) fn is(&self, process: Process) -> bool {
        self.steward.is_some() && self.process == process
    }

    pub(crate) fn has_id(&self, id: NodeId) -> bool {
        self.steward.is_some() && self.process.node == id
            || self.disk.state.as_ref().is_some_and(|(stored, _)| *stored == id)
    }
}

impl World {
    pub(crate) fn start_node(&mut self, host: HostId) {
        let (node, random) = (&mut self.nodes[host], &mut self.random);
        let (id, memory) = node.disk.state.clone().unwrap_or((NodeId(random.u64(..)), None));
        let mut history = HistoryId::NONE;
        random.fill(&mut history.0);
        node.plane =
            Plane::fenced(node.disk.image.unwrap_or(Image { history, data: Data::default() }));
        node.process = Process { node: id, boot: BootId(random.u64(1..)) };
        let steward = node.steward.insert(Steward::new(node.process, memory, true));
        node.admission = Some(steward.admission());
        trace!(self, "host {host} is {:?} with {:?}", node.process, node.plane.image.data);
        self.steward_looks(host);
    }

    /// The disk has all of the node's data, or what it had at some earlier exit.
    pub(crate) fn stop_node(&mut self, host: HostId) {
        self.drop_feed(host);
        self.drop_outlets(host);
        let node = &mut self.nodes[host];
        if self.random.bool() {
            node.disk.image = Some(node.plane.image);
        }
        (node.steward, node.admission, node.plane.role) = (None, None, Role::Fenced);
        node.job.clear();
        node.is_leaving = false;
        self.audit();
    }

    pub(crate) fn node_input(&mut self, host: HostId, input: Input) {
        match input {
            Input::Wake => {
                let wake = self.nodes[host].steward.as_ref().map_or(0, Steward::next_wake);
                if self.reading(host) < wake {
                    self.set_alarm(host, wake)
                } else {
                    self.steward_looks(host)
                }
            }
            Input::Control(link, mut message) => {
                if let Message::Hello(hello) = &mut message {
                    hello.host = Some(HOST_NAME.to_owned());
                }
                if let Some(peer) = self.peer(host, link) {
                    self.steward_handles(host, Event::Message(peer, message));
                }
            }
            Input::Closed { link, .. } => {
                if let Some(peer) = self.peer(host, link) {
                    self.network.forget_callee(link);
                    self.steward_handles(host, Event::Closed(peer));
                }
            }
            Input::Replication(packet) => self.receive(host, packet),
            Input::NextAction => match self.nodes[host].job.pop_front() {
                Some(action) => {
                    self.act(host, action);
                    self.schedule_action(host);
                }
                None => self.steward_handles(host, Event::JobDone),
            },
            Input::Roster | Input::Warden(_) => unreachable!("only sentinels have a warden"),
        }
    }

    fn peer(&self, host: HostId, link: usize) -> Option<Peer> {
        if self.network.is_accepted_by(host, link) {
            return Some(Peer::Caller(link as u64));
        }
        self.network.dialled_at(host, link).cloned().map(Peer::Callee)
    }

    pub(crate) fn steward_looks(&mut self, host: HostId) {
        self.steward_handles(host, Event::Wake);
    }

    pub(crate) fn steward_handles(&mut self, host: HostId, event: Event) {
        let now = self.reading(host);
        let Node { steward: Some(steward), plane, profile, address, min_replicas, disk, .. } =
            &mut self.nodes[host]
        else {
            return;
        };
        let replica = |outlet: &Outlet| Replica {
            identity: outlet.identity,
            address: outlet.address.clone(),
            acked: outlet.acked,
        };
        let read_facts = || Facts {
            role: plane.role,
            position: Some(plane.position()),
            condition: Condition {
                link_up: plane.feed.is_up,
                serving: plane.serving,
                has_keys: plane.image.data.offset > 0,
                disk_failing: disk.is_failing,
                ..Condition::default()
            },
            profile: profile.clone(),
            port: address.port(),
            min_replicas: *min_replicas,
            replicas: plane.outlets.iter().map(replica).collect(),
        };
        let mut effects = Vec::new();
        steward.handle(now, event, read_facts, &mut effects);
        let wake = steward.next_wake();
        self.set_alarm(host, wake);
        for effect in effects {
            self.node_effect(host, effect);
        }
    }

    fn node_effect(&mut self, host: HostId, effect: Effect) {
        let node = &mut self.nodes[host];
        match effect {
            Effect::Lease(until) => {
                node.plane.lease = until;
                self.check_one_primary();
            }
            Effect::Await(awaited) => {
                node.plane.wait_for(awaited.clone());
                trace!(self, "host {host} waits for {awaited:?}");
                self.release_replies(host);
            }
            Effect::ShortOfReplicas(short) => node.plane.short = short,
            Effect::Admit(admission) => node.admission = Some(admission),
            Effect::CloseClients => node.plane.held.clear(),
            Effect::Start(job) => {
                node.job = job.into();
                self.schedule_action(host);
            }
            Effect::Dial(address) => self.dial(host, address),
            Effect::HangUp(address) => self.hang_up(host, &address),
            Effect::Send(peer, mut message) => {
                if let Message::Status(status) = &message {
                    node.is_proposing =
                        status.reign.as_ref().is_some_and(|it| it.proposal.is_some());
                }
                self.tamper(host, &mut message);
                match peer {
                    Peer::Caller(link) => self.send_to_caller(host, link as usize, message),
                    Peer::Callee(address) => self.send_to_callee(host, &address, message),
                }
            }
            Effect::Exit => self.crash_for_a_while(host),
        }
    }

    fn tamper(&mut self, host: HostId, message: &mut Message) {
        match (self.options.flaw, message) {
            (Some(Flaw::NoLeaseWait), Message::Status(status)) => {
                Arc::make_mut(status).promised = 0
            }
            (Some(Flaw::EarlyRemoval), Message::Status(status)) => {
                if let Some(proposal) = status.reign.as_ref().and_then(|it| it.proposal.as_ref()) {
                    self.nodes[host].plane.stop_waiting_for_all_but(&proposal.members);
                }
            }
            _ => {}
        }
    }

    /// In a storm, an action may have to wait for a slow disk or a long command.
    fn schedule_action(&mut self, host: HostId) {
        let longest = if self.network.rough_spells > 0 { 200 * MS } else { MS };
        let delay = self.random.u64(..longest);
        self.tell(host, delay, Input::NextAction);
    }

    fn act(&mut self, host: HostId, action: Action) {
        if !matches!(action, Action::Store(_)) {
            trace!(self, "host {host} with {:?}: {action:?}", self.nodes[host].data());
        }
        let node = &mut self.nodes[host];
        let plane = &mut node.plane;
        match action {
            Action::Store(memory) => node.disk.state = Some((node.process.node, memory)),
            Action::Manage(_) => unreachable!("every node is managed from its start to its end"),
            Action::PauseWrites(paused) => plane.paused = paused,
            Action::Fence if self.options.flaw == Some(Flaw::NoFencing) => {}
            Action::Fence => {
                (plane.role, plane.serving, plane.upstream) = (Role::Fenced, false, None);
                plane.held.clear();
                self.drop_feed(host);
                self.drop_outlets(host);
            }
            Action::Follow(address) => {
                (plane.role, plane.upstream) = (Role::Replica, Some(address));
                self.reconnect(host, 3 * MS);
            }
            Action::Promote(history) => {
                (plane.role, plane.serving, plane.upstream) = (Role::Primary, true, None);
                plane.take_history(history);
                self.drop_feed(host);
                self.drop_outlets(host);
                self.check_one_primary();
            }
        }
    }
}
