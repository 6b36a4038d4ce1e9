//! Turns what happens into Redis Sentinel's events, and starts the scripts that they call for.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tokio::sync::mpsc;

use crate::config::GroupOption;
use crate::consensus::{Member, SentinelId, long_id};
use crate::events::is_notable;
use crate::failover::{Record, Settings};
use crate::monitor::{Endpoint, Event, Subject};
use crate::sentinel::Sentinel;

pub(crate) struct Announcer {
    sentinel: Arc<Sentinel>,
    /// Each group as last seen, with its primary.
    groups: BTreeMap<String, (Arc<Record>, Endpoint)>,
    /// Whether each of the other sentinels was reachable, from the first time that it was.
    peers: BTreeMap<SentinelId, bool>,
}

impl Announcer {
    pub(crate) async fn run(sentinel: Arc<Sentinel>, mut events: mpsc::Receiver<Event>) {
        let (mut groups, mut roster) = (sentinel.store.groups(), sentinel.store.roster());
        let mut announcer = Self { sentinel, groups: BTreeMap::new(), peers: BTreeMap::new() };
        groups.mark_changed();
        loop {
            tokio::select! {
                biased;
                Ok(()) = groups.changed() => announcer.groups_changed(),
                Some(event) = events.recv() => announcer.relay(event),
                Ok(()) = roster.changed() => announcer.roster_changed(),
                else => return,
            }
        }
    }

    fn relay(&mut self, Event { name, group, primary, subject }: Event) {
        if let Some((_, known)) = self.groups.get_mut(&group) {
            *known = primary.clone();
        }
        let at_primary = format!("{group} {}", self.place(&primary));
        let detail = match subject {
            Subject::Primary => format!("master {at_primary}"),
            Subject::Replica(replica) => {
                let address = self.sentinel.for_clients(&replica);
                format!("slave {address} {} @ {at_primary}", self.place(&replica))
            }
            Subject::Switch { old } => {
                self.reconfigure_clients(&group, &old, &primary);
                format!("{group} {} {}", self.place(&old), self.place(&primary))
            }
            Subject::Epoch(epoch) => epoch.to_string(),
        };
        self.announce(name, &group, detail);
    }

    fn groups_changed(&mut self) {
        let stored = self.sentinel.store.groups().borrow().clone();
        let names: BTreeSet<_> = stored.keys().chain(self.groups.keys()).cloned().collect();
        for name in &names {
            let new = stored.get(name).map(|it| &it.record).filter(|record| !record.removed);
            match (self.groups.get_mut(name), new) {
                (None, None) => {}
                (None, Some(record)) => self.added(name, record),
                (Some(_), None) => {
                    self.about_primary("-monitor", name, "");
                    self.groups.remove(name);
                }
                (Some((known, _)), Some(record)) => {
                    let old = std::mem::replace(known, record.clone());
                    if old.settings != record.settings {
                        self.settings_changed(name, &old.settings, &record.settings);
                    }
                }
            }
        }
    }

    fn added(&mut self, name: &str, record: &Arc<Record>) {
        let primary = self.sentinel.monitor.snapshot(name).map(|it| it.primary.endpoint);
        let primary = primary.unwrap_or(Endpoint { address: record.seed.clone(), ip: None });
        self.groups.insert(name.to_owned(), (record.clone(), primary));
        self.about_primary("+monitor", name, &format!(" quorum {}", record.settings.quorum));
        let roster = self.sentinel.store.roster().borrow().clone();
        for member in roster.others().filter(|member| self.peers.contains_key(&member.id)) {
            self.about_peer("+sentinel", name, member);
        }
    }

    fn settings_changed(&self, name: &str, old: &Settings, new: &Settings) {
        for option in GroupOption::ALL {
            let value = (option.show)(new);
            let is_masked_change = option.name == "auth-pass" && old.auth_pass != new.auth_pass;
            if (option.show)(old) != value || is_masked_change {
                self.about_primary("+set", name, &format!(" {} {value}", option.name));
            }
        }
    }

    fn roster_changed(&mut self) {
        let roster = self.sentinel.store.roster().borrow().clone();
        self.peers.retain(|id, _| roster.others().any(|member| member.id == *id));
        for member in roster.others() {
            let event = match (self.peers.get(&member.id), member.reachable) {
                (None, true) => "+sentinel",
                (Some(true), false) => "+sdown",
                (Some(false), true) => "-sdown",
                _ => continue,
            };
            self.peers.insert(member.id, member.reachable);
            self.groups.keys().for_each(|group| self.about_peer(event, group, member));
        }
    }

    fn about_primary(&self, event: &str, group: &str, more: &str) {
        if let Some((_, primary)) = self.groups.get(group) {
            self.announce(event, group, format!("master {group} {}{more}", self.place(primary)));
        }
    }

    fn about_peer(&self, event: &str, group: &str, peer: &Member) {
        if let Some((_, primary)) = self.groups.get(group) {
            let (id, at) = (long_id(peer.id), self.place(&self.sentinel.endpoint_of(peer)));
            self.announce(
                event,
                group,
                format!("sentinel {id} {at} @ {group} {}", self.place(primary)),
            );
        }
    }

    fn announce(&self, event: &str, group: &str, detail: String) {
        if is_notable(event) {
            let args = vec![event.to_owned(), detail.clone()];
            self.run_script(group, "notification-script", args);
        }
        self.sentinel.events.publish(event, group, detail);
    }

    fn reconfigure_clients(&self, group: &str, old: &Endpoint, new: &Endpoint) {
        let leads = self.sentinel.store.roster().borrow().is_leader();
        let role = if leads { "leader" } else { "observer" };
        let args = format!("{group} {role} start {} {}", self.place(old), self.place(new));
        self.run_script(group, "client-reconfig-script", args.split(' ').map(Into::into).collect());
    }

    /// Records arrive over the network, so under `deny-scripts-reconfig` only this sentinel's own
    /// file can name a program for it to run.
    fn run_script(&self, group: &str, option: &str, args: Vec<String>) {
        let config = self.sentinel.config();
        let script = if config.deny_scripts_reconfig {
            config.groups.get(group).and_then(|declared| declared.text(option)).map(String::from)
        } else {
            let stored = self.groups.get(group).zip(GroupOption::find(option.as_bytes()).ok());
            stored.map(|((record, _), option)| (option.show)(&record.settings))
        };
        if let Some(script) = script.filter(|script| !script.is_empty()) {
            self.sentinel.scripts.schedule(&script, args);
        }
    }

    /// `HOST PORT`, as events have it.
    fn place(&self, endpoint: &Endpoint) -> String {
        let address = self.sentinel.for_clients(endpoint);
        format!("{} {}", address.host(), address.port())
    }
}
