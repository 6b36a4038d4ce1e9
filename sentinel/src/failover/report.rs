//! The account of a failover that operators read afterwards.

use std::sync::Arc;

use baton_proto::control::Millis;
use baton_proto::ids::Epoch;
use serde::{Deserialize, Serialize};

use super::{Group, Record};

/// Every change of the record carries its whole history through Raft.
const MAX_REPORTS: usize = 20;
const MAX_STEPS: usize = 32;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    /// Counts the group's failovers, from 1.
    pub number: u64,
    pub epoch: Epoch,
    pub cause: String,
    /// Since 1970.
    pub started: Millis,
    pub outcome: Outcome,
    pub old_primary: String,
    pub new_primary: String,
    /// What was done, and how long after the start.
    pub steps: Vec<(String, Millis)>,
    pub candidates: Vec<Candidate>,
    pub note: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Outcome {
    UnderWay,
    Completed,
    Aborted,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Candidate {
    pub address: String,
    pub chosen: bool,
    pub reason: String,
}

impl Report {
    pub(super) fn log(&mut self, wall: Millis, step: impl Into<String>) {
        // Steps may be logged by different sentinels, whose clocks need not agree.
        let latest = self.steps.last().map_or(0, |&(_, after)| after);
        self.steps.truncate(MAX_STEPS - 1);
        self.steps.push((step.into(), wall.saturating_sub(self.started).max(latest)));
    }

    pub(super) fn abort(&mut self, wall: Millis, why: impl Into<String>) {
        self.log(wall, "gave up");
        self.outcome = Outcome::Aborted;
        self.note = why.into();
    }
}

impl Record {
    /// Starts the report of a failover away from the primary of `group`.
    pub(super) fn open_report(&mut self, group: &Group, wall: Millis, cause: String) {
        self.report(|earlier| earlier.abort(wall, "Another failover took its place."));
        let number = self.history.last().map_or(1, |last| last.number + 1);
        self.history.drain(..self.history.len().saturating_sub(MAX_REPORTS - 1));
        self.history.push(Arc::new(Report {
            number,
            epoch: group.epoch,
            cause,
            started: wall,
            outcome: Outcome::UnderWay,
            old_primary: group.name_of(group.primary.node),
            new_primary: String::new(),
            steps: Vec::new(),
            candidates: Vec::new(),
            note: String::new(),
        }));
    }

    /// Edits the report of the failover under way, if there is one.
    pub(super) fn report(&mut self, edit: impl FnOnce(&mut Report)) {
        if let Some(last) = self.history.last_mut().filter(|it| it.outcome == Outcome::UnderWay) {
            edit(Arc::make_mut(last));
        }
    }
}
