//! `MULTI`, `EXEC` and `WATCH`.

use baton_proto::acl::{Context, Denial, Reason};
use smallvec::SmallVec;

use crate::command::prelude::*;
use crate::command::{Origin, Registered, gate, permission};
use crate::engine::Engine;
use crate::engine::clients::ClientKey;
use crate::store::table;

const CONTROL: Flags = NO_SCRIPT | ANY_STATE;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("multi", 1, CONTROL | FAST | UNQUEUED, Keys::None, "", multi),
    Command::new("exec", 1, CONTROL | UNQUEUED, Keys::None, "", exec),
    Command::new("discard", 1, CONTROL | FAST | UNQUEUED, Keys::None, "", discard),
    Command::new("watch", -2, CONTROL | FAST | UNQUEUED, Keys::ALL, "key [key ...]", watch),
    Command::new("unwatch", 1, CONTROL | FAST, Keys::None, "", unwatch),
];

/// The commands queued since `MULTI`.
#[derive(Debug, Default)]
pub(crate) struct Transaction {
    /// Each command with its number of words.
    commands: Vec<(&'static Registered, usize)>,
    lengths: Vec<usize>,
    bytes: Vec<u8>,
    /// One of them was refused, so `EXEC` will be.
    doomed: bool,
}

impl Transaction {
    pub(crate) fn len(&self) -> usize {
        self.commands.len()
    }

    pub(crate) fn size(&self) -> usize {
        self.bytes.len() + size_of_val(&self.lengths[..]) + size_of_val(&self.commands[..])
    }

    /// What the gate must allow for all of the commands to run.
    pub(crate) fn flags(&self, engine: &Engine) -> Flags {
        self.requests().fold(ANY_STATE, |flags, (command, args)| {
            let own = gate::flags_for(engine, command, &args);
            (flags | own & (WRITE | READ_ONLY | DENY_OOM | MAY_REPLICATE)) & (own | !ANY_STATE)
        })
    }

    fn requests(&self) -> impl Iterator<Item = (&'static Registered, SmallVec<[&[u8]; 8]>)> {
        let mut rest = &self.bytes[..];
        let mut words = self.lengths.iter().filter_map(move |&len| rest.split_off(..len));
        let commands = self.commands.iter();
        commands.map(move |&(command, count)| (command, words.by_ref().take(count).collect()))
    }

    pub(crate) fn enqueue(
        &mut self,
        command: &'static Registered,
        args: Args<'_>,
        limit: usize,
    ) -> Result {
        if self.size() > limit {
            Err("ERR the transaction is larger than client-query-buffer-limit")?;
        }
        if !self.doomed {
            self.commands.push((command, args.len()));
            self.lengths.extend(args.iter().map(|arg| arg.len()));
            args.iter().for_each(|arg| self.bytes.extend_from_slice(arg));
        }
        Ok(())
    }

    pub(crate) fn doom(&mut self) {
        self.doomed = true;
    }
}

impl Engine {
    pub(crate) fn discard_transaction(&mut self, client: ClientKey) {
        self.clients[client].session.transaction = None;
        self.unwatch(client);
    }
}

fn multi(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    let transaction = &mut ctx.client().session.transaction;
    if transaction.is_some() {
        Err("ERR MULTI calls can not be nested")?;
    }
    *transaction = Some(Transaction::default());
    out.ok();
    Ok(())
}

fn exec(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    let transaction = ctx.client().session.transaction.take().ok_or("ERR EXEC without MULTI")?;
    let unchanged = ctx.engine.unwatch(ctx.client);
    if transaction.doomed {
        Err("EXECABORT Transaction discarded because of previous errors.")?;
    }
    if !unchanged {
        out.null_array();
        return Ok(());
    }
    let was_primary = ctx.engine.replication.is_primary();
    out.array(transaction.len());
    for (command, args) in transaction.requests() {
        // The gate has judged the transaction as a whole, and as in Redis a `REPLICAOF` in it does
        // not stop the rest. But no primary has those writes, so sentinels can't allow them.
        let role_changed = was_primary != ctx.engine.replication.is_primary();
        let mut admitted = Ok(());
        if role_changed && ctx.engine.replication.managed {
            admitted = ctx.admit(command.flags);
        } else if role_changed && was_primary && command.has(WRITE | MAY_REPLICATE) {
            ctx.engine.disown_history();
        }
        let admitted = admitted.and_then(|()| {
            permission::enforce(ctx.engine, ctx.client, command, &args, Context::Transaction)
                .map_err(no_longer_allowed)
        });
        match admitted.and_then(|()| ctx.call(command, &args, Origin::Transaction, out)) {
            Ok(()) => {}
            // What succeeded on the primary has to succeed here, or the two have diverged.
            Err(error) if ctx.is_obeying() => return Err(error),
            Err(error) => ctx.engine.stats.report(&error, out),
        }
    }
    Ok(())
}

fn no_longer_allowed(denial: Denial) -> Error {
    let what = match denial.reason {
        Reason::Key => "touch the specified keys",
        Reason::Channel => "access one of the channels used as arguments",
        Reason::Auth | Reason::Command => "execute the command or subcommand",
    };
    Error::new(format!(
        "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC \
         call. This command is no longer allowed for the following reason: no permission to {what}"
    ))
}

fn discard(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    ctx.client().session.transaction.as_ref().ok_or("ERR DISCARD without MULTI")?;
    ctx.engine.discard_transaction(ctx.client);
    out.ok();
    Ok(())
}

fn watch(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    if ctx.client().session.transaction.is_some() {
        Err("ERR WATCH inside MULTI is not allowed")?;
    }
    for key in &args[1..] {
        let alive = !ctx.expire_if_due(table::hash(key), key);
        ctx.engine.watch(ctx.client, ctx.db, key, alive);
    }
    out.ok();
    Ok(())
}

fn unwatch(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    ctx.engine.unwatch(ctx.client);
    out.ok();
    Ok(())
}
