//! What clients and operators can ask a sentinel.

mod grpc;
pub(crate) mod metrics;
mod resp;

pub(crate) use self::grpc::Api;
pub(crate) use self::resp::{Clients, catalog, serve as serve_resp};
