//! Where one group's [`Warden`] meets the clock, the network and the store.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use baton_proto::access::Credentials;
use baton_proto::control::{Arrival, Dialer, Millis};
use baton_proto::ids::GroupId;
use baton_proto::tls::Connector;
use parking_lot::Mutex;
use tokio::sync::{Notify, mpsc};
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use super::Shared;
use super::herald::Herald;
use super::view::{Snapshot, Viewer};
use crate::consensus::{Roster, Versioned};
use crate::failover::{Council, Effect, Event, Now, Record, Scene, Settings, Warden};

/// Keeps a timer's deadline representable when nothing is due.
const LONGEST_SLEEP: Millis = 60_000;

pub(super) struct Post {
    name: String,
    shared: Arc<Shared>,
    origin: Instant,
    state: Mutex<State>,
    /// The warden wants to be woken sooner than the timer is set for.
    sooner: Notify,
    closed: CancellationToken,
}

struct State {
    warden: Warden,
    dialer: Dialer,
    herald: Herald,
}

impl Post {
    pub(super) fn open(shared: Arc<Shared>, name: String, stored: Versioned) -> Arc<Self> {
        let origin = Instant::now();
        let council = council(&shared.store.roster().borrow());
        let seed = GroupId::random().0;
        let warden = Warden::new(now(origin), seed, council, stored.version, stored.record);
        let (dialer, arrivals) = Dialer::new();
        let state = Mutex::new(State { warden, dialer, herald: Herald::default() });
        let (sooner, closed) = (Notify::new(), CancellationToken::new());
        let post = Arc::new(Self { name, shared, origin, state, sooner, closed });
        tokio::spawn(post.closed.clone().run_until_cancelled_owned(post.clone().run(arrivals)));
        post
    }

    pub(super) fn close(&self) {
        self.closed.cancel();
    }

    /// Tells the warden of a version of the record, unless it knows it already.
    pub(super) fn show(self: &Arc<Self>, stored: Versioned) {
        let (known, _) = self.state.lock().warden.record();
        if stored.version > known {
            self.handle(Event::Record { revision: stored.version, record: stored.record });
        }
    }

    pub(super) fn snapshot(&self) -> Snapshot {
        let state = self.state.lock();
        let now = now(self.origin);
        let viewer = Viewer { scene: &state.warden.scene(now), dialer: &state.dialer };
        viewer.snapshot(&self.name, state.warden.record().1, now.monotonic)
    }

    /// Asks a question about the group. Also returns the version of the record that was asked about.
    pub(super) fn consult<T>(&self, question: impl FnOnce(&Scene) -> T) -> (u64, T) {
        let state = self.state.lock();
        (state.warden.record().0, question(&state.warden.scene(now(self.origin))))
    }

    async fn run(self: Arc<Self>, mut arrivals: mpsc::Receiver<Arrival>) {
        let mut roster = self.shared.store.roster();
        roster.mark_changed();
        let mut timer = std::pin::pin!(sleep_until(self.origin));
        loop {
            let event = tokio::select! {
                // What has arrived comes first, so that a backlog is not taken for silence.
                biased;
                Ok(()) = roster.changed() => Some(Event::Council(council(&roster.borrow()))),
                Some(arrival) = arrivals.recv() => {
                    self.state.lock().dialer.open(arrival).map(|(from, outcome)| match outcome {
                        Ok(message) => Event::Message(from, message),
                        Err(broken) => Event::Broke(from, broken),
                    })
                }
                () = &mut timer => Some(Event::Wake),
                () = self.sooner.notified() => None,
            };
            if let Some(event) = event {
                self.handle(event);
            }
            let limit = now(self.origin).monotonic + LONGEST_SLEEP;
            let wake = self.state.lock().warden.next_wake().min(limit);
            let wake = self.origin + Duration::from_millis(wake);
            if timer.deadline() != wake {
                timer.as_mut().reset(wake);
            }
        }
    }

    pub(super) fn handle(self: &Arc<Self>, event: Event) {
        let State { warden, dialer, herald } = &mut *self.state.lock();
        let (now, planned_wake) = (now(self.origin), warden.next_wake());
        let mut effects = Vec::new();
        let is_news = warden.handle(now, event, &mut effects);
        for effect in effects {
            match effect {
                Effect::Dial(address) => {
                    let tls = self.shared.tls.clone();
                    dialer.dial(address, credentials(&warden.record().1.settings, tls));
                }
                Effect::HangUp(address) => dialer.hang_up(&address),
                Effect::Send(address, message) => dialer.send(&address, &message),
                Effect::Share(opinion) => self.shared.gossip.share(&self.name, opinion),
                Effect::Swap { revision, record } => {
                    tokio::spawn(self.clone().swap(revision, record.map(|record| *record)));
                }
            }
        }
        if is_news {
            for event in herald.news(&self.name, &Viewer { scene: &warden.scene(now), dialer }) {
                if let Err(dropped) = self.shared.events.try_send(event) {
                    tracing::warn!(
                        group = self.name,
                        "dropped the event {}",
                        dropped.into_inner().name
                    );
                }
            }
        }
        if warden.next_wake() < planned_wake {
            self.sooner.notify_one();
        }
    }

    async fn swap(self: Arc<Self>, revision: u64, record: Option<Record>) {
        let outcome = self.shared.store.swap(&self.name, Some(revision), record).await;
        tracing::debug!(group = self.name, revision, ?outcome, "proposed the next version");
        if let Ok(stored) = self.shared.store.find(&self.name) {
            self.show(stored);
            self.handle(Event::SwapEnded);
        }
    }
}

fn now(origin: Instant) -> Now {
    let millis = |span: Duration| Millis::try_from(span.as_millis()).unwrap_or_default();
    let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    Now { monotonic: millis(origin.elapsed()), wall: millis(wall) }
}

fn council(roster: &Roster) -> Council {
    let voters = || roster.members.iter().filter(|member| member.voter);
    Council {
        me: roster.me,
        leads: roster.is_leader(),
        has_majority: roster.has_majority,
        voters: voters().map(|voter| voter.id).collect(),
        reachable: voters().filter(|voter| voter.reachable).count(),
    }
}

fn credentials(settings: &Settings, tls: Option<Connector>) -> Credentials {
    Credentials {
        user: settings.auth_user.clone().map(String::into_bytes),
        password: settings.auth_pass.clone().map(|password| password.0),
        tls,
    }
}
