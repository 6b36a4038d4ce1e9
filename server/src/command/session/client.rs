//! `CLIENT`.

use super::{client_list, tracking};
use crate::command::args::Keyword;
use crate::command::prelude::*;
use crate::command::time_out;
use crate::engine::clients::ReplyMode;

const OWN: Flags = NO_SCRIPT | ANY_STATE;
const OTHERS: Flags = OWN | ADMIN;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[Command::container("client", &[
    Command::new("id", 2, OWN, Keys::None, "", id),
    Command::new("getname", 2, OWN, Keys::None, "", getname),
    Command::new("setname", 3, OWN, Keys::None, "connection-name", setname),
    Command::new("setinfo", 4, OWN, Keys::None, "LIB-NAME|LIB-VER value", setinfo),
    Command::new("info", 2, OWN, Keys::None, "", client_list::info),
    Command::new("list", -2, OTHERS, Keys::None, "[TYPE NORMAL|MASTER|REPLICA|PUBSUB] [ID client-id [client-id ...]]", client_list::list),
    Command::new("kill", -3, OTHERS, Keys::None, "ip:port|[ID client-id] [TYPE NORMAL|MASTER|REPLICA|PUBSUB] [USER username] [ADDR ip:port] [LADDR ip:port] [SKIPME YES|NO]", client_list::kill),
    Command::new("reply", 3, OWN, Keys::None, "ON|OFF|SKIP", reply),
    Command::new("no-evict", 3, OTHERS, Keys::None, "ON|OFF", |ctx, args, out| switch(&mut ctx.client().session.no_evict, args[2], out)),
    Command::new("no-touch", 3, OWN, Keys::None, "ON|OFF", |ctx, args, out| switch(&mut ctx.client().session.no_touch, args[2], out)),
    Command::new("pause", -3, OTHERS, Keys::None, "timeout [WRITE|ALL]", pause),
    Command::new("unpause", 2, OTHERS, Keys::None, "", unpause),
    Command::new("unblock", -3, OTHERS, Keys::None, "client-id [TIMEOUT|ERROR]", unblock),
    Command::new("tracking", -3, OWN, Keys::None, "ON|OFF [REDIRECT client-id] [PREFIX prefix [PREFIX prefix ...]] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]", tracking::tracking),
    Command::new("caching", 3, OWN, Keys::None, "YES|NO", tracking::caching),
    Command::new("getredir", 2, OWN, Keys::None, "", tracking::getredir),
    Command::new("trackinginfo", 2, OWN, Keys::None, "", tracking::trackinginfo),
    Command::HELP,
])];

pub(super) fn checked_name(name: &[u8]) -> Result<Vec<u8>> {
    printable("Client names", name)
}

/// These are shown in `CLIENT LIST`, whose fields are separated by spaces.
fn printable(what: &str, text: &[u8]) -> Result<Vec<u8>> {
    if !text.iter().all(u8::is_ascii_graphic) {
        Err(format!("ERR {what} cannot contain spaces, newlines or special characters."))?;
    }
    Ok(text.to_vec())
}

pub(super) fn on_or_off(arg: &[u8]) -> Result<bool> {
    match &*Keyword::new(arg) {
        "on" => Ok(true),
        "off" => Ok(false),
        _ => Err(Error::SYNTAX),
    }
}

fn id(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    out.int(ctx.client().handle.id as i64);
    Ok(())
}

fn getname(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    out.bulk_or_null(Some(&ctx.client().session.name).filter(|name| !name.is_empty()));
    Ok(())
}

fn setname(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    ctx.client().session.name = checked_name(args[2])?;
    out.ok();
    Ok(())
}

fn setinfo(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let attribute = args::shown(args[2]);
    let index = ["lib-name", "lib-ver"].iter().position(|known| is(args[2], known));
    let index = index.ok_or_else(|| format!("ERR Unrecognized option '{attribute}'"))?;
    ctx.client().library[index] = printable(&attribute, args[3])?;
    out.ok();
    Ok(())
}

fn reply(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let mode = &mut ctx.client().session.reply_mode;
    *mode = match &*Keyword::new(args[2]) {
        "on" => ReplyMode::On,
        "skip" if *mode != ReplyMode::Off => ReplyMode::SkipNext,
        "skip" | "off" => ReplyMode::Off,
        _ => return Err(Error::SYNTAX),
    };
    out.ok();
    Ok(())
}

fn switch(setting: &mut bool, arg: &[u8], out: &mut Reply) -> Result {
    *setting = on_or_off(arg)?;
    out.ok();
    Ok(())
}

fn pause(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let all = match args[3..] {
        [] => true,
        [mode] if is(mode, "all") || is(mode, "write") => is(mode, "all"),
        [_] => Err("ERR CLIENT PAUSE mode must be WRITE or ALL")?,
        _ => return Err(Error::subcommand_syntax(args)),
    };
    let until =
        ctx.engine.clock.tick + args::timeout_millis(args[2], ctx.now())?.unwrap_or_default();
    ctx.engine.change_pause(|pause| {
        pause.writes_until = pause.writes_until.max(until);
        if all {
            pause.all_until = pause.all_until.max(until);
        }
    });
    out.ok();
    Ok(())
}

fn unpause(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    ctx.engine.change_pause(|pause| (pause.writes_until, pause.all_until) = Default::default());
    out.ok();
    Ok(())
}

fn unblock(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let with_error = match args[3..] {
        [] => false,
        [reason] if is(reason, "timeout") || is(reason, "error") => is(reason, "error"),
        [_] => Err("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR")?,
        _ => return Err(Error::subcommand_syntax(args)),
    };
    let unblocked =
        ctx.engine.clients.with_id(args::int(args[2])? as u64).is_some_and(
            |client| match with_error {
                true => ctx
                    .engine
                    .unblock_with(client, &"UNBLOCKED client unblocked via CLIENT UNBLOCK".into()),
                false => time_out(ctx.engine, client),
            },
        );
    out.int(unblocked.into());
    Ok(())
}
