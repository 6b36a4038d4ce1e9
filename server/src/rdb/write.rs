//! Writes the records of an RDB file. Each makes several small writes, so `w` should buffer.
//!
//! Collections are written in the plain encodings, element by element: nothing has to be built
//! first, and Redis packs the small ones itself when it loads them.

use std::io::{Result, Write};

use baton_proto::number::parse_int;

use super::{CHECKSUM, MAGIC, VERSION, kind, opcode, prefix, stream};
use crate::value::ValueRef;

/// Checksums what passes through it. It is fastest with large writes.
pub(crate) struct Checksummed<W> {
    inner: W,
    checksum: crc_fast::Digest,
}

impl<W: Write> Checksummed<W> {
    pub fn new(inner: W) -> Self {
        Self { inner, checksum: crc_fast::Digest::new(CHECKSUM) }
    }

    /// Ends the file. Does not flush.
    pub fn finish(mut self) -> Result<W> {
        self.write_all(&[opcode::EOF])?;
        self.inner.write_all(&self.checksum.finalize().to_le_bytes())?;
        Ok(self.inner)
    }
}

impl<W: Write> Write for Checksummed<W> {
    fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        let written = self.inner.write(bytes)?;
        self.checksum.update(&bytes[..written]);
        Ok(written)
    }

    fn flush(&mut self) -> Result<()> {
        self.inner.flush()
    }
}

pub(crate) fn header(w: &mut impl Write) -> Result<()> {
    w.write_all(MAGIC)?;
    write!(w, "{VERSION:04}")
}

pub(crate) fn aux(w: &mut impl Write, name: &str, value: &[u8]) -> Result<()> {
    w.write_all(&[opcode::AUX])?;
    string(w, name.as_bytes())?;
    string(w, value)
}

/// The source code of a function library.
pub(crate) fn function(w: &mut impl Write, code: &[u8]) -> Result<()> {
    w.write_all(&[opcode::FUNCTION])?;
    string(w, code)
}

pub(crate) fn select_db(w: &mut impl Write, db: usize) -> Result<()> {
    w.write_all(&[opcode::SELECT_DB])?;
    count(w, db)
}

/// A hint: how many keys follow, and how many of them have a deadline.
pub(crate) fn resize_db(w: &mut impl Write, keys: usize, volatile: usize) -> Result<()> {
    w.write_all(&[opcode::RESIZE_DB])?;
    count(w, keys)?;
    count(w, volatile)
}

#[inline]
pub(crate) fn entry(
    w: &mut impl Write,
    key: &[u8],
    value: ValueRef<'_>,
    deadline_ms: Option<i64>,
) -> Result<()> {
    if let Some(deadline_ms) = deadline_ms {
        w.write_all(&[opcode::DEADLINE_MS])?;
        w.write_all(&deadline_ms.to_le_bytes())?;
    }
    w.write_all(&[kind_of(value)])?;
    string(w, key)?;
    contents(w, value)
}

#[inline]
pub(super) fn kind_of(value: ValueRef<'_>) -> u8 {
    match value {
        ValueRef::String(_) => kind::STRING,
        ValueRef::List(_) => kind::LIST,
        ValueRef::Set(_) => kind::SET,
        ValueRef::SortedSet(_) => kind::ZSET,
        ValueRef::Hash(_) => kind::HASH,
        ValueRef::Stream(_) => kind::STREAM_2,
    }
}

pub(super) fn contents(w: &mut impl Write, value: ValueRef<'_>) -> Result<()> {
    match value {
        ValueRef::String(text) => string(w, text),
        ValueRef::List(list) => {
            count(w, list.len())?;
            list.iter().try_for_each(|element| string(w, &element))
        }
        ValueRef::Set(set) => {
            count(w, set.len())?;
            set.iter().try_for_each(|member| string(w, &member))
        }
        ValueRef::SortedSet(set) => {
            count(w, set.len())?;
            set.iter().try_for_each(|(member, score)| {
                string(w, &member)?;
                w.write_all(&score.to_le_bytes())
            })
        }
        ValueRef::Hash(hash) => {
            count(w, hash.len())?;
            hash.iter().try_for_each(|(field, value)| {
                string(w, &field)?;
                string(w, &value)
            })
        }
        ValueRef::Stream(stream) => stream::write(w, stream),
    }
}

#[inline]
pub(super) fn string(w: &mut impl Write, text: &[u8]) -> Result<()> {
    const LONGEST_INT: usize = "-2147483648".len();
    if text.len() <= LONGEST_INT
        && let Some(number) = parse_int(text).and_then(|number| i32::try_from(number).ok())
    {
        let [a, b, c, d] = number.to_le_bytes();
        return match number {
            -0x80..0x80 => w.write_all(&[prefix::INT_8, a]),
            -0x8000..0x8000 => w.write_all(&[prefix::INT_16, a, b]),
            _ => w.write_all(&[prefix::INT_32, a, b, c, d]),
        };
    }
    count(w, text.len())?;
    w.write_all(text)
}

#[inline]
pub(super) fn count(w: &mut impl Write, count: usize) -> Result<()> {
    length(w, count as u64)
}

#[inline]
pub(super) fn length(w: &mut impl Write, length: u64) -> Result<()> {
    let [a, b, c, d, e, f, g, h] = length.to_be_bytes();
    match length {
        0..0x40 => w.write_all(&[h]),
        0x40..0x4000 => w.write_all(&[prefix::LENGTH_14 | g, h]),
        0x4000..=0xffff_ffff => w.write_all(&[prefix::LENGTH_32, e, f, g, h]),
        _ => w.write_all(&[prefix::LENGTH_64, a, b, c, d, e, f, g, h]),
    }
}
