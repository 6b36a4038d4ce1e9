//! Redis 7's manifest: the list of the files that make up an append-only file, in their order.

use std::fmt;

use baton_proto::number::parse_int;
use baton_proto::resp::{quote, split_inline};

/// Files that the manifest lists only as history are no part of the data, and are left out.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Manifest {
    pub(super) base: Option<Part>,
    pub(super) increments: Vec<Part>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Part {
    /// A name in the manifest's own folder.
    pub(super) name: String,
    pub(super) sequence: u64,
}

impl Manifest {
    pub(super) fn parse(text: &[u8]) -> Result<Self, String> {
        let mut manifest = Self::default();
        for (line, number) in text.split_inclusive(|&byte| byte == b'\n').zip(1..) {
            if !line.starts_with(b"#") {
                manifest.add(line).map_err(|cause| format!("line {number}: {cause}"))?;
            }
        }
        if manifest.parts().next().is_none() {
            return Err("it lists no file".into());
        }
        Ok(manifest)
    }

    pub(super) fn parts(&self) -> impl Iterator<Item = &Part> {
        self.base.iter().chain(&self.increments)
    }

    fn add(&mut self, line: &[u8]) -> Result<(), &'static str> {
        let line = line.strip_suffix(b"\n").ok_or("it is cut short")?;
        let words = split_inline(line).map_err(|_| "its quotes are unbalanced")?;
        let (pairs, []) = words.as_chunks() else { return Err("a key has no value") };
        let value = |wanted: &str| {
            let found = pairs.iter().find(|[key, _]| key.eq_ignore_ascii_case(wanted.as_bytes()));
            found.map(|[_, value]| &value[..]).ok_or("`file`, `seq` or `type` is missing")
        };
        let name = str::from_utf8(value("file")?).ok().filter(|name| is_plain_name(name));
        let sequence = parse_int(value("seq")?).filter(|&sequence| sequence > 0);
        let part = Part {
            name: name.ok_or("`file` is not a plain file name")?.to_owned(),
            sequence: sequence.ok_or("`seq` is not a positive number")?.unsigned_abs(),
        };
        match value("type")? {
            b"h" => {}
            _ if self.parts().any(|other| other.name == part.name) => {
                return Err("the file is listed twice");
            }
            b"b" if self.base.is_some() => return Err("there is a base file already"),
            b"b" => self.base = Some(part),
            b"i" if self.increments.last().is_some_and(|last| last.sequence >= part.sequence) => {
                return Err("`seq` does not rise");
            }
            b"i" => self.increments.push(part),
            _ => return Err("`type` is not b, i or h"),
        }
        Ok(())
    }
}

fn is_plain_name(name: &str) -> bool {
    !matches!(name, "" | "." | "..") && !name.contains(['/', '\\', '\0'])
}

impl fmt::Display for Manifest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let base = self.base.iter().map(|part| (part, 'b'));
        for (part, kind) in base.chain(self.increments.iter().map(|part| (part, 'i'))) {
            let Part { name, sequence } = part;
            let is_word = name.bytes().all(|it| it.is_ascii_graphic() && !b"\"'".contains(&it));
            let name = if is_word { name.clone() } else { quote(name.as_bytes()) };
            writeln!(f, "file {name} seq {sequence} type {kind}")?;
        }
        Ok(())
    }
}
