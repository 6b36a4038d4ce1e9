//! Hashes.

use baton_proto::number::parse_int;

use super::collection::{self, ADDING, PROBING};
use crate::command::prelude::*;
use crate::value::{Element, Hash, LongDouble};

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("hset", -4, ADDING, Keys::FIRST, "key field value [field value ...]", |ctx, args, out| set(ctx, args).map(|added| out.count(added))),
    Command::new("hmset", -4, ADDING, Keys::FIRST, "key field value [field value ...]", |ctx, args, out| set(ctx, args).map(|_| out.ok())),
    Command::new("hsetnx", 4, ADDING, Keys::FIRST, "key field value", hsetnx),
    Command::new("hincrby", 4, ADDING, Keys::FIRST, "key field increment", hincrby),
    Command::new("hincrbyfloat", 4, ADDING, Keys::FIRST, "key field increment", hincrbyfloat),
    Command::new("hdel", -3, WRITE | FAST, Keys::FIRST, "key field [field ...]", collection::remove::<Hash>),
    Command::new("hget", 3, PROBING, Keys::FIRST, "key field", |ctx, args, out| get(ctx, args).map(|value| out.bulk_or_null(value))),
    Command::new("hexists", 3, PROBING, Keys::FIRST, "key field", |ctx, args, out| get(ctx, args).map(|value| out.int(value.is_some().into()))),
    Command::new("hstrlen", 3, PROBING, Keys::FIRST, "key field", |ctx, args, out| get(ctx, args).map(|value| out.count(value.map_or(0, |value| value.len())))),
    Command::new("hmget", -3, PROBING, Keys::FIRST, "key field [field ...]", hmget),
    Command::new("hlen", 2, PROBING, Keys::FIRST, "key", collection::count::<Hash>),
    Command::new("hgetall", 2, READ_ONLY, Keys::FIRST, "key", hgetall),
    Command::new("hkeys", 2, READ_ONLY, Keys::FIRST, "key", |ctx, args, out| list(ctx, args[1], |(field, _)| field, out)),
    Command::new("hvals", 2, READ_ONLY, Keys::FIRST, "key", |ctx, args, out| list(ctx, args[1], |(_, value)| value, out)),
    Command::new("hrandfield", -2, READ_ONLY, Keys::FIRST, "key [count [WITHVALUES]]", collection::random::<Hash>),
    Command::new("hscan", -3, READ_ONLY, Keys::FIRST, "key cursor [MATCH pattern] [COUNT count]", collection::scan::<Hash>),
];

/// Returns how many fields are new.
fn set(ctx: &mut Ctx<'_>, args: Args<'_>) -> Result<usize> {
    let (pairs, []) = args[2..].as_chunks() else { return Err(Error::arity(ctx.command.name)) };
    let hash = ctx.write_or_create::<Hash>(args[1])?;
    let added = pairs.iter().filter(|[field, value]| hash.insert(field, value)).count();
    ctx.changed_many(args[1], EventClass::HASH, "hset", pairs.len());
    Ok(added)
}

fn hsetnx(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let hash = ctx.write_or_create::<Hash>(args[1])?;
    let added = hash.get(args[2]).is_none() && hash.insert(args[2], args[3]);
    if added {
        ctx.changed(args[1], EventClass::HASH, "hset");
    }
    out.int(added.into());
    Ok(())
}

fn hincrby(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let step = args::int(args[3])?;
    let hash = ctx.write_or_create::<Hash>(args[1])?;
    let old = hash.get(args[2]).map_or(Some(0), |old| parse_int(&old));
    let sum =
        old.ok_or("ERR hash value is not an integer")?.checked_add(step).ok_or(Error::OVERFLOW)?;
    hash.insert(args[2], &Element::from(sum));
    ctx.changed(args[1], EventClass::HASH, "hincrby");
    out.int(sum);
    Ok(())
}

/// Replicated as its result, since another machine may round differently.
fn hincrbyfloat(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (key, field, step) =
        (args[1], args[2], LongDouble::parse(args[3]).ok_or(Error::NOT_FLOAT)?);
    if !step.is_finite() {
        Err("ERR value is NaN or Infinity")?;
    }
    let hash = ctx.write_or_create::<Hash>(key)?;
    let old = hash.get(field).map_or(Some(LongDouble::ZERO), |old| LongDouble::parse(&old));
    let sum = old.ok_or("ERR hash value is not a float")?.checked_add(step);
    let sum = sum.ok_or("ERR increment would produce NaN or Infinity")?.to_string();
    hash.insert(field, sum.as_bytes());
    ctx.changed(key, EventClass::HASH, "hincrbyfloat");
    ctx.replicate_as(&[b"HSET", key, field, sum.as_bytes()]);
    out.bulk(sum);
    Ok(())
}

fn get<'a>(ctx: &'a mut Ctx<'_>, args: Args<'_>) -> Result<Option<Element<'a>>> {
    Ok(ctx.read::<Hash>(args[1])?.and_then(|hash| hash.get(args[2])))
}

fn hmget(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (hash, fields) = (ctx.read::<Hash>(args[1])?, &args[2..]);
    out.array(fields.len());
    fields.iter().for_each(|field| out.bulk_or_null(hash.and_then(|hash| hash.get(field))));
    Ok(())
}

fn hgetall(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let hash = ctx.read::<Hash>(args[1])?;
    out.map(hash.map_or(0, Hash::len));
    for (field, value) in hash.into_iter().flat_map(Hash::iter) {
        out.bulk(field);
        out.bulk(value);
    }
    Ok(())
}

fn list(
    ctx: &mut Ctx<'_>,
    key: &[u8],
    part: impl for<'a> Fn((Element<'a>, Element<'a>)) -> Element<'a>,
    out: &mut Reply,
) -> Result {
    let hash = ctx.read::<Hash>(key)?;
    out.array(hash.map_or(0, Hash::len));
    hash.into_iter().flat_map(Hash::iter).for_each(|pair| out.bulk(part(pair)));
    Ok(())
}
