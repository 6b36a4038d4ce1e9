//! Shows commands to `MONITOR` clients, without their secrets.

use baton_proto::resp::quote;

use super::args::{Args, is};
use super::spec::flag::{ADMIN, SECRET};
use super::{Ctx, Origin, Registered};
use crate::engine::clients::Ends;

const REDACTED: &[u8] = b"(redacted)";

pub(super) fn feed(ctx: &mut Ctx<'_>, args: Args<'_>) {
    let is_repeat = matches!(ctx.origin, Origin::Wake | Origin::Timeout);
    if ctx.engine.clients.monitors.is_empty() || ctx.command.has(ADMIN) || is_repeat {
        return;
    }
    let source = match (ctx.origin, ctx.client().handle.ends) {
        (Origin::Script, _) => "lua".into(),
        (_, Ends::Tcp { peer, .. }) => peer.to_string(),
        (_, Ends::Unix) => {
            format!("unix:{}", ctx.engine.config.unixsocket.clone().unwrap_or_default().display())
        }
    };
    let micros = ctx.engine.clock.wall_micros();
    let words: Vec<_> = redact(ctx.command, args).into_iter().map(quote).collect();
    let line = format!(
        "{}.{:06} [{} {source}] {}",
        micros / 1_000_000,
        micros % 1_000_000,
        ctx.db,
        words.join(" ")
    );
    for monitor in ctx.engine.clients.monitors.clone() {
        let out = ctx.engine.clients[monitor].push();
        if !out.is_full() {
            out.status(&line);
        }
    }
}

/// The request with every user name and password replaced.
pub(super) fn redact<'a>(command: &Registered, args: Args<'a>) -> Vec<&'a [u8]> {
    let mut shown = args.to_vec();
    if !command.has(SECRET) {
        return shown;
    }
    for (at, arg) in args.iter().enumerate() {
        let among = |words: &[&str]| words.iter().any(|word| is(arg, word));
        let hidden = match command.name {
            "hello" if is(arg, "auth") => 2,
            "migrate" if is(arg, "auth") => 1,
            "migrate" if is(arg, "auth2") => 2,
            "set"
                if among(&[
                    "requirepass",
                    "masterauth",
                    "masteruser",
                    "primaryauth",
                    "primaryuser",
                    "tls-client-key-file-pass",
                    "tls-key-file-pass",
                ]) =>
            {
                1
            }
            "hello" | "migrate" | "set" => 0,
            _ if at == 0 && command.full_name.contains('|') => 0,
            _ => args.len(),
        };
        shown.iter_mut().skip(at + 1).take(hidden).for_each(|arg| *arg = REDACTED);
    }
    shown
}
