//! A stream in an RDB file: its nodes as listpacks, its counters, then its consumer groups.
//!
//! ```text
//! node:   live, deleted, name count, name..., 0, entry...
//! entry:  flags, ms - base.ms, seq - base.seq, value..., item count              with SAME_NAMES
//!         flags, ms - base.ms, seq - base.seq, count, (name, value)..., item count
//! ```

use std::collections::BTreeMap;
use std::io::{self, BufRead, Write};

use super::compact::Item;
use super::error::Fault;
use super::input::Input;
use super::write::{count, length, string};
use super::{kind, listpack};
use crate::value::stream::{Group, Id, Log, Node, NodeLimits, Stream};

const DELETED: i64 = 1;
const SAME_NAMES: i64 = 2;
/// In place of a group's count of entries read.
const UNKNOWN: u64 = u64::MAX;

/// Writes the layout of [`kind::STREAM_2`].
pub(super) fn write(w: &mut impl Write, stream: &Stream) -> io::Result<()> {
    let log = stream.log();
    count(w, log.nodes().len())?;
    for node in log.nodes() {
        let too_large = || io::Error::other("a stream node is too large for the RDB format");
        let (base, listpack) = encode_node(node).ok_or_else(too_large)?;
        string(w, &base.to_be_bytes())?;
        string(w, &listpack)?;
    }
    count(w, log.len())?;
    for id in [log.last_id(), log.first_id(), log.max_deleted_id] {
        write_id(w, id)?;
    }
    length(w, log.entries_added)?;
    count(w, stream.groups().len())?;
    stream.groups().try_for_each(|(name, group)| write_group(w, name, group))
}

/// Reads any of the three layouts, which `kind` names.
pub(super) fn read(
    input: &mut Input<impl BufRead>,
    kind: u8,
    text: &mut Vec<u8>,
) -> Result<Stream, Fault> {
    let mut stream = Stream::default();
    let log = stream.log_mut();
    for _ in 0..input.length()? {
        input.string(text)?;
        let base = text[..].try_into().map_err(|_| Fault::Corrupt("invalid stream node ID"))?;
        input.string(text)?;
        listpack::decode(text)
            .and_then(|items| decode_node(&items, Id::from_be_bytes(base), log))
            .ok_or(Fault::Corrupt("invalid stream node"))?;
    }
    if input.length()? != log.len() as u64 || !log.set_last_id(read_id(input)?) {
        return Err(Fault::Corrupt("a stream's length or last ID does not match its entries"));
    }
    if kind != kind::STREAM_1 {
        let _first_id = read_id(input)?;
        log.max_deleted_id = read_id(input)?;
        log.entries_added = input.length()?;
    }
    for _ in 0..input.length()? {
        input.string(text)?;
        let group = read_group(input, kind, stream.log())?;
        if !stream.add_group(text, group) {
            return Err(Fault::Corrupt("two consumer groups have one name"));
        }
    }
    Ok(stream)
}

fn encode_node(node: &Node) -> Option<(Id, Vec<u8>)> {
    let first = node.entries().next()?;
    let mut out = listpack::Encoder::new();
    out.int(node.len() as i64);
    out.int(0);
    out.int(node.names().len() as i64);
    node.names().for_each(|name| out.text(name));
    out.int(0);
    for entry in node.entries() {
        let same_names = entry.fields.shares_names();
        let fields = entry.fields.len() as i64;
        out.int(if same_names { SAME_NAMES } else { 0 });
        out.int(entry.id.ms.wrapping_sub(first.id.ms) as i64);
        out.int(entry.id.seq.wrapping_sub(first.id.seq) as i64);
        if !same_names {
            out.int(fields);
        }
        for (name, value) in entry.fields {
            if !same_names {
                out.text(name);
            }
            out.text(value);
        }
        out.int(if same_names { 3 + fields } else { 4 + 2 * fields });
    }
    Some((first.id, out.finish()?))
}

/// Appends the live entries of a listpack to `log`, as a node of their own. A node shares the names
/// of its first entry, so a second one starts if those are not the listpack's: otherwise long names
/// that the file has once would be stored for every entry.
fn decode_node(mut items: &[Item<'_>], base: Id, log: &mut Log) -> Option<()> {
    let int = |items: &mut &[Item<'_>]| items.split_off_first()?.int();
    let size = |items: &mut &[Item<'_>]| usize::try_from(int(items)?).ok();
    let (live, _deleted, name_count) = (size(&mut items)?, size(&mut items)?, size(&mut items)?);
    let names = items.split_off(..name_count)?;
    int(&mut items)?;
    let (len_before, mut fields) = (log.len(), Vec::new());
    let mut has_names = false;
    while !items.is_empty() {
        let items_before = items.len();
        let flags = int(&mut items)?;
        let ms = base.ms.wrapping_add_signed(int(&mut items)?);
        let seq = base.seq.wrapping_add_signed(int(&mut items)?);
        fields.clear();
        let same_names = flags & SAME_NAMES != 0;
        if same_names {
            let pairs = names.iter().zip(items.split_off(..name_count)?);
            fields.extend(pairs.flat_map(|(name, value)| [name, value]).map(Item::text));
        } else {
            let len = size(&mut items)?.checked_mul(2)?;
            fields.extend(items.split_off(..len)?.iter().map(Item::text));
        }
        let item_count = items_before - items.len();
        let bytes: usize = fields.iter().map(|text| text.len()).sum();
        if size(&mut items)? != item_count || fields.is_empty() || bytes > NodeLimits::MAX_BYTES {
            return None;
        }
        if flags & DELETED == 0 {
            let starts_node = log.len() == len_before || (same_names && !has_names);
            has_names |= same_names;
            // A limit of one entry counts the node before as full.
            let limits = NodeLimits { entries: starts_node.into(), bytes: 0 };
            log.append(Id { ms, seq }, &fields, limits).then_some(())?;
        }
    }
    (log.len() - len_before == live).then_some(())
}

fn write_group(w: &mut impl Write, name: &[u8], group: &Group) -> io::Result<()> {
    string(w, name)?;
    write_id(w, group.last_id)?;
    length(w, group.entries_read.unwrap_or(UNKNOWN))?;
    count(w, group.pending_len())?;
    for (id, delivery) in group.pending_from(Id::ZERO) {
        w.write_all(&id.to_be_bytes())?;
        w.write_all(&delivery.time_ms.to_le_bytes())?;
        length(w, delivery.count)?;
    }
    count(w, group.consumers().len())?;
    group.consumers().try_for_each(|consumer| {
        string(w, consumer.name())?;
        w.write_all(&consumer.seen_ms.to_le_bytes())?;
        count(w, consumer.pending_len())?;
        consumer.pending_from(Id::ZERO).try_for_each(|id| w.write_all(&id.to_be_bytes()))
    })
}

fn read_group(input: &mut Input<impl BufRead>, kind: u8, log: &Log) -> Result<Group, Fault> {
    const MISMATCH: Fault = Fault::Corrupt("a group and its consumers differ on what is pending");
    let last_id = read_id(input)?;
    let entries_read = match kind {
        kind::STREAM_1 => log.added_up_to(last_id),
        _ => Some(input.length()?).filter(|&read| read != UNKNOWN),
    };
    let mut group = Group::new(last_id, entries_read);
    let mut unowned = BTreeMap::new();
    for _ in 0..input.length()? {
        let id = Id::from_be_bytes(input.array()?);
        if unowned.insert(id, (input.time_ms()?, input.length()?)).is_some() {
            return Err(MISMATCH);
        }
    }
    let mut name = Vec::new();
    for _ in 0..input.length()? {
        input.string(&mut name)?;
        if group.consumer(&name).is_some() {
            return Err(Fault::Corrupt("two consumers have one name"));
        }
        let seen_ms = input.time_ms()?;
        let active_ms = if kind == kind::STREAM_3 { input.time_ms()? } else { seen_ms };
        group.see_consumer(&name, seen_ms).active_ms = Some(active_ms).filter(|&ms| ms >= 0);
        for _ in 0..input.length()? {
            let id = Id::from_be_bytes(input.array()?);
            let (time_ms, count) = unowned.remove(&id).ok_or(MISMATCH)?;
            group.assign(id, &name, time_ms, count);
        }
    }
    if unowned.is_empty() { Ok(group) } else { Err(MISMATCH) }
}

fn write_id(w: &mut impl Write, id: Id) -> io::Result<()> {
    length(w, id.ms)?;
    length(w, id.seq)
}

fn read_id(input: &mut Input<impl BufRead>) -> Result<Id, Fault> {
    Ok(Id { ms: input.length()?, seq: input.length()? })
}
