//! What `INFO replication` and `ROLE` say. A fenced node shows as a replica without a primary.

use baton_proto::ids::HistoryId;
use baton_proto::resp::Reply;

use super::upstream::Upstream;
use crate::command::Report;
use crate::engine::Engine;

impl Engine {
    pub(crate) fn report_replication(&self, report: &mut Report) {
        let replication = &self.replication;
        report.field("role", if replication.is_primary() { "master" } else { "slave" });
        if !replication.is_primary() {
            self.report_upstream(report);
        }
        report.field("connected_slaves", replication.replicas.all.len());
        if self.counts_good_replicas() {
            report.field("min_slaves_good_slaves", self.good_replicas());
        }
        for (index, replica) in replication.replicas.all.iter().enumerate() {
            let (link, now) = (&replica.link, self.clock.tick);
            let line = format_args!(
                "ip={},port={},state={},offset={},lag={},lag_ms={}",
                link.host,
                link.port,
                replica.state(),
                link.acknowledged(),
                link.silence(now).as_secs(),
                replication.replicas.timeline.lag(link.acknowledged(), now).as_millis(),
            );
            report.field(&format!("slave{index}"), line);
        }
        let failover_state = match (self.is_handing_over(), replication.is_primary()) {
            (false, _) => "no-failover",
            (true, true) => "waiting-for-sync",
            (true, false) => "failover-in-progress",
        };
        let (backlog, branch) = (&replication.backlog, replication.branched_at);
        report.field("master_failover_state", failover_state);
        report.field("master_replid", replication.history);
        report.field("master_replid2", branch.map_or(HistoryId::NONE, |branch| branch.history));
        report.field("master_repl_offset", replication.offset());
        report.field("second_repl_offset", branch.map_or(-1, |branch| branch.offset as i64 + 1));
        report.flag("repl_backlog_active", backlog.is_active());
        report.field("repl_backlog_size", self.config.repl_backlog_size);
        report.field(
            "repl_backlog_first_byte_offset",
            if backlog.is_active() { backlog.start() + 1 } else { 0 },
        );
        report.field("repl_backlog_histlen", backlog.end() - backlog.start());
        report.flag("sentinel_managed", replication.managed);
        report.flag("fenced", replication.is_fenced());
    }

    fn report_upstream(&self, report: &mut Report) {
        let (upstream, offset) = (self.replication.upstream(), self.replication.offset());
        let seconds_since = |tick| self.clock.tick.since(tick).as_secs() as i64;
        let (client, resync) =
            (upstream.and_then(Upstream::client), upstream.and_then(Upstream::resync));
        let (host, port) = self.primary_address();
        report.field("master_host", host);
        report.field("master_port", port);
        report.field("master_link_status", if client.is_some() { "up" } else { "down" });
        report.field(
            "master_last_io_seconds_ago",
            client.map_or(-1, |it| seconds_since(self.clients[it].last_active)),
        );
        report.flag("master_sync_in_progress", resync.is_some());
        report.field("slave_read_repl_offset", offset);
        report.field("slave_repl_offset", offset);
        if let Some(progress) = resync {
            // A diskless primary does not say how much there will be.
            let (read, total) = (progress.done(), progress.total());
            report.field("master_sync_total_bytes", total.unwrap_or(0));
            report.field("master_sync_read_bytes", read);
            report.field("master_sync_left_bytes", total.unwrap_or(0) as i64 - read as i64);
            report.field("master_sync_perc", format_args!("{:.2}", progress.percent()));
            report.field("master_sync_last_io_seconds_ago", seconds_since(progress.last_advance()));
        }
        if client.is_none() {
            let down_since = upstream.and_then(|upstream| upstream.down_since);
            report.field("master_link_down_since_seconds", down_since.map_or(-1, seconds_since));
        }
        if let Some(error) = upstream.and_then(|upstream| upstream.error.as_ref()) {
            report.field("master_link_last_error", error);
        }
        report.field("slave_priority", self.config.replica_priority);
        report.flag("slave_read_only", self.is_read_only_as_replica());
        report.flag("replica_announced", self.config.replica_announced);
    }

    pub(crate) fn report_role(&self, out: &mut Reply) {
        let replication = &self.replication;
        if replication.is_primary() {
            let online = replication.replicas.all.iter().filter(|replica| replica.is_online());
            out.array(3);
            out.bulk("master");
            out.int(replication.offset() as i64);
            out.array(online.clone().count());
            for link in online.map(|replica| &replica.link) {
                out.bulks([&link.host, &link.port.to_string(), &link.acknowledged().to_string()]);
            }
        } else {
            let (host, port) = self.primary_address();
            out.array(5);
            out.bulk("slave");
            out.bulk(host);
            out.int(port.into());
            out.bulk(replication.upstream().map_or("connect", Upstream::state));
            out.int(if replication.link_is_up() { replication.offset() as i64 } else { -1 });
        }
    }

    fn primary_address(&self) -> (&str, u16) {
        self.replication
            .upstream()
            .map_or(("?", 0), |upstream| (upstream.address.host(), upstream.address.port()))
    }
}
