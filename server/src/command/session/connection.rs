//! Greeting, authenticating and leaving.

use baton_proto::number::parse_int;
use baton_proto::resp::Protocol;

use super::client::checked_name;
use super::client_list::describe;
use crate::REDIS_VERSION;
use crate::command::prelude::*;

const OPENING: Flags = NO_SCRIPT | ANY_STATE | FAST | NO_AUTH;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("ping", -1, FAST | SUBSCRIBED | BLIND, Keys::None, "[message]", ping),
    Command::new("echo", 2, ANY_STATE | FAST, Keys::None, "message", echo),
    Command::new("auth", -2, OPENING | SECRET, Keys::None, "[username] password", auth),
    Command::new("hello", -1, OPENING | SECRET, Keys::None, "[protover [AUTH username password] [SETNAME clientname]]", hello),
    Command::new("reset", 1, OPENING | UNQUEUED | SUBSCRIBED, Keys::None, "", reset),
    Command::new("quit", -1, OPENING | UNQUEUED | SUBSCRIBED, Keys::None, "", quit),
];

/// `credentials` are a password, or a user and a password.
fn authenticate(ctx: &mut Ctx<'_>, credentials: Args<'_>) -> Result {
    let login = ctx.engine.acl.auth(credentials, || describe(ctx.engine, ctx.client))?;
    ctx.client().session.login = login;
    Ok(())
}

fn ping(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let as_message = !out.is_resp3() && ctx.client().session.subscriptions.any();
    if !ctx.is_obeying() {
        // Health checks notice a node that refuses writes because of its disk.
        ctx.engine.check_disk()?;
    }
    match args[1..] {
        [_, _, ..] => return Err(Error::arity("ping")),
        _ if as_message => out.bulks([b"pong", args.get(1).copied().unwrap_or_default()]),
        [message] => out.bulk(message),
        [] => out.status("PONG"),
    }
    Ok(())
}

fn echo(_: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    out.bulk(args[1]);
    Ok(())
}

fn auth(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    authenticate(ctx, &args[1..])?;
    out.ok();
    Ok(())
}

fn hello(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let protocol = match args.get(1).map(|version| parse_int(version)) {
        None => out.protocol,
        Some(Some(2)) => Protocol::Resp2,
        Some(Some(3)) => Protocol::Resp3,
        Some(Some(_)) => Err("NOPROTO unsupported protocol version")?,
        Some(None) => Err("ERR Protocol version is not an integer or out of range")?,
    };
    let (mut options, mut credentials, mut name) =
        (Options::new(args.get(2..).unwrap_or_default()), None, None);
    while let Some(word) = options.keyword() {
        match (&*word, options.rest().len()) {
            ("auth", 2..) => credentials = Some([options.value()?, options.value()?]),
            ("setname", 1..) => name = Some(checked_name(options.value()?)?),
            _ => Err(format!(
                "ERR Syntax error in HELLO option '{}'",
                args::shown(options.current())
            ))?,
        }
    }
    credentials.iter().try_for_each(|credentials| authenticate(ctx, credentials))?;
    if !ctx.engine.acl.admits(&ctx.engine.clients[ctx.client].session.login) {
        Err(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH <user> <pass> option can be used to authenticate the client and select the RESP protocol version at the same time",
        )?;
    }
    if let Some(name) = name {
        ctx.client().session.name = name;
    }
    (out.protocol, ctx.client().pushes.protocol) = (protocol, protocol);
    let role = if ctx.engine.replication.is_primary() { "master" } else { "replica" };
    out.map(7);
    ["server", "redis", "version", REDIS_VERSION, "proto"].iter().for_each(|word| out.bulk(word));
    out.int(if out.is_resp3() { 3 } else { 2 });
    out.bulk("id");
    out.int(ctx.client().handle.id as i64);
    ["mode", "standalone", "role", role, "modules"].iter().for_each(|word| out.bulk(word));
    out.array(0);
    Ok(())
}

fn reset(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    ctx.engine.end_session(ctx.client);
    ctx.client().session.login = ctx.engine.acl.first_login();
    (ctx.db, out.protocol, ctx.client().pushes.protocol) = (0, Protocol::Resp2, Protocol::Resp2);
    out.status("RESET");
    Ok(())
}

fn quit(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    ctx.client().closing = true;
    out.ok();
    Ok(())
}
