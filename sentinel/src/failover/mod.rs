//! The sentinel's side of the failover protocol, without I/O: the time and an event go in, and
//! effects come out. `docs/guarantees.md` gives the argument for its safety.
//!
//! One [`Warden`] per group and sentinel watches the nodes, hands each its part of the group's
//! [`Record`], and proposes the record's next version. A version takes effect only by
//! compare-and-swap, so a decision is safe whichever sentinel makes it, and however late.

mod election;
mod formation;
mod orders;
mod poll;
mod record;
mod report;
mod requests;
mod scene;
mod sightings;
mod steps;
mod upkeep;
mod verdict;
mod warden;

pub use poll::Opinion;
pub use record::{Durability, Failover, Group, Member, Password, Record, Settings, Step};
pub use report::{Candidate, Outcome, Report};
pub use requests::{FailoverRequest, Granted, Refusal};
pub use scene::{Council, Now, Scene};
pub use sightings::{Sighting, Suspicion};
pub use warden::{Effect, Event, Warden};
