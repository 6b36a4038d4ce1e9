//! Who is at the other end of each control link, and which nodes this one dials.

use baton_proto::Address;
use baton_proto::control::{
    Attend, Clock, Contact, Hello, MAX_MEMBERS, Memory, Message, Millis, Redial,
};
use baton_proto::ids::{GroupId, Process};

use super::lease::Grantor;
use super::{Effect, Facts, Peer};

/// How long a hello outlives its link, so that a node which redials stays known meanwhile.
const INTRODUCTION_LIFE: Millis = 5_000;
const SHORTEST_HEARTBEAT: Millis = 5;

#[derive(Debug, Default)]
pub(super) struct Links {
    sentinels: Vec<(Peer, Attend)>,
    nodes: Vec<Caller>,
    /// Nodes whose link has closed, and until when to pass them on.
    introductions: Vec<(Contact, Millis)>,
    callees: Vec<(Address, Redial)>,
}

/// A node that dialled this one.
#[derive(Debug)]
struct Caller {
    peer: Peer,
    process: Process,
    contact: Option<Contact>,
}

impl Links {
    pub(super) fn attend(&mut self, peer: Peer, attend: Attend) {
        self.sentinels.retain(|(known, _)| *known != peer);
        self.sentinels.push((peer, attend));
    }

    /// A hello replaces only that of its own link: one from an older link may arrive later.
    pub(super) fn greet(&mut self, peer: Peer, hello: &Hello) {
        let address = hello.host.as_ref().and_then(|host| Address::new(host, hello.port).ok());
        let contact = address.map(|address| Contact { node: hello.process.node, address });
        self.nodes.retain(|caller| caller.peer != peer);
        self.nodes.push(Caller { peer, process: hello.process, contact });
    }

    pub(super) fn heard(&mut self, now: Millis, peer: &Peer) {
        if let Some(redial) = self.redial(peer) {
            redial.heard(now);
        }
    }

    pub(super) fn closed(&mut self, now: Millis, peer: &Peer) {
        self.sentinels.retain(|(known, _)| known != peer);
        for contact in self.nodes.extract_if(.., |it| it.peer == *peer).filter_map(|it| it.contact)
        {
            self.introductions.retain(|(known, until)| *known != contact && *until > now);
            self.introductions.truncate(MAX_MEMBERS - 1);
            self.introductions.push((contact, now + INTRODUCTION_LIFE));
        }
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
            self.nodes.iter().find(|it| it.peer == *peer).map(|it| Grantor::Replica(it.process))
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
        let peers = self.nodes.iter().map(|caller| caller.peer.clone());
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
        let calling = self.nodes.iter().filter_map(|caller| caller.contact.as_ref());
        let recent = self.introductions.iter().filter(|(_, until)| *until > now).map(|(it, _)| it);
        let introduced = calling.chain(recent).map(|contact| (contact.node, &contact.address));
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
