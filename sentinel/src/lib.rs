//! Baton's sentinel.
