//! The ways in which an argument can spell an entry ID.

use crate::command::prelude::*;
use crate::value::stream::Id;

const INVALID: Error = Error::fixed("ERR Invalid stream ID specified as stream command argument");
const MAX_LEN: usize = 127;

/// The ID that `XADD` is asked to use.
#[derive(Clone, Copy)]
pub(super) enum NewId {
    /// `*`
    Automatic,
    /// `ms-*`
    Within(u64),
    Exact(Id),
}

impl NewId {
    pub(super) fn parse(arg: &[u8]) -> Result<Self> {
        match arg {
            b"*" => Ok(Self::Automatic),
            [ms @ .., b'-', b'*'] => number(ms).map(Self::Within),
            _ => exact(arg).map(Self::Exact),
        }
    }

    /// The ID to try, given the stream's last one and the one right `after` it.
    pub(super) fn resolve(self, last: Id, after: Id, now_ms: i64) -> Id {
        match self {
            Self::Automatic => after.max(Id { ms: now_ms as u64, seq: 0 }),
            Self::Within(ms) if ms == last.ms => Id { ms, seq: last.seq.saturating_add(1) },
            Self::Within(ms) => Id { ms, seq: 0 },
            Self::Exact(id) => id,
        }
    }
}

/// `ms-seq`, or `ms` for `ms-0`.
pub(super) fn exact(arg: &[u8]) -> Result<Id> {
    with_default_seq(arg, 0)
}

pub(super) fn all_exact(args: Args<'_>) -> Result<Vec<Id>> {
    args.iter().map(|arg| exact(arg)).collect()
}

/// Also takes `-` and `+` for the lowest and the highest ID.
pub(super) fn or_extreme(arg: &[u8], default_seq: u64) -> Result<Id> {
    match arg {
        b"-" => Ok(Id::ZERO),
        b"+" => Ok(Id::MAX),
        _ => with_default_seq(arg, default_seq),
    }
}

/// The first ID of an interval. `(` in front leaves out the one that is named.
pub(super) fn start(arg: &[u8]) -> Result<Id> {
    let Some(excluded) = arg.strip_prefix(b"(") else { return or_extreme(arg, 0) };
    exact(excluded)?.next().ok_or(Error::fixed("ERR invalid start ID for the interval"))
}

/// The last ID of an interval.
pub(super) fn end(arg: &[u8]) -> Result<Id> {
    let Some(excluded) = arg.strip_prefix(b"(") else { return or_extreme(arg, u64::MAX) };
    let excluded = with_default_seq(excluded, u64::MAX)?;
    excluded.previous().ok_or(Error::fixed("ERR invalid end ID for the interval"))
}

fn with_default_seq(arg: &[u8], seq: u64) -> Result<Id> {
    let mut parts = arg.splitn(2, |&byte| byte == b'-').map(number);
    Ok(Id { ms: parts.next().ok_or(INVALID)??, seq: parts.next().unwrap_or(Ok(seq))? })
}

fn number(digits: &[u8]) -> Result<u64> {
    let text = str::from_utf8(digits).ok().filter(|text| text.len() <= MAX_LEN);
    text.and_then(|text| text.trim_ascii_start().parse().ok()).ok_or(INVALID)
}
