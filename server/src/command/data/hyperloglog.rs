//! Counts distinct elements approximately.

use crate::command::args::Keyword;
use crate::command::prelude::*;
use crate::value::hyperloglog::{self, Corrupt, Sketch, Union};

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("pfadd", -2, WRITE | DENY_OOM | FAST, Keys::FIRST, "key [element ...]", pfadd),
    Command::new("pfcount", -2, READ_ONLY | MAY_REPLICATE, Keys::ALL, "key [key ...]", pfcount),
    Command::new("pfmerge", -2, WRITE | DENY_OOM, Keys::ALL, "destkey [sourcekey ...]", pfmerge),
    Command::new("pfdebug", 3, WRITE | DENY_OOM | ADMIN, Keys::SECOND, "GETREG|DECODE|ENCODING|TODENSE key", pfdebug),
    Command::new("pfselftest", 1, ADMIN, Keys::None, "", pfselftest),
];

const NOT_A_SKETCH: Error = Error::fixed("WRONGTYPE Key is not a valid HyperLogLog string value.");

impl From<Corrupt> for Error {
    fn from(Corrupt: Corrupt) -> Self {
        Self::fixed("INVALIDOBJ Corrupted HLL object detected")
    }
}

fn pfadd(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (key, max_sparse_len) = (args[1], ctx.engine.config.hll_sparse_max_bytes);
    let mut changed = read(ctx, key)?.is_none();
    update(ctx, key, |sketch| {
        for element in &args[2..] {
            changed |= sketch.add(element, max_sparse_len)?;
        }
        if changed {
            sketch.mark_stale();
        }
        Ok(())
    })?;
    if changed {
        ctx.changed(key, EventClass::STRING, "pfadd");
    }
    out.int(changed.into());
    Ok(())
}

fn pfcount(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let count = match args[1..] {
        [key] => count_and_cache(ctx, key)?,
        ref keys => union(ctx, keys)?.0.count(),
    };
    out.int(count as i64);
    Ok(())
}

fn pfmerge(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (union, any_dense) = union(ctx, &args[1..])?;
    let max_sparse_len = ctx.engine.config.hll_sparse_max_bytes;
    update(ctx, args[1], |sketch| {
        if any_dense {
            sketch.make_dense()?;
        }
        Ok(sketch.merge(&union, max_sparse_len)?)
    })?;
    ctx.changed(args[1], EventClass::STRING, "pfadd");
    out.ok();
    Ok(())
}

fn pfdebug(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let key = args[2];
    let sketch = read(ctx, key)?.ok_or("ERR The specified key does not exist")?;
    match &*Keyword::new(args[1]) {
        "encoding" => out.status(if sketch.is_dense() { "dense" } else { "sparse" }),
        "decode" => out.bulk(sketch.describe_runs().ok_or("ERR HLL encoding is not sparse")?),
        "todense" => out.int(make_dense(ctx, key)?.into()),
        "getreg" => {
            make_dense(ctx, key)?;
            let (union, _) = union(ctx, &[key])?;
            out.array(union.registers().len());
            union.registers().iter().for_each(|&value| out.int(value.into()));
        }
        _ => Err(format!("ERR Unknown PFDEBUG subcommand '{}'", args::shown(args[1])))?,
    }
    Ok(())
}

fn pfselftest(_: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    hyperloglog::self_test().map_err(|fault| format!("ERR TESTFAILED {fault}"))?;
    out.ok();
    Ok(())
}

/// The cache is part of the value, so it is stored only where that reaches the replicas too.
fn count_and_cache(ctx: &mut Ctx<'_>, key: &[u8]) -> Result<u64> {
    let Some(sketch) = read(ctx, key)? else { return Ok(0) };
    if let Some(count) = sketch.cached_count() {
        return Ok(count);
    }
    let count = sketch.count()?;
    if ctx.is_obeying() || ctx.engine.may_write_unasked() {
        update(ctx, key, |sketch| {
            sketch.set_cached_count(count);
            Ok(())
        })?;
        ctx.touch(key);
    }
    Ok(count)
}

/// Returns whether the sketch was sparse.
fn make_dense(ctx: &mut Ctx<'_>, key: &[u8]) -> Result<bool> {
    let was_sparse = read(ctx, key)?.is_some_and(|sketch| !sketch.is_dense());
    if was_sparse {
        update(ctx, key, |sketch| Ok(sketch.make_dense()?))?;
        ctx.touch_quietly(key);
    }
    Ok(was_sparse)
}

/// The union of the sketches at `keys`, and whether any of them is dense.
fn union(ctx: &mut Ctx<'_>, keys: Args<'_>) -> Result<(Union, bool)> {
    let (mut union, mut any_dense) = (Union::default(), false);
    for key in keys {
        if let Some(sketch) = read(ctx, key)? {
            union.include(&sketch)?;
            any_dense |= sketch.is_dense();
        }
    }
    Ok((union, any_dense))
}

fn read<'a>(ctx: &'a mut Ctx<'_>, key: &[u8]) -> Result<Option<Sketch<&'a [u8]>>> {
    ctx.read::<Vec<u8>>(key)?.map(|bytes| Sketch::new(bytes).ok_or(NOT_A_SKETCH)).transpose()
}

/// Changes or creates a sketch that [`read`] has accepted. A change that fails is not replicated,
/// so it is undone; only one to a sparse sketch, which is small, can fail.
fn update(
    ctx: &mut Ctx<'_>,
    key: &[u8],
    change: impl FnOnce(&mut Sketch<&mut Vec<u8>>) -> Result,
) -> Result {
    let bytes = ctx.write_or_create::<Vec<u8>>(key)?;
    if bytes.is_empty() {
        *bytes = Sketch::default().into_bytes();
    }
    let mut sketch = Sketch::new(&mut *bytes).ok_or(NOT_A_SKETCH)?;
    let before = (!sketch.is_dense()).then(|| sketch.to_vec());
    let result = change(&mut sketch);
    if let (Err(_), Some(before)) = (&result, before) {
        *bytes = before;
    }
    result
}
