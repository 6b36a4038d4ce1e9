//! Everything that a sentinel knows about itself and the others at one moment, and what follows
//! from it directly. No I/O.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::{Duration, Instant};

use baton_proto::Address;
use baton_proto::v1::Greeting;

use super::{ClusterId, Member, Peering, Roster, SentinelId};

/// A sentinel that has not answered for this long is unreachable.
pub(super) const IN_TOUCH: Duration = Duration::from_secs(1);
/// A leader that has not answered for this long is replaced, if a majority agrees. It is half the
/// default down-after, so a new leader stands before the primary on the same host counts as down.
pub(super) const LEADER_SILENCE: Duration = Duration::from_millis(500);

#[derive(Clone, Debug)]
pub(super) struct Heard {
    pub greeting: Greeting,
    pub at: Instant,
    /// The recent round trips to this address, smoothed. Zero for a call that came in.
    pub round_trip: Duration,
}

impl Heard {
    /// When silence starts to count. A slow network or a starved host gets more time: elections
    /// would only add to its load. The next answer takes two round trips, and one more is margin.
    fn due(&self) -> Instant {
        self.at + 3 * self.round_trip
    }
}

/// Where this sentinel stands in Raft.
#[derive(Clone, Debug, Default)]
pub(super) struct Standing {
    pub me: SentinelId,
    pub cluster: Option<ClusterId>,
    /// It won its term. It may have been cut off or deposed since.
    pub elected: bool,
    pub term: u64,
    /// Its vote in that term went to another sentinel.
    pub follows: bool,
    pub last_log_index: u64,
    pub applied_index: u64,
    /// Voters and learners, with their recorded addresses.
    pub members: BTreeMap<SentinelId, Address>,
    /// The voters: one set, or the old and the new while they change.
    pub electorates: Vec<BTreeSet<SentinelId>>,
    pub membership_index: u64,
    /// How long its latest write to the disk took.
    pub write_time: Duration,
}

#[derive(Clone, Debug)]
pub(super) struct Survey {
    pub now: Instant,
    pub peering: Peering,
    pub own: Standing,
    pub answers: BTreeMap<Address, Heard>,
    pub callers: BTreeMap<SentinelId, Heard>,
}

impl Survey {
    /// Who answers at `address` now. This sentinel's own answer never grows old.
    pub(super) fn at(&self, address: &Address) -> Option<&Greeting> {
        let heard = self.answers.get(address)?;
        (heard.greeting.id == self.own.me || self.age(heard) < IN_TOUCH).then_some(&heard.greeting)
    }

    /// The other sentinels that answered within `limit`, of whatever cluster.
    pub(super) fn others(&self, limit: Duration) -> impl Iterator<Item = &Greeting> {
        let fresh = self.answers.values().filter(move |heard| self.age(heard) < limit);
        fresh.map(|heard| &heard.greeting).filter(|other| other.id != self.own.me)
    }

    /// Whether a sentinel is in this cluster, or free to enter it.
    pub(super) fn is_kin(&self, other: &Greeting) -> bool {
        other.cluster == 0 || Some(other.cluster) == self.own.cluster
    }

    pub(super) fn answer_of(&self, id: SentinelId) -> Option<&Greeting> {
        self.others(IN_TOUCH).find(|other| other.id == id && self.is_kin(other))
    }

    pub(super) fn reaches(&self, id: SentinelId) -> bool {
        id == self.own.me || self.answer_of(id).is_some()
    }

    /// Whether a sentinel wants to be with this one, rather than just having a known address.
    pub(super) fn calls(&self, id: SentinelId) -> bool {
        id == self.own.me || self.callers.contains_key(&id)
    }

    /// Whether a member gives any sign of life.
    pub(super) fn is_alive(&self, id: SentinelId) -> bool {
        let is_sign = |call: &Heard| self.age(call) < IN_TOUCH && self.is_kin(&call.greeting);
        self.reaches(id) || self.callers.get(&id).is_some_and(is_sign)
    }

    pub(super) fn is_voter(&self, id: SentinelId) -> bool {
        self.own.electorates.iter().any(|voters| voters.contains(&id))
    }

    pub(super) fn is_majority(&self, counts: impl Fn(SentinelId) -> bool) -> bool {
        let carried = |voters: &BTreeSet<_>| {
            voters.iter().filter(|&&id| counts(id)).count() > voters.len() / 2
        };
        !self.own.electorates.is_empty() && self.own.electorates.iter().all(carried)
    }

    pub(super) fn leader(&self) -> Option<SentinelId> {
        let Standing { me, elected, term, .. } = self.own;
        let deposed = || self.others(IN_TOUCH).any(|other| self.is_kin(other) && other.term > term);
        if elected && !deposed() && self.is_majority(|id| self.reaches(id)) {
            return Some(me);
        }
        self.others(LEADER_SILENCE)
            .filter(|other| self.is_kin(other) && other.leader == other.id && other.term >= term)
            .max_by_key(|other| other.term)
            .map(|other| other.id)
    }

    /// How long a write takes on the slowest disk among the sentinels in touch.
    pub(super) fn write_time(&self) -> Duration {
        let kin = self.others(IN_TOUCH).filter(|other| self.is_kin(other));
        kin.map(|it| Duration::from_millis(it.write_ms.into())).fold(self.own.write_time, Ord::max)
    }

    /// When the leader's silence becomes too long, if nothing more is heard.
    pub(super) fn leader_deadline(&self) -> Option<Instant> {
        let leader = self.leader().filter(|&id| id != self.own.me)?;
        let answers = self.answers.values().filter(|heard| heard.greeting.id == leader);
        answers.map(|heard| heard.due() + LEADER_SILENCE).max()
    }

    /// What is announced, or else the peer line that leads here, or else a bound address.
    pub(super) fn own_address(&self) -> Address {
        let Peering { peers, announce_host, announce_port, .. } = &self.peering;
        let listed = peers.iter().find(|peer| self.at(peer).is_some_and(|g| g.id == self.own.me));
        let found = listed.cloned().unwrap_or_else(|| self.bound_address().into());
        let host = announce_host.as_deref().unwrap_or(found.host());
        Address::new(host, announce_port.unwrap_or(found.port())).unwrap_or(found)
    }

    /// The bound address that peers see calls come from, or else the one most likely to serve them.
    fn bound_address(&self) -> SocketAddr {
        let bound = &self.peering.bound;
        let port = bound.first().map_or(0, SocketAddr::port);
        let is_bound = |ip: &IpAddr| bound.iter().any(|b| b.ip() == *ip || b.ip().is_unspecified());
        let seen = self.answers.values().filter_map(|heard| heard.greeting.caller_ip.parse().ok());
        let specific = bound.iter().map(SocketAddr::ip).filter(|ip| !ip.is_unspecified());
        let ip = seen.filter(is_bound).chain(specific).min_by_key(IpAddr::is_loopback);
        SocketAddr::new(ip.unwrap_or(Ipv4Addr::LOCALHOST.into()), port)
    }

    pub(super) fn greeting(&self) -> Greeting {
        let leader = self.leader();
        let leader_address = leader.and_then(|id| self.own.members.get(&id));
        Greeting {
            id: self.own.me,
            cluster: self.own.cluster.unwrap_or(0),
            address: self.own_address().to_string(),
            leader: leader.unwrap_or(0),
            leader_address: leader_address.map(Address::to_string).unwrap_or_default(),
            term: self.own.term,
            last_log_index: self.own.last_log_index,
            applied_index: self.own.applied_index,
            write_ms: self.own.write_time.as_millis().try_into().unwrap_or(u32::MAX),
            knows_members: !self.own.electorates.is_empty(),
            ..Greeting::default()
        }
    }

    /// The peer lines, and the addresses of the members, callers and leaders that none leads to.
    pub(super) fn addresses_to_greet(&self) -> BTreeSet<Address> {
        let peers = &self.peering.peers;
        let listed: BTreeSet<_> =
            peers.iter().filter_map(|peer| Some(self.at(peer)?.id)).chain([self.own.me]).collect();
        let callers = self.callers.values().map(|heard| &heard.greeting);
        let callers = callers.filter(|caller| self.is_kin(caller)).map(|c| (c.id, &c.address));
        let leaders = self
            .others(IN_TOUCH)
            .filter(|other| self.own.cluster.is_none() || self.is_kin(other))
            .map(|other| (other.leader, &other.leader_address));
        let told = callers.chain(leaders).filter_map(|(id, text)| Some((id, text.parse().ok()?)));
        let known = self.own.members.clone().into_iter().chain(told);
        let unlisted = known.filter(|(id, _)| !listed.contains(id)).map(|(_, address)| address);
        peers.iter().cloned().chain(unlisted).collect()
    }

    pub(super) fn roster(&self, has_majority: bool) -> Roster {
        let member = |(&id, address): (&SentinelId, &Address)| Member {
            id,
            address: address.clone(),
            voter: self.is_voter(id),
            reachable: self.reaches(id),
        };
        Roster {
            me: self.own.me,
            cluster: self.own.cluster,
            leader: self.leader(),
            has_majority,
            members: self.own.members.iter().map(member).collect(),
        }
    }

    fn age(&self, heard: &Heard) -> Duration {
        self.now.saturating_duration_since(heard.due())
    }
}
