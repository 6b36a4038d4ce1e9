//! The sentinels, as one of them sees them now.

use baton_proto::Address;
use baton_proto::state_file::checksum;

use super::{ClusterId, SentinelId};

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Roster {
    pub me: SentinelId,
    pub cluster: Option<ClusterId>,
    /// A leader that was heard from just now, and is itself in touch with a majority.
    pub leader: Option<SentinelId>,
    /// This sentinel is a voter, reaches a majority, and has the records that they have.
    pub has_majority: bool,
    /// In order of id, this sentinel included. Empty until it is in a cluster.
    pub members: Vec<Member>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Member {
    pub id: SentinelId,
    pub address: Address,
    pub voter: bool,
    pub reachable: bool,
}

impl Roster {
    pub(crate) fn is_leader(&self) -> bool {
        self.leader == Some(self.me)
    }

    pub(crate) fn others(&self) -> impl Iterator<Item = &Member> {
        self.members.iter().filter(|member| member.id != self.me)
    }
}

/// An id padded to the 40 hex digits that Redis's clients expect.
pub(crate) fn long_id(id: SentinelId) -> String {
    let padding = checksum(&id.to_be_bytes());
    format!("{id:016x}{padding:016x}{:08x}", checksum(&padding.to_be_bytes()) >> 32)
}
