//! Reads a command's arguments, with Redis's errors.

use std::ops::RangeInclusive;
use std::time::Duration;

use baton_proto::number::{parse_float, parse_int};
pub(crate) use baton_proto::resp::shown;

use super::{Error, Result};
use crate::value::LongDouble;

/// A request: the command's name, then its arguments. A handler gets as many as its arity says.
pub(crate) type Args<'a> = &'a [&'a [u8]];

/// Whether `arg` is the keyword `word`, in any letter case.
pub(crate) fn is(arg: &[u8], word: &str) -> bool {
    arg.eq_ignore_ascii_case(word.as_bytes())
}

/// Whether `options` are nothing, `SYNC` or `ASYNC`.
pub(crate) fn is_flush_mode(options: Args<'_>) -> bool {
    match options {
        [] => true,
        [mode] => is(mode, "sync") || is(mode, "async"),
        _ => false,
    }
}

pub(crate) fn int(arg: &[u8]) -> Result<i64> {
    parse_int(arg).ok_or(Error::NOT_INTEGER)
}

pub(crate) fn int_in(arg: &[u8], range: RangeInclusive<i64>) -> Result<i64> {
    let (value, min, max) = (int(arg)?, range.start(), range.end());
    if !range.contains(&value) {
        Err(format!("ERR value is out of range, value must between {min} and {max}"))?;
    }
    Ok(value)
}

/// An integer of at least `min`. Anything else gets the one `error`.
pub(crate) fn at_least(arg: &[u8], min: usize, error: impl Into<Error>) -> Result<usize> {
    let value = parse_int(arg).and_then(|value| usize::try_from(value).ok());
    value.filter(|&value| value >= min).ok_or_else(|| error.into())
}

/// Hexadecimal floats, which are rare, take the slower parser.
pub(crate) fn float(arg: &[u8]) -> Result<f64> {
    parse_float(arg).or_else(|| LongDouble::parse(arg)?.to_double()).ok_or(Error::NOT_FLOAT)
}

/// A blocking command's timeout in seconds, which may have a fraction. `None` is for ever.
pub(crate) fn timeout_seconds(arg: &[u8], now: i64) -> Result<Option<Duration>> {
    let seconds = float(arg).map_err(|_| "ERR timeout is not a float or out of range")?;
    timeout((seconds * 1000.0).ceil() as i64, now)
}

/// A timeout in whole milliseconds. `None` is for ever.
pub(crate) fn timeout_millis(arg: &[u8], now: i64) -> Result<Option<Duration>> {
    timeout(parse_int(arg).ok_or("ERR timeout is not an integer or out of range")?, now)
}

fn timeout(millis: i64, now: i64) -> Result<Option<Duration>> {
    now.checked_add(millis).ok_or("ERR timeout is out of range")?;
    let millis = u64::try_from(millis).map_err(|_| "ERR timeout is negative")?;
    Ok((millis > 0).then(|| Duration::from_millis(millis)))
}

/// Walks through keywords and their values.
pub(crate) struct Options<'a> {
    rest: Args<'a>,
    current: &'a [u8],
}

/// A keyword in lower case, for matching against string literals.
pub(crate) struct Keyword {
    letters: [u8; Self::MAX_LEN],
    len: usize,
}

impl<'a> Options<'a> {
    pub(crate) fn new(rest: Args<'a>) -> Self {
        Self { rest, current: &[] }
    }

    /// Use as `while let Some(word) = options.keyword() { match &*word { "nx" => …`.
    pub(crate) fn keyword(&mut self) -> Option<Keyword> {
        self.current = self.value().ok()?;
        Some(Keyword::new(self.current))
    }

    /// The latest keyword as it was sent.
    pub(crate) fn current(&self) -> &'a [u8] {
        self.current
    }

    /// The next argument. Its absence is a syntax error.
    pub(crate) fn value(&mut self) -> Result<&'a [u8]> {
        self.rest.split_off_first().copied().ok_or(Error::SYNTAX)
    }

    pub(crate) fn rest(&self) -> Args<'a> {
        self.rest
    }
}

impl Keyword {
    const MAX_LEN: usize = 32;

    /// What is too long to be a keyword becomes the empty one.
    pub(crate) fn new(arg: &[u8]) -> Self {
        let arg = if arg.len() <= Self::MAX_LEN { arg } else { &[] };
        let mut letters = [0; Self::MAX_LEN];
        letters[..arg.len()].copy_from_slice(arg);
        letters.make_ascii_lowercase();
        Self { letters, len: arg.len() }
    }
}

impl std::ops::Deref for Keyword {
    type Target = str;

    fn deref(&self) -> &str {
        str::from_utf8(&self.letters[..self.len]).unwrap_or_default()
    }
}
