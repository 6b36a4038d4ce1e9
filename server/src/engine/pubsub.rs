//! Who is subscribed to what, and the delivery of messages.

use std::collections::{BTreeSet, HashMap};

use baton_proto::glob;

use super::Engine;
use super::clients::{ClientKey, Clients};

/// The three separate name spaces that a client can subscribe in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Topic {
    Channel,
    Pattern,
    Shard,
}

/// One client's side.
#[derive(Debug, Default)]
pub(crate) struct Subscriptions([BTreeSet<Vec<u8>>; 3]);

impl Subscriptions {
    pub(crate) fn of(&self, topic: Topic) -> &BTreeSet<Vec<u8>> {
        &self.0[topic as usize]
    }

    pub(crate) fn any(&self) -> bool {
        self.0.iter().any(|names| !names.is_empty())
    }
}

#[derive(Debug, Default)]
pub(crate) struct PubSub([HashMap<Vec<u8>, BTreeSet<ClientKey>>; 3]);

impl PubSub {
    pub(crate) fn of(&self, topic: Topic) -> &HashMap<Vec<u8>, BTreeSet<ClientKey>> {
        &self.0[topic as usize]
    }
}

impl Engine {
    pub(crate) fn subscribe(&mut self, client: ClientKey, topic: Topic, name: &[u8]) {
        if self.clients[client].session.subscriptions.0[topic as usize].insert(name.to_vec()) {
            self.pubsub.0[topic as usize].entry(name.to_vec()).or_default().insert(client);
        }
    }

    pub(crate) fn unsubscribe(&mut self, client: ClientKey, topic: Topic, name: &[u8]) {
        self.clients[client].session.subscriptions.0[topic as usize].remove(name);
        let names = &mut self.pubsub.0[topic as usize];
        if names.get_mut(name).is_some_and(|clients| clients.remove(&client) && clients.is_empty())
        {
            names.remove(name);
        }
    }

    pub(super) fn unsubscribe_from_everything(&mut self, client: ClientKey) {
        for topic in [Topic::Channel, Topic::Pattern, Topic::Shard] {
            for name in self.clients[client].session.subscriptions.of(topic).clone() {
                self.unsubscribe(client, topic, &name);
            }
        }
    }

    /// Returns the number of deliveries.
    pub(crate) fn publish(&mut self, channel: &[u8], message: &[u8]) -> usize {
        let direct = self.pubsub.of(Topic::Channel).get(channel);
        let mut count = deliver(&mut self.clients, direct, &[b"message", channel, message]);
        for (pattern, subscribers) in self.pubsub.of(Topic::Pattern) {
            if glob::matches(pattern, channel) {
                count += deliver(
                    &mut self.clients,
                    Some(subscribers),
                    &[b"pmessage", pattern, channel, message],
                );
            }
        }
        count
    }

    pub(crate) fn publish_to_shard(&mut self, channel: &[u8], message: &[u8]) -> usize {
        let subscribers = self.pubsub.of(Topic::Shard).get(channel);
        deliver(&mut self.clients, subscribers, &[b"smessage", channel, message])
    }
}

fn deliver(
    clients: &mut Clients,
    subscribers: Option<&BTreeSet<ClientKey>>,
    parts: &[&[u8]],
) -> usize {
    for &subscriber in subscribers.into_iter().flatten() {
        let out = clients[subscriber].push();
        if !out.is_full() {
            out.push(parts.len());
            parts.iter().for_each(|part| out.bulk(part));
        }
    }
    subscribers.map_or(0, BTreeSet::len)
}
