//! What crosses a wire between Baton's processes and their clients.

pub mod access;
pub mod acl;
mod address;
pub mod control;
pub mod glob;
pub mod grpc;
pub mod ids;
pub mod metrics;
pub mod number;
pub mod port;
pub mod resp;
pub mod state_file;
pub mod tls;

pub use address::{Address, AddressError};

/// The version of Redis whose behaviour Baton has, as clients are told.
pub const REDIS_VERSION: &str = "7.2.0";

/// The messages, clients and servers generated from `baton/v1/*.proto`.
pub mod v1 {
    tonic::include_proto!("baton.v1");
}
