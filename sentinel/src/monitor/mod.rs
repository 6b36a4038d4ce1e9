//! Runs the failover state machine for every group in the store, against real nodes and sentinels,
//! and shows the rest of the sentinel what it sees.

mod gossip;
mod herald;
mod post;
mod requests;
mod view;

use std::collections::HashMap;
use std::sync::Arc;

use baton_proto::tls::Connector;
use baton_proto::v1;
use baton_proto::v1::gossip_server::GossipServer;
use parking_lot::Mutex;
use tokio::sync::mpsc;

use self::gossip::Gossip;
pub(crate) use self::herald::{Event, Subject};
use self::post::Post;
pub(crate) use self::view::{Endpoint, NodeSnapshot, Snapshot};
use crate::consensus::Store;
pub(crate) use crate::failover::FailoverRequest;

#[derive(Clone)]
pub(crate) struct Monitor(Arc<Shared>);

struct Shared {
    store: Store,
    gossip: Gossip,
    tls: Option<Connector>,
    events: mpsc::Sender<Event>,
    posts: Mutex<HashMap<String, Arc<Post>>>,
}

impl Monitor {
    /// Follows the store until the runtime stops. Events that `events` has no room for are dropped.
    pub(crate) fn start(store: Store, tls: Option<Connector>, events: mpsc::Sender<Event>) -> Self {
        let mut groups = store.groups();
        let gossip = Gossip::new(store.clone());
        let monitor =
            Self(Arc::new(Shared { store, gossip, tls, events, posts: Mutex::default() }));
        let follower = monitor.clone();
        tokio::spawn(async move {
            loop {
                let current = groups.borrow_and_update().clone();
                follower.0.posts.lock().retain(|name, post| {
                    let exists = follower.0.store.find(name).is_ok();
                    if !exists {
                        post.close();
                    }
                    exists
                });
                for name in current.keys() {
                    follower.post(name);
                }
                if groups.changed().await.is_err() {
                    break;
                }
            }
        });
        monitor
    }

    pub(crate) fn service(&self) -> GossipServer<Self> {
        GossipServer::new(self.clone())
    }

    /// `None` if there is no such group. It shows every change that the store's local copy does.
    pub(crate) fn snapshot(&self, name: &str) -> Option<Snapshot> {
        Some(self.post(name)?.snapshot())
    }

    /// Newest first. `None` if there is no such group.
    pub(crate) fn history(&self, name: &str) -> Option<Vec<v1::FailoverReport>> {
        let record = self.0.store.find(name).ok()?.record;
        Some(record.history.iter().rev().map(|report| view::report(name, report)).collect())
    }

    /// The group's post, opened if need be, and brought up to date with the store.
    fn post(&self, name: &str) -> Option<Arc<Post>> {
        let stored = self.0.store.find(name).ok()?;
        let mut posts = self.0.posts.lock();
        if let Some(post) = posts.get(name).cloned() {
            drop(posts);
            post.show(stored);
            return Some(post);
        }
        let post = Post::open(self.0.clone(), name.to_owned(), stored);
        posts.insert(name.to_owned(), post.clone());
        Some(post)
    }
}
