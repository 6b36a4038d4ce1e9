//! Clients whose command waits for a key or for replicas, in the order in which they began to.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::time::Instant;

use super::Engine;
use super::clients::ClientKey;
use crate::command::{Error, Registered};
use crate::value::Kind;

/// A command that will be run again when what it waits for may have come.
#[derive(Debug)]
pub(crate) struct Blocked {
    pub(crate) command: &'static Registered,
    /// What to run again. A command may rewrite it, as `XREAD` does with `$`.
    pub(crate) args: Vec<Vec<u8>>,
    pub(crate) awaited: Awaited,
    /// Run it again also when a key is deleted or changes its type.
    pub(crate) wake_on_delete: bool,
    pub(crate) deadline: Option<Instant>,
    /// Its place in line.
    pub(crate) ticket: u64,
}

#[derive(Debug)]
pub(crate) enum Awaited {
    Keys(Vec<Vec<u8>>, Kind),
    Acknowledgements,
}

#[derive(Debug, Default)]
pub(crate) struct Blocking {
    lines: HashMap<Vec<u8>, Line>,
    /// Keys that have changed while someone waits for them.
    ready: VecDeque<(usize, Vec<u8>)>,
    on_acknowledgements: BTreeMap<u64, ClientKey>,
    tickets: u64,
}

#[derive(Debug, Default)]
struct Line {
    /// By database and ticket.
    waiters: BTreeMap<(usize, u64), ClientKey>,
    wake_on_delete: usize,
}

impl Blocking {
    pub(crate) fn key_count(&self) -> usize {
        self.lines.len()
    }

    pub(crate) fn key_count_waking_on_delete(&self) -> usize {
        self.lines.values().filter(|line| line.wake_on_delete > 0).count()
    }

    pub(crate) fn next_ticket(&mut self) -> u64 {
        self.tickets += 1;
        self.tickets
    }

    pub(crate) fn next_ready(&mut self) -> Option<(usize, Vec<u8>)> {
        self.ready.pop_front()
    }

    /// The first ticket in line for `key` that comes `after` another, unless the key is gone and
    /// nobody in the line cares for that.
    pub(crate) fn next_waiter(
        &self,
        db: usize,
        key: &[u8],
        present: bool,
        after: u64,
    ) -> Option<(u64, ClientKey)> {
        let line = self.lines.get(key).filter(|line| present || line.wake_on_delete > 0)?;
        let mut later = line.waiters.range((db, after + 1)..=(db, u64::MAX));
        later.next().map(|(&(_, ticket), &client)| (ticket, client))
    }

    pub(crate) fn waiting_for_acknowledgements(&self) -> Vec<ClientKey> {
        self.on_acknowledgements.values().copied().collect()
    }

    pub(crate) fn anyone_awaits_acknowledgements(&self) -> bool {
        !self.on_acknowledgements.is_empty()
    }

    pub(super) fn signal(&mut self, db: usize, key: &[u8]) {
        if self.lines.contains_key(key)
            && self.ready.back().is_none_or(|last| (last.0, &last.1[..]) != (db, key))
        {
            self.ready.push_back((db, key.to_vec()));
        }
    }

    pub(super) fn signal_all(&mut self, affected: impl Fn(usize) -> bool) {
        for (key, line) in &self.lines {
            let mut dbs: Vec<_> =
                line.waiters.keys().map(|&(db, _)| db).filter(|&db| affected(db)).collect();
            dbs.dedup();
            self.ready.extend(dbs.into_iter().map(|db| (db, key.clone())));
        }
    }
}

impl Engine {
    pub(crate) fn block(&mut self, client: ClientKey, blocked: Blocked) {
        let place = (self.clients[client].session.db, blocked.ticket);
        match &blocked.awaited {
            Awaited::Keys(keys, _) => {
                for key in keys {
                    let line = self.blocking.lines.entry(key.clone()).or_default();
                    if line.waiters.insert(place, client).is_none() {
                        line.wake_on_delete += usize::from(blocked.wake_on_delete);
                    }
                }
            }
            Awaited::Acknowledgements => {
                self.blocking.on_acknowledgements.insert(blocked.ticket, client);
            }
        }
        self.clients[client].blocked = Some(blocked);
    }

    /// Takes the client out of every line, and returns what it was waiting with.
    pub(crate) fn unblock(&mut self, client: ClientKey) -> Option<Blocked> {
        let blocked = self.clients[client].blocked.take()?;
        let place = (self.clients[client].session.db, blocked.ticket);
        match &blocked.awaited {
            Awaited::Keys(keys, _) => {
                for key in keys {
                    let Some(line) = self.blocking.lines.get_mut(key) else { continue };
                    if line.waiters.remove(&place).is_some() {
                        line.wake_on_delete -= usize::from(blocked.wake_on_delete);
                    }
                    if line.waiters.is_empty() {
                        self.blocking.lines.remove(key);
                    }
                }
            }
            Awaited::Acknowledgements => {
                self.blocking.on_acknowledgements.remove(&blocked.ticket);
            }
        }
        Some(blocked)
    }

    /// Ends the client's wait with `error`. Returns whether it was waiting.
    pub(crate) fn unblock_with(&mut self, client: ClientKey, error: &Error) -> bool {
        let Some(blocked) = self.unblock(client) else { return false };
        let stats = &mut self.stats.commands[blocked.command.id];
        (stats.calls, stats.failed) = (stats.calls + 1, stats.failed + 1);
        self.stats.report(error, self.clients[client].push());
        true
    }
}
