//! The sparse encoding: runs of registers with one value.
//!
//! ```text
//! 00llllll            l + 1 zeros
//! 01llllll llllllll   l + 1 zeros
//! 1vvvvvll            l + 1 registers of value v + 1
//! ```
//!
//! The same registers have many spellings. A replica applies PFADD by itself and may be a Redis,
//! so runs are split and joined exactly where Redis would.

use std::ops::Range;

use super::{Corrupt, HEADER_LEN, REGISTERS};

pub(super) const EMPTY: [u8; 2] = [0x7f, 0xff];
const MAX_VALUE: u8 = 32;
const MAX_VALUE_RUN: usize = 4;
const MAX_SHORT_ZERO_RUN: usize = 64;
/// How many steps the search for runs to join takes, starting one run before a change.
const JOIN_STEPS: usize = 5;

pub(super) enum Raised {
    Already,
    Done,
    NeedsDense,
}

#[derive(Debug, Clone, Copy)]
struct Run {
    value: u8,
    len: usize,
    /// The number of bytes that spell it.
    size: usize,
}

pub(super) fn for_each_run(
    body: &[u8],
    mut visit: impl FnMut(Range<usize>, u8),
) -> Result<(), Corrupt> {
    let (mut at, mut first) = (0, 0);
    while let Some(run) = Run::at(body, at).filter(|run| first + run.len <= REGISTERS) {
        visit(first..first + run.len, run.value);
        (at, first) = (at + run.size, first + run.len);
    }
    if (at, first) == (body.len(), REGISTERS) { Ok(()) } else { Err(Corrupt) }
}

/// Raises a register of a whole sketch to `value`, unless that would not fit in `max_len` bytes.
pub(super) fn raise(
    sketch: &mut Vec<u8>,
    index: usize,
    value: u8,
    max_len: usize,
) -> Result<Raised, Corrupt> {
    if value > MAX_VALUE {
        return Ok(Raised::NeedsDense);
    }
    let (mut previous, mut at, mut first) = (HEADER_LEN, HEADER_LEN, 0);
    let old = loop {
        let run = Run::at(sketch, at).ok_or(Corrupt)?;
        if index < first + run.len {
            break run;
        }
        (previous, at, first) = (at, at + run.size, first + run.len);
    };
    if old.value >= value {
        return Ok(Raised::Already);
    }
    let (before, after) = (index - first, first + old.len - index - 1);
    let parts = [(old.value, before), (value, 1), (old.value, after)];
    let new = parts.into_iter().flat_map(|(value, len)| spell(value, len));
    let new_size = new.clone().count();
    if new_size > old.size && sketch.len() + new_size - old.size > max_len {
        return Ok(Raised::NeedsDense);
    }
    sketch.splice(at..at + old.size, new);
    join_runs(sketch, previous);
    Ok(Raised::Done)
}

pub(super) fn describe(body: &[u8]) -> String {
    let (mut at, mut words) = (0, Vec::new());
    while let Some(run) = Run::at(body, at) {
        words.push(match run {
            Run { value: 0, len, size: 1 } => format!("z:{len}"),
            Run { value: 0, len, .. } => format!("Z:{len}"),
            Run { value, len, .. } => format!("v:{value},{len}"),
        });
        at += run.size;
    }
    words.join(" ")
}

fn join_runs(sketch: &mut Vec<u8>, mut at: usize) {
    for _ in 0..JOIN_STEPS {
        let Some(run) = Run::at(sketch, at) else { return };
        let joins = |next: &Run| {
            run.value > 0 && next.value == run.value && run.len + next.len <= MAX_VALUE_RUN
        };
        match Run::at(sketch, at + run.size).filter(joins) {
            Some(next) => _ = sketch.splice(at..at + 2, spell(run.value, run.len + next.len)),
            None => at += run.size,
        }
    }
}

/// The bytes of a run, which are none if it is empty.
fn spell(value: u8, len: usize) -> impl Iterator<Item = u8> + Clone {
    let [high, low] = (len as u16).wrapping_sub(1).to_be_bytes();
    let (bytes, size) = match (value, len) {
        (_, 0) => ([0, 0], 0),
        (0, ..=MAX_SHORT_ZERO_RUN) => ([low, 0], 1),
        (0, _) => ([0x40 | high, low], 2),
        _ => ([0x80 | (value - 1) << 2 | low, 0], 1),
    };
    bytes.into_iter().take(size)
}

impl Run {
    fn at(bytes: &[u8], at: usize) -> Option<Self> {
        let first = *bytes.get(at)?;
        let (value, last, size) = match first {
            0x00..0x40 => (0, first.into(), 1),
            0x40..0x80 => (0, u16::from_be_bytes([first & 0x3f, *bytes.get(at + 1)?]), 2),
            _ => ((first >> 2 & 0x1f) + 1, (first & 3).into(), 1),
        };
        Some(Self { value, len: usize::from(last) + 1, size })
    }
}
