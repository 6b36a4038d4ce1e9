//! A connection's subscriptions to the sentinel's events.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;

use baton_proto::acl::{Acl, Login};
use baton_proto::glob;
use baton_proto::resp::Reply;
use baton_proto::v1::SentinelEvent;
use tokio::sync::broadcast;

use super::session::{Outcome, Session};

const MAX_SUBSCRIPTIONS: usize = 1024;
const MAX_NAME_LENGTH: usize = 1024;

#[derive(Clone, Copy)]
pub(super) enum By {
    Channel,
    Pattern,
}

#[derive(Default)]
pub(super) struct Subscriptions {
    channels: BTreeSet<Vec<u8>>,
    patterns: BTreeSet<Vec<u8>>,
    /// Present while there is a subscription.
    events: Option<broadcast::Receiver<Arc<SentinelEvent>>>,
}

impl Subscriptions {
    pub(super) fn count(&self) -> usize {
        self.channels.len() + self.patterns.len()
    }

    /// Whether a connection with these subscriptions may stay after a change of the rules.
    pub(super) fn are_allowed(&self, acl: &Acl, login: &Login) -> bool {
        acl.keeps(login, &self.channels, &self.patterns)
    }

    /// Waits for an event, and writes it once for each subscription that it matches. Fails if
    /// events were missed: a client that reconnects knows to ask for the present state.
    pub(super) async fn deliver(&mut self, out: &mut Reply) -> io::Result<()> {
        let Some(events) = &mut self.events else { return std::future::pending().await };
        let event = events.recv().await.map_err(io::Error::other)?;
        let (name, detail) = (event.name.as_bytes(), event.detail.as_bytes());
        let mut push = |parts: &[&[u8]]| {
            out.push(parts.len());
            parts.iter().for_each(|part| out.bulk(part));
        };
        if self.channels.contains(name) {
            push(&[b"message", name, detail]);
        }
        for pattern in self.patterns.iter().filter(|pattern| glob::matches(pattern, name)) {
            push(&[b"pmessage", pattern, name, detail]);
        }
        Ok(())
    }

    fn names(&mut self, by: By) -> &mut BTreeSet<Vec<u8>> {
        match by {
            By::Channel => &mut self.channels,
            By::Pattern => &mut self.patterns,
        }
    }
}

impl Session {
    pub(super) fn subscribe(&mut self, command: &str, by: By, names: &[Vec<u8>]) -> Outcome {
        let known = self.subscriptions.names(by);
        let added = names.iter().filter(|name| !known.contains(*name)).count();
        if self.subscriptions.count() + added > MAX_SUBSCRIPTIONS
            || names.iter().any(|name| name.len() > MAX_NAME_LENGTH)
        {
            return Err(format!(
                "ERR a sentinel takes at most {MAX_SUBSCRIPTIONS} subscriptions \
                 of {MAX_NAME_LENGTH} bytes each"
            ));
        }
        self.subscriptions.events.get_or_insert_with(|| self.sentinel.events.subscribe());
        for name in names {
            self.subscriptions.names(by).insert(name.clone());
            self.confirm(command, Some(name));
        }
        Ok(())
    }

    /// No names means all.
    pub(super) fn unsubscribe(&mut self, command: &str, by: By, names: &[Vec<u8>]) {
        let names = match names {
            [] => self.subscriptions.names(by).iter().cloned().collect(),
            _ => names.to_vec(),
        };
        if names.is_empty() {
            self.confirm(command, None);
        }
        for name in &names {
            self.subscriptions.names(by).remove(name);
            self.confirm(command, Some(name));
        }
        if self.subscriptions.count() == 0 {
            self.subscriptions.events = None;
        }
    }

    fn confirm(&mut self, command: &str, name: Option<&Vec<u8>>) {
        self.out.push(3);
        self.out.bulk(command);
        self.out.bulk_or_null(name);
        self.out.count(self.subscriptions.count());
        let mut details = self.client.details.lock();
        details.channels = self.subscriptions.channels.len();
        details.patterns = self.subscriptions.patterns.len();
    }
}
