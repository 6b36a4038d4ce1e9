//! Turns changes in a group into Redis Sentinel's events. They come from comparing what this
//! sentinel sees with what it last announced, so every sentinel announces them, whichever acted.

use std::collections::HashMap;

use baton_proto::ids::{BootId, Epoch, NodeId};

use super::view::{Endpoint, Viewer};
use crate::failover::{Group, Member, Outcome, Suspicion};

#[derive(Clone, Debug)]
pub(crate) struct Event {
    /// Redis Sentinel's name for it, such as `+sdown`.
    pub name: &'static str,
    pub group: String,
    pub primary: Endpoint,
    pub subject: Subject,
}

#[derive(Clone, Debug)]
pub(crate) enum Subject {
    Primary,
    Replica(Endpoint),
    /// The new primary is the event's.
    Switch {
        old: Endpoint,
    },
    Epoch(u64),
}

/// What has been announced. `None` until the group has been seen.
#[derive(Default)]
pub(super) struct Herald(Option<Told>);

struct Told {
    primary: (NodeId, Endpoint),
    epoch: Epoch,
    odown: bool,
    /// The number and outcome of the latest failover.
    failover: Option<(u64, Outcome)>,
    nodes: HashMap<NodeId, ToldOfNode>,
}

struct ToldOfNode {
    boot: BootId,
    sdown: bool,
    /// The epoch in which it was last announced as a replica that serves.
    following: Option<Epoch>,
    was_primary: bool,
}

/// Collects the events of one comparison, each with the primary as it was announced at that point.
struct Bulletin<'a> {
    group: &'a str,
    primary: Endpoint,
    events: Vec<Event>,
}

impl Bulletin<'_> {
    fn add(&mut self, name: &'static str, subject: Subject) {
        let (group, primary) = (self.group.to_owned(), self.primary.clone());
        self.events.push(Event { name, group, primary, subject });
    }
}

impl Herald {
    pub(super) fn news(&mut self, name: &str, viewer: &Viewer) -> Vec<Event> {
        let record = viewer.scene.record;
        let group = record.group.as_ref().filter(|_| !record.removed);
        let Some((group, named)) = group.and_then(|it| Some((it, viewer.scene.named_primary(it)?)))
        else {
            return Vec::new();
        };
        let told = self.0.get_or_insert_with(|| Told {
            primary: (named.process.node, viewer.endpoint(named)),
            epoch: group.epoch,
            odown: false,
            failover: record.history.last().map(|report| (report.number, report.outcome)),
            nodes: HashMap::new(),
        });
        if told.primary.1.ip.is_none() && told.primary.1.address == viewer.endpoint(named).address {
            // Its name has resolved for the first time, which is no change of address.
            told.primary.1 = viewer.endpoint(named);
        }
        let primary = told.primary.1.clone();
        let mut bulletin = Bulletin { group: name, primary, events: Vec::new() };
        told.nodes.retain(|&node, _| group.member(node).is_some());
        for member in &group.members {
            told.tell_of_health(viewer, group, member, &mut bulletin);
        }
        told.tell_of_failover(viewer, group, named, &mut bulletin);
        if told.primary.0 == group.primary.node && !group.is_deposed() {
            for member in &group.members {
                told.tell_of_role(viewer, group, member, &mut bulletin);
            }
        }
        bulletin.events
    }
}

impl Told {
    fn tell_of_health(
        &mut self,
        viewer: &Viewer,
        group: &Group,
        member: &Member,
        out: &mut Bulletin,
    ) {
        let (node, boot) = (member.process.node, member.process.boot);
        let is_primary = node == self.primary.0;
        let subject = || {
            if is_primary { Subject::Primary } else { Subject::Replica(viewer.endpoint(member)) }
        };
        let new = ToldOfNode { boot, sdown: false, following: None, was_primary: false };
        let told = self.nodes.entry(node).or_insert(new);
        if std::mem::replace(&mut told.boot, boot) != boot {
            out.add("+reboot", subject());
        }

        // A node that was down stays so until it can serve, since clients use it from then on.
        let serving = viewer.scene.live(member).filter(|status| status.condition.serving);
        let is_down = viewer.scene.suspicion(group, member.process) >= Suspicion::Silent;
        let sdown = is_down || told.sdown && serving.is_none();
        if std::mem::replace(&mut told.sdown, sdown) != sdown {
            out.add(if sdown { "+sdown" } else { "-sdown" }, subject());
        }
        told.was_primary |= is_primary;
    }

    fn tell_of_role(
        &mut self,
        viewer: &Viewer,
        group: &Group,
        member: &Member,
        out: &mut Bulletin,
    ) {
        let Some(told) = self.nodes.get_mut(&member.process.node) else { return };
        let subject = || Subject::Replica(viewer.endpoint(member));
        let follows = viewer.scene.live(member).is_some_and(|status| {
            status.condition.serving
                && status.condition.link_up
                && status.obeyed.epoch == group.epoch
        });
        if follows && told.following != Some(group.epoch) {
            let was_primary = std::mem::take(&mut told.was_primary);
            if was_primary {
                out.add("+convert-to-slave", subject());
            } else if told.following.is_some() {
                out.add("+slave-reconf-done", subject());
            }
            out.add("+slave", subject());
            told.following = Some(group.epoch);
        }
    }

    fn tell_of_failover(
        &mut self,
        viewer: &Viewer,
        group: &Group,
        named: &Member,
        out: &mut Bulletin,
    ) {
        let is_agreed = viewer.scene.is_agreed_down(group);
        if group.primary.node == self.primary.0
            && std::mem::replace(&mut self.odown, is_agreed) != is_agreed
        {
            out.add(if is_agreed { "+odown" } else { "-odown" }, Subject::Primary);
        }
        if std::mem::replace(&mut self.epoch, group.epoch) != group.epoch {
            out.add("+new-epoch", Subject::Epoch(group.epoch.0));
        }
        let latest = viewer.scene.record.history.last().map(|it| (it.number, it.outcome));
        let before = std::mem::replace(&mut self.failover, latest);
        if latest.map(|(number, _)| number) > before.map(|(number, _)| number) {
            out.add("+try-failover", Subject::Primary);
            out.add("+elected-leader", Subject::Primary);
        }

        // Once the new primary has been named, losing sight of it does not bring the old one back.
        let endpoint = viewer.endpoint(named);
        let is_current = named.process.node == group.primary.node;
        if is_current && (named.process.node, &endpoint) != (self.primary.0, &self.primary.1) {
            if named.process.node != self.primary.0 {
                out.add("+promoted-slave", Subject::Replica(endpoint.clone()));
            }
            let old = std::mem::replace(&mut out.primary, endpoint.clone());
            out.add("+switch-master", Subject::Switch { old });
            (self.primary, self.odown) = ((named.process.node, endpoint), false);
        }
        match latest.filter(|_| latest != before) {
            Some((_, Outcome::Completed)) => out.add("+failover-end", Subject::Primary),
            Some((_, Outcome::Aborted)) => {
                out.add("-failover-abort-slave-timeout", Subject::Primary)
            }
            _ => {}
        }
    }
}
