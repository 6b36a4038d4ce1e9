//! The changes that keep a record true between failovers: the in-sync set, members, chains, and the
//! terms of the lease.

use baton_proto::Address;
use baton_proto::control::{MAX_MEMBERS, Status};

use super::{Group, Member, Scene, Suspicion};

impl Scene<'_> {
    /// The primary decides its in-sync set; the sentinels only refuse a deposed primary.
    pub(super) fn record_in_sync(&self, group: &Group) -> Option<Group> {
        let status = self.live_primary(group).filter(|it| it.obeyed.epoch == group.epoch)?;
        let proposal = status.reign.as_ref()?.proposal.as_ref()?;
        let is_new = proposal.serial > group.in_sync.serial && !group.is_deposed();
        is_new.then(|| Group { in_sync: proposal.clone(), ..group.clone() })
    }

    pub(super) fn keep_up(&self, group: &Group) -> Option<Group> {
        self.update_members(group)
            .or_else(|| self.drop_replaced(group))
            .or_else(|| self.mend_chains(group))
            .or_else(|| self.change_lease(group))
            .or_else(|| self.release_deferred(group))
    }

    /// Whether a node has lived through an epoch that the record knows nothing of, as when the
    /// sentinels were restored from a backup. The record is then rebuilt from the nodes.
    pub(super) fn is_obsolete(&self, group: &Group) -> bool {
        let mut memories = self.answering().filter_map(|(_, status)| status.memory.as_ref());
        memories.any(|memory| memory.group == group.id && memory.stamp.epoch > group.epoch)
    }

    fn update_members(&self, group: &Group) -> Option<Group> {
        let mut next: Option<Group> = None;
        for (address, status) in self.answering() {
            let current = next.as_ref().unwrap_or(group);
            let Some(seen) = self.revised_member(current, address, status) else { continue };
            let members = &mut next.get_or_insert_with(|| group.clone()).members;
            match members.iter_mut().find(|known| known.process.node == seen.process.node) {
                Some(known) => *known = seen,
                None => members.push(seen),
            }
        }
        next
    }

    /// The entry for the node that answers at `address`, if it needs a new one.
    fn revised_member(&self, group: &Group, address: &Address, status: &Status) -> Option<Member> {
        if status.group().is_some_and(|id| id != group.id) {
            return None;
        }
        let Some(known) = group.member(status.process.node) else {
            let is_welcome = group.members.len() < MAX_MEMBERS && self.belongs(group, status);
            return is_welcome.then(|| Member::new(address, status));
        };
        // A second address is an alias, or a copy of the node's folder, while the first still works.
        let is_at_home = self.live_at(&known.address).is_some_and(|there| {
            there.process.node == known.process.node
                && there.profile.for_peers.agrees_with(&known.address)
        });
        let is_awaited = || {
            let home = self.sighting(&known.address);
            home.is_none_or(|home| home.is_pending(&self.clock, &self.record.settings))
        };
        if known.address != *address && (is_at_home || is_awaited()) {
            return None;
        }
        (!known.describes(address, status))
            .then(|| Member { bypassed: known.bypassed, ..Member::new(address, status) })
    }

    /// A new member's data is replaced by the primary's. So a node of no group is taken in only if it
    /// has nothing to lose, has this group's data, or asked to replicate from a member.
    fn belongs(&self, group: &Group, status: &Status) -> bool {
        let knows_it = |member: &Status| {
            member.neighbours.iter().any(|neighbour| neighbour.node == status.process.node)
        };
        status.memory.is_some()
            || !status.condition.has_keys && !status.condition.loading
            || status.position.is_some_and(|at| group.lineage.progress(at).is_some())
            || group.members.iter().filter_map(|member| self.live(member)).any(knows_it)
    }

    /// A node that lost its folder comes back as a new member. The old entry goes once nothing
    /// depends on it.
    fn drop_replaced(&self, group: &Group) -> Option<Group> {
        let is_replaced = |member: &Member| {
            let shares_address = |other: &&Member| {
                other.process != member.process && other.address == member.address
            };
            !group.is_holder(member.process.node)
                && group.members.iter().filter(shares_address).any(|it| self.live(it).is_some())
        };
        group.members.iter().any(is_replaced).then(|| group.without(is_replaced))
    }

    /// Only the leader judges this, because two sentinels that see a relay differently would undo
    /// each other's changes for ever.
    fn mend_chains(&self, group: &Group) -> Option<Group> {
        let must_flip = |relay: &Member| {
            if relay.bypassed {
                return self.live(relay).is_some_and(|status| status.condition.link_up);
            }
            let mut parents = group.members.iter().filter_map(|it| group.declared_parent(it));
            self.suspicion(group, relay.process) >= Suspicion::Silent
                && parents.any(|parent| parent.process == relay.process)
        };
        let at = group.members.iter().position(|relay| self.council.leads && must_flip(relay))?;
        let mut next = group.clone();
        next.members[at].bypassed ^= true;
        Some(next)
    }

    /// New terms take two versions, since a failover must outwait whichever the primary is on.
    fn change_lease(&self, group: &Group) -> Option<Group> {
        if group.failover.is_some() || !self.council.leads {
            return None;
        }
        if group.former_lease.is_some() {
            let has_moved = self.live_primary(group)?.obeyed == self.stamp(group);
            return has_moved.then(|| Group { former_lease: None, ..group.clone() });
        }
        let is_current = group.lease.length == self.record.settings.lease
            && group.lease.grantors == self.council.voters;
        (!is_current).then(|| Group {
            lease: self.wanted_lease(),
            former_lease: Some(group.lease.clone()),
            ..group.clone()
        })
    }

    /// Lets the next replica start its full resync. As in Redis, all go after the failover timeout.
    fn release_deferred(&self, group: &Group) -> Option<Group> {
        let (_, rest) = group.deferred.split_first().filter(|_| group.failover.is_none())?;
        let is_syncing = |member: &&Member| {
            member.process != group.primary
                && !group.deferred.contains(&member.process.node)
                && self.live(member).is_some_and(|status| !status.condition.link_up)
        };
        let settings = &self.record.settings;
        let syncing = group.members.iter().filter(is_syncing).count();
        let has_room = syncing < settings.parallel_syncs as usize;
        (has_room || self.step_has_lasted(settings.failover_timeout))
            .then(|| Group { deferred: rest.to_vec(), ..group.clone() })
    }
}

impl Group {
    pub(super) fn without(&self, is_dropped: impl Fn(&Member) -> bool) -> Self {
        let members = self.members.iter().filter(|member| !is_dropped(member)).cloned().collect();
        Self { members, ..self.clone() }
    }
}

impl Member {
    fn describes(&self, address: &Address, status: &Status) -> bool {
        let profile = &status.profile;
        let has_client_address = match &self.client_address {
            None => profile.for_clients.agrees_with(address),
            Some(known) => *known == profile.for_clients.applied_to(address),
        };
        has_client_address
            && (self.process, &self.address) == (status.process, address)
            && (self.priority, self.pinned) == (profile.priority, profile.pinned)
            && self.declared_upstream == profile.declared_upstream
    }
}
