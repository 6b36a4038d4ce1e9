//! Who is at the other end of each control link, and which nodes this one dials.

use baton_proto::Address;
use baton_proto::control::{
    Attend, Clock, Contact, Hello, MAX_MEMBERS, Memory, Message, Millis, Redial,
};
use baton_proto::ids::{GroupId, Process};

use super::lease::Grantor;
use super::{Effect, Facts, Peer};

/// How long a hello is passed on to the sentinels. A node that is looking for them repeats it sooner.
const INTRODUCTION_LIFE: Millis = 5_000;
const SHORTEST_HEARTBEAT: Millis = 5;

#[derive(Debug, Default)]
pub(super) struct Links {
    sentinels: Vec<(Peer, Attend)>,
    /// The nodes that dialled this one.
    nodes: Vec<(Peer, Process)>,
    introductions: Vec<(Contact, Millis)>,
    callees: Vec<(Address, Redial)>,
}

impl Links {
    pub(super) fn attend(&mut self, peer: Peer, attend: Attend) {
        self.sentinels.retain(|(known, _)| *known != peer);
        self.sentinels.push((peer, attend));
    }

    pub(super) fn greet(&mut self, now: Millis, peer: Peer, hello: &Hello) {
        self.nodes.retain(|(known, process)| *known != peer && *process != hello.process);
        self.nodes.push((peer, hello.process));
        let node = hello.process.node;
        self.introductions.retain(|(known, until)| known.node != node && *until > now);
        if let Some(Ok(address)) = hello.host.as_ref().map(|host| Address::new(host, hello.port))
            && self.introductions.len() < MAX_MEMBERS
        {
            self.introductions.push((Contact { node, address }, now + INTRODUCTION_LIFE));
        }
    }

    pub(super) fn heard(&mut self, now: Millis, peer: &Peer) {
        if let Some(redial) = self.redial(peer) {
            redial.heard(now);
        }
    }

    pub(super) fn closed(&mut self, now: Millis, peer: &Peer) {
        self.sentinels.retain(|(known, _)| known != peer);
        self.nodes.retain(|(known, _)| known != peer);
        if let Some(redial) = self.redial(peer) {
            redial.broke(now);
        }
    }

    fn redial(&mut self, peer: &Peer) -> Option<&mut Redial> {
        let Peer::Callee(address) = peer else { return None };
        self.callees.iter_mut().find(|(known, _)| known == address).map(|(_, redial)| redial)
    }

    pub(super) fn grantor(&self, peer: &Peer) -> Option<Grantor> {
        let sentinel = self.sentinels.iter().find(|(known, _)| known == peer);
        sentinel.map(|(_, attend)| Grantor::Sentinel(attend.sentinel)).or_else(|| {
            let (_, process) = self.nodes.iter().find(|(known, _)| known == peer)?;
            Some(Grantor::Replica(*process))
        })
    }

    /// `None` if no sentinel is linked.
    pub(super) fn heartbeat(&self) -> Option<Millis> {
        self.sentinels.iter().map(|(_, attend)| attend.heartbeat.max(SHORTEST_HEARTBEAT)).min()
    }

    pub(super) fn is_overseen(&self, group: Option<GroupId>) -> bool {
        group.is_some() && self.sentinels.iter().any(|(_, attend)| attend.group == group)
    }

    pub(super) fn tell_sentinels(&self, message: &Message, effects: &mut Vec<Effect>) {
        let peers = self.sentinels.iter().map(|(peer, _)| peer.clone());
        effects.extend(peers.map(|peer| Effect::Send(peer, message.clone())));
    }

    pub(super) fn tell_nodes(&self, message: &Message, effects: &mut Vec<Effect>) {
        let peers = self.nodes.iter().map(|(peer, _)| peer.clone());
        effects.extend(peers.map(|peer| Effect::Send(peer, message.clone())));
    }

    /// Keeps a link to each of `wanted`, and to no other node.
    pub(super) fn dial(
        &mut self,
        clock: &Clock,
        wanted: &[&Address],
        hello: impl Fn() -> Hello,
        effects: &mut Vec<Effect>,
    ) {
        let unwanted = self.callees.extract_if(.., |(address, _)| !wanted.contains(&&*address));
        effects.extend(unwanted.map(|(address, _)| Effect::HangUp(address)));
        for &address in wanted {
            if !self.callees.iter().any(|(known, _)| known == address) {
                self.callees.push((address.clone(), Redial::default()));
            }
        }
        for (address, redial) in &mut self.callees {
            if redial.take_turn(clock) {
                effects.push(Effect::Dial(address.clone()));
                effects.push(Effect::Send(Peer::Callee(address.clone()), Message::Hello(hello())));
            }
        }
    }

    /// The nodes that the sentinels may not know of, or know at another address.
    pub(super) fn neighbours(
        &self,
        now: Millis,
        facts: &Facts,
        memory: Option<&Memory>,
    ) -> Vec<Contact> {
        let introduced = self.introductions.iter().filter(|(_, until)| *until > now);
        let introduced = introduced.map(|(contact, _)| (contact.node, &contact.address));
        let linked = facts.replicas.iter().map(|it| (it.identity.process.node, &it.address));
        let members = memory.map_or(&[][..], |memory| &memory.members);
        let mut neighbours = Vec::new();
        for (node, address) in introduced.chain(linked) {
            let is_it = |known: &Contact| known.node == node && known.address == *address;
            if !members.iter().chain(&neighbours).any(is_it) && neighbours.len() < MAX_MEMBERS {
                neighbours.push(Contact { node, address: address.clone() });
            }
        }
        neighbours.sort_by_key(|neighbour| neighbour.node);
        neighbours
    }
}
