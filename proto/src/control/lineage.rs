//! How much of the primary's data another node has, judged by its replication id and offset.
//!
//! Offsets alone mislead: a deposed primary may have a long tail that no one else kept. So does the
//! age of the id: a replica takes the new id when it connects, before it has caught up.

use serde::{Deserialize, Serialize};

use crate::ids::HistoryId;

/// Data from more promotions ago than this counts as unrelated.
pub(super) const MAX_HISTORIES: usize = 16;

/// A place in a replication stream. Two nodes at one position hold the same data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    pub history: HistoryId,
    pub offset: u64,
}

/// The primary's history and its ancestors, newest first, each with the offset up to which the
/// primary shares it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Lineage(pub(super) Vec<Position>);

impl Lineage {
    /// The history that the primary writes.
    pub fn current(&self) -> Option<HistoryId> {
        self.0.first().map(|newest| newest.history)
    }

    /// Up to which offset a node at `position` has the primary's data. `None` if it is unrelated.
    pub fn progress(&self, position: Position) -> Option<u64> {
        let shared = self.0.iter().find(|shared| shared.history == position.history)?;
        Some(position.offset.min(shared.offset))
    }

    /// Whether a node at `position` has nothing that the primary lacks, and so can follow it
    /// without a full resync.
    pub fn contains(&self, position: Position) -> bool {
        self.progress(position) == Some(position.offset)
    }

    /// The lineage once a node at `position` is promoted to write `history`.
    pub fn after_promotion(&self, position: Position, history: HistoryId) -> Self {
        let mut lineage = vec![Position { history, offset: u64::MAX }, position];
        if let Some(progress) = self.progress(position) {
            let others = self.0.iter().filter(|shared| shared.history != position.history);
            lineage.extend(others.map(|&at| Position { offset: at.offset.min(progress), ..at }));
        }
        lineage.truncate(MAX_HISTORIES);
        Self(lineage)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(history: u8, offset: u64) -> Position {
        Position { history: HistoryId([history; 20]), offset }
    }

    #[test]
    fn a_tail_that_the_primary_lacks_counts_for_nothing() {
        let lineage = Lineage::default().after_promotion(at(1, 100), HistoryId([2; 20]));
        assert_eq!(lineage.progress(at(1, 500)), Some(100));
        assert!(!lineage.contains(at(1, 101)) && lineage.contains(at(1, 100)));
        assert_eq!(lineage.progress(at(9, 500)), None);
    }

    #[test]
    fn a_new_id_does_not_outrank_more_data_under_the_old_one() {
        let lineage = Lineage::default().after_promotion(at(1, 100), HistoryId([2; 20]));
        assert!(lineage.progress(at(2, 60)) < lineage.progress(at(1, 90)));
    }

    #[test]
    fn an_abandoned_history_counts_up_to_where_it_branched() {
        let second = Lineage::default().after_promotion(at(1, 100), HistoryId([2; 20]));
        let third = second.after_promotion(at(1, 120), HistoryId([3; 20]));
        assert_eq!(third.progress(at(2, 150)), Some(100));
        assert_eq!(third.progress(at(1, 150)), Some(120));
    }
}
