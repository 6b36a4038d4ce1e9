//! Encodes replies. Callers speak RESP3's types; a RESP2 client gets what Redis would send it.

use std::borrow::Cow;

use crate::number::format_float;

/// How much of a client's text an error repeats.
pub const MAX_SHOWN: usize = 128;
/// What encloses commands that must be applied together, in a stream or a file.
pub const MULTI: &[u8] = b"*1\r\n$5\r\nMULTI\r\n";
pub const EXEC: &[u8] = b"*1\r\n$4\r\nEXEC\r\n";

/// The protocol version that a client chose with `HELLO`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Protocol {
    #[default]
    Resp2,
    Resp3,
}

/// Encoded replies that have not been sent yet.
#[derive(Debug)]
pub struct Reply {
    bytes: Vec<u8>,
    /// How later replies are encoded.
    pub protocol: Protocol,
    /// The size past which [`Reply::is_full`] holds.
    pub limit: usize,
}

/// Where a header goes once the number of elements after it is known.
#[derive(Debug)]
#[must_use]
pub struct Placeholder(usize);

impl Default for Reply {
    fn default() -> Self {
        Self::new(Protocol::Resp2)
    }
}

impl Reply {
    /// The most unsent output that any client may have, whatever the settings allow.
    pub const MAX_SIZE: usize = 2 << 30;

    pub fn new(protocol: Protocol) -> Self {
        Self { bytes: Vec::new(), protocol, limit: Self::MAX_SIZE }
    }

    pub fn is_resp3(&self) -> bool {
        self.protocol == Protocol::Resp3
    }

    pub fn ok(&mut self) {
        self.raw(b"+OK\r\n");
    }

    /// A status line. Line breaks in `text` become spaces.
    pub fn status(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'+', text.as_ref());
    }

    /// An error. `text` starts with its code, such as `ERR`. Line breaks in it become spaces.
    pub fn error(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'-', text.as_ref());
    }

    pub fn int(&mut self, value: i64) {
        header(&mut self.bytes, b':', value);
    }

    /// An integer that is a length or a count.
    pub fn count(&mut self, value: usize) {
        header(&mut self.bytes, b':', value);
    }

    /// A string. Dropped if the buffer is already full, since the client will be disconnected.
    pub fn bulk(&mut self, value: impl AsRef<[u8]>) {
        if !self.is_full() {
            bulk(&mut self.bytes, value.as_ref());
        }
    }

    /// An integer, spelled as a string.
    pub fn bulk_int(&mut self, value: impl itoa::Integer) {
        self.bulk(itoa::Buffer::new().format(value));
    }

    pub fn bulk_or_null(&mut self, value: Option<impl AsRef<[u8]>>) {
        match value {
            Some(value) => self.bulk(value),
            None => self.null(),
        }
    }

    /// An array of strings.
    pub fn bulks(
        &mut self,
        values: impl IntoIterator<Item: AsRef<[u8]>, IntoIter: ExactSizeIterator>,
    ) {
        let values = values.into_iter();
        self.array(values.len());
        values.for_each(|value| self.bulk(value));
    }

    pub fn null(&mut self) {
        self.raw(if self.is_resp3() { b"_\r\n" } else { b"$-1\r\n" });
    }

    pub fn null_array(&mut self) {
        self.raw(if self.is_resp3() { b"_\r\n" } else { b"*-1\r\n" });
    }

    pub fn boolean(&mut self, value: bool) {
        match self.protocol {
            Protocol::Resp2 => self.int(value.into()),
            Protocol::Resp3 => self.raw(if value { b"#t\r\n" } else { b"#f\r\n" }),
        }
    }

    pub fn double(&mut self, value: f64) {
        self.typed_text(b',', format_float(value).as_bytes());
    }

    pub fn big_number(&mut self, digits: &[u8]) {
        self.typed_text(b'(', digits);
    }

    /// Text for people, with a three-letter format such as `txt`.
    pub fn verbatim(&mut self, format: &[u8; 3], text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        if !self.is_resp3() {
            return self.bulk(text);
        }
        header(&mut self.bytes, b'=', text.len() + 4);
        for part in [&format[..], b":", text, b"\r\n"] {
            self.raw(part);
        }
    }

    /// The reply to a `HELP` subcommand: one status for each line of `text`.
    pub fn help(&mut self, text: &str) {
        self.array(text.lines().count());
        text.lines().for_each(|line| self.status(line));
    }

    pub fn array(&mut self, len: usize) {
        header(&mut self.bytes, b'*', len);
    }

    pub fn map(&mut self, pairs: usize) {
        match self.protocol {
            Protocol::Resp2 => self.array(pairs.saturating_mul(2)),
            Protocol::Resp3 => header(&mut self.bytes, b'%', pairs),
        }
    }

    pub fn set(&mut self, len: usize) {
        self.typed_array(b'~', len);
    }

    pub fn push(&mut self, len: usize) {
        self.typed_array(b'>', len);
    }

    /// Starts an aggregate whose length is not known yet. End it with [`Reply::fill`].
    pub fn placeholder(&self) -> Placeholder {
        Placeholder(self.bytes.len())
    }

    /// Writes the header that `at` stood for: `out.fill(at, Reply::array, len)`.
    pub fn fill(&mut self, at: Placeholder, header: fn(&mut Self, usize), len: usize) {
        let end = self.bytes.len();
        header(self, len);
        let header_len = self.bytes.len() - end;
        self.bytes[at.0..].rotate_right(header_len);
    }

    /// Bytes that are already encoded.
    pub fn raw(&mut self, encoded: &[u8]) {
        self.bytes.extend_from_slice(encoded);
    }

    /// Whether the output is over its limit. A loop whose length the client chose must check this.
    pub fn is_full(&self) -> bool {
        self.bytes.len() > self.limit
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Takes back everything after the first `len` bytes.
    pub fn truncate(&mut self, len: usize) {
        self.bytes.truncate(len);
    }

    /// Moves everything to the end of `sink`, without a copy if that is empty.
    pub fn drain_into(&mut self, sink: &mut Vec<u8>) {
        if sink.is_empty() {
            std::mem::swap(sink, &mut self.bytes);
        } else {
            sink.append(&mut self.bytes);
        }
    }

    /// Moves everything in `later` to the end of this buffer.
    pub fn append(&mut self, later: &mut Reply) {
        later.drain_into(&mut self.bytes);
    }

    fn line(&mut self, kind: u8, text: &[u8]) {
        self.bytes.push(kind);
        self.bytes.extend(text.iter().map(|&b| if b == b'\r' || b == b'\n' { b' ' } else { b }));
        self.raw(b"\r\n");
    }

    fn typed_text(&mut self, kind: u8, text: &[u8]) {
        if self.is_resp3() { self.line(kind, text) } else { self.bulk(text) }
    }

    fn typed_array(&mut self, kind: u8, len: usize) {
        let kind = if self.is_resp3() { kind } else { b'*' };
        header(&mut self.bytes, kind, len);
    }
}

/// A client's argument, as an error may quote it.
pub fn shown(arg: &[u8]) -> Cow<'_, str> {
    String::from_utf8_lossy(&arg[..arg.len().min(MAX_SHOWN)])
}

/// Appends a command to `out`, as a client or a primary sends it.
pub fn encode_command(out: &mut Vec<u8>, args: &[impl AsRef<[u8]>]) {
    header(out, b'*', args.len());
    args.iter().for_each(|arg| bulk(out, arg.as_ref()));
}

fn header(out: &mut Vec<u8>, kind: u8, number: impl itoa::Integer) {
    out.push(kind);
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
    out.extend_from_slice(b"\r\n");
}

fn bulk(out: &mut Vec<u8>, value: &[u8]) {
    const FRAMING: usize = 16;
    out.reserve(value.len() + FRAMING);
    header(out, b'$', value.len());
    out.extend_from_slice(value);
    out.extend_from_slice(b"\r\n");
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample(protocol: Protocol) -> String {
        let mut out = Reply::new(protocol);
        let at = out.placeholder();
        out.bulk("a");
        out.double(1.5);
        out.fill(at, Reply::map, 1);
        out.null();
        out.error("ERR two\r\nlines");
        String::from_utf8_lossy(out.as_bytes()).into()
    }

    #[test]
    fn each_protocol_gets_its_own_types() {
        let error = "-ERR two  lines\r\n";
        assert_eq!(
            sample(Protocol::Resp2),
            format!("*2\r\n$1\r\na\r\n$3\r\n1.5\r\n$-1\r\n{error}")
        );
        assert_eq!(sample(Protocol::Resp3), format!("%1\r\n$1\r\na\r\n,1.5\r\n_\r\n{error}"));
    }
}
