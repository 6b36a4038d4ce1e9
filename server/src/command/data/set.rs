//! Sets.

use super::algebra::Operation::{Difference, Intersection, Union};
use super::algebra::{of_sets, sintercard, store_set};
use super::collection::{self, ADDING, PROBING, optional_count, pick_distinct, replicate_words};
use crate::command::prelude::*;
use crate::value::Set;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("sadd", -3, ADDING, Keys::FIRST, "key member [member ...]", |ctx, args, out| add(ctx, args[1], &args[2..]).map(|added| out.count(added))),
    Command::new("srem", -3, WRITE | FAST, Keys::FIRST, "key member [member ...]", collection::remove::<Set>),
    Command::new("smove", 4, WRITE | FAST, Keys::FIRST_TWO, "source destination member", |ctx, args, out| smove(ctx, args).map(|found| out.int(found.into()))),
    Command::new("spop", -2, WRITE | FAST, Keys::FIRST, "key [count]", spop),
    Command::new("scard", 2, PROBING, Keys::FIRST, "key", collection::count::<Set>),
    Command::new("sismember", 3, PROBING, Keys::FIRST, "key member", test_members),
    Command::new("smismember", -3, PROBING, Keys::FIRST, "key member [member ...]", smismember),
    Command::new("smembers", 2, READ_ONLY, Keys::FIRST, "key", |ctx, args, out| ctx.read::<Set>(args[1]).map(|set| reply(set, out))),
    Command::new("srandmember", -2, READ_ONLY, Keys::FIRST, "key [count]", collection::random::<Set>),
    Command::new("sscan", -3, READ_ONLY, Keys::FIRST, "key cursor [MATCH pattern] [COUNT count]", collection::scan::<Set>),
    Command::new("sunion", -2, READ_ONLY, Keys::ALL, "key [key ...]", |ctx, args, out| of_sets(ctx, args, Union, out)),
    Command::new("sinter", -2, READ_ONLY, Keys::ALL, "key [key ...]", |ctx, args, out| of_sets(ctx, args, Intersection, out)),
    Command::new("sdiff", -2, READ_ONLY, Keys::ALL, "key [key ...]", |ctx, args, out| of_sets(ctx, args, Difference, out)),
    Command::new("sunionstore", -3, WRITE | DENY_OOM, Keys::ALL, "destination key [key ...]", |ctx, args, out| store_set(ctx, args, Union, out)),
    Command::new("sinterstore", -3, WRITE | DENY_OOM, Keys::ALL, "destination key [key ...]", |ctx, args, out| store_set(ctx, args, Intersection, out)),
    Command::new("sdiffstore", -3, WRITE | DENY_OOM, Keys::ALL, "destination key [key ...]", |ctx, args, out| store_set(ctx, args, Difference, out)),
    Command::new("sintercard", -3, READ_ONLY, Keys::counted(1), "numkeys key [key ...] [LIMIT limit]", sintercard),
];

pub(super) fn reply(set: Option<&Set>, out: &mut Reply) {
    out.set(set.map_or(0, Set::len));
    set.into_iter().flat_map(Set::iter).for_each(|member| out.bulk(member));
}

/// Returns how many members are new.
fn add(ctx: &mut Ctx<'_>, key: &[u8], members: Args<'_>) -> Result<usize> {
    let set = ctx.write_or_create::<Set>(key)?;
    let added = members.iter().filter(|member| set.insert(member)).count();
    if added > 0 {
        ctx.changed_many(key, EventClass::SET, "sadd", added);
    }
    Ok(added)
}

/// Returns whether the source had the member.
fn smove(ctx: &mut Ctx<'_>, args: Args<'_>) -> Result<bool> {
    let (source, destination, member) = (args[1], args[2], args[3]);
    let Some(found) = ctx.read::<Set>(source)?.map(|set| set.contains(member)) else {
        return Ok(false);
    };
    ctx.read::<Set>(destination)?;
    if found && source != destination {
        ctx.write::<Set>(source)?.ok_or(Error::NO_SUCH_KEY)?.remove(member);
        ctx.changed(source, EventClass::SET, "srem");
        add(ctx, destination, &[member])?;
    }
    Ok(found)
}

/// Replicated as the removal of what it picked.
fn spop(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (key, count) = (args[1], optional_count(args)?);
    let Some(set) = ctx.write::<Set>(key)?.filter(|_| count != Some(0)) else {
        if count.is_some() {
            out.set(0)
        } else {
            out.null()
        }
        return Ok(());
    };
    let picked: Vec<_> = match count {
        Some(count) if count >= set.len() => {
            reply(Some(set), out);
            let taken = std::mem::take(set).len();
            ctx.changed_many(key, EventClass::SET, "spop", taken);
            ctx.replicate_as(&[b"DEL", key]);
            return Ok(());
        }
        Some(count) => {
            out.set(count);
            pick_distinct(set, count).iter().map(|member| member.name.to_vec()).collect()
        }
        None => set.random().iter().map(|member| member.to_vec()).collect(),
    };
    for member in &picked {
        set.remove(member);
        out.bulk(member);
    }
    ctx.changed_many(key, EventClass::SET, "spop", picked.len());
    replicate_words(ctx, "SREM", key, &picked);
    Ok(())
}

fn test_members(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let set = ctx.read::<Set>(args[1])?;
    args[2..].iter().for_each(|member| out.int(set.is_some_and(|set| set.contains(member)).into()));
    Ok(())
}

fn smismember(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    out.array(args.len() - 2);
    test_members(ctx, args, out)
}
