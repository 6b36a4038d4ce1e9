//! Baton's data node.
//!
//! Data flows one way: `net` reads requests, `command` runs them on the `engine`'s `store`, and
//! their effects go on to `replication`. `control` runs beside all that, on a thread of its own.

mod command;
mod config;
mod control;
mod engine;
#[cfg(feature = "fuzz")]
#[doc(hidden)]
pub mod fuzz;
mod metrics;
mod net;
mod node;
mod persistence;
mod rdb;
mod replication;
mod script;
mod shutdown;
mod start;
mod store;
mod timer;
mod value;

use baton_proto::REDIS_VERSION;

pub use config::settings_reference;
// Public only for the simulator.
#[doc(hidden)]
pub use control::protocol;
pub use start::{Error, run};
