//! The Redis serialization protocol, versions 2 and 3.

mod inline;
mod reply;
mod request;

pub use inline::{UnbalancedQuotes, quote, split_inline};
pub use reply::{Placeholder, Protocol, Reply, encode_command};
pub use request::{Inbox, Limits, ProtocolError, Request};
