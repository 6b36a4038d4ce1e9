//! The commands of replication, for operators and for replicas.

use baton_proto::Address;
use baton_proto::ids::HistoryId;
use baton_proto::number::parse_int;

use crate::command::prelude::*;
use crate::command::{Handoff, Origin};
use crate::control::Verdict;
use crate::engine::blocking::Awaited;
use crate::persistence::parse_position;
use crate::replication::{Cause, HandoverPlan};

const CONTROL: Flags = ADMIN | NO_SCRIPT | STALE | BLIND;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("replicaof", 3, CONTROL, Keys::None, "host port|NO ONE", replicaof),
    Command::new("slaveof", 3, CONTROL, Keys::None, "host port|NO ONE", replicaof),
    Command::new("failover", -1, CONTROL | NO_MULTI, Keys::None, "[TO host port [FORCE]] [ABORT] [TIMEOUT milliseconds]", failover),
    Command::new("role", 1, NO_SCRIPT | ANY_STATE | FAST | DANGEROUS, Keys::None, "", role),
    Command::new("wait", 3, BLIND, Keys::None, "numreplicas timeout", wait),
    Command::new("replconf", -1, CONTROL | LOADING, Keys::None, "[option value ...]", replconf),
    Command::new("psync", -3, CONTROL | NO_MULTI, Keys::None, "replicationid offset", psync),
    Command::new("sync", 1, CONTROL | NO_MULTI, Keys::None, "", psync),
];

fn address(host: &[u8], port: &[u8]) -> Result<Address> {
    let port =
        parse_int(port).and_then(|port| port.try_into().ok()).ok_or("ERR Invalid master port")?;
    Address::to_follow(&String::from_utf8_lossy(host), port)
        .map_err(|cause| format!("ERR {cause}").into())
}

/// Asks the control plane whether the node may take `primary` as its own, or none.
fn vet(ctx: &Ctx<'_>, primary: Option<&Address>) -> Result<Verdict> {
    ctx.engine.node().control.vet_replicaof(primary).map_err(|why| format!("ERR {why}").into())
}

fn replicaof(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    if ctx.engine.is_handing_over() {
        Err("ERR REPLICAOF not allowed while failing over.")?;
    }
    let primary = (!is(args[1], "no") || !is(args[2], "one"))
        .then(|| address(args[1], args[2]))
        .transpose()?;
    let verdict = vet(ctx, primary.as_ref())?;
    ctx.engine.declare_primary(primary.clone());
    match (verdict, primary) {
        (Verdict::Handled, _) => {}
        (_, None) if ctx.engine.replication.is_primary() => {}
        (_, None) => ctx.engine.promote(HistoryId::random()),
        (_, Some(primary)) if ctx.engine.is_following(&primary) => {
            out.status("OK Already connected to specified master");
            return Ok(());
        }
        (_, Some(primary)) => ctx.engine.follow(primary, Cause::Order),
    }
    out.ok();
    Ok(())
}

fn failover(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    refuse_if_managed(ctx)?;
    if matches!(args[1..], [word] if is(word, "abort")) {
        if !ctx.engine.is_handing_over() {
            Err("ERR No failover in progress.")?;
        }
        ctx.engine.abort_handover("FAILOVER ABORT");
        out.ok();
        return Ok(());
    }
    let (mut plan, mut options) = (HandoverPlan::default(), Options::new(&args[1..]));
    while let Some(word) = options.keyword() {
        match &*word {
            "to" if plan.target.is_none() => {
                plan.target = Some(address(options.value()?, options.value()?)?)
            }
            "force" if !plan.force => plan.force = true,
            "timeout" if plan.timeout.is_none() => {
                let millis =
                    u64::try_from(args::int(options.value()?)?).ok().filter(|&millis| millis > 0);
                plan.timeout = Some(std::time::Duration::from_millis(
                    millis.ok_or("ERR FAILOVER timeout must be greater than 0")?,
                ));
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    ctx.engine.begin_handover(plan)?;
    out.ok();
    Ok(())
}

fn refuse_if_managed(ctx: &Ctx<'_>) -> Result {
    if ctx.engine.replication.managed {
        Err("ERR sentinels decide this node's role: use `baton failover` or SENTINEL FAILOVER")?;
    }
    Ok(())
}

fn role(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    ctx.engine.report_role(out);
    Ok(())
}

fn wait(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    if !ctx.engine.replication.is_primary() {
        Err(
            "ERR WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if a replica is configured to be writable (which is not the default) writes to replicas are just local and are not propagated.",
        )?;
    }
    let (wanted, timeout) = (args::int(args[1])?, args::timeout_millis(args[2], ctx.now())?);
    let offset = ctx.client().write_offset;
    ctx.engine.await_acknowledgements();
    let count = ctx.engine.replicas_at(offset);
    if count as i64 >= wanted || !ctx.may_block() {
        out.count(count);
        return Ok(());
    }
    if ctx.origin == Origin::Client {
        ctx.engine.request_acknowledgements();
    }
    ctx.block(Awaited::Acknowledgements, timeout);
    Ok(())
}

fn replconf(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (pairs, []) = args[1..].as_chunks() else { return Err(Error::SYNTAX) };
    let mut answer = String::from("OK");
    let mut introduction = ctx.client().introduction.clone().unwrap_or_default();
    for &[option, value] in pairs {
        match &*args::Keyword::new(option) {
            // They mean something only on a link, and are never answered.
            "ack" | "getack" => return Ok(()),
            "listening-port" => {
                introduction.port = args::int_in(value, 0..=u16::MAX.into())? as u16
            }
            "ip-address" => introduction.host = Some(address(value, b"1")?.host().to_owned()),
            "capa" => {
                introduction.takes_diskless |= is(value, "eof");
                introduction.takes_new_history |= is(value, "psync2");
            }
            "rdb-only" => introduction.snapshot_only = args::int_in(value, 0..=1)? == 1,
            "rdb-filter-only" if is(value, "functions") => introduction.functions_only = true,
            "rdb-filter-only" => {
                Err(format!("ERR Unsupported rdb-filter-only option: {}", args::shown(value)))?
            }
            // Whether the node has data is not known yet.
            "baton" if ctx.engine.persistence.loading => {
                Err("LOADING Redis is loading the dataset in memory")?
            }
            "baton" => {
                introduction.identity =
                    Some(args::shown(value).parse().map_err(|cause| format!("ERR {cause}"))?);
                let birth =
                    if ctx.engine.replication.was_born_empty() { " born-empty" } else { "" };
                answer = format!("OK {}{birth}", ctx.engine.node().control.identity());
            }
            _ => Err(format!("ERR Unrecognized REPLCONF option: {}", args::shown(option)))?,
        }
    }
    ctx.client().introduction = Some(introduction);
    out.status(answer);
    Ok(())
}

fn psync(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    if ctx.client().introduction.as_ref().is_some_and(|it| it.functions_only) {
        return send_functions(ctx, out);
    }
    // The wire names the first byte that the replica lacks, counting from 1.
    let next = args.get(2).map(|offset| args::int(offset)).transpose()?;
    let claim = next
        .and_then(|next| parse_position(args[1], next.saturating_sub(1).to_string().as_bytes()));
    if args.get(3).is_some_and(|word| is(word, "failover")) {
        refuse_if_managed(ctx)?;
        if ctx.engine.replication.is_primary() {
            Err("ERR PSYNC FAILOVER can't be sent to a master.")?;
        }
        if claim.map(|it| it.history)
            != ctx.engine.replication.resumable_position().map(|it| it.history)
        {
            Err("ERR PSYNC FAILOVER replid must match my replid.")?;
        }
        ctx.engine.declare_primary(None);
        ctx.engine.promote(HistoryId::random());
    }
    let feed = ctx.engine.admit_replica(ctx.client, next.is_some(), claim, out)?;
    ctx.hand_off(Handoff::Feed(Box::new(feed)));
    Ok(())
}

/// What `redis-cli --functions-rdb` asks for.
fn send_functions(ctx: &mut Ctx<'_>, out: &mut Reply) -> Result {
    let snapshot = ctx.engine.keyless_snapshot().map_err(|cause| format!("ERR {cause}"))?;
    out.raw(format!("${}\r\n", snapshot.len()).as_bytes());
    out.raw(&snapshot);
    ctx.client().closing = true;
    Ok(())
}
