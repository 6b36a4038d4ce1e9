//! How a record gets its group: by adopting nodes that never had sentinels, or by rebuilding what
//! lost sentinels knew from what the nodes remember.

use baton_proto::Address;
use baton_proto::control::{Contact, InSync, Lineage, MAX_MEMBERS, Memory, Millis, Role, Status};
use baton_proto::ids::{BootId, Epoch, GroupId, Process};

use super::{Failover, Group, Member, Record, Scene, Step};

/// How long a node of no group is watched before it founds one. If it has merely lost its folder,
/// the rest of its group says hello within this time.
const GRACE: Millis = 400;

/// Stands for a run that no one can vouch for, so that the node counts as restarted.
const UNKNOWN_BOOT: BootId = BootId(0);

impl Scene<'_> {
    /// The record with its group, or a sentence on what it waits for.
    pub(super) fn form(&self, forced: bool) -> Result<Record, String> {
        let (seed, settings) = (&self.record.seed, &self.record.settings);
        let Some((sighting, first)) = self.sighting(seed).zip(self.live_at(seed)) else {
            let broken = self.sighting(seed).and_then(|sighting| sighting.broken.as_ref());
            let cause = broken.map_or_else(String::new, |broken| format!(" ({})", broken.cause));
            return Err(format!("Waiting for {seed} to answer{cause}."));
        };
        let is_young =
            first.memory.is_none() && !self.clock.reached(sighting.process_since + GRACE);
        if is_young || self.sightings.iter().any(|it| it.is_pending(&self.clock, settings)) {
            return Err(format!("Looking for the nodes around {seed}."));
        }
        match self.group_around(first) {
            Some(id) => self.rebuild(id, forced),
            None => self.found(first, forced).map(|group| self.record.with(group)),
        }
    }

    /// The group that `first` belongs to, follows, or is taken for a member of. A node that merely
    /// calls one of its replicas does not count: that may be a stranger who once knew the address.
    fn group_around(&self, first: &Status) -> Option<GroupId> {
        let upstream = |it: &&Status| self.live_at(it.profile.declared_upstream.as_ref()?);
        let chain = std::iter::successors(Some(first), upstream).take(MAX_MEMBERS);
        let is_neighbour =
            |status: &&Status| first.neighbours.iter().any(|it| it.node == status.process.node);
        let neighbours = self.answering().map(|(_, status)| status).filter(is_neighbour);
        chain.chain(neighbours).find_map(Status::group)
    }

    fn found(&self, first: &Status, forced: bool) -> Result<Group, String> {
        let mut root = first;
        for _ in 0..MAX_MEMBERS {
            let upstream = root.profile.declared_upstream.as_ref();
            let Some(upstream) = upstream.filter(|_| root.role != Role::Primary) else { break };
            root = match self.live_at(upstream) {
                Some(status) => status,
                None if forced => break,
                None => {
                    return Err(format!("Waiting for {upstream}, which is named in replicaof."));
                }
            };
        }
        let (address, root) =
            self.answering()
                .find(|(_, status)| status.process == root.process)
                .ok_or("Waiting for the primary to answer at the address that it announces.")?;
        let position = root.position.ok_or_else(|| format!("Waiting for {address} to load."))?;
        let may_have_keys =
            |it: &Status| it.group().is_none() && (it.condition.has_keys || it.condition.loading);
        if let Some((other, _)) = self.answering().find(|(_, status)| may_have_keys(status))
            && !root.condition.has_keys
            && !forced
        {
            return Err(format!("{address} is empty, and as primary it would erase {other}."));
        }
        Ok(Group {
            id: GroupId(self.entropy),
            epoch: Epoch::default().next(),
            primary: root.process,
            members: vec![Member::new(address, root)],
            in_sync: InSync::default(),
            lineage: Lineage::default().after_promotion(position, self.new_history()),
            lease: self.wanted_lease(),
            former_lease: None,
            failover: None,
            deferred: Vec::new(),
        })
    }

    fn rebuild(&self, id: GroupId, forced: bool) -> Result<Record, String> {
        let ours = || self.answering().filter(move |(_, status)| status.group() == Some(id));
        if let Some((address, _)) = ours().find(|(_, status)| status.overseen) {
            return Err(format!("{address} belongs to a group that is managed already."));
        }
        let memories = ours().filter_map(|(_, status)| status.memory.as_deref());
        let memory = memories.max_by_key(|memory| memory.stamp).ok_or_else(|| {
            "Waiting for the nodes to answer at the addresses that they announce.".to_owned()
        })?;
        let member = |contact: &Contact| {
            let seen = ours().filter(|(_, status)| status.process.node == contact.node);
            let best = seen.min_by_key(|(address, _)| **address != contact.address);
            best.map_or_else(|| Member::absent(contact), |(at, status)| Member::new(at, status))
        };
        let group = self.remembered(memory, memory.members.iter().map(member).collect());

        // A lease shows that no successor was named, so the primary can simply carry on.
        let is_undisputed = |it: &Status| it.is_leased() && it.obeyed.epoch == memory.stamp.epoch;
        if let Some((_, primary)) = ours().find(|(_, status)| is_undisputed(status))
            && let Some(reign) = &primary.reign
            && primary.process.node == memory.primary
        {
            // The lost record held either the set that the primary saw, or the one it proposed.
            let proposal = reign.proposal.as_ref().unwrap_or(&reign.in_sync);
            let mut members = reign.in_sync.members.clone();
            members.retain(|replica| proposal.members.contains(replica));
            let in_sync = InSync { serial: proposal.serial.saturating_add(1), members };
            return Ok(self.record.with(Group { primary: primary.process, in_sync, ..group }));
        }

        // Without one, any member may have been promoted unknown to the rest: all must be heard.
        let absent = group.members.iter().filter(|member| member.process.boot == UNKNOWN_BOOT);
        let absent: Vec<_> = absent.map(|member| member.address.to_string()).collect();
        if !absent.is_empty() && !forced {
            return Err(format!(
                "The sentinels have no record of this group, and no primary holds a lease. Waiting \
                 for {}, which may have the latest writes.",
                absent.join(" and ")
            ));
        }
        let failover = Failover { forced, ..Failover::new(&group, Step::Fence, None) };
        let cause = "The sentinels rebuilt their record, and no primary held a lease.";
        Ok(self.begin(&group, failover, cause.to_owned()))
    }

    /// A group in which every member may have the latest writes, and none is known to.
    fn remembered(&self, memory: &Memory, members: Vec<Member>) -> Group {
        let unknown = |node| Process { node, boot: UNKNOWN_BOOT };
        let replicas = memory.members.iter().filter(|contact| contact.node != memory.primary);
        Group {
            id: memory.group,
            // The lost sentinels may have raised the epoch once more than any node has heard.
            epoch: memory.stamp.epoch.next().next(),
            primary: unknown(memory.primary),
            members,
            in_sync: InSync { serial: 0, members: replicas.map(|it| unknown(it.node)).collect() },
            lineage: memory.lineage.clone(),
            lease: self.wanted_lease(),
            former_lease: None,
            failover: None,
            deferred: Vec::new(),
        }
    }

    /// The addresses worth watching: the members', and every lead to a node that may be missing.
    pub(super) fn addresses(&self) -> Vec<Address> {
        let group = self.record.group.as_ref();
        let members = group.map_or(&[][..], |group| &group.members);
        let mut wanted = Vec::new();
        let mut want = |address: &Address| {
            if !wanted.contains(address) && wanted.len() < 2 * MAX_MEMBERS {
                wanted.push(address.clone());
            }
        };
        members.iter().for_each(|member| want(&member.address));
        if group.is_none() || members.iter().any(|member| self.live(member).is_none()) {
            want(&self.record.seed);
        }
        for sighting in self.sightings {
            let Some(status) = sighting.live(&self.clock, &self.record.settings) else { continue };
            if group.zip(status.group()).is_some_and(|(group, id)| group.id != id) {
                continue;
            }
            if !status.profile.for_peers.agrees_with(&sighting.address) {
                want(&status.profile.for_peers.applied_to(&sighting.address));
            }
            for neighbour in &status.neighbours {
                let known = group.and_then(|group| group.member(neighbour.node));
                if known.is_none_or(|member| self.live(member).is_none()) {
                    want(&neighbour.address);
                }
            }
            if group.is_none() {
                let remembered = status.memory.iter().flat_map(|memory| &memory.members);
                remembered.for_each(|contact| want(&contact.address));
                status.profile.declared_upstream.iter().for_each(&mut want);
            }
        }
        wanted
    }
}

impl Member {
    fn absent(contact: &Contact) -> Self {
        Self {
            process: Process { node: contact.node, boot: UNKNOWN_BOOT },
            address: contact.address.clone(),
            client_address: None,
            priority: 0,
            declared_upstream: None,
            pinned: false,
            bypassed: false,
        }
    }
}
