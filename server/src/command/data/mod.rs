//! The commands that read and write keys.

mod algebra;
pub(super) mod bitmap;
mod collection;
pub(super) mod counter;
pub(super) mod database;
pub(super) mod deadline;
pub(super) mod geo;
pub(super) mod hash;
pub(super) mod hyperloglog;
pub(super) mod keys;
pub(super) mod lcs;
pub(super) mod list;
pub(super) mod scan;
pub(super) mod set;
pub(super) mod sort;
pub(super) mod stream;
pub(super) mod string;
pub(super) mod transfer;
pub(super) mod zset;
