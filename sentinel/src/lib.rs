//! Baton's sentinel: watches data nodes, agrees with its peers, and fails groups over.
//!
//! `consensus` keeps a record per group, `failover` decides how it changes, and `monitor` connects
//! those decisions to the nodes. `api` shows the outcome over RESP and gRPC.

mod admin;
mod announcer;
mod api;
mod config;
mod consensus;
mod events;
// Public only for the simulator.
#[doc(hidden)]
pub mod failover;
mod monitor;
mod process;
mod scripts;
mod sentinel;

pub use config::settings_reference;
pub use process::{Error, run};
