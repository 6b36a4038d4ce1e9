//! Saving, rewriting, waiting for the disk, and shutting down.

use crate::command::prelude::*;
use crate::command::{Handoff, Origin};
use crate::engine::blocking::Awaited;
use crate::persistence::Destination;
use crate::shutdown::Shutdown;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("save", 1, ADMIN | NO_SCRIPT | NO_MULTI, Keys::None, "", save),
    Command::new("bgsave", -1, ADMIN | NO_SCRIPT, Keys::None, "[SCHEDULE]", bgsave),
    Command::new("bgrewriteaof", 1, ADMIN | NO_SCRIPT, Keys::None, "", bgrewriteaof),
    Command::new("waitaof", 4, NO_SCRIPT | BLIND, Keys::None, "numlocal numreplicas timeout", waitaof),
    Command::new("lastsave", 1, ANY_STATE | FAST | DANGEROUS, Keys::None, "", lastsave),
    Command::new("shutdown", -1, ADMIN | NO_SCRIPT | ANY_STATE | NO_MULTI, Keys::None, "[NOSAVE|SAVE] [NOW] [FORCE] [ABORT]", shutdown),
];

const IN_PROGRESS: Error = Error::fixed("ERR Background save already in progress");

pub(super) fn save_now(ctx: &mut Ctx<'_>) -> Result {
    ctx.engine.save_now().map_err(|cause| format!("ERR cannot save: {cause}").into())
}

fn save(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    if ctx.engine.persistence.is_saving() {
        return Err(IN_PROGRESS);
    }
    save_now(ctx)?;
    out.ok();
    Ok(())
}

fn bgsave(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let may_wait = match args[1..] {
        [] => false,
        [word] if is(word, "schedule") => true,
        _ => return Err(Error::SYNTAX),
    };
    let state = &mut ctx.engine.persistence;
    if state.is_writing_aof_base() && !may_wait {
        Err(
            "ERR Another child process is active (AOF?): can't BGSAVE right now. Use BGSAVE SCHEDULE in order to schedule a BGSAVE whenever possible.",
        )?;
    }
    if state.is_saving() || (state.is_snapshotting() && !may_wait) {
        return Err(IN_PROGRESS);
    }
    if state.is_snapshotting() || ctx.origin == Origin::Transaction {
        state.scheduled = true;
        out.status("Background saving scheduled");
    } else {
        ctx.engine.begin_snapshot(Destination::File);
        out.status("Background saving started");
    }
    Ok(())
}

fn bgrewriteaof(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    if ctx.engine.is_rewriting_aof() {
        Err("ERR Background append only file rewriting already in progress")?;
    }
    if ctx.engine.persistence.is_snapshotting() || ctx.origin == Origin::Transaction {
        ctx.engine.schedule_rewrite();
        out.status("Background append only file rewriting scheduled");
    } else {
        let begun = ctx.engine.begin_rewrite();
        begun.map_err(|cause| format!("ERR Can't execute an AOF background rewriting: {cause}"))?;
        out.status("Background append only file rewriting started");
    }
    Ok(())
}

fn waitaof(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let wants_local = args::int_in(args[1], 0..=1)? == 1;
    let wanted = args::at_least(args[2], 0, Error::NOT_POSITIVE)?;
    let timeout = args::timeout_millis(args[3], ctx.now())?;
    if !ctx.engine.replication.is_primary() {
        Err(
            "ERR WAITAOF cannot be used with replica instances. Please also note that writes to replicas are just local and are not propagated.",
        )?;
    }
    if wants_local && !ctx.engine.persistence.aof.is_on() {
        Err("ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.")?;
    }
    let (offset, mark) = (ctx.client().write_offset, ctx.client().write_mark);
    ctx.engine.await_acknowledgements();
    let (is_local, count) =
        (ctx.engine.persistence.aof.has_synced(mark), ctx.engine.replicas_synced_to(offset));
    if (count >= wanted && (is_local || !wants_local)) || !ctx.may_block() {
        out.array(2);
        out.count(is_local.into());
        out.count(count);
        return Ok(());
    }
    if ctx.origin == Origin::Client && count < wanted {
        ctx.engine.request_acknowledgements();
    }
    ctx.block(Awaited::Acknowledgements, timeout);
    Ok(())
}

fn lastsave(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    out.int(ctx.engine.persistence.last_save);
    Ok(())
}

fn shutdown(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (mut shutdown, mut options) = (Shutdown::default(), Options::new(&args[1..]));
    while let Some(word) = options.keyword() {
        match &*word {
            "save" if shutdown.save != Some(false) => shutdown.save = Some(true),
            "nosave" if shutdown.save != Some(true) => shutdown.save = Some(false),
            "now" => shutdown.now = true,
            "force" => shutdown.force = true,
            "abort" if args.len() == 2 => return abort(ctx, out),
            _ => return Err(Error::SYNTAX),
        }
    }
    ctx.hand_off(Handoff::Await(Box::pin(shutdown.start(ctx.engine.node()))));
    Ok(())
}

fn abort(ctx: &mut Ctx<'_>, out: &mut Reply) -> Result {
    if !ctx.engine.pause.shutdown {
        Err("ERR No shutdown in progress.")?;
    }
    ctx.engine.change_pause(|pause| pause.shutdown = false);
    out.ok();
    Ok(())
}
