//! A model of PSYNC2 between the nodes, and of the clients that give it something to carry. Its
//! streams are TCP: what cannot pass a cut waits for it to heal.

use baton_proto::control::Role;

use crate::agenda::{MS, Micros};
use crate::ledger::Data;
use crate::plane::{Feed, Image, Outlet, Reply};
use crate::world::{Happening, HostId, Input, World, trace};
use crate::{Breach, Flaw};

pub(crate) struct Packet {
    from: HostId,
    stream: u64,
    content: Content,
}

enum Content {
    /// To itself: try the handshake.
    Connect,
    Snapshot(Image),
    /// The stream up to here.
    Writes(Data),
    Ack(u64),
    Reset,
}

impl World {
    /// Every node that would answer as primary gets a client, whatever the sentinels say.
    pub(crate) fn serve_clients(&mut self) {
        for host in 0..self.nodes.len() {
            let is_leased = self.answers_as_primary(host);
            let ignores_lease = self.is_stormy
                && self.has_broken_clocks
                && self.nodes[host].plane.role == Role::Primary;
            if !self.is_running(host) || !is_leased && !ignores_lease {
                continue;
            }
            if is_leased {
                self.check_freshness(host);
            }
            let plane = &mut self.nodes[host].plane;
            let is_write = !plane.paused && !plane.short && self.random.u8(..5) != 0;
            if is_write {
                plane.image.data = self.ledger.write(plane.image.data);
                self.forward(host);
            }
            let plane = &mut self.nodes[host].plane;
            if plane.is_sync() && (is_write || is_leased) {
                plane.held.push(Reply { reveals: plane.image.data, era: self.oracle.era });
                self.release_replies(host);
            }
        }
        self.check_service();
        // Writes crowd around failovers, where the windows are a few milliseconds wide.
        let is_tense = self.is_stormy && self.consensus.has_just_changed(self.now);
        let pause = if is_tense { self.random.u64(..10 * MS) } else { self.random.u64(..200 * MS) };
        self.after(pause, Happening::Clients);
    }

    pub(crate) fn release_replies(&mut self, host: HostId) {
        if let Some((latest, count)) = self.nodes[host].plane.release() {
            self.tally.replies += count as u64;
            self.check_reply(host, latest);
        }
    }

    fn forward(&mut self, host: HostId) {
        let data = self.nodes[host].plane.image.data;
        for at in 0..self.nodes[host].plane.outlets.len() {
            let Outlet { stream, host: replica, .. } = self.nodes[host].plane.outlets[at];
            self.post(host, replica, stream, Content::Writes(data));
        }
    }

    fn post(&mut self, from: HostId, to: HostId, stream: u64, content: Content) {
        let delay = self.delay();
        self.tell(to, delay, Input::Replication(Packet { from, stream, content }));
    }

    pub(crate) fn drop_feed(&mut self, host: HostId) {
        let feed = std::mem::take(&mut self.nodes[host].plane.feed);
        if let Some(upstream) = feed.from {
            self.post(host, upstream, feed.stream, Content::Reset);
        }
    }

    pub(crate) fn drop_outlets(&mut self, host: HostId) {
        for outlet in std::mem::take(&mut self.nodes[host].plane.outlets) {
            self.post(host, outlet.host, outlet.stream, Content::Reset);
        }
    }

    pub(crate) fn reconnect(&mut self, host: HostId, longest_wait: Micros) {
        self.drop_feed(host);
        let stream = self.random.u64(1..);
        self.nodes[host].plane.feed.stream = stream;
        let packet = Packet { from: host, stream, content: Content::Connect };
        let wait = self.random.u64(..longest_wait);
        self.tell(host, wait, Input::Replication(packet));
    }

    pub(crate) fn receive(&mut self, host: HostId, packet: Packet) {
        let Packet { from, stream, .. } = packet;
        let plane = &mut self.nodes[host].plane;
        let outlet = plane.outlets.iter().position(|outlet| outlet.stream == stream);
        if outlet.is_none() && plane.feed.stream != stream {
            return;
        }
        if !self.network.reaches(from, host) {
            return self.park(host, Input::Replication(packet));
        }
        match (packet.content, outlet) {
            (Content::Ack(offset), Some(at)) => {
                let was_online = plane.outlets[at].acked.is_some();
                plane.outlets[at].acked = plane.outlets[at].acked.max(Some(offset));
                self.release_replies(host);
                if was_online {
                    return;
                }
                let data = self.nodes[host].plane.image.data;
                self.post(host, from, stream, Content::Writes(data));
            }
            (_, Some(at)) => drop(plane.outlets.remove(at)),
            (Content::Connect, _) => {
                if self.shake_hands(host).is_none() {
                    return self.reconnect(host, 300 * MS);
                }
            }
            (Content::Snapshot(image), _) => {
                (plane.image, plane.former, plane.serving) = (image, None, true);
                plane.feed.is_up = true;
                self.drop_outlets(host);
                self.post(host, from, stream, Content::Ack(image.data.offset));
            }
            (Content::Writes(data), _) => {
                if plane.feed.is_up && data.offset > plane.image.data.offset {
                    plane.image.data = data;
                    self.post(host, from, stream, Content::Ack(data.offset));
                    self.forward(host);
                }
                return;
            }
            (Content::Reset, _) => self.reconnect(host, 10 * MS),
            (Content::Ack(_), _) => {}
        }
        self.steward_looks(host);
    }

    /// `None` if either side refuses, or cannot be reached.
    fn shake_hands(&mut self, host: HostId) -> Option<()> {
        let from = self.node_at(self.nodes[host].plane.upstream.as_ref()?)?;
        let (replica, upstream) = (&self.nodes[host], &self.nodes[from]);
        let (ours, theirs) = (replica.admission.as_ref()?, upstream.admission.as_ref()?);
        if self.options.flaw != Some(Flaw::NoIdentityCheck) {
            ours.admit_upstream(Some(theirs.identity)).ok()?;
            theirs.admit_replica(Some(ours.identity), upstream.plane.role == Role::Primary).ok()?;
        }
        let (identity, position, image) =
            (ours.identity, replica.plane.position(), upstream.plane.image);
        let is_partial = upstream.plane.continues(position);
        let is_adrift = upstream.plane.role == Role::Replica && !upstream.plane.feed.is_up;
        let would_go_back = !is_partial && image.history == position.history;
        if !self.is_running(from)
            || !self.network.connects(host, from)
            || is_adrift
            || would_go_back
        {
            return None;
        }

        trace!(self, "host {host} syncs from host {from}, partial: {is_partial}");
        let stream = replica.plane.feed.stream;
        let outlet =
            Outlet { stream, host, address: replica.address.clone(), identity, acked: None };
        self.nodes[from].plane.outlets.push(outlet);
        self.nodes[host].plane.feed = Feed { stream, from: Some(from), is_up: is_partial };
        if !is_partial {
            let packet = Packet { from, stream, content: Content::Snapshot(image) };
            let transfer = self.random.u64(..400 * MS) >> self.random.u8(..6);
            self.tell(host, transfer, Input::Replication(packet));
            return Some(());
        }
        if !self.ledger.contains(image.data, self.nodes[host].plane.image.data) {
            self.fail(Breach::Divergence, format!("host {host} continued from host {from}"));
        }
        if position.history != image.history {
            self.nodes[host].plane.take_history(image.history);
            self.drop_outlets(host);
        }
        self.nodes[host].plane.serving = true;
        self.post(host, from, stream, Content::Ack(position.offset));
        Some(())
    }
}
