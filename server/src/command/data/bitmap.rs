//! Strings as arrays of bits.

use std::ops::Range;

use baton_proto::number::parse_int;

use crate::command::args::Keyword;
use crate::command::prelude::*;
use crate::value::bits::{self, Field, Overflow};

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("getbit", 3, READ_ONLY | FAST, Keys::FIRST, "key offset", getbit),
    Command::new("setbit", 4, WRITE | DENY_OOM, Keys::FIRST, "key offset value", setbit),
    Command::new("bitcount", -2, READ_ONLY, Keys::FIRST, "key [start end [BYTE|BIT]]", bitcount),
    Command::new("bitpos", -3, READ_ONLY, Keys::FIRST, "key bit [start [end [BYTE|BIT]]]", bitpos),
    Command::new("bitop", -4, WRITE | DENY_OOM, Keys::Range(2, -1, 1), "AND|OR|XOR|NOT destkey key [key ...]", bitop),
    Command::new("bitfield", -2, WRITE | DENY_OOM, Keys::FIRST, "key [GET encoding offset|[OVERFLOW WRAP|SAT|FAIL] SET encoding offset value|INCRBY encoding offset increment ...]", bitfield),
    Command::new("bitfield_ro", -2, READ_ONLY | FAST, Keys::FIRST, "key [GET encoding offset ...]", bitfield),
];

type Text = Vec<u8>;

/// One step of `BITFIELD`.
#[derive(Clone, Copy)]
enum Step {
    Get,
    Set(i64, Overflow),
    Add(i64, Overflow),
}

fn getbit(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let bit = Field::bit(offset(ctx, args[2], 1)?);
    out.int(bit.get(ctx.read::<Text>(args[1])?.unwrap_or_default()));
    Ok(())
}

fn setbit(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let bit = Field::bit(offset(ctx, args[2], 1)?);
    let new = parse_int(args[3]).filter(|bit| matches!(bit, 0 | 1));
    let new = new.ok_or("ERR bit is not an integer or out of range")?;
    let string = ctx.write_or_create::<Text>(args[1])?;
    let (grew, old) = (grow(string, bit.bytes().end), bit.get(string));
    bit.set(string, new);
    if grew || old != new {
        ctx.changed(args[1], EventClass::STRING, "setbit");
    }
    out.int(old);
    Ok(())
}

fn bitcount(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let Some(string) = ctx.read::<Text>(args[1])? else {
        out.int(0);
        return Ok(());
    };
    let range = match args[2..] {
        [] => span(string, 0, -1, 8),
        [start, end, ref unit @ ..] if unit.len() <= 1 => {
            match (args::int(start)?, args::int(end)?) {
                (start @ ..0, end) if end < start => 0..0,
                (start, end) => span(string, start, end, unit_bits(unit)?),
            }
        }
        _ => return Err(Error::SYNTAX),
    };
    out.int(bits::count_ones(string, range) as i64);
    Ok(())
}

fn bitpos(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let wanted = match args::int(args[2])? {
        bit @ (0 | 1) => bit == 1,
        _ => return Err("ERR The bit argument must be 1 or 0.".into()),
    };
    let Some(string) = ctx.read::<Text>(args[1])? else {
        out.int(if wanted { -1 } else { 0 });
        return Ok(());
    };
    let range = match args[3..] {
        [] => span(string, 0, -1, 8),
        [start] => span(string, args::int(start)?, -1, 8),
        [start, end, ref unit @ ..] if unit.len() <= 1 => {
            let (start, unit) = (args::int(start)?, unit_bits(unit)?);
            span(string, start, args::int(end)?, unit)
        }
        _ => return Err(Error::SYNTAX),
    };
    // Without an end, the string counts as followed by zeros.
    let beyond = (!wanted && args.len() < 5 && !range.is_empty()).then_some(range.end);
    out.int(bits::position(string, range, wanted).or(beyond).map_or(-1, |offset| offset as i64));
    Ok(())
}

fn bitop(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let operation: fn(&[&[u8]]) -> Text = match &*Keyword::new(args[1]) {
        "and" => |sources| combine(sources, |a, b| a & b),
        "or" => |sources| combine(sources, |a, b| a | b),
        "xor" => |sources| combine(sources, |a, b| a ^ b),
        "not" if args.len() == 4 => |sources| sources[0].iter().map(|byte| !byte).collect(),
        "not" => return Err("ERR BITOP NOT must be called with a single source key.".into()),
        _ => return Err(Error::SYNTAX),
    };
    let sources = ctx.read_all::<Text>(&args[3..])?;
    let result = operation(&sources.into_iter().map(Option::unwrap_or_default).collect::<Vec<_>>());
    out.count(result.len());
    if result.is_empty() {
        ctx.delete(args[2]);
    } else {
        ctx.store_result(args[2], result, EventClass::STRING, "set");
    }
    Ok(())
}

fn bitfield(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (key, steps) = (args[1], steps(ctx, &args[2..])?);
    out.array(steps.len());
    let written = steps.iter().filter(|(_, step)| !matches!(step, Step::Get));
    let Some(len) = written.map(|(field, _)| field.bytes().end).max() else {
        let string = ctx.read::<Text>(key)?.unwrap_or_default();
        steps.iter().for_each(|(field, _)| out.int(field.get(string)));
        return Ok(());
    };
    if !ctx.command.has(WRITE) {
        Err("ERR BITFIELD_RO only supports the GET subcommand")?;
    }
    let string = ctx.write_or_create::<Text>(key)?;
    let mut changed = grow(string, len);
    for (field, step) in steps {
        let old = field.get(string);
        let new = match step {
            Step::Get => Some(old),
            Step::Set(number, overflow) => field.fit(field.interpret(number), overflow),
            Step::Add(number, overflow) => {
                field.fit(i128::from(old) + i128::from(number), overflow)
            }
        };
        let Some(new) = new else {
            out.null();
            continue;
        };
        if new != old {
            field.set(string, new);
            changed = true;
        }
        out.int(if let Step::Add(..) = step { new } else { old });
    }
    if changed {
        ctx.changed(key, EventClass::STRING, "setbit");
    }
    Ok(())
}

fn steps(ctx: &Ctx<'_>, args: Args<'_>) -> Result<Vec<(Field, Step)>> {
    let (mut options, mut overflow, mut steps) = (Options::new(args), Overflow::Wrap, Vec::new());
    while let Some(word) = options.keyword() {
        let change = match &*word {
            "get" => None,
            "set" => Some(Step::Set as fn(_, _) -> _),
            "incrby" => Some(Step::Add as fn(_, _) -> _),
            "overflow" => {
                overflow = match &*Keyword::new(options.value()?) {
                    "wrap" => Overflow::Wrap,
                    "sat" => Overflow::Saturate,
                    "fail" => Overflow::Fail,
                    _ => return Err("ERR Invalid OVERFLOW type specified".into()),
                };
                continue;
            }
            _ => return Err(Error::SYNTAX),
        };
        let (encoding, offset) = (options.value()?, options.value()?);
        steps.push(match change {
            None => (field(ctx, encoding, offset)?, Step::Get),
            Some(change) => {
                let number = options.value()?;
                (field(ctx, encoding, offset)?, change(args::int(number)?, overflow))
            }
        });
    }
    Ok(steps)
}

fn field(ctx: &Ctx<'_>, encoding: &[u8], place: &[u8]) -> Result<Field> {
    const BAD_TYPE: &str = "ERR Invalid bitfield type. Use something like i16 u8. \
                            Note that u64 is not supported but i64 is.";
    let (signed, width) = match encoding.split_first().map(|(sign, n)| (sign, parse_int(n))) {
        Some((b'i', Some(width @ 1..=64))) => (true, width),
        Some((b'u', Some(width @ 1..=63))) => (false, width),
        _ => return Err(BAD_TYPE.into()),
    };
    let offset = match place {
        [b'#', index @ ..] => offset(ctx, index, width)?,
        _ => offset(ctx, place, 1)?,
    };
    Ok(Field { offset, width: width as u32, signed })
}

/// `arg` times `scale`, if that is a bit of the longest string allowed.
fn offset(ctx: &Ctx<'_>, arg: &[u8], scale: i64) -> Result<u64> {
    parse_int(arg)
        .and_then(|index| u64::try_from(index.checked_mul(scale)?).ok())
        .filter(|offset| ctx.check_string_len((offset / 8) as usize + 1).is_ok())
        .ok_or(Error::fixed("ERR bit offset is not an integer or out of range"))
}

fn unit_bits(unit: Args<'_>) -> Result<i64> {
    match unit {
        [unit] if is(unit, "bit") => Ok(1),
        [unit] if !is(unit, "byte") => Err(Error::SYNTAX),
        _ => Ok(8),
    }
}

/// The bits from unit `start` to unit `end`, both included. Negative ones count from the end.
fn span(string: &[u8], start: i64, end: i64, unit_bits: i64) -> Range<u64> {
    let units = string.len() as i64 * 8 / unit_bits;
    let place = |at: i64| if at < 0 { (at + units).max(0) } else { at.min(units) };
    let end = (place(end) + 1).min(units);
    (place(start).min(end) * unit_bits) as u64..(end * unit_bits) as u64
}

/// Shorter sources count as padded with zeros.
fn combine(sources: &[&[u8]], operator: impl Fn(u8, u8) -> u8) -> Text {
    let mut result = vec![0; sources.iter().map(|source| source.len()).max().unwrap_or(0)];
    result[..sources[0].len()].copy_from_slice(sources[0]);
    for source in &sources[1..] {
        let (covered, padded) = result.split_at_mut(source.len());
        covered.iter_mut().zip(*source).for_each(|(own, other)| *own = operator(*own, *other));
        padded.iter_mut().for_each(|own| *own = operator(*own, 0));
    }
    result
}

/// Pads `string` with zeros to `len` bytes, and returns whether it was shorter.
fn grow(string: &mut Text, len: usize) -> bool {
    // Doubling would reserve hundreds of megabytes for a large bitmap.
    const MAX_SPARE: usize = 1 << 20;
    let is_short = string.len() < len;
    if is_short {
        if string.capacity() < len {
            string.reserve_exact(len - string.len() + string.len().min(MAX_SPARE));
        }
        string.resize(len, 0);
    }
    is_short
}
