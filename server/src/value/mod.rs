//! The types that a key can hold.

mod element;
mod hash;
mod list;
mod packed;
mod set;
mod shared;
mod zset;

pub(crate) use element::Element;
pub(crate) use hash::Hash;
pub(crate) use list::{End, List};
pub(crate) use set::Set;
pub(crate) use zset::SortedSet;
