//! `DEBUG`: the subcommands that tests of replication and persistence use.

use std::time::Duration;

use crate::command::prelude::*;
use crate::persistence;
use crate::store::table::{self, Keyed};
use crate::value::digest::Digest;

const DEBUG: Flags = ADMIN | NO_SCRIPT | ANY_STATE;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[Command::container("debug", &[
    Command::new("digest", 2, DEBUG, Keys::None, "", digest),
    Command::new("digest-value", -2, DEBUG, Keys::None, "[key [key ...]]", digest_value),
    Command::new("reload", -2, DEBUG & !LOADING, Keys::None, "[NOSAVE]", reload),
    Command::new("loadaof", 2, DEBUG & !LOADING | NO_MULTI, Keys::None, "", load_aof),
    Command::new("sleep", 3, DEBUG, Keys::None, "seconds", sleep),
    Command::new("populate", -3, ADMIN | NO_SCRIPT | WRITE, Keys::None, "count [prefix [size]]", populate),
    Command::new("set-active-expire", 3, DEBUG, Keys::None, "0|1", set_active_expire),
    Command::new("change-repl-id", 2, DEBUG, Keys::None, "", change_repl_id),
    Command::HELP,
])];

fn digest(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    let mut digest = Digest::default();
    for (index, db) in ctx.engine.store.dbs().iter().enumerate().filter(|(_, db)| db.len() > 0) {
        digest.begin_db(index);
        db.entries()
            .for_each(|entry| digest.add(entry.key(), entry.value(), entry.deadline().is_some()));
    }
    out.status(digest.hex());
    Ok(())
}

/// Sees keys that have expired, too.
fn digest_value(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    out.array(args.len() - 2);
    for key in &args[2..] {
        let entry = ctx.keyspace().get(table::hash(key), key);
        out.status(
            entry
                .map(|it| Digest::of_value(it.value(), it.deadline().is_some()))
                .unwrap_or_default()
                .hex(),
        );
    }
    Ok(())
}

fn reload(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    match args[2..] {
        [] => super::persistence::save_now(ctx)?,
        [word] if is(word, "nosave") => refuse_if_managed(ctx)?,
        _ => Err("ERR DEBUG RELOAD only supports the NOSAVE option.")?,
    }
    let image =
        persistence::load(&ctx.engine.config, drop).map_err(|cause| format!("ERR {cause}"))?;
    ctx.engine.install(image.ok_or("ERR there is no snapshot file to load")?);
    ctx.engine.persistence.changes = 0;
    if args.len() > 2 {
        ctx.engine.disown_history();
        ctx.engine.restart_aof();
    }
    out.ok();
    Ok(())
}

fn load_aof(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    // A file that is not being kept up holds other data than the node's position stands for.
    let is_stale = !ctx.engine.persistence.aof.is_on();
    if is_stale {
        refuse_if_managed(ctx)?;
    }
    ctx.engine.reload_aof().map_err(|cause| format!("ERR {cause}"))?;
    if is_stale {
        ctx.engine.disown_history();
    }
    out.ok();
    Ok(())
}

fn refuse_if_managed(ctx: &Ctx<'_>) -> Result {
    if ctx.engine.replication.managed {
        Err("ERR this would set the node apart from the group that sentinels keep it in")?;
    }
    Ok(())
}

fn sleep(_: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    std::thread::sleep(Duration::try_from_secs_f64(args::float(args[2])?).unwrap_or_default());
    out.ok();
    Ok(())
}

/// Unlike in Redis the keys are replicated, since anything else would be silent divergence.
fn populate(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    if args.len() > 5 {
        return Err(Error::subcommand_syntax(args));
    }
    let (count, prefix) =
        (args::at_least(args[2], 0, Error::NOT_POSITIVE)?, args.get(3).copied().unwrap_or(b"key"));
    let size = args.get(4).map_or(Ok(0), |size| args::at_least(size, 0, Error::NOT_POSITIVE))?;
    ctx.check_string_len(size)?;
    for number in 0..count {
        let (key, mut text) = (
            [prefix, format!(":{number}").as_bytes()].concat(),
            format!("value:{number}").into_bytes(),
        );
        text.resize(if size == 0 { text.len() } else { size }, 0);
        if ctx.inspect(&key).is_none() {
            ctx.put_string(&key, &text, None);
            ctx.touch(&key);
            ctx.replicate_as(&[&b"SET"[..], &key, &text]);
        }
    }
    out.ok();
    Ok(())
}

fn set_active_expire(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    ctx.engine.expiry.only_on_access = args::int(args[2])? == 0;
    out.ok();
    Ok(())
}

fn change_repl_id(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    refuse_if_managed(ctx)?;
    ctx.engine.disown_history();
    out.ok();
    Ok(())
}
