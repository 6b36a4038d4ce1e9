//! The primary's in-sync set.
//!
//! Invariant: whatever set the sentinels have on record, the primary waits for all of it. So a
//! replica is waited for first and proposed once it has everything that was confirmed without it,
//! and is waited for until its removal is known to be recorded.

use baton_proto::control::{Clock, InSync, Lag, Mandate, Millis};
use baton_proto::ids::Process;

use super::Facts;
use super::lease::{Grantor, Grants};

/// How often acks are looked at while a replica is about to join.
const JOINING_POLL: Millis = 5;

/// How a replica is doing, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Form {
    Sound,
    /// It is well, but its place is further down a chain.
    Misplaced,
    /// It has been behind for a lease without acknowledging anything.
    Stalled,
    /// Its link is closed, or it has been stalled or silent for down-after.
    Lost,
}

/// What the primary has seen of one replica.
#[derive(Debug)]
struct Track {
    process: Process,
    /// `None` while it has no working link.
    acked: Option<u64>,
    was_linked: bool,
    /// When it last had everything, or acknowledged more.
    moved_at: Millis,
    /// The primary's offset at a recent time, which the replica is working towards.
    goal: (u64, Millis),
    /// It reached its last goal promptly, so waiting for it would not hold up replies for long.
    is_close: bool,
    form: Form,
}

#[derive(Debug)]
struct Joiner {
    process: Process,
    /// Everything confirmed without it lies below this offset. It is read one step after the wait
    /// began, because replies were still being released when that step's facts were read.
    barrier: Option<u64>,
}

#[derive(Debug)]
pub(super) struct InSyncSet {
    pub(super) recorded: InSync,
    /// It may be on record already, so it is never withdrawn or altered.
    pub(super) proposal: Option<InSync>,
    joiners: Vec<Joiner>,
    tracks: Vec<Track>,
    /// Since when the primary has been free to read its replicas' acks and grants.
    attentive_since: Option<Millis>,
    looked_at: Millis,
}

impl InSyncSet {
    pub(super) fn new(recorded: InSync) -> Self {
        let (joiners, tracks) = (Vec::new(), Vec::new());
        Self { recorded, proposal: None, joiners, tracks, attentive_since: None, looked_at: 0 }
    }

    pub(super) fn learn(&mut self, recorded: &InSync) {
        if recorded.serial > self.recorded.serial {
            self.proposal.take_if(|proposal| proposal.serial <= recorded.serial);
            self.recorded = recorded.clone();
        }
    }

    /// The replicas that replies wait for.
    pub(super) fn awaited(&self) -> Vec<Process> {
        let mut awaited: Vec<_> = self.possibly_recorded().collect();
        awaited.extend(self.joiners.iter().map(|joiner| joiner.process));
        awaited.sort_unstable();
        awaited.dedup();
        awaited
    }

    fn possibly_recorded(&self) -> impl Iterator<Item = Process> {
        let proposed = self.proposal.iter().flat_map(|proposal| &proposal.members);
        self.recorded.members.iter().chain(proposed).copied()
    }

    /// Looks at each replica's progress, and starts or stops waiting for those not yet proposed.
    pub(super) fn observe(
        &mut self,
        clock: &Clock,
        mandate: &Mandate,
        facts: &Facts,
        grants: &Grants,
    ) {
        let (now, lease) = (clock.now(), mandate.lease.length);
        // A primary that was itself stopped or busy cannot blame its replicas for the silence.
        if now > self.looked_at + lease || facts.condition.busy > lease / 4 {
            self.attentive_since = None;
        }
        let attentive_since = *self.attentive_since.get_or_insert(now);
        self.looked_at = now;

        let offset = offset(facts);
        self.update_tracks(now, offset, mandate);
        for track in &mut self.tracks {
            let link = facts.replicas.iter().rfind(|it| it.identity.process == track.process);
            track.observe(now, offset, lease, link.and_then(|link| link.acked));
            let granted = grants.latest(Grantor::Replica(track.process));
            track.form = track.judge(clock, mandate, attentive_since, granted);
        }

        let tracks = &self.tracks;
        self.joiners.retain_mut(|joiner| {
            joiner.barrier.get_or_insert(offset);
            tracks.iter().any(|it| it.process == joiner.process && it.form == Form::Sound)
        });
        for track in tracks.iter().filter(|it| it.form == Form::Sound && it.acked.is_some()) {
            let is_joining = self.joiners.iter().any(|joiner| joiner.process == track.process);
            let has_granted = grants.latest(Grantor::Replica(track.process)).is_some();
            if is_joining || !has_granted || self.possibly_recorded().any(|it| it == track.process)
            {
                continue;
            }
            if track.is_close {
                self.joiners.push(Joiner { process: track.process, barrier: None });
            }
            clock.wake_in(JOINING_POLL);
        }
        if self.joiners.iter().any(|joiner| !self.is_ready(joiner)) {
            clock.wake_in(JOINING_POLL);
        }
    }

    fn update_tracks(&mut self, now: Millis, offset: u64, mandate: &Mandate) {
        let mut tracks = std::mem::take(&mut self.tracks);
        let relevant = || mandate.direct.iter().copied().chain(self.possibly_recorded());
        tracks.retain(|track| relevant().any(|process| process == track.process));
        for process in relevant() {
            if !tracks.iter().any(|track| track.process == process) {
                tracks.push(Track::new(process, now, offset));
            }
        }
        self.tracks = tracks;
    }

    fn is_ready(&self, joiner: &Joiner) -> bool {
        let acked = self.track(joiner.process).and_then(|track| track.acked);
        acked.zip(joiner.barrier).is_some_and(|(acked, barrier)| acked >= barrier)
    }

    /// The set that should be proposed next. It only adds or only removes, so that sentinels who
    /// have lost their record can take the smaller of the two.
    pub(super) fn wanted_change(&self, min_replicas: usize) -> Option<Vec<Process>> {
        if self.proposal.is_some() {
            return None;
        }
        let members = &self.recorded.members;
        let mut ready = self.joiners.iter().filter(|joiner| self.is_ready(joiner)).peekable();
        if ready.peek().is_some() {
            return Some(members.iter().copied().chain(ready.map(|it| it.process)).collect());
        }
        let sound = members.iter().filter(|&&member| self.form(member) == Form::Sound).count();
        let kept = sound.max(min_replicas);
        (kept < members.len()).then(|| {
            let mut members = members.clone();
            members.sort_by_key(|&member| self.form(member));
            members.truncate(kept);
            members
        })
    }

    pub(super) fn propose(&mut self, members: Vec<Process>) {
        self.joiners.retain(|joiner| !members.contains(&joiner.process));
        self.proposal = Some(InSync { serial: self.recorded.serial.saturating_add(1), members });
    }

    /// How many recorded replicas can be expected to confirm a write.
    pub(super) fn strength(&self) -> usize {
        self.recorded.members.iter().filter(|&&member| self.form(member) < Form::Lost).count()
    }

    /// Whether every working replica that replies wait for has everything up to `offset`.
    pub(super) fn have_all(&self, offset: u64) -> bool {
        let mut working = self.awaited().into_iter().filter(|&it| self.form(it) < Form::Stalled);
        working.all(|replica| self.track(replica).is_some_and(|it| it.acked >= Some(offset)))
    }

    pub(super) fn lags(&self, now: Millis, offset: u64) -> Vec<Lag> {
        let lag = |track: &Track| {
            let bytes = offset.saturating_sub(track.acked?);
            let time = if bytes == 0 { 0 } else { now - track.goal.1 };
            Some(Lag { node: track.process.node, bytes, time })
        };
        self.tracks.iter().filter_map(lag).collect()
    }

    fn track(&self, process: Process) -> Option<&Track> {
        self.tracks.iter().find(|track| track.process == process)
    }

    fn form(&self, process: Process) -> Form {
        self.track(process).map_or(Form::Sound, |track| track.form)
    }
}

impl Track {
    fn new(process: Process, now: Millis, offset: u64) -> Self {
        Self {
            process,
            acked: None,
            was_linked: false,
            moved_at: now,
            goal: (offset, now),
            is_close: false,
            form: Form::Sound,
        }
    }

    fn observe(&mut self, now: Millis, offset: u64, lease: Millis, acked: Option<u64>) {
        let has_all = acked >= Some(offset);
        if has_all || acked > self.acked {
            self.moved_at = now;
        }
        let is_prompt = now <= self.goal.1 + lease / 2;
        self.is_close = has_all || is_prompt && acked >= Some(self.goal.0);
        if acked >= Some(self.goal.0) {
            self.goal = (offset, now);
        }
        self.was_linked |= acked.is_some();
        self.acked = acked;
    }

    fn judge(
        &self,
        clock: &Clock,
        mandate: &Mandate,
        since: Millis,
        granted: Option<Millis>,
    ) -> Form {
        // A replica that stayed in the set through a failover gets one lease to connect.
        let has_stalled = |span| clock.reached(self.moved_at.max(since) + span);
        let is_closed =
            self.acked.is_none() && (self.was_linked || has_stalled(mandate.lease.length));
        // With no writes to acknowledge, only its grants show that it is there.
        let patience = mandate.down_after.max(mandate.lease.length);
        let is_silent = clock.reached(granted.unwrap_or(0).max(since) + patience);
        if is_closed || is_silent || has_stalled(patience) {
            Form::Lost
        } else if has_stalled(mandate.lease.length) {
            Form::Stalled
        } else if mandate.direct.contains(&self.process) {
            Form::Sound
        } else {
            Form::Misplaced
        }
    }
}

pub(super) fn offset(facts: &Facts) -> u64 {
    facts.position.map_or(0, |position| position.offset)
}
