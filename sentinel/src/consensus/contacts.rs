//! Greets the addresses where sentinels may be, and remembers who answered and who called.
//!
//! Each sentinel keeps its own map from ids to addresses, so hosts may know each other under
//! different names, and a sentinel that moved is found again without a leader.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use baton_proto::access::Credentials;
use baton_proto::v1::Greeting;
use baton_proto::v1::peer_client::PeerClient;
use baton_proto::{Address, grpc};
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio::task::AbortHandle;
use tokio::time::{sleep, sleep_until, timeout, timeout_at};

use super::SentinelId;
use super::survey::Heard;

/// Each pace allows two greetings before the silence that matters: any sentinel's, and a leader's.
const PACE: Duration = Duration::from_millis(400);
const PACE_WITH_LEADER: Duration = Duration::from_millis(200);
/// The pace while a leader is being sought.
const HURRIED_PACE: Duration = Duration::from_millis(25);
const GREETING_TIMEOUT: Duration = Duration::from_secs(2);
/// How often a host name is tried afresh while its connection works.
const NAME_PACE: Duration = Duration::from_secs(5);
/// How long a caller is remembered. It is longer than the longest gap between its greetings.
const CALLER_MEMORY: Duration = Duration::from_secs(3);
const MAX_CALLERS: usize = 64;

#[derive(Clone)]
pub(super) struct Contacts(Arc<Shared>);

struct Shared {
    book: Mutex<Book>,
    news: Notify,
    hurry: watch::Sender<bool>,
}

#[derive(Default)]
struct Book {
    own: Greeting,
    credentials: Credentials,
    contacts: BTreeMap<Address, Contact>,
    callers: BTreeMap<SentinelId, Heard>,
}

struct Contact {
    channel: grpc::Channel,
    greeter: AbortHandle,
    last_answer: Option<Heard>,
    /// Why the latest greeting failed, if it did.
    failure: Option<String>,
}

impl Drop for Contact {
    fn drop(&mut self) {
        self.greeter.abort();
    }
}

impl Contacts {
    pub(super) fn new(id: SentinelId, run: u64) -> Self {
        let book = Book { own: Greeting { id, run, ..Greeting::default() }, ..Book::default() };
        Self(Arc::new(Shared { book: book.into(), news: Notify::new(), hurry: Default::default() }))
    }

    pub(super) fn run(&self) -> u64 {
        self.0.book.lock().own.run
    }

    pub(super) fn channel(&self, id: SentinelId) -> Option<grpc::Channel> {
        let book = self.0.book.lock();
        let candidates = book.contacts.values().filter(|contact| {
            contact.last_answer.as_ref().is_some_and(|heard| heard.greeting.id == id)
        });
        candidates.min_by_key(|contact| contact.failure.is_some()).map(|c| c.channel.clone())
    }

    /// Notes a caller, and returns the greeting to answer with.
    pub(super) fn greeted_by(&self, greeting: Greeting) -> Greeting {
        let mut book = self.0.book.lock();
        let has_room = book.callers.len() < MAX_CALLERS || book.callers.contains_key(&greeting.id);
        if has_room && greeting.id != book.own.id {
            let heard = Heard { greeting, at: Instant::now(), round_trip: Duration::ZERO };
            if book.callers.insert(heard.greeting.id, heard).is_none() {
                self.0.news.notify_one();
            }
        }
        book.own.clone()
    }

    /// The answers at each address whose latest greeting did not fail, and the recent callers.
    pub(super) fn heard(&self) -> (BTreeMap<Address, Heard>, BTreeMap<SentinelId, Heard>) {
        let mut book = self.0.book.lock();
        book.callers.retain(|_, heard| heard.at.elapsed() < CALLER_MEMORY);
        let answering = book.contacts.iter().filter(|(_, contact)| contact.failure.is_none());
        let answers = answering
            .filter_map(|(address, contact)| Some((address.clone(), contact.last_answer.clone()?)));
        (answers.collect(), book.callers.clone())
    }

    /// Returns when something new may have been heard.
    pub(super) async fn news(&self) {
        self.0.news.notified().await;
    }

    pub(super) fn hurry(&self, hurry: bool) {
        self.0.hurry.send_if_modified(|was| std::mem::replace(was, hurry) != hurry);
    }

    /// Sets what this sentinel says, whom it greets, and with which credentials.
    pub(super) fn keep(&self, own: Greeting, wanted: BTreeSet<Address>, credentials: &Credentials) {
        let mut book = self.0.book.lock();
        book.own = Greeting { run: book.own.run, ..own };
        if book.credentials != *credentials {
            book.credentials = credentials.clone();
            book.contacts.clear();
        }
        book.contacts.retain(|address, _| wanted.contains(address));
        for address in wanted {
            book.contacts.entry(address).or_insert_with_key(|address| {
                let channel = grpc::channel(address, credentials.clone());
                let greeter = tokio::spawn(self.clone().attend(address.clone(), channel.clone()));
                Contact {
                    channel,
                    greeter: greeter.abort_handle(),
                    last_answer: None,
                    failure: None,
                }
            });
        }
    }

    /// Greets whoever has `address`, for as long as it is wanted.
    async fn attend(self, address: Address, mut channel: grpc::Channel) {
        if address.ip().is_some() {
            return self.greet(&address, channel).await;
        }
        loop {
            channel = tokio::select! {
                () = self.greet(&address, channel) => self.follow_name(&address).await,
                moved = self.follow_name(&address) => moved,
            };
            if let Some(contact) = self.0.book.lock().contacts.get_mut(&address) {
                contact.channel = channel.clone();
            }
        }
    }

    /// Returns a new channel once the name leads to another sentinel than the one that answers. A
    /// stale name can mean the wrong one, or this one, and such a connection would never break.
    async fn follow_name(&self, address: &Address) -> grpc::Channel {
        loop {
            sleep(NAME_PACE).await;
            let (own, credentials, known) = {
                let book = self.0.book.lock();
                let working = book.contacts.get(address).filter(|it| it.failure.is_none());
                let known = working.and_then(|it| Some(it.last_answer.as_ref()?.greeting.run));
                (book.own.clone(), book.credentials.clone(), known)
            };
            let Some(known) = known else { continue };
            let channel = grpc::channel(address, credentials);
            let mut client = PeerClient::new(channel.clone());
            if let Ok(Ok(reply)) = timeout(GREETING_TIMEOUT, client.greet(own)).await
                && reply.get_ref().run != known
            {
                return channel;
            }
        }
    }

    /// Returns only if `address` turns out to be this sentinel's.
    async fn greet(&self, address: &Address, channel: grpc::Channel) {
        let mut client = PeerClient::new(channel);
        let mut hurry = self.0.hurry.subscribe();
        let mut round_trip = Duration::ZERO;
        loop {
            // An answer is as old as its question: this process may be stopped in between.
            let at = Instant::now();
            let own = self.0.book.lock().own.clone();
            let answer = match timeout(GREETING_TIMEOUT, client.greet(own.clone())).await {
                Err(_) => Err("it does not answer".to_owned()),
                Ok(Err(status)) => Err(grpc::describe(&status)),
                Ok(Ok(reply)) => {
                    round_trip = (3 * round_trip + at.elapsed().min(GREETING_TIMEOUT)) / 4;
                    Ok(Heard { greeting: reply.into_inner(), at, round_trip })
                }
            };
            let is_me = answer.as_ref().is_ok_and(|heard| heard.greeting.run == own.run);
            let answer = answer.and_then(|heard| match heard.greeting.id == own.id && !is_me {
                true => Err("it runs on a copy of this sentinel's state".to_owned()),
                false => Ok(heard),
            });
            let leads = answer.as_ref().is_ok_and(|it| it.greeting.leader == it.greeting.id);
            self.record(address, answer);
            if is_me {
                return;
            }
            let next = at + if leads { PACE_WITH_LEADER } else { PACE };
            if timeout_at(next.into(), hurry.wait_for(|on| *on)).await.is_ok() {
                // A peer that answers slowly is not helped by being asked more often.
                sleep_until(next.min(at + HURRIED_PACE + 4 * round_trip).into()).await;
            }
        }
    }

    fn record(&self, address: &Address, answer: Result<Heard, String>) {
        if let Some(contact) = self.0.book.lock().contacts.get_mut(address) {
            match answer {
                Ok(heard) => (contact.last_answer, contact.failure) = (Some(heard), None),
                Err(cause) if contact.failure.as_ref() == Some(&cause) => {}
                Err(cause) => {
                    tracing::info!("cannot reach the sentinel at {address}: {cause}");
                    contact.failure = Some(cause);
                }
            }
        }
        self.0.news.notify_one();
    }
}
