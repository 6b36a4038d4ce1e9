//! What the fuzzer in `tests/fuzz` does with one input. Any panic is a finding.

use std::io::Write;
use std::path::Path;

use baton_proto::resp::{Inbox, Limits};

use crate::config::TABLE;
pub use crate::persistence::fuzz_aof as aof;
use crate::rdb::{Loaded, Reader, Record, write};
use crate::value::ValueRef;
use crate::value::digest::Digest;

/// How the input is cut into reads must not change what is found in it.
pub fn resp(input: &[u8]) {
    let read = |limits: Limits, piece: usize| {
        let (mut inbox, mut found) = (Inbox::default(), Vec::new());
        for piece in input.chunks(piece) {
            inbox.buffer().extend_from_slice(piece);
            while let Ok(count @ 1..) = inbox.parse(limits) {
                found.extend(
                    inbox.requests().map(|it| it.args().map(<[u8]>::to_vec).collect::<Vec<_>>()),
                );
                inbox.consume(count);
            }
        }
        (found, inbox.parse(limits))
    };
    for limits in [Limits::Unauthenticated, Limits::Client { max_bulk: 1000 }, Limits::Stream] {
        assert_eq!(read(limits, 3), read(limits, usize::MAX));
    }
}

/// Each value that loads must come back the same from a file that Baton writes.
pub fn rdb(input: &[u8]) {
    for_each_value(input, |value| {
        let mut file = write::Checksummed::new(Vec::new());
        let written =
            write::header(&mut file).and_then(|()| write::entry(&mut file, b"k", value, None));
        let file = written.and_then(|()| file.flush()).and_then(|()| file.finish());
        let mut digests = Vec::new();
        for_each_value(&file.expect("memory takes any write"), |it| {
            digests.push(Digest::of_value(it, false).hex())
        });
        assert_eq!(digests, [Digest::of_value(value, false).hex()]);
    });
}

fn for_each_value(file: &[u8], mut visit: impl FnMut(ValueRef<'_>)) {
    let Ok(mut reader) = Reader::new(file) else { return };
    while let Ok(Some(record)) = reader.next() {
        match record {
            Record::Entry { value: Loaded::String(text), .. } => visit(ValueRef::String(text)),
            Record::Entry { value: Loaded::Other(value), .. } => visit(value.view()),
            _ => {}
        }
    }
}

/// Settings that load must be fit to show. Input that could spell a slash is skipped, so that no
/// directive names a file outside the working folder.
pub fn config(input: &[u8]) {
    let letters: Vec<_> =
        input.iter().filter(|&&byte| byte != 0).map(u8::to_ascii_lowercase).collect();
    if letters.contains(&b'/') || letters.windows(2).any(|pair| pair == b"2f") {
        return;
    }
    for name in ["fuzz.conf", "fuzz.toml"] {
        if let Ok(loaded) = TABLE.parse(Path::new(name), input) {
            assert!(!TABLE.get(&loaded.config, &[b"*"]).is_empty());
        }
    }
}
