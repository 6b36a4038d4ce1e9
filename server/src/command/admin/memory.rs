//! `MEMORY`: where the memory has gone.

use crate::command::prelude::*;
use crate::engine::memory::{self, Breakdown};
use crate::store::Entry;

const MEGABYTE: usize = 1 << 20;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[Command::container("memory", &[
    Command::new("usage", -3, READ_ONLY, Keys::SECOND, "key [SAMPLES count]", usage),
    Command::new("stats", 2, 0, Keys::None, "", stats),
    Command::new("doctor", 2, 0, Keys::None, "", doctor),
    Command::new("malloc-stats", 2, 0, Keys::None, "", malloc_stats),
    Command::new("purge", 2, 0, Keys::None, "", purge),
    Command::HELP,
])];

/// Each type chooses its own samples, so `SAMPLES` is only checked.
fn usage(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let mut options = Options::new(&args[3..]);
    while let Some(word) = options.keyword() {
        if &*word != "samples" || args::int(options.value()?)? < 0 {
            return Err(Error::SYNTAX);
        }
    }
    match ctx.inspect(args[2]) {
        Some(entry) => out.count(
            size_of::<Entry>()
                + entry.size()
                + entry.boxed().map_or(0, |value| value.view().memory()),
        ),
        None => out.null(),
    }
    Ok(())
}

fn stats(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    let parts = Breakdown::of(ctx.engine);
    let keys: usize = ctx.engine.store.dbs().iter().map(|db| db.len()).sum();
    let since_start = parts.used.saturating_sub(parts.at_start);
    let sizes = [
        ("peak.allocated", parts.peak),
        ("total.allocated", parts.used),
        ("startup.allocated", parts.at_start),
        ("replication.backlog", parts.replication),
        ("clients.normal", parts.clients),
        ("lua.caches", parts.scripts),
        ("functions.caches", parts.functions),
        ("overhead.total", parts.overhead()),
        ("keys.count", keys),
        ("keys.bytes-per-key", since_start.checked_div(keys).unwrap_or(0)),
        ("dataset.bytes", parts.dataset()),
        ("allocator.allocated", parts.used),
        ("allocator.resident", parts.resident),
        ("fragmentation.bytes", parts.unused()),
    ];
    let ratio = |part: usize, whole: usize| part as f64 / whole.max(1) as f64;
    let ratios = [
        ("dataset.percentage", 100.0 * ratio(parts.dataset(), since_start)),
        ("peak.percentage", 100.0 * ratio(parts.used, parts.peak)),
        ("fragmentation", ratio(parts.resident, parts.used)),
    ];
    out.map(sizes.len() + ratios.len());
    for (name, size) in sizes {
        out.bulk(name);
        out.count(size);
    }
    for (name, ratio) in ratios {
        out.bulk(name);
        out.double(ratio);
    }
    Ok(())
}

/// Names whatever besides the data is large, both in itself and next to the data.
fn doctor(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    const NOTABLE: usize = 32 * MEGABYTE;
    let parts = Breakdown::of(ctx.engine);
    let suspects = [
        (parts.unused(), "are held by the allocator but not in use. Try MEMORY PURGE."),
        (parts.clients, "are in clients' buffers. CLIENT LIST shows whose, under tot-mem."),
        (parts.replication, "are in the replication buffer: the backlog, or a slow replica."),
        (parts.scripts, "are taken by scripts. SCRIPT FLUSH empties their cache."),
    ];
    let mut report = format!("The data takes {} MB.\n", parts.dataset() / MEGABYTE);
    let healthy = report.len();
    for (size, finding) in suspects {
        if size > NOTABLE.max(parts.dataset() / 2) {
            report += &format!("{} MB {finding}\n", size / MEGABYTE);
        }
    }
    if report.len() == healthy {
        report += "Nothing else takes much.\n";
    }
    out.verbatim(b"txt", report);
    Ok(())
}

fn malloc_stats(_: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    out.verbatim(b"txt", memory::statistics());
    Ok(())
}

fn purge(_: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    memory::purge().map_err(|cause| format!("ERR Error purging dirty pages: {cause}"))?;
    out.ok();
    Ok(())
}
