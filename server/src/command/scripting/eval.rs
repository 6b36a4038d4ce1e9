//! `EVAL`, `EVALSHA` and `SCRIPT`.

use super::run::{run, split_keys};
use crate::command::prelude::*;
use crate::script::{Digest, Invocation, Program};

const NO_SUCH_SCRIPT: Error = Error::fixed("NOSCRIPT No matching script. Please use EVAL.");

pub(super) fn eval(ctx: &mut Ctx<'_>, request: Args<'_>, out: &mut Reply) -> Result {
    let (keys, args) = split_keys(request, args::int(request[2])?)?;
    let (digest, program) = compile(ctx, request[1])?;
    run(ctx, program, &Invocation { name: digest.as_str(), keys, args }, request, out)
}

pub(super) fn evalsha(ctx: &mut Ctx<'_>, request: Args<'_>, out: &mut Reply) -> Result {
    let digest = Digest::parse(request[1]).ok_or(NO_SUCH_SCRIPT)?;
    let (keys, args) = split_keys(request, args::int(request[2])?)?;
    let program = ctx.engine.scripts.cache.get(&digest).ok_or(NO_SUCH_SCRIPT)?;
    run(ctx, program, &Invocation { name: digest.as_str(), keys, args }, request, out)
}

pub(super) fn load(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    out.bulk(compile(ctx, args[2])?.0.as_str());
    Ok(())
}

pub(super) fn exists(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    out.array(args.len() - 2);
    for text in &args[2..] {
        let program = Digest::parse(text).and_then(|digest| ctx.engine.scripts.cache.get(&digest));
        out.int(program.is_some().into());
    }
    Ok(())
}

pub(super) fn flush(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    if !args::is_flush_mode(&args[2..]) {
        Err("ERR SCRIPT FLUSH only support SYNC|ASYNC option")?;
    }
    ctx.engine.scripts.cache = Default::default();
    out.ok();
    Ok(())
}

pub(super) fn debug(_: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    if !is(args[2], "no") {
        Err("ERR Baton has no Lua debugger")?;
    }
    out.ok();
    Ok(())
}

fn compile(ctx: &mut Ctx<'_>, source: &[u8]) -> Result<(Digest, Program)> {
    let limit = ctx.engine.config.lua_memory_limit;
    ctx.engine.scripts.cache.load(source, limit).map_err(|cause| format!("ERR {cause}").into())
}
