//! The commands that concern a connection rather than keys.

pub(super) mod client;
pub(super) mod client_list;
pub(super) mod connection;
pub(super) mod pubsub;
mod tracking;
pub(super) mod transaction;
