//! The commands that concern the node as a whole.

pub(super) mod acl;
pub(super) mod config;
pub(super) mod debug;
pub(super) mod info;
pub(super) mod introspection;
pub(super) mod memory;
pub(super) mod observe;
pub(super) mod persistence;
pub(super) mod replication;
pub(super) mod standalone;

pub(super) use introspection::help;
