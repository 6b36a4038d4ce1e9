//! Runs a script against the engine, and decides what it may do there.
//!
//! A script with flags is judged as a whole before it starts. One without is judged command by
//! command, but only up to its first write: to refuse it later would leave its work half done.

use std::time::Instant;

use baton_proto::acl::Context;

use crate::command::busy::LongScript;
use crate::command::prelude::*;
use crate::command::{Origin, Registered, permission};
use crate::engine::Engine;
use crate::engine::clock::Tick;
use crate::script::{self, Digest, Host, Invocation, Program, Scripts};

/// If the request runs a script that has flags, the command flags that those amount to.
pub(in crate::command) fn declared(
    engine: &Engine,
    command: &Registered,
    args: Args<'_>,
) -> Option<Flags> {
    let Scripts { cache, libraries } = &engine.scripts;
    let declared = match command.name {
        "eval" | "eval_ro" => script::declared_flags(args[1]),
        "evalsha" | "evalsha_ro" => Digest::parse(args[1]).and_then(|it| cache.get(&it)?.flags),
        "fcall" | "fcall_ro" => libraries.get(args[1]).and_then(|program| program.flags),
        _ => None,
    };
    declared.map(as_command)
}

fn as_command(declared: script::Flags) -> Flags {
    let stale = if declared.contains(script::Flags::ALLOW_STALE) { STALE } else { 0 };
    if declared.contains(script::Flags::NO_WRITES) {
        stale | READ_ONLY
    } else if declared.contains(script::Flags::ALLOW_OOM) {
        stale | WRITE
    } else {
        stale | WRITE | DENY_OOM
    }
}

/// The keys and the other arguments of `COMMAND script count ...`.
pub(super) fn split_keys(request: Args<'_>, count: i64) -> Result<(Args<'_>, Args<'_>)> {
    let count = usize::try_from(count).map_err(|_| "ERR Number of keys can't be negative")?;
    let split = request[3..].split_at_checked(count);
    split.ok_or_else(|| "ERR Number of keys can't be greater than number of args".into())
}

pub(super) fn run(
    ctx: &mut Ctx<'_>,
    program: Program,
    invocation: &Invocation<'_>,
    request: Args<'_>,
    out: &mut Reply,
) -> Result {
    let whole = program.flags.map_or(0, as_command);
    if whole & WRITE != 0 && ctx.command.has(READ_ONLY) {
        Err("ERR Can not execute a script with write flag using *_ro command.")?;
    }
    // In a transaction, the gate may have seen another function of this name, or none.
    ctx.admit(whole)?;

    let (db, memory_limit) = (ctx.db, ctx.engine.config.lua_memory_limit);
    let mut running = Running {
        read_only: whole & READ_ONLY != 0 || ctx.command.has(READ_ONLY),
        admitted: program.flags.is_some(),
        has_written: false,
        started: ctx.engine.clock.tick,
        is_busy: false,
        is_function: program.is_function(),
        request,
        ctx,
    };
    let outcome = program.run(invocation, memory_limit, &mut running, out);
    if running.is_busy {
        ctx.engine.busy.end();
    }
    ctx.db = db;
    ctx.engine.effects.muted = Default::default();

    match outcome {
        Ok(()) => {}
        // An error that is returned gets counted, and this one has been.
        Err(failure) if failure.counted && !ctx.is_obeying() => {
            ctx.engine.stats.commands[ctx.command.id].failed += 1;
            out.error(failure.text);
        }
        Err(failure) => return Err(Error::new(failure.text)),
    }
    Ok(())
}

struct Running<'a, 'engine> {
    ctx: &'a mut Ctx<'engine>,
    request: Args<'a>,
    is_function: bool,
    read_only: bool,
    /// Its writes need no further check.
    admitted: bool,
    has_written: bool,
    started: Tick,
    /// It is over its time limit, and other clients are being told so.
    is_busy: bool,
}

impl Running<'_, '_> {
    fn execute(&mut self, args: Args<'_>, out: &mut Reply) -> Result {
        let command = self.ctx.engine.commands.resolve(args);
        let command = command.map_err(|_| "ERR Unknown Redis command called from script")?;
        if let Err(refusal) = self.admit(command, args) {
            self.ctx.engine.stats.commands[command.id].rejected += 1;
            return Err(refusal);
        }
        self.ctx.call(command, args, Origin::Script, out)
    }

    fn admit(&mut self, command: &Registered, args: Args<'_>) -> Result {
        if !command.takes(args.len()) {
            Err("ERR Wrong number of args calling Redis command from script")?;
        }
        if command.has(NO_SCRIPT) {
            Err("ERR This Redis command is not allowed from script")?;
        }
        permission::enforce(self.ctx.engine, self.ctx.client, command, args, Context::Script)
            .map_err(|denial| format!("ERR ACL failure in script: {}", denial.brief()))?;
        if !command.has(STALE) && self.ctx.admit(LOADING).is_err() {
            Err("ERR Can not execute the command on a stale replica")?;
        }
        if self.read_only && command.has(WRITE | MAY_REPLICATE) {
            Err("ERR Write commands are not allowed from read-only scripts.")?;
        }
        if command.has(WRITE) && !self.has_written {
            if !self.admitted {
                self.ctx.admit(command.flags)?;
            }
            self.begin_writing()?;
        }
        Ok(())
    }

    /// One lock decides between the first write and a kill, so a killed script has written nothing.
    fn begin_writing(&mut self) -> Result {
        let refuse_if_killed = |script: &mut LongScript| {
            script.has_written = !script.killed;
            script.killed
        };
        if self.is_busy && self.ctx.engine.busy.with_script(refuse_if_killed) == Some(true) {
            Err(format!("ERR {}", script::KILLED))?;
        }
        self.has_written = true;
        Ok(())
    }

    fn become_busy(&mut self) {
        let engine = &self.ctx.engine;
        let elapsed = engine.clock.tick.since(self.started);
        let family = if self.is_function { "FUNCTION" } else { "SCRIPT" };
        tracing::warn!(?elapsed, "a script is still running; {family} KILL may stop it");
        self.is_busy = true;
        engine.busy.begin(LongScript {
            function: self.is_function.then(|| self.request[1].to_vec()),
            request: self.request.iter().map(|arg| arg.to_vec()).collect(),
            started: Instant::now().checked_sub(elapsed).unwrap_or_else(Instant::now),
            // To kill a script from the primary would be to diverge from it.
            has_written: self.has_written || self.ctx.is_obeying(),
            killed: false,
            libraries: engine.scripts.libraries.totals(),
        });
    }
}

impl Host for Running<'_, '_> {
    fn call(&mut self, args: Args<'_>, out: &mut Reply) {
        if let Err(error) = self.execute(args, out) {
            self.ctx.engine.stats.report(&error, out);
        }
    }

    fn is_allowed(&self, args: Args<'_>) -> Option<bool> {
        let command =
            self.ctx.engine.commands.resolve(args).ok().filter(|it| it.takes(args.len()))?;
        Some(permission::judge(self.ctx.engine, self.ctx.client, command, args).is_ok())
    }

    fn set_replicated(
        &mut self,
        replicated: bool,
        logged: bool,
    ) -> std::result::Result<(), &'static str> {
        if !replicated && self.ctx.engine.replication.managed {
            return Err("Writes can't skip the replicas of a group that sentinels manage.");
        }
        // The file's position stands for all of the stream, so it keeps whatever is in that.
        let muted = &mut self.ctx.engine.effects.muted;
        (muted.stream, muted.aof) = (!replicated, !replicated && !logged);
        Ok(())
    }

    fn is_killed(&mut self) -> bool {
        let engine = &mut *self.ctx.engine;
        if self.is_busy {
            return engine.busy.with_script(|script| script.killed) == Some(true);
        }
        let limit = engine.config.busy_reply_threshold;
        if !limit.is_zero() && engine.clock.read().since(self.started) >= limit {
            self.become_busy();
        }
        false
    }
}

impl AsMut<Scripts> for Running<'_, '_> {
    fn as_mut(&mut self) -> &mut Scripts {
        &mut self.ctx.engine.scripts
    }
}
