//! `CLIENT TRACKING`: tells clients when a key that they may have cached has changed.
//!
//! Readers are kept by id, and entries for those that have left are dropped when their key changes.

use std::collections::{BTreeMap, BTreeSet};

use super::Engine;
use super::clients::{ClientKey, ClientKind};

#[derive(Debug, Default)]
pub(crate) struct TrackingOptions {
    /// The id of the client that gets the messages.
    pub(crate) redirect: Option<u64>,
    pub(crate) redirect_broken: bool,
    /// Not empty in broadcast mode, where the empty prefix stands for all keys.
    pub(crate) prefixes: BTreeSet<Vec<u8>>,
    pub(crate) opt_in: bool,
    pub(crate) opt_out: bool,
    /// `CLIENT CACHING` has reversed the default for the next command.
    pub(crate) exception: bool,
    pub(crate) no_loop: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Tracking {
    pub(crate) clients: BTreeSet<ClientKey>,
    pub(crate) readers: BTreeMap<Vec<u8>, BTreeSet<u64>>,
    pub(crate) prefixes: BTreeMap<Vec<u8>, BTreeSet<ClientKey>>,
    /// Changed keys by listener and prefix, sent together when the command ends.
    broadcasts: BTreeMap<(ClientKey, Vec<u8>), BTreeSet<Vec<u8>>>,
}

impl Engine {
    pub(crate) fn start_tracking(&mut self, client: ClientKey, options: TrackingOptions) {
        for prefix in &options.prefixes {
            self.tracking.prefixes.entry(prefix.clone()).or_default().insert(client);
        }
        self.tracking.clients.insert(client);
        self.clients[client].session.tracking = Some(options);
    }

    pub(crate) fn stop_tracking(&mut self, client: ClientKey) {
        if self.clients[client].session.tracking.take().is_some() {
            self.tracking.clients.remove(&client);
            self.tracking.broadcasts.retain(|(listener, _), _| *listener != client);
            self.tracking
                .prefixes
                .retain(|_, listeners| !(listeners.remove(&client) && listeners.is_empty()));
        }
    }

    /// Notes that a tracking client has read `keys`.
    pub(crate) fn remember_reads<'a>(
        &mut self,
        client: ClientKey,
        keys: impl Iterator<Item = &'a [u8]>,
    ) {
        let client = &self.clients[client];
        let Some(options) = &client.session.tracking else { return };
        if options.prefixes.is_empty() && options.opt_in == options.exception {
            for key in keys {
                self.tracking.readers.entry(key.to_vec()).or_default().insert(client.handle.id);
            }
            self.limit_tracking();
        }
    }

    /// Keeps to `tracking-table-max-keys` by invalidating keys that have not changed.
    pub(super) fn limit_tracking(&mut self) {
        let limit = self.config.tracking_table_max_keys;
        while limit > 0
            && self.tracking.readers.len() > limit
            && let Some((key, readers)) = self.tracking.readers.pop_first()
        {
            self.tell_readers(&key, readers, None);
        }
    }

    pub(super) fn invalidate(&mut self, key: &[u8]) {
        if self.tracking.prefixes.is_empty() && self.tracking.readers.is_empty() {
            return;
        }
        let author = self.clients.current;
        for (prefix, listeners) in self.tracking.prefixes.iter().filter(|it| key.starts_with(it.0))
        {
            for &listener in listeners {
                let options = self.clients[listener].session.tracking.as_ref();
                if author != Some(listener) || options.is_some_and(|options| !options.no_loop) {
                    self.tracking
                        .broadcasts
                        .entry((listener, prefix.clone()))
                        .or_default()
                        .insert(key.to_vec());
                }
            }
        }
        if let Some(readers) = self.tracking.readers.remove(key) {
            self.tell_readers(key, readers, author);
        }
    }

    pub(super) fn invalidate_all(&mut self) {
        self.tracking.readers.clear();
        for client in self.tracking.clients.clone() {
            self.send_invalidation(client, None);
        }
    }

    pub(super) fn broadcast_invalidations(&mut self) {
        while !self.tracking.broadcasts.is_empty()
            && let Some(((listener, _), keys)) = self.tracking.broadcasts.pop_first()
        {
            self.send_invalidation(
                listener,
                Some(&keys.iter().map(Vec::as_slice).collect::<Vec<_>>()),
            );
        }
    }

    fn tell_readers(&mut self, key: &[u8], readers: BTreeSet<u64>, author: Option<ClientKey>) {
        for id in readers {
            let Some(reader) = self.clients.with_id(id) else { continue };
            let Some(options) = &self.clients[reader].session.tracking else { continue };
            if options.prefixes.is_empty() && !(options.no_loop && author == Some(reader)) {
                self.send_invalidation(reader, Some(&[key]));
            }
        }
    }

    /// `None` means all keys.
    fn send_invalidation(&mut self, client: ClientKey, keys: Option<&[&[u8]]>) {
        let redirect = self.clients[client].session.tracking.as_ref().and_then(|it| it.redirect);
        let receiver = match redirect.map(|id| (id, self.clients.with_id(id))) {
            None => &mut self.clients[client],
            Some((_, Some(receiver))) => &mut self.clients[receiver],
            Some((id, None)) => return self.report_broken_redirect(client, id),
        };
        // A replica's link carries only the stream, so nothing would send or free the message.
        if receiver.kind == ClientKind::Replica {
            return;
        }
        if receiver.pushes.is_resp3() {
            receiver.push().push(2);
            receiver.pushes.bulk("invalidate");
        } else if redirect.is_some() && receiver.session.subscriptions.any() {
            receiver.push().push(3);
            receiver.pushes.bulk("message");
            receiver.pushes.bulk("__redis__:invalidate");
        } else {
            return;
        }
        match keys {
            Some(keys) => receiver.pushes.bulks(keys),
            None => receiver.pushes.null(),
        }
    }

    fn report_broken_redirect(&mut self, client: ClientKey, id: u64) {
        let client = &mut self.clients[client];
        client.session.tracking.iter_mut().for_each(|options| options.redirect_broken = true);
        if client.pushes.is_resp3() {
            let out = client.push();
            out.push(2);
            out.bulk("tracking-redir-broken");
            out.int(id as i64);
        }
    }
}
