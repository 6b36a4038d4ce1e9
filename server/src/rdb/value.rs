//! Builds a value from any encoding that Redis has ever given it.

use std::io::BufRead;
use std::sync::Arc;

use super::compact::{self, Item};
use super::error::Fault;
use super::input::Input;
use super::{kind, listpack, stream};
use crate::value::{End, Hash, List, Set, SortedSet, Value};

/// The most elements that room is made for on the file's word alone. It is enough to start a large
/// collection in its large form.
const MAX_RESERVED: u64 = 1024;
/// The kinds of node in [`kind::LIST_LISTPACKS`].
const PLAIN_NODE: u64 = 1;
const PACKED_NODE: u64 = 2;

const DUPLICATE: Fault = Fault::Corrupt("a collection has a member twice");
const UNPAIRED: Fault = Fault::Corrupt("a collection of pairs has an odd number of items");
const BAD_SCORE: Fault = Fault::Corrupt("a score is not a number");

/// Reads a value of `kind`, using `text` as a buffer. `None` stands for an empty collection.
pub(super) fn read(
    input: &mut Input<impl BufRead>,
    kind: u8,
    text: &mut Vec<u8>,
) -> Result<Option<Value>, Fault> {
    Ok(match kind {
        kind::STRING => {
            input.string(text)?;
            text.shrink_to_fit();
            Some(Value::String(Arc::new(std::mem::take(text))))
        }
        kind::LIST | kind::LIST_ZIPLIST | kind::LIST_ZIPLISTS | kind::LIST_LISTPACKS => {
            Some(list(input, kind, text)?).filter(|list| !list.is_empty()).map(Value::List)
        }
        kind::SET | kind::SET_INTSET | kind::SET_LISTPACK => {
            Some(set(input, kind, text)?).filter(|set| !set.is_empty()).map(Value::Set)
        }
        kind::ZSET | kind::ZSET_TEXT_SCORES | kind::ZSET_ZIPLIST | kind::ZSET_LISTPACK => {
            Some(sorted_set(input, kind, text)?).filter(|set| !set.is_empty()).map(Value::SortedSet)
        }
        kind::HASH | kind::HASH_ZIPMAP | kind::HASH_ZIPLIST | kind::HASH_LISTPACK => {
            Some(hash(input, kind, text)?).filter(|hash| !hash.is_empty()).map(Value::Hash)
        }
        kind::STREAM_1 | kind::STREAM_2 | kind::STREAM_3 => {
            Some(Value::Stream(stream::read(input, kind, text)?))
        }
        kind::MODULE | kind::MODULE_PRERELEASE => return Err(Fault::Module(input.length()?)),
        kind::FIRST_HASH_WITH_DEADLINES..=kind::LAST_HASH_WITH_DEADLINES => {
            return Err(Fault::Unsupported("a hash whose fields expire"));
        }
        _ => return Err(Fault::UnknownKind(kind)),
    })
}

fn list(input: &mut Input<impl BufRead>, kind: u8, text: &mut Vec<u8>) -> Result<List, Fault> {
    let mut list = List::default();
    let nodes = if kind == kind::LIST_ZIPLIST { 1 } else { input.length()? };
    for _ in 0..nodes {
        let node = match kind {
            kind::LIST => PLAIN_NODE,
            kind::LIST_LISTPACKS => input.length()?,
            _ => PACKED_NODE,
        };
        match node {
            PLAIN_NODE => {
                input.string(text)?;
                list.push(End::Tail, text);
            }
            PACKED_NODE => list.extend(items(input, kind, text)?.iter().map(Item::text)),
            _ => return Err(Fault::Corrupt("unknown kind of list node")),
        }
    }
    Ok(list)
}

fn set(input: &mut Input<impl BufRead>, kind: u8, text: &mut Vec<u8>) -> Result<Set, Fault> {
    let add = |set: &mut Set, member: &[u8]| set.insert(member).then_some(()).ok_or(DUPLICATE);
    if kind == kind::SET {
        let len = input.length()?;
        let mut set = Set::with_capacity(len.min(MAX_RESERVED) as usize);
        for _ in 0..len {
            input.string(text)?;
            add(&mut set, text)?;
        }
        return Ok(set);
    }
    let items = items(input, kind, text)?;
    let mut set = Set::with_capacity(items.len());
    items.iter().try_for_each(|member| add(&mut set, &member.text()))?;
    Ok(set)
}

fn hash(input: &mut Input<impl BufRead>, kind: u8, text: &mut Vec<u8>) -> Result<Hash, Fault> {
    let add = |hash: &mut Hash, field: &[u8], value: &[u8]| {
        hash.insert(field, value).then_some(()).ok_or(DUPLICATE)
    };
    if kind == kind::HASH {
        let len = input.length()?;
        let (mut hash, mut field) =
            (Hash::with_capacity(len.min(MAX_RESERVED) as usize), Vec::new());
        for _ in 0..len {
            input.string(&mut field)?;
            input.string(text)?;
            add(&mut hash, &field, text)?;
        }
        return Ok(hash);
    }
    let items = items(input, kind, text)?;
    let (pairs, []) = items.as_chunks() else { return Err(UNPAIRED) };
    let mut hash = Hash::with_capacity(pairs.len());
    for [field, value] in pairs {
        add(&mut hash, &field.text(), &value.text())?;
    }
    Ok(hash)
}

fn sorted_set(
    input: &mut Input<impl BufRead>,
    kind: u8,
    text: &mut Vec<u8>,
) -> Result<SortedSet, Fault> {
    let add = |set: &mut SortedSet, member: &[u8], score: f64| {
        if score.is_nan() {
            return Err(BAD_SCORE);
        }
        set.insert(member, score).map_or(Ok(()), |_| Err(DUPLICATE))
    };
    if let kind::ZSET | kind::ZSET_TEXT_SCORES = kind {
        let len = input.length()?;
        let mut set = SortedSet::with_capacity(len.min(MAX_RESERVED) as usize);
        for _ in 0..len {
            input.string(text)?;
            let score = match kind {
                kind::ZSET => f64::from_le_bytes(input.array()?),
                _ => text_score(input)?,
            };
            add(&mut set, text, score)?;
        }
        return Ok(set);
    }
    let items = items(input, kind, text)?;
    let (pairs, []) = items.as_chunks() else { return Err(UNPAIRED) };
    let mut set = SortedSet::with_capacity(pairs.len());
    for [member, score] in pairs {
        let score = match *score {
            Item::Int(score) => score as f64,
            Item::Text(score) => parse_score(score)?,
        };
        add(&mut set, &member.text(), score)?;
    }
    Ok(set)
}

/// Reads the string that holds a small collection of `kind`, and takes it apart.
fn items<'a>(
    input: &mut Input<impl BufRead>,
    kind: u8,
    blob: &'a mut Vec<u8>,
) -> Result<Vec<Item<'a>>, Fault> {
    input.string(blob)?;
    let (items, fault) = match kind {
        kind::HASH_ZIPMAP => (compact::zipmap(blob), "invalid zipmap"),
        kind::SET_INTSET => (compact::intset(blob), "invalid intset"),
        kind::LIST_ZIPLIST | kind::LIST_ZIPLISTS | kind::ZSET_ZIPLIST | kind::HASH_ZIPLIST => {
            (compact::ziplist(blob), "invalid ziplist")
        }
        _ => (listpack::decode(blob), "invalid listpack"),
    };
    items.ok_or(Fault::Corrupt(fault))
}

/// A one-byte length and that much text. The three highest lengths are scores of their own.
fn text_score(input: &mut Input<impl BufRead>) -> Result<f64, Fault> {
    match input.byte()? {
        253 => Err(BAD_SCORE),
        254 => Ok(f64::INFINITY),
        255 => Ok(f64::NEG_INFINITY),
        len => {
            let mut text = Vec::new();
            input.bytes(len.into(), &mut text)?;
            parse_score(&text)
        }
    }
}

fn parse_score(text: &[u8]) -> Result<f64, Fault> {
    str::from_utf8(text).ok().and_then(|text| text.parse().ok()).ok_or(BAD_SCORE)
}
