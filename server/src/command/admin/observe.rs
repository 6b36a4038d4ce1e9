//! Looking at a running node: `MONITOR`, `SLOWLOG`, `TIME` and `LOLWUT`.

use crate::REDIS_VERSION;
use crate::command::Origin;
use crate::command::prelude::*;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("monitor", 1, ADMIN | NO_SCRIPT | ANY_STATE, Keys::None, "", monitor),
    Command::new("time", 1, ANY_STATE | FAST, Keys::None, "", time),
    Command::container("slowlog", &[
        Command::new("get", -2, ADMIN | ANY_STATE, Keys::None, "[count]", slowlog_get),
        Command::new("len", 2, ADMIN | ANY_STATE, Keys::None, "", slowlog_len),
        Command::new("reset", 2, ADMIN | ANY_STATE, Keys::None, "", slowlog_reset),
        Command::HELP,
    ]),
    Command::new("lolwut", -1, READ_ONLY | FAST, Keys::None, "[VERSION version]", lolwut),
];

fn monitor(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    if ctx.origin != Origin::Client {
        Err("ERR MONITOR isn't allowed for DENY BLOCKING client")?;
    }
    if ctx.engine.clients.monitors.insert(ctx.client) {
        out.ok();
    }
    Ok(())
}

fn time(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    let micros = ctx.engine.clock.wall_micros();
    out.array(2);
    out.bulk_int(micros / 1_000_000);
    out.bulk_int(micros % 1_000_000);
    Ok(())
}

fn slowlog_get(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let count = match args[2..] {
        [] => 10,
        [b"-1"] => usize::MAX,
        [count] => args::at_least(count, 0, "ERR count should be greater than or equal to -1")?,
        _ => return Err(Error::subcommand_syntax(args)),
    };
    let entries = ctx.engine.slowlog.entries.iter().take(count);
    out.array(entries.len());
    for entry in entries {
        out.array(6);
        [entry.id, entry.unix_time, entry.took.as_micros() as i64]
            .into_iter()
            .for_each(|number| out.int(number));
        out.bulks(&entry.args);
        out.bulk(&entry.ends.names(&ctx.engine.config)[0]);
        out.bulk(&entry.client_name);
    }
    Ok(())
}

fn slowlog_len(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    out.count(ctx.engine.slowlog.entries.len());
    Ok(())
}

fn slowlog_reset(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    ctx.engine.slowlog.entries.clear();
    out.ok();
    Ok(())
}

/// Redis draws pictures for versions 5 and 6. For any other it says which version it is.
fn lolwut(_: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    if let [_, word, version, ..] = args
        && is(word, "version")
    {
        args::int(version)?;
    }
    let own = env!("CARGO_PKG_VERSION");
    out.verbatim(b"txt", format!("Baton ver. {own}, as Redis ver. {REDIS_VERSION}\n"));
    Ok(())
}
