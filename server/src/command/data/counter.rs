//! Strings as numbers.

use crate::command::prelude::*;
use crate::value::{LongDouble, Typed};

const COUNTING: Flags = WRITE | DENY_OOM | FAST;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("incr", 2, COUNTING, Keys::FIRST, "key", |ctx, args, out| add(ctx, args[1], 1, out)),
    Command::new("decr", 2, COUNTING, Keys::FIRST, "key", |ctx, args, out| add(ctx, args[1], -1, out)),
    Command::new("incrby", 3, COUNTING, Keys::FIRST, "key increment", |ctx, args, out| add(ctx, args[1], args::int(args[2])?, out)),
    Command::new("decrby", 3, COUNTING, Keys::FIRST, "key decrement", decrby),
    Command::new("incrbyfloat", 3, COUNTING, Keys::FIRST, "key increment", incrbyfloat),
];

/// The key's text, which is `0` if there is no key, and its deadline.
fn current<'a>(ctx: &'a mut Ctx<'_>, key: &[u8]) -> Result<(&'a [u8], Option<i64>)> {
    let Some(entry) = ctx.inspect(key) else { return Ok((b"0", None)) };
    Ok((Vec::view(entry.value()).ok_or(Error::WRONG_TYPE)?, entry.deadline()))
}

fn add(ctx: &mut Ctx<'_>, key: &[u8], step: i64, out: &mut Reply) -> Result {
    let (text, deadline) = current(ctx, key)?;
    let sum = args::int(text)?.checked_add(step).ok_or(Error::OVERFLOW)?;
    ctx.put_string(key, itoa::Buffer::new().format(sum).as_bytes(), deadline);
    ctx.changed(key, EventClass::STRING, "incrby");
    out.int(sum);
    Ok(())
}

fn decrby(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let step = args::int(args[2])?.checked_neg().ok_or("ERR decrement would overflow")?;
    add(ctx, args[1], step, out)
}

/// Replicated as its result, since another machine may round differently.
fn incrbyfloat(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let key = args[1];
    let (text, deadline) = current(ctx, key)?;
    let (value, step) =
        LongDouble::parse(text).zip(LongDouble::parse(args[2])).ok_or(Error::NOT_FLOAT)?;
    let sum =
        value.checked_add(step).ok_or("ERR increment would produce NaN or Infinity")?.to_string();
    ctx.put_string(key, sum.as_bytes(), deadline);
    ctx.changed(key, EventClass::STRING, "incrbyfloat");
    ctx.replicate_as(&[b"SET", key, sum.as_bytes(), b"KEEPTTL"]);
    out.bulk(sum);
    Ok(())
}
