//! Baton's data node.

mod store;
