//! Decides, from surveys, when to found a cluster, stand for election, change its members or give
//! it up. No I/O, and no clock but the survey's.

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use baton_proto::Address;
use baton_proto::v1::Greeting;

use super::SentinelId;
use super::runtime::VOTE_TIMEOUT;
use super::survey::{IN_TOUCH, LEADER_SILENCE, Survey};

const MAX_MEMBERS: usize = 31;
/// How long a majority of new sentinels waits for the rest, one of which may know of a cluster.
const FOUNDING_GRACE: Duration = Duration::from_secs(2);
/// A sentinel that has just started lets its peers notice before it calls them leaderless.
const SETTLING: Duration = Duration::from_millis(300);
/// The head start of the best candidate: two that stand at once can depose each other.
const HEAD_START: Duration = Duration::from_millis(400);
/// The first retries come just as the voters' loyalty to a crashed leader runs out.
const CAMPAIGN_RETRY: Duration = Duration::from_millis(160);
/// How long a cluster must look beyond saving before it is given up.
const DOOM: Duration = Duration::from_secs(3);
/// How long after losing its leader a sentinel asks around at a high pace.
const HURRY: Duration = Duration::from_secs(3);

#[derive(Debug, PartialEq)]
pub(super) enum Action {
    /// Start a cluster. Each absent peer gets a seat too, under an id that nobody has, so that a
    /// majority is one of all the peers and two clusters cannot both have one.
    Found {
        present: BTreeMap<SentinelId, Address>,
        absent: Vec<Address>,
    },
    Campaign,
    /// Add a learner, or record a member's new address.
    Record(SentinelId, Address),
    Forget(SentinelId),
    SetVoters(BTreeSet<SentinelId>),
    /// The cluster can never have a majority again: drop the disk state and start anew.
    Abandon,
}

/// Since when a condition has held without a break.
#[derive(Default)]
struct Spell(Option<Instant>);

impl Spell {
    fn track(&mut self, holds: bool, now: Instant) -> Option<Duration> {
        self.0 = holds.then(|| self.0.unwrap_or(now));
        self.0.map(|since| now - since)
    }
}

#[derive(Default)]
pub(super) struct Council {
    running: Spell,
    leaderless: Spell,
    foundable: Spell,
    /// Who was present during that spell.
    founders: Vec<SentinelId>,
    electable: Spell,
    doomed: Spell,
    /// How many campaigns there were since the last leader, and when the next may start.
    campaigns: Option<(u32, Instant)>,
    /// The latest term, and since when this sentinel has followed another in it.
    term: Option<(u64, Option<Instant>)>,
    /// An index that a peer had applied before this sentinel, and when that was seen.
    owed: Option<(u64, Instant)>,
    up_to_date: bool,
}

impl Council {
    pub(super) fn decide(&mut self, survey: &Survey) -> Option<Action> {
        let (now, leader) = (survey.now, survey.leader());
        let doomed = self.doomed.track(leader.is_none() && is_doomed(survey), now);
        let (founding, campaign) = (self.founding(survey), self.campaign(survey));
        if doomed >= Some(DOOM) {
            Some(Action::Abandon)
        } else if leader == Some(survey.own.me) {
            membership_change(survey)
        } else {
            founding.or(campaign)
        }
    }

    pub(super) fn is_in_a_hurry(&mut self, survey: &Survey) -> bool {
        let unsettled = survey.leader().is_none() || !survey.is_voter(survey.own.me);
        self.leaderless.track(unsettled, survey.now).is_some_and(|spell| spell < HURRY)
    }

    /// Reaching a majority is not enough: the leader may be unable to reach this sentinel.
    pub(super) fn has_majority(&mut self, survey: &Survey) -> bool {
        let own = &survey.own;
        let kin = survey.others(IN_TOUCH).filter(|other| survey.is_kin(other));
        let newest = kin.map(|other| other.applied_index).fold(own.membership_index, u64::max);
        if !survey.is_voter(own.me) || !survey.is_majority(|id| survey.reaches(id)) {
            (self.up_to_date, self.owed) = (false, None);
        } else if own.applied_index >= self.owed.map_or(newest, |(index, _)| index) {
            // Index 0 is the founder's proposal, which nobody has agreed to yet.
            (self.up_to_date, self.owed) = (own.applied_index > 0, None);
        } else if survey.now - self.owed.get_or_insert((newest, survey.now)).1 > IN_TOUCH {
            self.up_to_date = false;
        }
        self.up_to_date
    }

    fn founding(&mut self, survey: &Survey) -> Option<Action> {
        let me = survey.own.me;
        let (mut present, mut absent) = (BTreeMap::from([(me, survey.own_address())]), Vec::new());
        for peer in &survey.peering.peers {
            match survey.at(peer).filter(|other| survey.calls(other.id)) {
                Some(other) => {
                    present.entry(other.id).or_insert_with(|| peer.clone());
                }
                None if *peer == present[&me] => {}
                None => absent.push(peer.clone()),
            }
        }
        let all_new = survey.others(IN_TOUCH).all(|other| other.cluster == 0);
        let possible = survey.own.cluster.is_none() && all_new && present.len() > absent.len();
        // An arrival moves everyone's turn forward, so with the old wait two would be due at once.
        if !present.keys().eq(&self.founders) {
            (self.founders, self.foundable) = (present.keys().copied().collect(), Spell(None));
        }
        let waited = self.foundable.track(possible, survey.now)?;
        // The lowest id founds. The others step in only if it does not: it may list other peers.
        let rank = present.range(..me).count() as u32;
        // The founder's first write has to end before the others can see that it has begun.
        let turn = (FOUNDING_GRACE + survey.write_time()) * (rank + u32::from(!absent.is_empty()));
        (waited >= turn).then_some(Action::Found { present, absent })
    }

    /// Stands only if a majority has no leader either, so that a sentinel that was cut off or
    /// starved of CPU does not unseat a working one.
    fn campaign(&mut self, survey: &Survey) -> Option<Action> {
        let (now, own) = (survey.now, &survey.own);
        let settled = self.running.track(true, now) >= Some(SETTLING) || own.members.len() == 1;
        let leaderless: Vec<_> = survey
            .others(LEADER_SILENCE)
            .filter(|other| survey.is_kin(other) && survey.is_voter(other.id) && other.leader == 0)
            .collect();
        let has_leader = survey.leader().is_some();
        let winnable = survey.is_voter(own.me)
            && survey.is_majority(|id| id == own.me || leaderless.iter().any(|o| o.id == id));
        if has_leader {
            self.campaigns = None;
        }
        // A vote or a first entry from the winner comes sooner than a greeting that says it leads.
        let followed_since = match self.term {
            Some((term, since)) if term == own.term => since,
            earlier => (earlier.is_some() && own.follows).then_some(now),
        };
        self.term = Some((own.term, followed_since));
        let waited =
            self.electable.track(settled && !has_leader && !own.elected && winnable, now)?;
        let is_better = |o: &&&Greeting| (o.last_log_index, o.id) > (own.last_log_index, own.me);
        let rank = leaderless.iter().filter(is_better).count() as u32;
        let (count, next) = self.campaigns.unwrap_or((0, now));
        // A campaign writes to the candidate's disk, to a voter's, and twice more to the winner's
        // before anyone hears of it. Another one in that time would undo it.
        let writing = (4 * survey.write_time()).min(VOTE_TIMEOUT);
        let is_deferring = followed_since.is_some_and(|since| now - since < HEAD_START + writing);
        if is_deferring || waited < (HEAD_START + writing) * rank || now < next {
            return None;
        }
        let pause = (CAMPAIGN_RETRY * count.max(1) + writing).min(VOTE_TIMEOUT);
        self.campaigns = Some((count.saturating_add(1), now + pause + CAMPAIGN_RETRY * rank));
        Some(Action::Campaign)
    }
}

/// The leader's next step toward a membership of the sentinels that want to be in it.
fn membership_change(survey: &Survey) -> Option<Action> {
    let own = &survey.own;
    let voters = own.electorates.last()?;
    let mut goal = voters.clone();
    for &id in own.members.keys().filter(|&&id| !survey.is_voter(id)) {
        match survey.answer_of(id) {
            Some(learner) if learner.applied_index >= own.membership_index => goal.insert(id),
            None if !survey.is_alive(id) => return Some(Action::Forget(id)),
            _ => false,
        };
    }
    let is_replaced = |id: SentinelId| {
        let successor = own.members.get(&id).and_then(|address| survey.at(address));
        !survey.is_alive(id) && successor.is_some_and(|g| g.id != id && goal.contains(&g.id))
    };
    let goal: BTreeSet<_> = goal.iter().copied().filter(|&id| !is_replaced(id)).collect();
    if goal != *voters || own.electorates.len() > 1 {
        return Some(Action::SetVoters(goal));
    }

    let has_seat = |id| own.members.contains_key(&id) || own.members.len() < MAX_MEMBERS;
    survey
        .others(IN_TOUCH)
        .filter(|other| survey.is_kin(other) && survey.calls(other.id) && has_seat(other.id))
        .filter_map(|other| Some((other.id, other.address.parse().ok()?)))
        .chain([(own.me, survey.own_address())])
        .find(|(id, address)| own.members.get(id) != Some(address))
        .map(|(id, address)| Action::Record(id, address))
}

/// Whether so many voters are provably gone that the rest are no majority. Silence proves nothing:
/// a voter is gone only if another sentinel has its address and wants to be this one's peer.
fn is_doomed(survey: &Survey) -> bool {
    let own = &survey.own;
    if own.electorates.is_empty() {
        // It was asked for a vote, or crashed while founding. Only a member can tell it the rest.
        let is_member = |other: &Greeting| other.knows_members && survey.is_kin(other);
        return own.cluster.is_some() && !survey.others(IN_TOUCH).any(is_member);
    }
    let is_stranger = |other: &Greeting| {
        let knows_more = other.last_log_index > own.last_log_index;
        survey.calls(other.id)
            && !(survey.is_kin(other) && (survey.is_voter(other.id) || knows_more))
    };
    let is_gone = |id| {
        let occupant = own.members.get(&id).and_then(|address| survey.at(address));
        !survey.is_alive(id) && occupant.is_some_and(is_stranger)
    };
    !survey.is_majority(|id| !is_gone(id))
}
