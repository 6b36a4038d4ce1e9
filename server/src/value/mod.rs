//! The types that a key can hold.

pub(crate) mod bits;
pub(crate) mod digest;
mod element;
mod hash;
pub(crate) mod hyperloglog;
mod list;
mod long_double;
mod packed;
mod set;
mod shared;
pub(crate) mod stream;
mod zset;

use std::sync::Arc;

use baton_proto::number::parse_int;

pub(crate) use element::Element;
pub(crate) use hash::Hash;
pub(crate) use list::{End, List};
pub(crate) use long_double::LongDouble;
pub(crate) use set::Set;
pub(crate) use stream::Stream;
pub(crate) use zset::SortedSet;

/// A value that holds more elements, or a string of more bytes, is large.
const LARGE_LEN: usize = 512;
const LARGE_SIZE: usize = 64 * 1024;

#[derive(Debug, Clone)]
pub(crate) enum Value {
    String(Arc<Vec<u8>>),
    List(List),
    Set(Set),
    SortedSet(SortedSet),
    Hash(Hash),
    Stream(Stream),
}

/// A borrowed value. A small string is stored with its key, and has no [`Value`] to borrow.
#[derive(Debug, Clone, Copy)]
pub(crate) enum ValueRef<'a> {
    String(&'a [u8]),
    List(&'a List),
    Set(&'a Set),
    SortedSet(&'a SortedSet),
    Hash(&'a Hash),
    Stream(&'a Stream),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    String,
    List,
    Set,
    SortedSet,
    Hash,
    Stream,
}

/// A type that a command can ask a key for. That of a string is `Vec<u8>`.
pub(crate) trait Typed: Default + Into<Value> {
    /// What a reader gets.
    type View: ?Sized;

    fn view(value: ValueRef<'_>) -> Option<&Self::View>;
    fn unwrap(value: &mut Value) -> Option<&mut Self>;
}

impl Kind {
    /// As `TYPE` prints it.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::String => "string",
            Self::List => "list",
            Self::Set => "set",
            Self::SortedSet => "zset",
            Self::Hash => "hash",
            Self::Stream => "stream",
        }
    }
}

impl Value {
    pub(crate) fn view(&self) -> ValueRef<'_> {
        match self {
            Self::String(text) => ValueRef::String(text),
            Self::List(list) => ValueRef::List(list),
            Self::Set(set) => ValueRef::Set(set),
            Self::SortedSet(set) => ValueRef::SortedSet(set),
            Self::Hash(hash) => ValueRef::Hash(hash),
            Self::Stream(stream) => ValueRef::Stream(stream),
        }
    }
}

impl ValueRef<'_> {
    pub(crate) fn kind(self) -> Kind {
        match self {
            Self::String(_) => Kind::String,
            Self::List(_) => Kind::List,
            Self::Set(_) => Kind::Set,
            Self::SortedSet(_) => Kind::SortedSet,
            Self::Hash(_) => Kind::Hash,
            Self::Stream(_) => Kind::Stream,
        }
    }

    /// Whether the value is a collection that has lost its last element, and so its key. Strings
    /// and streams may be empty.
    pub(crate) fn is_spent(self) -> bool {
        self.element_count() == Some(0)
    }

    /// Whether encoding or freeing the value should be kept away from the engine's lock.
    pub(crate) fn is_large(self) -> bool {
        self.element_count().is_some_and(|count| count > LARGE_LEN) || self.memory() > LARGE_SIZE
    }

    /// An estimate of the bytes that the value points to.
    pub(crate) fn memory(self) -> usize {
        match self {
            Self::String(text) => text.len(),
            Self::List(list) => list.memory(),
            Self::Set(set) => set.memory(),
            Self::SortedSet(set) => set.memory(),
            Self::Hash(hash) => hash.memory(),
            Self::Stream(stream) => stream.memory(),
        }
    }

    /// The name of the nearest of Redis's encodings.
    pub(crate) fn encoding(self) -> &'static str {
        match self {
            Self::String(text) if parse_int(text).is_some() => "int",
            Self::String(text) if text.len() <= 44 => "embstr",
            Self::String(_) => "raw",
            Self::List(list) => list.encoding(),
            Self::Set(set) => set.encoding(),
            Self::SortedSet(set) => set.encoding(),
            Self::Hash(hash) => hash.encoding(),
            Self::Stream(_) => "stream",
        }
    }

    fn element_count(self) -> Option<usize> {
        match self {
            Self::String(_) | Self::Stream(_) => None,
            Self::List(list) => Some(list.len()),
            Self::Set(set) => Some(set.len()),
            Self::SortedSet(set) => Some(set.len()),
            Self::Hash(hash) => Some(hash.len()),
        }
    }
}

impl From<Vec<u8>> for Value {
    fn from(text: Vec<u8>) -> Self {
        Self::String(Arc::new(text))
    }
}

impl Typed for Vec<u8> {
    type View = [u8];

    fn view(value: ValueRef<'_>) -> Option<&[u8]> {
        if let ValueRef::String(text) = value { Some(text) } else { None }
    }

    fn unwrap(value: &mut Value) -> Option<&mut Self> {
        if let Value::String(text) = value { Some(Arc::make_mut(text)) } else { None }
    }
}

macro_rules! typed {
    ($($name:ident),*) => {$(
        impl From<$name> for Value {
            fn from(value: $name) -> Self {
                Self::$name(value)
            }
        }

        impl Typed for $name {
            type View = Self;

            fn view(value: ValueRef<'_>) -> Option<&Self> {
                if let ValueRef::$name(value) = value { Some(value) } else { None }
            }

            fn unwrap(value: &mut Value) -> Option<&mut Self> {
                if let Value::$name(value) = value { Some(value) } else { None }
            }
        }
    )*};
}

typed!(List, Set, SortedSet, Hash, Stream);
