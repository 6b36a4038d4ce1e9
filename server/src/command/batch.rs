//! Executes what one read brought, under one taking of the engine's lock.

use baton_proto::resp::{Inbox, Reply, Request};
use smallvec::SmallVec;

use super::args::{Args, is};
use super::gate::{self, Verdict};
use super::spec::Keys;
use super::spec::flag::*;
use super::{Ctx, Error, Handoff, Origin, Registered, Result, serve_blocked};
use crate::engine::Engine;
use crate::engine::clients::{ClientKey, ReplyMode};
use crate::store::table;

/// A batch ends early once its replies are this long, so that they can start on their way.
const ENOUGH_OUTPUT: usize = 64 * 1024;

/// One client's turn at the engine.
pub(crate) struct Batch<'a> {
    engine: &'a mut Engine,
    client: ClientKey,
    out: &'a mut Reply,
    progress: Progress,
}

/// What came of a batch, besides its replies.
#[derive(Default)]
pub(crate) struct Progress {
    /// The offset that must be confirmed before the replies are sent.
    pub(crate) barrier: u64,
    pub(crate) handoff: Option<Handoff>,
}

impl<'a> Batch<'a> {
    /// Runs the ready requests of `inbox`, until one has to wait.
    pub(crate) fn run(
        engine: &'a mut Engine,
        client: ClientKey,
        inbox: &mut Inbox,
        out: &'a mut Reply,
    ) -> Progress {
        engine.clients.current = Some(client);
        let mut batch = Self { engine, client, out, progress: Progress::default() };
        batch.collect_pushes();
        prefetch(batch.engine, client, inbox);
        let mut args = SmallVec::<[&[u8]; 16]>::new();
        let done = inbox.requests().take_while(|request| {
            args.clear();
            args.extend(request.args());
            batch.can_go_on() && batch.execute(&args)
        });
        let count = done.count();
        drop(args);
        inbox.consume(count);
        batch.engine.clients.current = None;
        batch.progress
    }

    fn can_go_on(&self) -> bool {
        let client = &self.engine.clients[self.client];
        client.blocked.is_none()
            && !client.closing
            && self.progress.handoff.is_none()
            && self.out.len() < ENOUGH_OUTPUT
    }

    /// Returns false if the request has to wait.
    fn execute(&mut self, args: Args<'_>) -> bool {
        self.engine.clock.begin_command();
        let reply_mode = self.engine.clients[self.client].session.reply_mode;
        let command = self.engine.commands.resolve(args);
        let known = command.as_ref().ok().copied();
        let admitted = command.and_then(|command| self.admit(command, args));
        // The gate may have evicted a key that the client tracks.
        self.collect_pushes();
        let start = self.out.len();
        let client = &mut self.engine.clients[self.client];
        client.postponed = matches!(admitted, Ok(None));
        client.last_active = self.engine.clock.tick;
        client.last_command = known;
        match admitted {
            Ok(None) => return false,
            Ok(Some((command, flags))) => self.dispatch(command, flags, args),
            Err(error) => self.reject(known, args, error),
        }
        self.finish(known, start, reply_mode);
        true
    }

    fn admit(
        &mut self,
        command: &'static Registered,
        args: Args<'_>,
    ) -> Result<Option<(&'static Registered, Flags)>> {
        if !command.takes(args.len()) {
            return Err(Error::arity(&command.full_name));
        }
        let flags = match &self.engine.clients[self.client].session.transaction {
            Some(transaction) if command.name == "exec" => transaction.flags(self.engine),
            _ => gate::flags_for(self.engine, command, args),
        };
        let verdict = gate::check(self.engine, self.client, command, args, flags)?;
        Ok((verdict == Verdict::Run).then_some((command, flags)))
    }

    fn dispatch(&mut self, command: &'static Registered, flags: Flags, args: Args<'_>) {
        let limit = self.engine.config.client_query_buffer_limit;
        if let Some(transaction) = &mut self.engine.clients[self.client].session.transaction
            && !command.has(UNQUEUED)
        {
            return match transaction.enqueue(command, args, limit) {
                Ok(()) => self.out.status("QUEUED"),
                Err(error) => self.reject(Some(command), args, error),
            };
        }
        let mut ctx = Ctx::new(self.engine, self.client, command, Origin::Client);
        let result = ctx.run(args, self.out);
        let Ctx { db, blocked, handoff, .. } = ctx;
        self.engine.clients[self.client].session.db = db;
        self.progress.handoff = handoff;
        if let Err(error) = result {
            self.engine.stats.report(&error, self.out);
        }
        if let Some(mut blocked) = blocked {
            if blocked.args.is_empty() {
                blocked.args = args.iter().map(|arg| arg.to_vec()).collect();
            }
            self.engine.block(self.client, *blocked);
        }
        let wrote = self.engine.commit();
        if wrote {
            self.engine.clients[self.client].write_offset = self.engine.replication.offset();
        }
        if self.engine.replication.managed {
            self.raise_barrier(command, if wrote { WRITE } else { flags }, args);
        }
    }

    /// Makes the replies wait for every write that the command may have seen.
    fn raise_barrier(&mut self, command: &Registered, flags: Flags, args: Args<'_>) {
        let effects = &self.engine.effects;
        let seen = match command.keys {
            // Whatever its commands are, `EXEC` shows whether a watched key has changed.
            _ if flags & (LOADING | BLIND) != 0 && command.name != "exec" => 0,
            keys @ Keys::Range(..) if flags & READ_ONLY != 0 => keys
                .among(args)
                .iter()
                .map(|key| effects.last_write_to(table::hash(key)))
                .max()
                .unwrap_or(0),
            _ => effects.last_write(),
        };
        self.progress.barrier = self.progress.barrier.max(seen);
    }

    fn reject(&mut self, command: Option<&Registered>, args: Args<'_>, mut error: Error) {
        if is(args[0], "post") || is(args[0], "host:") {
            tracing::warn!(
                "closing a connection that sent an HTTP request: a web page may be aimed at this port"
            );
            self.engine.clients[self.client].closing = true;
            return;
        }
        if let Some(command) = command {
            self.engine.stats.commands[command.id].rejected += 1;
        }
        if command.is_some_and(|command| command.name == "exec") {
            self.engine.discard_transaction(self.client);
            let cause = error.to_string();
            let cause = cause.strip_prefix("ERR ").unwrap_or(&cause);
            error = format!("EXECABORT Transaction discarded because of: {cause}").into();
        } else if let Some(transaction) = &mut self.engine.clients[self.client].session.transaction
        {
            transaction.doom();
        }
        self.engine.stats.report(&error, self.out);
    }

    /// Applies the modes that last for one command, and delivers what the command has set off.
    fn finish(&mut self, command: Option<&Registered>, start: usize, mode_before: ReplyMode) {
        let session = &mut self.engine.clients[self.client].session;
        let named = |name| command.is_some_and(|command| command.full_name == name);
        // Confirmations of subscriptions are pushes, which `CLIENT REPLY` leaves alone.
        if session.reply_mode != ReplyMode::On
            && !command.is_some_and(|it| it.has(PUBSUB) && it.has(SUBSCRIBED))
        {
            self.out.truncate(start);
        }
        if mode_before == ReplyMode::SkipNext
            && !named("client|reply")
            && session.reply_mode == mode_before
        {
            session.reply_mode = ReplyMode::On;
        }
        if let Some(tracking) = &mut session.tracking
            && session.transaction.is_none()
            && !named("client|caching")
        {
            tracking.exception = false;
        }
        serve_blocked(self.engine);
        self.collect_pushes();
    }

    fn collect_pushes(&mut self) {
        let pushes = &mut self.engine.clients[self.client].pushes;
        if !pushes.is_empty() {
            self.out.append(pushes);
            self.progress.barrier = self.engine.effects.last_write();
        }
    }
}

/// Runs one command of a replication stream, which no gate stops. Its reply goes to `scratch`.
pub(crate) fn obey(
    engine: &mut Engine,
    client: ClientKey,
    args: Args<'_>,
    scratch: &mut Reply,
) -> Result {
    engine.clock.begin_command();
    let command = engine.commands.resolve_replicated(args)?;
    if !command.takes(args.len()) {
        return Err(Error::arity(&command.full_name));
    }
    if !belongs_in_stream(command) {
        Err("ERR this command has no place in a replication stream")?;
    }
    engine.clients[client].last_command = Some(command);
    if let Some(transaction) = &mut engine.clients[client].session.transaction
        && !command.has(UNQUEUED)
    {
        return transaction.enqueue(command, args, usize::MAX);
    }
    engine.clients.current = Some(client);
    let mut ctx = Ctx::new(engine, client, command, Origin::Client);
    let result = ctx.run(args, scratch);
    engine.clients[client].session.db = ctx.db;
    scratch.truncate(0);
    engine.commit();
    serve_blocked(engine);
    engine.clients.current = None;
    result
}

/// A stream changes data. It has no say over the node, its role or its clients.
fn belongs_in_stream(command: &Registered) -> bool {
    // Redis 6 and older also pass on changes to their script cache.
    const OTHERS: [&str; 6] = ["select", "multi", "exec", "ping", "script|load", "script|flush"];
    command.has(WRITE | MAY_REPLICATE) || OTHERS.contains(&&*command.full_name)
}

/// In a large keyspace most of a command's time goes to two cache misses. Taking them for the
/// whole batch at once lets them overlap.
pub(crate) fn prefetch(engine: &Engine, client: ClientKey, inbox: &Inbox) {
    let (requests, client) = (inbox.requests(), &engine.clients[client]);
    if requests.len() > 1 && client.blocked.is_none() {
        engine.store[client.session.db].prefetch(requests.filter_map(likely_key));
    }
}

/// Nearly every command has its key first. A script has it after the number of keys.
fn likely_key(request: Request<'_>) -> Option<&[u8]> {
    let name = request.arg(0)?;
    request.arg(if is(name, "evalsha") || is(name, "fcall") { 3 } else { 1 })
}
