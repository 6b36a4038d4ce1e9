//! What crosses a wire between Baton's processes and their clients.

pub mod glob;
pub mod number;
pub mod resp;
