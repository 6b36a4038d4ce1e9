//! Cuts, delays and control links. In a storm a link is worse than TCP: it loses, repeats and
//! reorders messages without breaking.

use baton_proto::Address;
use baton_proto::control::Message;

use crate::agenda::{MS, Micros};
use crate::world::{HostId, Input, World};

pub(crate) type LinkId = usize;

pub(crate) struct Network {
    /// For each host, a bit for each host that its packets do not reach.
    cuts: Vec<u16>,
    /// How many spells of delay, loss and duplication are under way.
    pub(crate) rough_spells: u32,
    links: Vec<Link>,
    /// For each host, the links that it has dialled and not given up.
    dialled: Vec<Vec<LinkId>>,
}

struct Link {
    caller: HostId,
    address: Address,
    /// The node that accepted it and has not seen it close.
    callee: Option<HostId>,
}

impl Network {
    pub(crate) fn new(hosts: usize) -> Self {
        let dialled = vec![Vec::new(); hosts];
        Self { cuts: vec![0; hosts], rough_spells: 0, links: Vec::new(), dialled }
    }

    pub(crate) fn cut(&mut self, from: HostId, to: HostId) {
        self.cuts[from] |= 1 << to;
    }

    pub(crate) fn heal(&mut self) {
        self.cuts.fill(0);
    }

    pub(crate) fn is_clear(&self) -> bool {
        self.rough_spells == 0 && self.cuts.iter().all(|&cuts| cuts == 0)
    }

    pub(crate) fn reaches(&self, from: HostId, to: HostId) -> bool {
        from == to || self.cuts[from] & 1 << to == 0
    }

    pub(crate) fn connects(&self, a: HostId, b: HostId) -> bool {
        self.reaches(a, b) && self.reaches(b, a)
    }

    /// The address that `host` dialled `link` at, unless it has given the link up.
    pub(crate) fn dialled_at(&self, host: HostId, link: LinkId) -> Option<&Address> {
        self.dialled[host].contains(&link).then(|| &self.links[link].address)
    }

    pub(crate) fn is_accepted_by(&self, host: HostId, link: LinkId) -> bool {
        self.links[link].callee == Some(host)
    }

    pub(crate) fn forget_callee(&mut self, link: LinkId) {
        self.links[link].callee = None;
    }

    pub(crate) fn caller(&self, link: LinkId) -> HostId {
        self.links[link].caller
    }

    /// Whether `host` has a link to `address` that a node has accepted.
    pub(crate) fn is_linked(&self, host: HostId, address: &Address) -> bool {
        self.link_to(host, address).is_some_and(|link| self.links[link].callee.is_some())
    }

    fn link_to(&self, host: HostId, address: &Address) -> Option<LinkId> {
        let is_it = |link: &LinkId| self.links[*link].address.port() == address.port();
        self.dialled[host].iter().copied().find(is_it)
    }
}

impl World {
    pub(crate) fn delay(&mut self) -> Micros {
        if self.network.rough_spells > 0 && self.random.u8(..4) == 0 {
            self.random.u64(..300 * MS)
        } else {
            self.random.u64(50..2 * MS)
        }
    }

    pub(crate) fn node_at(&self, address: &Address) -> Option<HostId> {
        self.nodes.iter().position(|node| node.address.port() == address.port())
    }

    pub(crate) fn dial(&mut self, caller: HostId, address: Address) {
        self.hang_up(caller, &address);
        let link = self.network.links.len();
        let target = self.node_at(&address).filter(|&node| self.network.connects(caller, node));
        let callee = target.filter(|&node| self.hosts[node].is_up);
        self.network.links.push(Link { caller, address, callee });
        self.network.dialled[caller].push(link);
        if target.is_some() && callee.is_none() {
            let delay = self.delay();
            self.tell(caller, delay, Input::Closed { link, refused: true });
        }
    }

    pub(crate) fn hang_up(&mut self, caller: HostId, address: &Address) {
        if let Some(link) = self.network.link_to(caller, address) {
            self.network.dialled[caller].retain(|&other| other != link);
            self.notify_callee(link);
        }
    }

    /// A callee that is cut off learns of it later, as if from its keepalive.
    fn notify_callee(&mut self, link: LinkId) {
        let Link { caller, callee: Some(callee), .. } = self.network.links[link] else { return };
        let delay = if self.network.reaches(caller, callee) { self.delay() } else { 2_000 * MS };
        self.tell(callee, delay, Input::Closed { link, refused: false });
    }

    pub(crate) fn close_links_of(&mut self, host: HostId) {
        for link in std::mem::take(&mut self.network.dialled[host]) {
            self.notify_callee(link);
        }
        for link in 0..self.network.links.len() {
            let caller = self.network.caller(link);
            if self.network.links[link].callee.take_if(|callee| *callee == host).is_some()
                && self.network.reaches(host, caller)
            {
                let delay = self.delay();
                self.tell(caller, delay, Input::Closed { link, refused: false });
            }
        }
    }

    pub(crate) fn send_to_callee(&mut self, caller: HostId, address: &Address, message: Message) {
        if let Some(link) = self.network.link_to(caller, address)
            && let Some(callee) = self.network.links[link].callee
        {
            self.carry(caller, callee, link, message);
        }
    }

    pub(crate) fn send_to_caller(&mut self, callee: HostId, link: LinkId, message: Message) {
        self.carry(callee, self.network.caller(link), link, message);
    }

    fn carry(&mut self, from: HostId, to: HostId, link: LinkId, message: Message) {
        // The word that opens a link arrives first or, with the link, not at all.
        let is_opening = matches!(message, Message::Attend(_) | Message::Hello(_));
        let luck =
            if self.network.rough_spells > 0 && !is_opening { self.random.u8(..10) } else { 9 };
        if !self.network.reaches(from, to) || luck == 0 {
            return;
        }
        if luck == 1 {
            let delay = self.random.u64(..1_000 * MS);
            self.tell(to, delay, Input::Control(link, message.clone()));
        }
        let delay = if is_opening { 50 } else { self.delay() };
        self.tell(to, delay, Input::Control(link, message));
    }
}
