//! `ACL`. What its subcommands do is in [`baton_proto::acl`], which sentinels use too.

use crate::command::permission;
use crate::command::prelude::*;

const ANYONE: Flags = NO_SCRIPT | ANY_STATE;
const MANAGING: Flags = ADMIN | NO_SCRIPT | ANY_STATE;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[Command::container("acl", &[
    Command::new("cat", -2, ANYONE, Keys::None, "[category]", run),
    Command::new("deluser", -3, MANAGING | SECRET, Keys::None, "username [username ...]", change),
    Command::new("dryrun", -4, MANAGING | SECRET, Keys::None, "username command [arg [arg ...]]", run),
    Command::new("genpass", -2, ANYONE, Keys::None, "[bits]", run),
    Command::new("getuser", 3, MANAGING | SECRET, Keys::None, "username", run),
    Command::new("list", 2, MANAGING, Keys::None, "", run),
    Command::new("load", 2, MANAGING, Keys::None, "", change),
    Command::new("log", -2, MANAGING, Keys::None, "[count|RESET]", run),
    Command::new("save", 2, MANAGING, Keys::None, "", run),
    Command::new("setuser", -3, MANAGING | SECRET, Keys::None, "username [rule [rule ...]]", change),
    Command::new("users", 2, MANAGING, Keys::None, "", run),
    Command::new("whoami", 2, ANYONE, Keys::None, "", run),
    Command::HELP,
])];

fn run<'a>(ctx: &mut Ctx<'_>, args: Args<'a>, out: &mut Reply) -> Result {
    let engine = &*ctx.engine;
    let describe = |request: Args<'a>| {
        let unknown = |_| format!("ERR Command '{}' not found", args::shown(request[0]));
        match engine.commands.resolve(request).map_err(unknown)? {
            command if command.takes(request.len()) => Ok(permission::request(command, request)),
            command => Err(Error::arity(&command.full_name).to_string()),
        }
    };
    Ok(engine.acl.execute(&engine.clients[ctx.client].session.login, &args[1..], describe, out)?)
}

fn change(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    run(ctx, args, out)?;
    ctx.engine.disconnect_the_forbidden();
    Ok(())
}
