//! What `baton up` prints once the group has formed.

use baton_proto::v1::GroupView;

use super::child::Child;
use super::layout::{COUNT, DEFAULT_BASE_PORT, GROUP};
use crate::cli::UpOptions;
use crate::daemon::Daemon;
use crate::view::style::{FAINT, GOOD, PLAIN, STRONG, paint};
use crate::view::table::{Cell, Table};

/// Whether the failover that the text invites to would work, and to either replica.
pub(super) fn is_complete(group: &GroupView) -> bool {
    let replicas = group.nodes.iter().filter(|node| node.address != group.primary_address);
    let in_sync = replicas.filter(|node| node.in_sync && node.link_up).count();
    group.survives_primary_loss && in_sync + 1 >= usize::from(COUNT)
}

pub(super) fn text(options: &UpOptions, children: &[Child], primary: &Child) -> String {
    let pid = |child: &Child| child.pid().unwrap_or_default();
    let mut members = Table::default();
    for child in children {
        let role = match child.member.daemon {
            Daemon::Node if child.member.port == primary.member.port => {
                Cell::new(STRONG, "primary")
            }
            Daemon::Node => Cell::new(PLAIN, "replica"),
            Daemon::Sentinel => Cell::new(PLAIN, ""),
        };
        members.row([
            Cell::new(PLAIN, &child.member.name),
            Cell::new(PLAIN, child.member.address()),
            Cell::new(FAINT, format!("pid {}", pid(child))),
            role,
        ]);
    }

    let sentinel = children.iter().find(|child| child.member.daemon == Daemon::Sentinel);
    let status = match sentinel.filter(|_| options.base_port != DEFAULT_BASE_PORT) {
        Some(sentinel) => format!("baton status -s {}", sentinel.member.address()),
        None => "baton status".to_owned(),
    };
    let mut ideas = Table::default();
    for (command, why) in [
        (format!("redis-cli -p {} set greeting hello", primary.member.port), "# write"),
        (status, "# look at the group"),
        (format!("kill -9 {}", pid(primary)), "# see a failover here"),
    ] {
        ideas.row([Cell::new(STRONG, command), Cell::new(FAINT, why)]);
    }

    format!(
        "{} Data and logs are in {}.\n\n{}\nTry, in another terminal:\n\n{}\nCtrl-C stops everything.\n\n",
        paint(GOOD, format!("Group {GROUP} is up.")),
        options.dir.display(),
        members.draw("  "),
        ideas.draw("  "),
    )
}
