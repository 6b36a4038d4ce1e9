//! Whole files: what is written reads back, old encodings load, and damage is always noticed.

use std::io::{BufRead, BufReader, Read, Write};

use proptest::prelude::*;
use proptest::sample::Index;

use super::dump::{self, Payload};
use super::*;
use crate::value::digest::Digest;
use crate::value::stream::{Group, Id, NodeLimits, Stream};
use crate::value::{End, Hash, List, Set, SortedSet, Value, ValueRef};

const TEXTS: [&str; 7] = ["", "a", "007", "-128", "32768", "-2147483649", "some longer text"];

/// The key `k` in each encoding that Baton does not write: kind, value, and what it holds.
const FOREIGN: [(u8, &[u8], &str); 14] = [
    (kind::STRING, b"\xc3\x07\x0e\x02abc\xe0\x02\x02", "abcabcabcabcab"),
    (kind::ZSET_TEXT_SCORES, b"\x03\x01a\x031.5\x01b\xfe\x01c\xff", "c -inf a 1.5 b inf"),
    (kind::HASH_ZIPMAP, b"\x09\x01\x01a\x01\x02b??\xff", "a b"),
    (kind::LIST_ZIPLIST, b"\x13\x13\0\0\0\x0d\0\0\0\x02\0\0\x01a\x03\xf0\xfe\xff\xff\xff", "a -2"),
    (kind::SET_INTSET, b"\x0c\x02\0\0\0\x02\0\0\0\xff\xff\x07\0", "-1 7"),
    (kind::ZSET_ZIPLIST, b"\x10\x10\0\0\0\x0d\0\0\0\x02\0\0\x01a\x03\xfd\xff", "a 12"),
    (kind::HASH_ZIPLIST, b"\x11\x11\0\0\0\x0d\0\0\0\x02\0\0\x01a\x03\xfe\x80\xff", "a -128"),
    (kind::LIST_ZIPLISTS, b"\x01\x0e\x0e\0\0\0\x0a\0\0\0\xff\xff\0\x01a\xff", "a"),
    (kind::HASH_LISTPACK, b"\x0c\x0c\0\0\0\x02\0\x81a\x02\x05\x01\xff", "a 5"),
    (kind::ZSET_LISTPACK, b"\x0f\x0f\0\0\0\x02\0\x81a\x02\x832.5\x04\xff", "a 2.5"),
    (kind::SET_LISTPACK, b"\x0a\x0a\0\0\0\x01\0\x81a\x02\xff", "a"),
    (kind::LIST_LISTPACKS, b"\x02\x01\x01p\x02\x0a\x0a\0\0\0\x01\0\x81a\x02\xff", "p a"),
    (kind::STREAM_1, b"\0\0\x05\x01\x01\x01g\x05\x01\0\x01\x01c\x09\0\0\0\0\0\0\0\0", "g c Some(9)"),
    (
        kind::STREAM_3,
        b"\0\0\x05\x01\0\0\0\0\0\x01\x01g\x05\x01\0\0\x01\x01c\x09\0\0\0\0\0\0\0\x04\0\0\0\0\0\0\0\0",
        "g c Some(4)",
    ),
];

fn sample_values() -> Vec<Value> {
    let (mut list, mut set, mut hash) = (List::default(), Set::default(), Hash::default());
    let (mut sorted, mut stream) = (SortedSet::default(), Stream::default());
    let mut group = Group::new(Id { ms: 3, seq: 4 }, None);
    group.see_consumer(b"consumer", 17);
    for (index, text) in TEXTS.iter().map(|text| text.as_bytes()).enumerate() {
        list.push(End::Tail, text);
        set.insert(text);
        hash.insert(text, text);
        sorted.insert(text, index as f64 / 3.0);
        let id = Id { ms: 1 << (9 * index), seq: 7 - index as u64 };
        let name = if index == 2 { &b"other"[..] } else { b"name" };
        stream.log_mut().append(id, &[name, text], NodeLimits { entries: 4, bytes: 0 });
        group.assign(id, b"consumer", 5, 2);
    }
    stream.log_mut().delete(Id { ms: 1, seq: 7 });
    stream.add_group(b"group", group);
    let strings = TEXTS.map(|text| Value::String(Vec::from(text).into()));
    let collections = [Value::List(list), Value::Set(set), Value::Hash(hash)];
    let ordered = [Value::SortedSet(sorted), Value::Stream(stream)];
    strings.into_iter().chain(collections).chain(ordered).collect()
}

/// A file with every kind of record and every encoding.
fn sample_file() -> Vec<u8> {
    let mut w = write::Checksummed::new(Vec::new());
    write::header(&mut w).unwrap();
    write::aux(&mut w, "name", b"12").unwrap();
    write::function(&mut w, b"code").unwrap();
    write::select_db(&mut w, 70).unwrap();
    write::resize_db(&mut w, 20_000, 1).unwrap();
    for value in sample_values() {
        write::entry(&mut w, b"key", value.view(), Some(1234)).unwrap();
    }
    for (kind, value, _) in FOREIGN {
        w.write_all(&key_record(kind, value)).unwrap();
    }
    w.finish().unwrap()
}

fn key_record(kind: u8, value: &[u8]) -> Vec<u8> {
    [&[kind, 1, b'k'], value].concat()
}

/// A file of version 12 with a zero checksum.
fn file_of(records: &[u8]) -> Vec<u8> {
    [b"REDIS0012", records, &[opcode::EOF], &[0; 8]].concat()
}

fn describe(value: ValueRef<'_>) -> String {
    let word = |bytes: &[u8]| bytes.escape_ascii().to_string();
    let words: Vec<String> = match value {
        ValueRef::String(text) => vec![word(text)],
        ValueRef::List(list) => list.iter().map(|element| word(&element)).collect(),
        ValueRef::Set(set) => set.iter().map(|member| word(&member)).collect(),
        ValueRef::Hash(hash) => hash.iter().flat_map(|(f, v)| [word(&f), word(&v)]).collect(),
        ValueRef::SortedSet(set) => {
            set.iter().flat_map(|(m, s)| [word(&m), s.to_string()]).collect()
        }
        ValueRef::Stream(stream) => (stream.groups())
            .flat_map(|(name, group)| group.consumers().map(move |consumer| (name, consumer)))
            .map(|(name, c)| format!("{} {} {:?}", word(name), word(c.name()), c.active_ms))
            .collect(),
    };
    words.join(" ")
}

fn load(source: impl BufRead) -> Result<Vec<String>, Error> {
    let (mut reader, mut records) = (Reader::new(source)?, Vec::new());
    while let Some(record) = reader.next()? {
        let Record::Entry { value, deadline_ms, .. } = record else {
            records.push(format!("{record:?}"));
            continue;
        };
        let value = match &value {
            Loaded::String(text) => ValueRef::String(text),
            Loaded::Other(value) => value.view(),
        };
        // Whatever loads has to be fit to save again.
        let payload = dump::of_value(value).unwrap();
        Payload::verify(&payload).unwrap().value().unwrap();
        let deadline = deadline_ms.map(|ms| format!(" until {ms}")).unwrap_or_default();
        records.push(describe(value) + &deadline);
    }
    Ok(records)
}

fn refusal(file: &[u8]) -> String {
    load(file).unwrap_err().to_string()
}

#[test]
fn every_type_survives_a_dump() {
    for value in sample_values() {
        let payload = dump::of_value(value.view()).unwrap();
        let restored = Payload::verify(&payload).unwrap().value().unwrap();
        assert_eq!(Digest::of_value(restored.view(), false), Digest::of_value(value.view(), false));
        assert_eq!(dump::of_value(restored.view()).unwrap().len(), payload.len());
    }
}

#[test]
fn names_that_entries_share_are_saved_and_loaded_once() {
    let (mut stream, long) = (Stream::default(), [b'n'; 10_000]);
    for ms in 1..=500 {
        let name = if ms == 2 { &b"odd"[..] } else { &long };
        stream.log_mut().append(
            Id { ms, seq: 0 },
            &[name, b"v"],
            NodeLimits { entries: 0, bytes: 0 },
        );
    }
    stream.log_mut().delete(Id { ms: 1, seq: 0 });
    let payload = dump::of_value(ValueRef::Stream(&stream)).unwrap();
    let restored = Payload::verify(&payload).unwrap().value().unwrap();
    assert!(payload.len().max(restored.view().memory()) < 4 * long.len());
}

#[test]
fn function_libraries_survive_a_dump() {
    let payload = dump::of_functions(["one", "two"]).unwrap();
    assert_eq!(Payload::verify(&payload).unwrap().functions().unwrap(), [b"one", b"two"]);
    assert!(Payload::verify(&payload[1..]).is_none());
}

#[test]
fn foreign_encodings_load() {
    for (kind, value, expected) in FOREIGN {
        assert_eq!(load(&file_of(&key_record(kind, value))[..]).unwrap(), [expected]);
    }
}

#[test]
fn the_oldest_files_have_deadlines_in_seconds_and_no_checksum() {
    let file = b"REDIS0001\xfd\x02\0\0\0\0\x01k\x01v\xff";
    assert_eq!(load(&file[..]).unwrap(), ["v until 2000"]);
}

#[test]
fn hints_and_empty_collections_are_skipped() {
    let file = file_of(b"\xf4\x01\x02\x03\x02\x01e\0\xf8\x05\xf9\x06\0\x01k\x01v");
    assert_eq!(load(&file[..]).unwrap(), ["v"]);
}

#[test]
fn any_buffer_size_gives_the_same_records_and_stops_at_the_end() {
    let file = sample_file();
    let expected = load(&file[..]).unwrap();
    assert_eq!(expected.len(), 4 + sample_values().len() + FOREIGN.len());
    for capacity in [1, 2, 7, 64, 4096] {
        let mut source = BufReader::with_capacity(capacity, file.chain(&b"rest"[..]));
        assert_eq!(load(&mut source).unwrap(), expected);
        assert_eq!(std::io::read_to_string(source).unwrap(), "rest");
    }
}

#[test]
fn what_cannot_be_held_is_refused_with_its_key() {
    let module = key_record(kind::MODULE, b"\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03");
    assert_eq!(
        refusal(&file_of(&module)),
        "the RDB holds data of the module type 'ReJSON-RL', and Baton has no modules \
         (key \"k\", offset 21)"
    );
    assert_eq!(
        refusal(&file_of(&key_record(kind::LAST_HASH_WITH_DEADLINES, b""))),
        "the RDB holds a hash whose fields expire, which Baton does not support \
         (key \"k\", offset 12)"
    );
    assert!(refusal(b"REDIS0013").starts_with("RDB version 13 is not supported"));
}

#[test]
fn a_huge_length_is_a_truncation_and_not_an_allocation() {
    for kind in [kind::STRING, kind::LIST, kind::SET, kind::HASH, kind::ZSET, kind::STREAM_2] {
        let record = key_record(kind, b"\x81\x7f\xff\xff\xff\xff\xff\xff\xff");
        assert!(refusal(&[b"REDIS0010", &record[..]].concat()).contains("truncated"));
    }
}

#[test]
fn duplicate_members_are_corruption() {
    assert!(refusal(&file_of(&key_record(kind::SET, b"\x02\x01a\x01a"))).contains("twice"));
}

#[test]
fn every_truncation_is_refused_at_its_offset() {
    let file = sample_file();
    for len in 0..file.len() {
        assert!(refusal(&file[..len]).ends_with(&format!("offset {len})")));
    }
}

proptest! {
    #[test]
    fn a_changed_byte_is_noticed(at: Index, flipped in 1..=255u8) {
        let mut file = sample_file();
        // A changed version could claim to be from before checksums.
        *at.get_mut(&mut file[9..]) ^= flipped;
        let mut source = &file[..];
        // A byte turned into the end mark makes what follows a checksum, which may be zero.
        prop_assert!(load(&mut source).is_err() || !source.is_empty());
    }

    #[test]
    fn damage_without_a_checksum_never_panics(
        changes in prop::collection::vec(any::<(Index, u8)>(), 1..4),
    ) {
        let mut file = sample_file();
        file.iter_mut().rev().take(8).for_each(|byte| *byte = 0);
        changes.iter().for_each(|(at, byte)| *at.get_mut(&mut file) = *byte);
        if let Err(error) = load(&file[..]) {
            prop_assert!(error.to_string().contains("offset"));
        }
    }
}
