//! Reads the commands and annotations of an append-only file. Memory grows only with bytes that
//! are there, never with a length that the file claims.

use std::io::{self, BufRead, Read};
use std::ops::Range;

use baton_proto::number::parse_int;
use smallvec::SmallVec;

/// Redis's own bound on an annotation.
const MAX_LINE: u64 = 1024;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Record<'a> {
    /// At least one word.
    Command(SmallVec<[&'a [u8]; 8]>),
    /// A line that starts with `#`, without its end.
    Annotation(&'a [u8]),
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Fault {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("it ends in the middle of a command")]
    Torn,
    #[error("it is corrupt: {0}")]
    Corrupt(&'static str),
}

pub(super) struct Reader<R> {
    source: R,
    offset: u64,
    line: Vec<u8>,
    bytes: Vec<u8>,
    words: Vec<Range<usize>>,
}

impl<R: BufRead> Reader<R> {
    /// `source` stands at `offset` of its file.
    pub(super) fn new(source: R, offset: u64) -> Self {
        Self { source, offset, line: Vec::new(), bytes: Vec::new(), words: Vec::new() }
    }

    pub(super) fn offset(&self) -> u64 {
        self.offset
    }

    pub(super) fn next(&mut self) -> Result<Option<Record<'_>>, Fault> {
        match self.source.fill_buf()?.first() {
            None => return Ok(None),
            Some(b'#') => return Ok(Some(Record::Annotation(self.line()?.trim_ascii_end()))),
            Some(_) => {}
        }
        self.bytes.clear();
        self.words.clear();
        let count = self.header(b'*')?;
        if count == 0 {
            return Err(Fault::Corrupt("a command has no words"));
        }
        (0..count).try_for_each(|_| self.word())?;
        Ok(Some(Record::Command(self.words.iter().map(|it| &self.bytes[it.clone()]).collect())))
    }

    fn word(&mut self) -> Result<(), Fault> {
        let (start, len) = (self.bytes.len(), u64::from(self.header(b'$')?) + 2);
        let mut left = len;
        while left > 0 {
            let buffer = self.source.fill_buf()?;
            let piece = &buffer[..left.min(buffer.len() as u64) as usize];
            let taken = piece.len();
            if taken == 0 {
                return Err(Fault::Torn);
            }
            self.bytes.extend_from_slice(piece);
            self.source.consume(taken);
            left -= taken as u64;
        }
        if !self.bytes.ends_with(b"\r\n") {
            return Err(Fault::Corrupt("a word is not as long as it says"));
        }
        self.offset += len;
        self.words.push(start..self.bytes.len() - 2);
        Ok(())
    }

    /// Reads a line of `kind` and a number.
    fn header(&mut self, kind: u8) -> Result<u32, Fault> {
        if self.source.fill_buf()?.first().is_some_and(|&first| first != kind) {
            return Err(Fault::Corrupt("no command or word starts where one should"));
        }
        let digits = self.line()?[1..].strip_suffix(b"\r\n");
        let number = digits.and_then(parse_int).and_then(|number| number.try_into().ok());
        number.ok_or(Fault::Corrupt("a length is not valid"))
    }

    fn line(&mut self) -> Result<&[u8], Fault> {
        self.line.clear();
        let len = (&mut self.source).take(MAX_LINE).read_until(b'\n', &mut self.line)? as u64;
        self.offset += len;
        match self.line.last() {
            Some(b'\n') => Ok(&self.line),
            _ if len == MAX_LINE => Err(Fault::Corrupt("a line is too long")),
            _ => Err(Fault::Torn),
        }
    }
}
