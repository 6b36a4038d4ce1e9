//! `FCALL` and `FUNCTION`.

use baton_proto::glob;
use baton_proto::number::parse_int;

use super::run::{run, split_keys};
use crate::command::busy::LongScript;
use crate::command::prelude::*;
use crate::rdb::dump::{self, Payload};
use crate::script::{Invocation, Library, Policy, Sender, Totals};

const ENGINE: &str = "LUA";

pub(super) fn fcall(ctx: &mut Ctx<'_>, request: Args<'_>, out: &mut Reply) -> Result {
    let program = ctx.engine.scripts.libraries.get(request[1]).ok_or("ERR Function not found")?;
    let count = parse_int(request[2]).ok_or("ERR Bad number of keys provided")?;
    let (keys, args) = split_keys(request, count)?;
    run(ctx, program, &Invocation { name: &args::shown(request[1]), keys, args }, request, out)
}

pub(super) fn load(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (options, source) = args[2..].split_at(args.len() - 3);
    if let Some(unknown) = options.iter().find(|option| !is(option, "replace")) {
        Err(format!("ERR Unknown option given: {}", args::shown(unknown)))?;
    }
    let policy = if options.is_empty() { Policy::Create } else { Policy::Replace };
    out.bulk(add(ctx, source, policy)?.concat());
    Ok(())
}

pub(super) fn restore(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let policy = match args[3..] {
        [] => Policy::Append,
        [policy] if is(policy, "append") => Policy::Append,
        [policy] if is(policy, "replace") => Policy::Replace,
        [policy] if is(policy, "flush") => Policy::Flush,
        [_] => {
            Err("ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.")?
        }
        _ => return Err(Error::subcommand_syntax(args)),
    };
    let payload =
        Payload::verify(args[2]).ok_or("ERR DUMP payload version or checksum are wrong")?;
    let sources = payload.functions().map_err(|cause| format!("ERR {cause}"))?;
    add(ctx, &sources, policy)?;
    out.ok();
    Ok(())
}

fn add(ctx: &mut Ctx<'_>, sources: &[impl AsRef<[u8]>], policy: Policy) -> Result<Vec<String>> {
    let memory_limit = ctx.engine.config.lua_memory_limit;
    let sender = if ctx.is_obeying() { Sender::Trusted } else { Sender::Client { memory_limit } };
    let names = ctx.engine.scripts.libraries.load(sources, policy, sender);
    let names = names.map_err(|cause| format!("ERR {cause}"))?;
    changed(ctx);
    Ok(names)
}

pub(super) fn delete(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    if !ctx.engine.scripts.libraries.delete(&String::from_utf8_lossy(args[2])) {
        Err("ERR Library not found")?;
    }
    changed(ctx);
    out.ok();
    Ok(())
}

pub(super) fn flush(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    if args.len() > 3 {
        return Err(Error::subcommand_syntax(args));
    }
    if !args::is_flush_mode(&args[2..]) {
        Err("ERR FUNCTION FLUSH only supports SYNC|ASYNC option")?;
    }
    ctx.engine.scripts.libraries = Default::default();
    changed(ctx);
    out.ok();
    Ok(())
}

/// Libraries are data: a change is replicated, and counts toward the next save.
fn changed(ctx: &mut Ctx<'_>) {
    ctx.replicate_request();
    ctx.engine.persistence.changes += 1;
}

pub(super) fn dump(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    let sources = ctx.engine.scripts.libraries.iter().map(|library| &library.source[..]);
    out.bulk(dump::of_functions(sources).map_err(|cause| format!("ERR {cause}"))?);
    Ok(())
}

pub(super) fn list(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (mut pattern, mut with_code) = (None, false);
    let mut options = Options::new(&args[2..]);
    while let Some(word) = options.keyword() {
        match &*word {
            "withcode" if !with_code => with_code = true,
            "libraryname" if pattern.is_none() => {
                let given = options.value();
                pattern = Some(given.map_err(|_| "ERR library name argument was not given")?);
            }
            _ => Err(format!("ERR Unknown argument {}", args::shown(options.current())))?,
        }
    }
    let matches = |library: &&Library| {
        pattern.is_none_or(|pattern| glob::matches_ignoring_case(pattern, library.name.as_bytes()))
    };
    let libraries: Vec<_> = ctx.engine.scripts.libraries.iter().filter(matches).collect();
    out.array(libraries.len());
    libraries.into_iter().for_each(|library| write_library(library, with_code, out));
    Ok(())
}

fn write_library(library: &Library, with_code: bool, out: &mut Reply) {
    out.map(3 + usize::from(with_code));
    for word in ["library_name", &library.name, "engine", ENGINE, "functions"] {
        out.bulk(word);
    }
    out.array(library.functions.len());
    for function in &library.functions {
        out.map(3);
        for word in ["name", &function.name, "description"] {
            out.bulk(word);
        }
        out.bulk_or_null(function.description.as_ref());
        out.bulk("flags");
        let flags = function.flags.names();
        out.set(flags.len());
        flags.into_iter().for_each(|flag| out.status(flag));
    }
    if with_code {
        out.bulk("library_code");
        out.bulk(&library.source);
    }
}

pub(super) fn stats(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    write_stats(None, ctx.engine.scripts.libraries.totals(), out);
    Ok(())
}

/// The reply to `FUNCTION STATS`, which is also given while a function keeps the node busy.
pub(in crate::command) fn write_stats(
    running: Option<&LongScript>,
    totals: Totals,
    out: &mut Reply,
) {
    out.map(2);
    out.bulk("running_script");
    match running {
        Some(script) => {
            out.map(3);
            out.bulk("name");
            out.bulk_or_null(script.function.as_ref());
            out.bulk("command");
            out.bulks(&script.request);
            out.bulk("duration_ms");
            out.int(script.started.elapsed().as_millis() as i64);
        }
        None => out.null(),
    }
    out.bulk("engines");
    out.map(1);
    out.bulk(ENGINE);
    out.map(2);
    out.bulk("libraries_count");
    out.count(totals.libraries);
    out.bulk("functions_count");
    out.count(totals.functions);
}
