//! Commands: their table, the gate in front of them, and one file for each family.
//!
//! A request passes [`batch`], [`gate`] and [`call`] to reach its handler, which sees the engine
//! through a [`Ctx`]. A handler knows nothing of roles. To add a command, add a row to its family's
//! `COMMANDS` and write the function that the row names.

mod admin;
pub(crate) mod args;
mod batch;
mod busy;
mod call;
mod context;
mod data;
mod error;
mod gate;
mod key_specs;
mod monitor;
mod permission;
mod registry;
mod scripting;
mod session;
pub(crate) mod spec;
mod wake;

pub(crate) use admin::info::Report;
pub(crate) use batch::{Batch, Progress, obey, prefetch};
pub(crate) use busy::{Busy, Missed};
pub(crate) use context::{Ctx, Handoff, Origin};
pub(crate) use error::{Error, Result};
pub(crate) use registry::{Registered, Registry};
pub(crate) use session::transaction::Transaction;
pub(crate) use wake::{serve_acknowledged, serve_blocked, time_out};

/// What the file of a command family needs.
pub(crate) mod prelude {
    pub(crate) use baton_proto::resp::Reply;

    pub(crate) use super::args::{self, Args, Options, is};
    pub(crate) use super::spec::flag::*;
    pub(crate) use super::spec::{Command, Keys};
    pub(crate) use super::{Ctx, Error, Result};
    pub(crate) use crate::config::EventClass;
}
