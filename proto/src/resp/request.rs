//! Parses requests in place, as their bytes arrive.
//!
//! Parsing resumes where it stopped, so a request costs time in proportion to its size however it
//! is cut up. Memory grows only with bytes received, never with a length that a header claims.

use std::ops::Range;

use super::split_inline;
use crate::number::parse_int;

/// No argument, key or string is longer, whatever the settings allow: a stored length has 32 bits.
pub const MAX_STRING_LEN: usize = u32::MAX as usize;
/// The longest inline command or header line.
const MAX_LINE: usize = 64 * 1024;
/// The most requests parsed ahead of execution.
const MAX_BATCH: usize = 256;
const SMALLEST_READ: usize = 4 * 1024;
/// A buffer that has grown past this is given back once it is empty.
const KEPT_CAPACITY: usize = 256 * 1024;

/// Why a connection has to be closed. The text is Redis's, to follow `ERR `.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum ProtocolError {
    #[error("Protocol error: invalid multibulk length")]
    ArrayLength,
    #[error("Protocol error: invalid bulk length")]
    BulkLength,
    #[error("Protocol error: unauthenticated multibulk length")]
    UnauthenticatedArrayLength,
    #[error("Protocol error: unauthenticated bulk length")]
    UnauthenticatedBulkLength,
    #[error("Protocol error: expected '$', got '{}'", char::from(*.0))]
    ExpectedBulk(u8),
    #[error("Protocol error: too big {0}")]
    LongLine(&'static str),
    #[error("Protocol error: unbalanced quotes in request")]
    UnbalancedQuotes,
    #[error("Protocol error: a bulk string does not end in CRLF")]
    BulkEnd,
    #[error("Protocol error: expected '*', got '{}'", .0.escape_ascii())]
    ExpectedArray(u8),
}

/// What the other end may send.
#[derive(Debug, Clone, Copy)]
pub enum Limits {
    /// A client that still has to authenticate: 10 arguments of 16 KiB each.
    Unauthenticated,
    Client {
        max_bulk: usize,
    },
    /// A replication stream: strings up to 4 GiB, arrays only, and each terminator is checked.
    Stream,
}

/// One command, borrowed from its [`Inbox`].
#[derive(Debug, Clone, Copy)]
pub struct Request<'a> {
    buffer: &'a [u8],
    args: &'a [Range<usize>],
    raw: &'a [u8],
}

impl<'a> Request<'a> {
    /// The command's name and its arguments. There is at least one.
    pub fn args(self) -> impl ExactSizeIterator<Item = &'a [u8]> {
        self.args.iter().map(move |span| &self.buffer[span.clone()])
    }

    pub fn arg(self, index: usize) -> Option<&'a [u8]> {
        Some(&self.buffer[self.args.get(index)?.clone()])
    }

    /// Under [`Limits::Stream`], the bytes received since the end of the request before.
    pub fn raw(self) -> &'a [u8] {
        self.raw
    }
}

/// A connection's received bytes, and the requests found in them so far.
#[derive(Debug, Default)]
pub struct Inbox {
    buffer: Vec<u8>,
    /// The arguments of all of `frames`, then those of the request being parsed.
    spans: Vec<Range<usize>>,
    frames: Vec<Frame>,
    /// How many of `frames` have been consumed.
    consumed: usize,
    /// Where the request being parsed starts: in `buffer` and in `spans`.
    open: (usize, usize),
    /// How many arguments that request still lacks.
    missing: usize,
    position: usize,
}

#[derive(Debug)]
struct Frame {
    bytes: Range<usize>,
    spans: Range<usize>,
}

impl Inbox {
    /// The buffer to append received bytes to. It has spare capacity.
    pub fn buffer(&mut self) -> &mut Vec<u8> {
        let filled = self.buffer.len() == self.buffer.capacity();
        self.compact();
        // A read that filled the buffer was cut short by it, so offer more the next time.
        let wanted = match filled {
            true => (self.buffer.capacity() * 2).clamp(SMALLEST_READ, KEPT_CAPACITY / 4),
            false => SMALLEST_READ / 2,
        };
        self.buffer.reserve(wanted);
        &mut self.buffer
    }

    /// The memory taken by input that has not been consumed.
    pub fn size(&self) -> usize {
        let (bytes, spans) =
            self.frames.get(self.consumed).map_or(self.open, |f| (f.bytes.start, f.spans.start));
        self.buffer.len() - bytes + (self.spans.len() - spans) * size_of::<Range<usize>>()
    }

    /// Parses a batch of requests, unless some are still waiting. Returns how many are ready.
    ///
    /// An error is reported only once the requests before it are consumed, and under the limits
    /// of that moment: one of them may be the `AUTH` that makes it valid.
    pub fn parse(&mut self, limits: Limits) -> Result<usize, ProtocolError> {
        if self.consumed == self.frames.len() {
            self.frames.clear();
            self.spans.drain(..self.open.1);
            (self.consumed, self.open.1) = (0, 0);
            while self.frames.len() < MAX_BATCH {
                match self.parse_one(limits) {
                    Ok(true) => {}
                    Err(error) if self.frames.is_empty() => return Err(error),
                    Ok(false) | Err(_) => break,
                }
            }
        }
        Ok(self.frames.len() - self.consumed)
    }

    /// The requests that are ready, oldest first.
    pub fn requests(&self) -> impl ExactSizeIterator<Item = Request<'_>> + Clone {
        self.frames[self.consumed..].iter().map(|frame| Request {
            buffer: &self.buffer,
            args: &self.spans[frame.spans.clone()],
            raw: &self.buffer[frame.bytes.clone()],
        })
    }

    /// Forgets the oldest `count` of [`Inbox::requests`].
    pub fn consume(&mut self, count: usize) {
        self.consumed = (self.consumed + count).min(self.frames.len());
    }

    /// Drops consumed bytes, when that moves no more than it frees.
    fn compact(&mut self) {
        let (start, first_span) = self.open;
        if self.consumed < self.frames.len() || start == 0 || start < self.buffer.len() - start {
            return;
        }
        self.frames.clear();
        self.buffer.drain(..start);
        self.spans.drain(..first_span);
        self.spans.iter_mut().for_each(|span| *span = span.start - start..span.end - start);
        (self.consumed, self.open, self.position) = (0, (0, 0), self.position - start);
        if self.buffer.is_empty() && self.buffer.capacity() > KEPT_CAPACITY {
            *self = Self::default();
        }
    }

    /// Returns whether it got past a whole request, which may have been an empty one.
    fn parse_one(&mut self, limits: Limits) -> Result<bool, ProtocolError> {
        if self.missing == 0 {
            let started = match (self.buffer.get(self.position), limits) {
                (None, _) => false,
                (Some(b'*'), _) => self.array_header(limits)?,
                (Some(b'\r' | b'\n'), Limits::Stream) => {
                    self.position += 1;
                    true
                }
                (Some(&other), Limits::Stream) => return Err(ProtocolError::ExpectedArray(other)),
                (Some(_), _) => self.inline()?,
            };
            if !started {
                return Ok(false);
            }
        }
        while self.missing > 0 {
            if !self.bulk(limits)? {
                return Ok(false);
            }
        }
        if self.spans.len() > self.open.1 {
            let (bytes, spans) = (self.open.0..self.position, self.open.1..self.spans.len());
            self.frames.push(Frame { bytes, spans });
        } else if matches!(limits, Limits::Stream) {
            // Empty requests count toward the replication offset: the next one carries them.
            return Ok(true);
        }
        self.open = (self.position, self.spans.len());
        Ok(true)
    }

    fn array_header(&mut self, limits: Limits) -> Result<bool, ProtocolError> {
        let Some((digits, end)) = self.header("mbulk count string")? else { return Ok(false) };
        let len = parse_int(digits).filter(|&len| len <= i32::MAX.into());
        let len = len.ok_or(ProtocolError::ArrayLength)?;
        if len > 10 && matches!(limits, Limits::Unauthenticated) {
            return Err(ProtocolError::UnauthenticatedArrayLength);
        }
        (self.missing, self.position) = (usize::try_from(len).unwrap_or(0), end);
        Ok(true)
    }

    fn bulk(&mut self, limits: Limits) -> Result<bool, ProtocolError> {
        let Some((len, start)) = self.bulk_header()? else { return Ok(false) };
        let len = match (len, limits) {
            (len, Limits::Client { max_bulk }) if len > max_bulk => Err(ProtocolError::BulkLength),
            (16385.., Limits::Unauthenticated) => Err(ProtocolError::UnauthenticatedBulkLength),
            (len, _) => Ok(len),
        }?;
        let end = start.saturating_add(len);
        let Some(terminator) = self.buffer.get(end..end.saturating_add(2)) else {
            return Ok(false);
        };
        if terminator != b"\r\n" && matches!(limits, Limits::Stream) {
            return Err(ProtocolError::BulkEnd);
        }
        self.spans.push(start..end);
        (self.missing, self.position) = (self.missing - 1, end + 2);
        Ok(true)
    }

    /// The length of the string at the current position, and where it starts.
    fn bulk_header(&self) -> Result<Option<(usize, usize)>, ProtocolError> {
        let digit = |byte: u8| usize::from(byte - b'0');
        // Most arguments are under 100 bytes.
        match self.buffer[self.position..] {
            [b'$', ones @ b'0'..=b'9', b'\r', _, ..] => {
                return Ok(Some((digit(ones), self.position + 4)));
            }
            [b'$', tens @ b'1'..=b'9', ones @ b'0'..=b'9', b'\r', _, ..] => {
                return Ok(Some((10 * digit(tens) + digit(ones), self.position + 5)));
            }
            _ => {}
        }
        let Some((digits, start)) = self.header("bulk count string")? else { return Ok(None) };
        if self.buffer[self.position] != b'$' {
            return Err(ProtocolError::ExpectedBulk(self.buffer[self.position]));
        }
        let len = parse_int(digits).and_then(|len| usize::try_from(len).ok());
        let len = len.filter(|&len| len <= MAX_STRING_LEN).ok_or(ProtocolError::BulkLength)?;
        Ok(Some((len, start)))
    }

    /// The line at the current position without its type byte, and where the next one starts.
    fn header(&self, what: &'static str) -> Result<Option<(&[u8], usize)>, ProtocolError> {
        let rest = &self.buffer[self.position..];
        match rest.iter().take(MAX_LINE).position(|&byte| byte == b'\r') {
            Some(at) if at + 2 <= rest.len() => {
                Ok(Some((rest.get(1..at).unwrap_or_default(), self.position + at + 2)))
            }
            None if rest.len() > MAX_LINE => Err(ProtocolError::LongLine(what)),
            _ => Ok(None),
        }
    }

    /// Unquoted words are never longer than their line, so they are written over it.
    fn inline(&mut self) -> Result<bool, ProtocolError> {
        let rest = &self.buffer[self.position..];
        let Some(len) = memchr::memchr(b'\n', rest) else {
            let too_long = rest.len() > MAX_LINE;
            return if too_long {
                Err(ProtocolError::LongLine("inline request"))
            } else {
                Ok(false)
            };
        };
        let words = split_inline(&rest[..len]).map_err(|_| ProtocolError::UnbalancedQuotes)?;
        let mut at = self.position;
        for word in words {
            self.buffer[at..at + word.len()].copy_from_slice(&word);
            self.spans.push(at..at + word.len());
            at += word.len();
        }
        self.position += len + 1;
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::resp::encode_command;

    const CLIENT: Limits = Limits::Client { max_bulk: 1 << 20 };
    type Commands = Vec<Vec<Vec<u8>>>;

    fn read(
        input: &[u8],
        piece: usize,
        limits: Limits,
    ) -> Result<(Commands, Vec<u8>), ProtocolError> {
        let (mut inbox, mut commands, mut raw) = (Inbox::default(), Vec::new(), Vec::new());
        for piece in input.chunks(piece) {
            inbox.buffer().extend_from_slice(piece);
            while inbox.parse(limits)? > 0 {
                let request = inbox.requests().next().unwrap();
                commands.push(request.args().map(<[u8]>::to_vec).collect());
                raw.extend_from_slice(request.raw());
                inbox.consume(1);
            }
        }
        Ok((commands, raw))
    }

    #[test]
    fn inline_and_empty_requests() {
        let (commands, _) = read(b"\r\n*0\r\n*-1\r\nset k 'a b'\r\nping\n", 3, CLIENT).unwrap();
        assert_eq!(commands, [vec![&b"set"[..], b"k", b"a b"], vec![b"ping"]]);
    }

    #[test]
    fn malformed_requests_name_their_fault() {
        for (input, limits, error) in [
            (&b"*x\r\n"[..], CLIENT, ProtocolError::ArrayLength),
            (b"*1\r\n$-1\r\n", CLIENT, ProtocolError::BulkLength),
            (b"*1\r\n$2000000\r\n", CLIENT, ProtocolError::BulkLength),
            (b"*1\r\nget\r\n", CLIENT, ProtocolError::ExpectedBulk(b'g')),
            (b"get \"a\r\n", CLIENT, ProtocolError::UnbalancedQuotes),
            (&[b'a'; MAX_LINE + 1], CLIENT, ProtocolError::LongLine("inline request")),
            (b"*11\r\n", Limits::Unauthenticated, ProtocolError::UnauthenticatedArrayLength),
            (b"*1\r\n$1\r\nabc", Limits::Stream, ProtocolError::BulkEnd),
            (b"ping\r\n", Limits::Stream, ProtocolError::ExpectedArray(b'p')),
        ] {
            assert_eq!(read(input, 1000, limits), Err(error));
        }
    }

    #[test]
    fn a_claimed_length_allocates_nothing() {
        let mut inbox = Inbox::default();
        inbox.buffer().extend_from_slice(b"*2000000000\r\n$4000000000\r\n");
        assert_eq!(inbox.parse(Limits::Stream), Ok(0));
        assert!(inbox.buffer().capacity() <= SMALLEST_READ);
    }

    proptest! {
        #[test]
        fn commands_survive_any_cutting(
            commands in vec(vec(vec(any::<u8>(), 0..20), 1..5), 0..20),
            piece in 1..200usize,
        ) {
            let mut input = Vec::new();
            for command in &commands {
                input.push(b'\n');
                encode_command(&mut input, command);
            }
            prop_assert_eq!(read(&input, piece, Limits::Stream), Ok((commands, input)));
        }

        #[test]
        fn cutting_does_not_change_how_noise_is_read(
            noise in "([*$]-?[0-9]{0,2}|\r\n|\r|\n|[a\"' ]){0,40}",
            piece in 1..9usize,
        ) {
            let commands = |piece| read(noise.as_bytes(), piece, CLIENT).map(|(commands, _)| commands);
            prop_assert_eq!(commands(piece), commands(1000));
        }
    }
}
