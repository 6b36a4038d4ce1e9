//! Settings for nodes and sentinels.
//!
//! A program describes its settings once, in a [`Table`]. That table reads redis.conf syntax, TOML
//! and redis-server's flags, answers `CONFIG GET` and `CONFIG SET`, rewrites the file and prints
//! the reference page. Every syntax is first reduced to the same thing, a list of directives, so
//! no setting knows where its value came from.

pub mod acl;
mod directive;
mod error;
pub mod kind;
mod load;
pub mod log;
mod macros;
pub mod process;
pub mod redis;
mod reference;
mod rewrite;
mod secret;
mod setting;
mod source;
mod table;
pub mod tls;

pub use error::Error;
pub use load::Loaded;
pub use secret::Secret;
pub use setting::Setting;
pub use table::{SetError, Table};
