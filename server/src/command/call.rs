//! Runs one admitted command, and accounts for it.

use baton_proto::resp::Reply;

use super::args::Args;
use super::spec::flag::{Flags, READ_ONLY};
use super::{Ctx, Origin, Registered, Result, gate, monitor};
use crate::engine::Engine;
use crate::engine::clients::ClientKey;
use crate::engine::clock::Tick;

impl<'a> Ctx<'a> {
    pub(super) fn new(
        engine: &'a mut Engine,
        client: ClientKey,
        command: &'static Registered,
        origin: Origin,
    ) -> Self {
        let db = engine.clients[client].session.db;
        Self {
            engine,
            client,
            command,
            origin,
            db,
            replicate_request: None,
            may_have_emptied: false,
            blocked: None,
            handoff: None,
        }
    }

    /// The role, memory and disk checks of the gate, for a command with `flags` that a script is
    /// about to run.
    pub(crate) fn admit(&self, flags: Flags) -> Result {
        if self.is_obeying() { Ok(()) } else { gate::check_state(self.engine, flags) }
    }

    /// Runs a command from inside a transaction or a script. Its arity must be right. An error is
    /// returned, and neither written to `out` nor counted among the error replies.
    pub(crate) fn call(
        &mut self,
        command: &'static Registered,
        args: Args<'_>,
        origin: Origin,
        out: &mut Reply,
    ) -> Result {
        self.engine.clock.read();
        let mut inner = Ctx { db: self.db, ..Ctx::new(self.engine, self.client, command, origin) };
        let result = inner.run(args, out);
        self.db = inner.db;
        result
    }

    /// If it returns an error, it has written nothing.
    pub(super) fn run(&mut self, args: Args<'_>, out: &mut Reply) -> Result {
        let (command, started, start) = (self.command, self.engine.clock.tick, out.len());
        let is_exec = command.name == "exec";
        if !is_exec {
            monitor::feed(self, args);
        }
        let result = (command.handler)(self, args, out);
        if result.is_err() {
            out.truncate(start);
        }
        if self.replicate_request == Some(true) {
            self.engine.replicate(Some(self.db), args);
        }
        if is_exec {
            monitor::feed(self, args);
        }
        // A script's reads are remembered one by one.
        if command.has(READ_ONLY)
            && self.client().session.tracking.is_some()
            && command.group != "scripting"
        {
            self.engine.remember_reads(self.client, command.keys.among(args).into_iter());
        }
        self.account(args, started, result.is_err(), is_exec);
        result
    }

    /// A command that blocks counts as one call, when it ends.
    fn account(&mut self, args: Args<'_>, started: Tick, failed: bool, is_exec: bool) {
        let micros = self.engine.clock.read().0.saturating_sub(started.0);
        let ended = u64::from(self.blocked.is_none());
        self.engine.stats.commands_processed += ended;
        let stats = &mut self.engine.stats.commands[self.command.id];
        stats.calls += ended;
        stats.micros += micros;
        stats.failed += u64::from(failed);
        if self.engine.is_slow(micros) && self.blocked.is_none() && !is_exec {
            let took = self.engine.clock.tick.since(started);
            self.engine.log_slow(self.client, &monitor::redact(self.command, args), took);
        }
    }
}
