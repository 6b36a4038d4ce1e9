//! Reads the format's lengths and strings, and keeps the offset and the checksum.
//!
//! Bytes stay in the source's buffer until all of it has been read, so that the checksum runs over
//! whole buffers and not over each small field.

use std::io::{BufRead, ErrorKind};

use super::error::Fault;
use super::{CHECKSUM, lzf, prefix};

pub(super) struct Input<R> {
    source: R,
    /// How much of the source's buffer has been read.
    used: usize,
    consumed: u64,
    checksum: crc_fast::Digest,
    compressed: Vec<u8>,
}

impl<R: BufRead> Input<R> {
    pub fn new(source: R) -> Self {
        let checksum = crc_fast::Digest::new(CHECKSUM);
        Self { source, used: 0, consumed: 0, checksum, compressed: Vec::new() }
    }

    pub fn offset(&self) -> u64 {
        self.consumed + self.used as u64
    }

    /// Consumes from the source what has been read, and returns the checksum of all of it so far.
    pub fn settle(&mut self) -> Result<u64, Fault> {
        if self.used > 0 {
            let read = self.source.fill_buf()?.get(..self.used).ok_or(Fault::Truncated)?;
            self.checksum.update(read);
            self.source.consume(self.used);
            self.consumed += std::mem::take(&mut self.used) as u64;
        }
        Ok(self.checksum.finalize())
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Fault> {
        if let Some(&array) = self.buffered().first_chunk() {
            self.used += N;
            return Ok(array);
        }
        let (mut array, mut filled) = ([0; N], 0);
        self.pieces(N as u64, |piece| {
            array[filled..][..piece.len()].copy_from_slice(piece);
            filled += piece.len();
        })?;
        Ok(array)
    }

    #[inline]
    pub fn byte(&mut self) -> Result<u8, Fault> {
        self.array().map(|[byte]| byte)
    }

    pub fn time_ms(&mut self) -> Result<i64, Fault> {
        self.array().map(i64::from_le_bytes)
    }

    pub fn length(&mut self) -> Result<u64, Fault> {
        let first = self.byte()?;
        self.length_after(first)
    }

    /// Replaces the contents of `out` with the next string.
    #[inline]
    pub fn string(&mut self, out: &mut Vec<u8>) -> Result<(), Fault> {
        let number: i32 = match self.byte()? {
            prefix::INT_8 => i8::from_le_bytes(self.array()?).into(),
            prefix::INT_16 => i16::from_le_bytes(self.array()?).into(),
            prefix::INT_32 => i32::from_le_bytes(self.array()?),
            prefix::LZF => return self.compressed_string(out),
            first => {
                let len = self.length_after(first)?;
                return self.bytes(len, out);
            }
        };
        out.clear();
        out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
        Ok(())
    }

    /// Replaces the contents of `out` with the next `len` bytes. It grows only as they arrive.
    #[inline]
    pub fn bytes(&mut self, len: u64, out: &mut Vec<u8>) -> Result<(), Fault> {
        out.clear();
        if let Some(bytes) = self.buffered().get(..len as usize) {
            out.extend_from_slice(bytes);
            self.used += out.len();
            return Ok(());
        }
        self.pieces(len, |piece| out.extend_from_slice(piece))
    }

    fn compressed_string(&mut self, out: &mut Vec<u8>) -> Result<(), Fault> {
        let (compressed_len, len) = (self.length()?, self.length()?);
        let mut compressed = std::mem::take(&mut self.compressed);
        self.bytes(compressed_len, &mut compressed)?;
        lzf::decompress(&compressed, len, out).ok_or(Fault::Corrupt("invalid LZF data"))?;
        self.compressed = compressed;
        Ok(())
    }

    #[inline]
    fn length_after(&mut self, first: u8) -> Result<u64, Fault> {
        match first {
            ..prefix::LENGTH_14 => Ok(first.into()),
            prefix::LENGTH_14..prefix::LENGTH_32 => {
                Ok(u16::from_be_bytes([first & !prefix::LENGTH_14, self.byte()?]).into())
            }
            prefix::LENGTH_32 => Ok(u32::from_be_bytes(self.array()?).into()),
            prefix::LENGTH_64 => Ok(u64::from_be_bytes(self.array()?)),
            _ => Err(Fault::Corrupt("invalid length")),
        }
    }

    /// The unread bytes that are at hand without I/O: a buffer that is partly used is not refilled.
    #[inline]
    fn buffered(&mut self) -> &[u8] {
        if self.used == 0 {
            return &[];
        }
        self.source.fill_buf().ok().and_then(|buffer| buffer.get(self.used..)).unwrap_or_default()
    }

    /// Hands the next `len` bytes to `take`, across as many buffers as they span.
    #[cold]
    fn pieces(&mut self, mut len: u64, mut take: impl FnMut(&[u8])) -> Result<(), Fault> {
        while len > 0 {
            if self.buffered().is_empty() {
                self.settle()?;
            }
            let unread = match self.source.fill_buf() {
                Ok(buffer) => buffer.get(self.used..).unwrap_or_default(),
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) => return Err(error.into()),
            };
            if unread.is_empty() {
                return Err(Fault::Truncated);
            }
            let piece = &unread[..len.min(unread.len() as u64) as usize];
            take(piece);
            self.used += piece.len();
            len -= piece.len() as u64;
        }
        Ok(())
    }
}
