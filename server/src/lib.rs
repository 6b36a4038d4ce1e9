//! Baton's data node.
