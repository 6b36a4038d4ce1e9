//! The Redis serialization protocol, versions 2 and 3.

mod inline;
mod reply;
mod request;

pub use inline::{UnbalancedQuotes, quote, split_inline};
pub use reply::{EXEC, MAX_SHOWN, MULTI, Placeholder, Protocol, Reply, encode_command, shown};
pub use request::{Inbox, Limits, MAX_STRING_LEN, ProtocolError, Request};
