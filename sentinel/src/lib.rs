//! Baton's sentinel: watches data nodes, agrees with its peers, and fails groups over.

mod consensus;
// Public only for the simulator.
#[doc(hidden)]
pub mod failover;
mod monitor;

use std::ffi::OsString;

/// Why a sentinel did not start, or stopped.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("this build has no sentinel")]
    Unavailable,
}

/// Runs a sentinel until SIGTERM or SIGINT. `args` is the command line after `baton sentinel`.
pub fn run(_args: Vec<OsString>) -> Result<(), Error> {
    Err(Error::Unavailable)
}
