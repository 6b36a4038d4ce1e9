//! Draws each group as its replication tree, and the sentinels as a list.

use anstyle::Style;
use baton_proto::v1::node_view::{Health, Role};
use baton_proto::v1::{Deployment, GroupView, NodeView, ResyncView, SentinelView};

use super::style::{BAD, FAINT, GOOD, PLAIN, STRONG, WARNING, paint};
use super::table::{Cell, Table};
use super::{units, variant};

const HEADINGS: [&str; 7] = ["NODE", "ID", "ROLE", "HEALTH", "IN SYNC", "LAG", "PRIORITY"];
const SHORT_ID: usize = 8;
const BAR_WIDTH: usize = 24;

pub(crate) fn deployment(deployment: &Deployment) -> String {
    let mut parts: Vec<_> = deployment.groups.iter().map(group).collect();
    if parts.is_empty() {
        parts.push("The sentinels manage no group.\n".to_owned());
    }
    parts.push(sentinels(deployment));
    parts.join("\n")
}

pub(crate) fn group(group: &GroupView) -> String {
    let durability = variant(group.options.unwrap_or_default().durability().as_str_name());
    let facts = paint(FAINT, format!("{durability}, epoch {}", group.epoch));
    let paused = if group.paused { paint(WARNING, "  paused") } else { String::new() };
    let mut out = format!("{}  {facts}{paused}\n", paint(STRONG, &group.name));

    let mut tree = Tree { table: Table::default(), undrawn: group.nodes.iter().collect() };
    tree.table.row(HEADINGS.map(|heading| Cell::new(FAINT, heading)));
    while let Some(root) = tree.take_root() {
        tree.draw(root, "", "");
    }
    out += &tree.table.draw("  ");

    if let Some(failover) = &group.failover {
        let step = failover.steps.last().map_or("starting", |step| &step.name);
        out += &sentence(WARNING, '→', &format!("Failover under way ({step}): {}", failover.cause));
    }
    out + &match (group.waiting_for.as_str(), group.survives_primary_loss) {
        ("", true) => sentence(GOOD, '✓', &group.verdict),
        ("", false) => sentence(WARNING, '!', &group.verdict),
        (waiting_for, _) => sentence(BAD, '✗', waiting_for),
    }
}

fn sentence(style: Style, mark: char, text: &str) -> String {
    format!("  {}\n", paint(style, format!("{mark} {text}")))
}

/// Each node is drawn once, even if the reported links form a cycle.
struct Tree<'a> {
    table: Table,
    undrawn: Vec<&'a NodeView>,
}

impl<'a> Tree<'a> {
    fn take_root(&mut self) -> Option<&'a NodeView> {
        let is_root = |node: &&NodeView| self.undrawn.iter().all(|it| it.address != node.upstream);
        let index = self.undrawn.iter().position(is_root).unwrap_or(0);
        (!self.undrawn.is_empty()).then(|| self.undrawn.remove(index))
    }

    /// `branch` goes before the node's own line, and `trunk` before all lines below it.
    fn draw(&mut self, node: &NodeView, branch: &str, trunk: &str) {
        let replicas: Vec<_> =
            self.undrawn.extract_if(.., |it| it.upstream == node.address).collect();
        self.table.row(cells(node, branch));
        let beside = if replicas.is_empty() { "   " } else { "│  " };
        for remark in remarks(node) {
            self.table.remark(format!("{trunk}{beside}{remark}"));
        }
        for (index, replica) in replicas.iter().enumerate() {
            let last = index + 1 == replicas.len();
            let (branch, below) = if last { ("└─ ", "   ") } else { ("├─ ", "│  ") };
            self.draw(replica, &format!("{trunk}{branch}"), &format!("{trunk}{below}"));
        }
    }
}

fn cells(node: &NodeView, branch: &str) -> [Cell; HEADINGS.len()] {
    let is_primary = node.role() == Role::Primary;
    let in_sync = match (is_primary, node.in_sync) {
        (true, _) => Cell::new(PLAIN, ""),
        (false, true) => Cell::new(GOOD, "yes"),
        (false, false) => Cell::new(WARNING, "no"),
    };
    [
        Cell::new(PLAIN, format!("{branch}{}", node.address)),
        short_id(&node.id),
        role(node),
        health(node),
        in_sync,
        Cell::new(PLAIN, if is_primary { String::new() } else { lag(node) }),
        Cell::new(PLAIN, node.priority),
    ]
}

fn short_id(id: &str) -> Cell {
    Cell::new(FAINT, format!("{id:.SHORT_ID$}"))
}

fn role(node: &NodeView) -> Cell {
    let name = variant(node.role().as_str_name());
    match node.role() {
        Role::Primary if node.health() == Health::Down => Cell::new(FAINT, "was primary"),
        Role::Primary => Cell::new(STRONG, name),
        Role::Replica => Cell::new(PLAIN, name),
        Role::Fenced | Role::Unspecified => Cell::new(WARNING, name),
    }
}

fn health(node: &NodeView) -> Cell {
    match (node.health(), node.role(), node.last_seen_ms) {
        (Health::Up, Role::Primary, _) if !node.holds_lease => Cell::new(BAD, "no lease"),
        (Health::Up, Role::Replica, _) if !node.link_up => Cell::new(WARNING, "link down"),
        (Health::Up, ..) => Cell::new(GOOD, "up"),
        (Health::Down, _, Some(ms)) => Cell::new(BAD, format!("down {}", units::duration(ms))),
        (Health::Down, ..) => Cell::new(BAD, "down"),
        (other, ..) => Cell::new(WARNING, variant(other.as_str_name())),
    }
}

fn lag(node: &NodeView) -> String {
    match (node.lag_bytes, node.lag_ms) {
        (None, _) => "?".to_owned(),
        (Some(bytes @ 1..), Some(ms @ 1..)) => {
            format!("{}, {}", units::size(bytes), units::duration(ms))
        }
        (Some(bytes), _) => units::size(bytes),
    }
}

fn remarks(node: &NodeView) -> impl Iterator<Item = String> {
    let elsewhere = !node.client_address.is_empty() && node.client_address != node.address;
    [
        elsewhere.then(|| paint(FAINT, format!("clients use {}", node.client_address))),
        node.resync.map(|resync| paint(WARNING, progress(resync))),
        (!node.problem.is_empty()).then(|| paint(WARNING, &node.problem)),
    ]
    .into_iter()
    .flatten()
}

fn progress(ResyncView { received_bytes, total_bytes }: ResyncView) -> String {
    let received = units::size(received_bytes);
    if total_bytes == 0 {
        return format!("full resync: {received} so far");
    }
    let share = (received_bytes as f64 / total_bytes as f64).min(1.0);
    let bar = "█".repeat((share * BAR_WIDTH as f64) as usize);
    let (percent, total) = (share * 100.0, units::size(total_bytes));
    format!("full resync: {bar:░<BAR_WIDTH$} {percent:.0}%, {received} of {total}")
}

fn sentinels(deployment: &Deployment) -> String {
    let mut table = Table::default();
    for sentinel in &deployment.sentinels {
        let health =
            if sentinel.reachable { Cell::new(GOOD, "up") } else { Cell::new(BAD, "down") };
        let address = Cell::new(PLAIN, &sentinel.address);
        table.row([address, short_id(&sentinel.id), duty(sentinel), health]);
    }
    let mut out = format!("{}\n{}", paint(STRONG, "sentinels"), table.draw("  "));
    if !deployment.has_majority {
        out += &sentence(BAD, '✗', "No majority: nothing can fail over, and this view may be old.");
    }
    out
}

fn duty(sentinel: &SentinelView) -> Cell {
    match (sentinel.leader, sentinel.voter) {
        (true, _) => Cell::new(STRONG, "leader"),
        (false, true) => Cell::new(PLAIN, "follower"),
        (false, false) => Cell::new(WARNING, "joining"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn replica(address: &str, upstream: &str) -> NodeView {
        NodeView {
            id: "0123456789".into(),
            address: address.into(),
            upstream: upstream.into(),
            role: Role::Replica.into(),
            health: Health::Up.into(),
            link_up: true,
            lag_bytes: Some(0),
            priority: 100,
            ..NodeView::default()
        }
    }

    fn drawn(nodes: Vec<NodeView>) -> String {
        let view =
            GroupView { name: "g".into(), nodes, verdict: "No.".into(), ..Default::default() };
        anstream::adapter::strip_str(&group(&view)).to_string()
    }

    #[test]
    fn a_chain_is_a_tree_with_progress_and_problems_in_place() {
        let resync = Some(ResyncView { received_bytes: 1 << 20, total_bytes: 4 << 20 });
        let text = drawn(vec![
            NodeView { role: Role::Primary.into(), holds_lease: true, ..replica("a:1", "") },
            NodeView { resync, health: Health::Loading.into(), ..replica("b:1", "c:1") },
            NodeView { in_sync: true, ..replica("c:1", "a:1") },
            NodeView { link_up: false, problem: "bad\npassword".into(), ..replica("d:1", "a:1") },
        ]);
        let expected = "\
g  unknown, epoch 0
  NODE       ID        ROLE     HEALTH     IN SYNC  LAG  PRIORITY
  a:1        01234567  primary  up                       100
  ├─ c:1     01234567  replica  up         yes      0 B  100
  │  └─ b:1  01234567  replica  loading    no       0 B  100
  │        full resync: ██████░░░░░░░░░░░░░░░░░░ 25%, 1.0 MiB of 4.0 MiB
  └─ d:1     01234567  replica  link down  no       0 B  100
        bad\u{fffd}password
  ! No.
";
        assert_eq!(text, expected);
    }

    #[test]
    fn nodes_in_a_cycle_are_drawn_once() {
        let text = drawn(vec![replica("a:1", "b:1"), replica("b:1", "a:1"), replica("c:1", "c:1")]);
        assert_eq!(["a:1", "b:1", "c:1"].map(|node| text.matches(node).count()), [1, 1, 1]);
    }
}
