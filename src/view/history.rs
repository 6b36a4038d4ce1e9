//! Tells the story of a failover: its cause, its steps, and why each candidate fared as it did.

use baton_proto::v1::FailoverReport;
use baton_proto::v1::failover_report::Outcome;

use super::style::{BAD, FAINT, GOOD, PLAIN, STRONG, WARNING, paint};
use super::table::{Cell, Table};
use super::units;

pub(crate) fn history(failovers: &[FailoverReport]) -> String {
    if failovers.is_empty() {
        return "No failover so far.\n".to_owned();
    }
    failovers.iter().map(failover).collect::<Vec<_>>().join("\n")
}

pub(crate) fn failover(report: &FailoverReport) -> String {
    let took = units::duration(report.duration_ms);
    let outcome = match report.outcome() {
        Outcome::Completed => paint(GOOD, format!("completed in {took}")),
        Outcome::Aborted => paint(BAD, format!("aborted after {took}")),
        Outcome::UnderWay | Outcome::Unspecified => paint(WARNING, "under way"),
    };
    let successor = if report.new_primary.is_empty() { "?" } else { &report.new_primary };
    let title = paint(STRONG, format!("{}  {} → {successor}", report.group, report.old_primary));
    let when = format!("{}, epoch {}", units::date_and_time(report.started_unix_ms), report.epoch);

    let mut table = Table::default();
    table.remark(paint(FAINT, when));
    table.remark(paint(PLAIN, &report.cause));
    for step in &report.steps {
        let after = format!("+{}", units::duration(step.after_ms));
        table.remark(format!(
            "{}  {}",
            paint(FAINT, format!("{after:>9}")),
            paint(PLAIN, &step.name)
        ));
    }
    for candidate in &report.candidates {
        let fate = if candidate.chosen {
            Cell::new(GOOD, "chosen")
        } else {
            Cell::new(FAINT, "passed over")
        };
        table.row([
            Cell::new(PLAIN, &candidate.address),
            fate,
            Cell::new(PLAIN, &candidate.reason),
        ]);
    }
    if !report.note.is_empty() {
        table.remark(paint(WARNING, &report.note));
    }
    format!("{title}  {outcome}\n{}", table.draw("  "))
}
