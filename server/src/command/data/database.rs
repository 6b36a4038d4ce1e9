//! Commands for whole databases.

use baton_proto::number::parse_int;

use crate::command::prelude::*;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("select", 2, ANY_STATE | FAST, Keys::None, "index", select),
    Command::new("dbsize", 1, READ_ONLY | FAST, Keys::None, "", dbsize),
    Command::new("flushdb", -1, WRITE | DANGEROUS, Keys::None, "[ASYNC|SYNC]", |ctx, args, out| flush(ctx, args, Some(ctx.db), out)),
    Command::new("flushall", -1, WRITE | DANGEROUS, Keys::None, "[ASYNC|SYNC]", |ctx, args, out| flush(ctx, args, None, out)),
    Command::new("swapdb", 3, WRITE | FAST | DANGEROUS, Keys::None, "index1 index2", swapdb),
];

pub(super) fn db_index(ctx: &Ctx<'_>, arg: &[u8]) -> Result<usize> {
    let index = usize::try_from(args::int_in(arg, i32::MIN.into()..=i32::MAX.into())?).ok();
    Ok(index
        .filter(|&index| index < ctx.engine.config.databases)
        .ok_or("ERR DB index is out of range")?)
}

fn select(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    ctx.db = db_index(ctx, args[1])?;
    out.ok();
    Ok(())
}

fn dbsize(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    out.count(ctx.keyspace().len());
    Ok(())
}

/// The keys are gone at once and their memory is freed in the background, in either mode.
fn flush(ctx: &mut Ctx<'_>, args: Args<'_>, db: Option<usize>, out: &mut Reply) -> Result {
    if !args::is_flush_mode(&args[1..]) {
        return Err(Error::SYNTAX);
    }
    ctx.engine.flush(db);
    ctx.replicate_request();
    if db.is_none() && !ctx.engine.config.save.is_empty() {
        ctx.engine.persistence.scheduled = true;
    }
    out.ok();
    Ok(())
}

fn swapdb(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    for (arg, error) in
        [(args[1], "ERR invalid first DB index"), (args[2], "ERR invalid second DB index")]
    {
        parse_int(arg).and_then(|index| i32::try_from(index).ok()).ok_or(error)?;
    }
    let (first, second) = (db_index(ctx, args[1])?, db_index(ctx, args[2])?);
    if first != second {
        ctx.engine.swap_dbs(first, second);
    }
    ctx.replicate_request();
    out.ok();
    Ok(())
}
