//! Saving and shutting down.

use crate::command::prelude::*;
use crate::command::{Handoff, Origin};
use crate::persistence::Destination;
use crate::shutdown::Shutdown;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("save", 1, ADMIN | NO_SCRIPT | NO_MULTI, Keys::None, "", save),
    Command::new("bgsave", -1, ADMIN | NO_SCRIPT, Keys::None, "[SCHEDULE]", bgsave),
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
