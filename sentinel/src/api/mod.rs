//! What clients and operators can ask a sentinel.

mod grpc;
mod resp;

pub(crate) use self::grpc::Api;
pub(crate) use self::resp::{Clients, serve as serve_resp};
