//! The primary's lease: the grants that it holds, and until when they let it answer.

use baton_proto::control::{LeaseRequest, LeaseTerms, Millis, SentinelId};
use baton_proto::ids::Process;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Grantor {
    Sentinel(SentinelId),
    Replica(Process),
}

/// The latest grant of each grantor. Deadlines are worked out anew from the present terms and set,
/// so a change of either ends at once whatever no longer counts under it.
#[derive(Debug, Default)]
pub(super) struct Grants(Vec<(Grantor, LeaseRequest)>);

impl Grants {
    pub(super) fn add(&mut self, grantor: Grantor, request: LeaseRequest) {
        match self.0.iter_mut().find(|(known, _)| *known == grantor) {
            Some((_, latest)) if latest.asked_at > request.asked_at => {}
            Some((_, latest)) => *latest = request,
            None => self.0.push((grantor, request)),
        }
    }

    pub(super) fn forget_before(&mut self, moment: Millis) {
        self.0.retain(|(_, request)| request.asked_at >= moment);
    }

    /// When the latest request that `grantor` granted was made.
    pub(super) fn latest(&self, grantor: Grantor) -> Option<Millis> {
        self.find(grantor).map(|request| request.asked_at)
    }

    /// Until when a majority of the sentinels has promised.
    pub(super) fn by_sentinels(&self, terms: &LeaseTerms) -> Millis {
        let ends = || terms.grantors.iter().map(|&id| self.end(Grantor::Sentinel(id), terms));
        let has_majority =
            |&end: &Millis| ends().filter(|&it| it >= end).count() >= terms.majority();
        ends().filter(has_majority).max().unwrap_or(0)
    }

    /// Until when all of `replicas` have promised. No replicas promise nothing.
    pub(super) fn by_replicas(&self, terms: &LeaseTerms, replicas: &[Process]) -> Millis {
        replicas.iter().map(|&it| self.end(Grantor::Replica(it), terms)).min().unwrap_or(0)
    }

    fn find(&self, grantor: Grantor) -> Option<&LeaseRequest> {
        self.0.iter().find(|(known, _)| *known == grantor).map(|(_, request)| request)
    }

    fn end(&self, grantor: Grantor, terms: &LeaseTerms) -> Millis {
        self.find(grantor).map_or(0, |it| it.asked_at + usable(it.length.min(terms.length)))
    }
}

/// A grantor keeps its promise for the whole length, and the primary uses 15/16 of it. That covers
/// clocks that each run up to 3% fast or slow: 15/16 / 0.97 = 0.9665 is less than 1 / 1.03 = 0.9709.
/// Readings are whole milliseconds, which takes two more.
fn usable(length: Millis) -> Millis {
    length.saturating_sub(length.div_ceil(16) + 2)
}

#[cfg(test)]
mod tests {
    use baton_proto::ids::{BootId, NodeId};

    use super::*;

    fn process(n: u64) -> Process {
        Process { node: NodeId(n), boot: BootId(n) }
    }

    fn grants(given: &[(Grantor, Millis)]) -> Grants {
        let mut grants = Grants::default();
        for &(grantor, asked_at) in given {
            grants.add(grantor, LeaseRequest { primary: process(0), asked_at, length: 250 });
        }
        grants
    }

    #[test]
    fn a_lease_from_sentinels_ends_with_the_last_majority_of_those_in_the_terms() {
        let terms = LeaseTerms { length: 250, grantors: vec![1, 2, 3] };
        let from = Grantor::Sentinel;
        assert_eq!(grants(&[(from(1), 900), (from(9), 900)]).by_sentinels(&terms), 0);
        let held = grants(&[(from(1), 900), (from(2), 500), (from(3), 100), (from(2), 400)]);
        assert_eq!(held.by_sentinels(&terms), 500 + 232);
        assert_eq!(held.by_sentinels(&LeaseTerms { length: 160, ..terms }), 500 + 148);
    }

    #[test]
    fn a_lease_from_replicas_takes_all_of_them_and_at_least_one() {
        let terms = LeaseTerms { length: 250, grantors: Vec::new() };
        let held =
            grants(&[(Grantor::Replica(process(1)), 900), (Grantor::Replica(process(2)), 500)]);
        assert_eq!(held.by_replicas(&terms, &[process(1), process(2)]), 500 + 232);
        assert_eq!(held.by_replicas(&terms, &[process(1), process(3)]), 0);
        assert_eq!(held.by_replicas(&terms, &[]), 0);
    }
}
