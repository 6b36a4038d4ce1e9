//! The one place that decides whether a command may run: for plain commands, transactions and
//! scripts alike. Checks come in Redis's order, so that a request with two faults gets its error.

use baton_proto::acl::Context;

use super::args::Args;
use super::spec::flag::*;
use super::{Error, Registered, Result, permission, scripting};
use crate::engine::Engine;
use crate::engine::clients::ClientKey;

pub(super) const NO_AUTHENTICATION: Error = Error::fixed("NOAUTH Authentication required.");
const READ_ONLY_REPLICA: Error =
    Error::fixed("READONLY You can't write against a read only replica.");
const UNCONFIRMED_ROLE: Error = Error::fixed(
    "MASTERDOWN This node is not in touch with its group's primary. Ask the sentinels.",
);
const DEBUG_IS_OFF: Error = Error::fixed(
    "ERR DEBUG command not allowed. If the enable-debug-command option is set to \"local\", you can \
     run it from a local connection, otherwise you need to set this option in the configuration \
     file, and then restart the server.",
);

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Run,
    /// Try again when [`crate::replication::Oversight::admission`] changes.
    Wait,
}

/// The flags by which a request is judged. A script can declare its own.
pub(super) fn flags_for(engine: &Engine, command: &Registered, args: Args<'_>) -> Flags {
    // Every command that runs a script has this flag, and no command on the fast path does.
    let declared = command.has(NO_SCRIPT).then(|| scripting::declared(engine, command, args));
    declared.flatten().unwrap_or(command.flags)
}

/// Judges a client's request. `flags` are its own, or for `EXEC` those of its transaction.
pub(super) fn check(
    engine: &mut Engine,
    key: ClientKey,
    command: &Registered,
    args: Args<'_>,
    flags: Flags,
) -> Result<Verdict> {
    let client = &engine.clients[key];
    let is_queued = client.session.transaction.is_some() && !command.has(UNQUEUED);
    let is_subscriber = !client.pushes.is_resp3() && client.session.subscriptions.any();
    if command.full_name.starts_with("debug")
        && !engine.config.enable_debug_command.permits(client.handle.ends.is_local())
    {
        return Err(DEBUG_IS_OFF);
    }
    if !client.session.login.is_unrestricted() {
        check_user(engine, key, command, args)?;
    }
    if is_queued && command.has(NO_MULTI) {
        Err("ERR Command not allowed inside a transaction")?;
    }
    if engine.config.maxmemory > 0 || engine.eviction.exhausted {
        engine.evict();
    }
    // A queue takes memory whatever is in it.
    check_state(engine, if is_queued { flags | DENY_OOM } else { flags })?;
    if is_subscriber && !command.has(SUBSCRIBED) {
        Err(format!(
            "ERR Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context",
            command.full_name
        ))?;
    }
    let writes = flags & (WRITE | MAY_REPLICATE) != 0;
    // A script that may start on stale data must still not read on a primary that was replaced.
    let reads = flags & STALE == 0 || flags & READ_ONLY != 0;
    let needs_lease = engine.replication.is_primary() && (writes || reads);
    if needs_lease && !engine.oversight.holds_lease(engine.clock.tick) {
        return match (engine.oversight.lease_is_lost(), writes) {
            (false, _) => Ok(Verdict::Wait),
            (true, true) => Err(READ_ONLY_REPLICA),
            (true, false) => Err(UNCONFIRMED_ROLE),
        };
    }
    let paused = engine.all_is_paused()
        || (writes && (engine.writes_are_paused() || engine.persistence.aof.is_behind()));
    Ok(if paused { Verdict::Wait } else { Verdict::Run })
}

#[inline(never)]
fn check_user(engine: &Engine, key: ClientKey, command: &Registered, args: Args<'_>) -> Result {
    let session = &engine.clients[key].session;
    if !engine.acl.admits(&session.login) && !command.has(NO_AUTH) {
        return Err(NO_AUTHENTICATION);
    }
    let context = session.transaction.as_ref().map_or(Context::TopLevel, |_| Context::Transaction);
    Ok(permission::enforce(engine, key, command, args, context)?)
}

/// The checks that depend on the node alone.
pub(super) fn check_state(engine: &Engine, flags: Flags) -> Result {
    let replication = &engine.replication;
    if flags & DENY_OOM != 0 && engine.eviction.exhausted {
        Err("OOM command not allowed when used memory > 'maxmemory'.")?;
    }
    if flags & WRITE != 0 {
        engine.check_disk()?;
        if replication.is_primary() && engine.is_short_of_replicas() {
            Err("NOREPLICAS Not enough good replicas to write.")?;
        }
        if !replication.is_primary() && engine.is_read_only_as_replica() {
            return Err(READ_ONLY_REPLICA);
        }
    }
    if flags & LOADING == 0 && engine.persistence.loading {
        Err("LOADING Redis is loading the dataset in memory")?;
    }
    if flags & STALE == 0 && !replication.is_primary() {
        if replication.is_fenced() {
            return Err(UNCONFIRMED_ROLE);
        }
        if !engine.config.replica_serve_stale_data && !replication.link_is_up() {
            Err(
                "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.",
            )?;
        }
    }
    Ok(())
}
