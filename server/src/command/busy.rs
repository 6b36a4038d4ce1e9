//! Answers clients while a script that is over its time limit holds the engine.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use baton_proto::acl::{Context, Login};
use baton_proto::resp::Reply;
use parking_lot::Mutex;

use super::args::{Args, Keyword, is};
use super::{Error, Result, Transaction, gate, permission, scripting};
use crate::engine::Engine;
use crate::engine::clients::ClientKey;
use crate::node::Node;
use crate::script::Totals;

#[derive(Debug, Default)]
pub(crate) struct Busy {
    is_set: AtomicBool,
    script: Mutex<Option<LongScript>>,
}

/// The script that keeps the node busy.
#[derive(Debug)]
pub(crate) struct LongScript {
    /// The function's name, unless it was started by `EVAL`.
    pub(crate) function: Option<Vec<u8>>,
    pub(crate) request: Vec<Vec<u8>>,
    pub(crate) started: Instant,
    /// Once it has written, stopping it would leave its work half done.
    pub(crate) has_written: bool,
    pub(crate) killed: bool,
    pub(crate) libraries: Totals,
}

/// What a connection did while the engine was out of reach, and what it knew before.
#[derive(Debug, Default)]
pub(crate) struct Missed {
    pub(crate) login: Login,
    pub(crate) in_transaction: bool,
    ended_transaction: bool,
    refused_in_transaction: bool,
}

impl Busy {
    pub(crate) fn is_set(&self) -> bool {
        self.is_set.load(SeqCst)
    }

    /// Called from the script's own thread, which hands its other tasks to a new one.
    pub(crate) fn begin(&self, script: LongScript) {
        const TAKEOVER_LIMIT: Duration = Duration::from_secs(1);
        *self.script.lock() = Some(script);
        self.is_set.store(true, SeqCst);
        tokio::task::block_in_place(|| {
            let (done, taken_over) = std::sync::mpsc::sync_channel(1);
            tokio::spawn(async move { done.send(()) });
            let _ = taken_over.recv_timeout(TAKEOVER_LIMIT);
        });
    }

    /// Looks at the script's record, or changes it, if the node is busy.
    pub(crate) fn with_script<T>(&self, look: impl FnOnce(&mut LongScript) -> T) -> Option<T> {
        self.script.lock().as_mut().map(look)
    }

    pub(crate) fn end(&self) {
        self.is_set.store(false, SeqCst);
        *self.script.lock() = None;
    }
}

impl Missed {
    /// Answers one request. Returns false, with nothing done, if the script has ended.
    pub(crate) fn answer(&mut self, node: &Node, args: Args<'_>, out: &mut Reply) -> bool {
        let Some(result) = node.busy.with_script(|script| self.respond(node, script, args, out))
        else {
            return false;
        };
        if let Err(error) = result {
            self.refused_in_transaction |= self.in_transaction;
            out.error(error);
        }
        true
    }

    /// Brings the engine up to date with what was answered without it.
    pub(crate) fn replay(&mut self, engine: &mut Engine, client: ClientKey) {
        if std::mem::take(&mut self.ended_transaction) {
            engine.discard_transaction(client);
        }
        let session = &mut engine.clients[client].session;
        session.login.follow(&self.login);
        if self.in_transaction {
            let transaction = session.transaction.get_or_insert_with(Transaction::default);
            if std::mem::take(&mut self.refused_in_transaction) {
                transaction.doom();
            }
        }
    }

    fn respond(
        &mut self,
        node: &Node,
        script: &mut LongScript,
        args: Args<'_>,
        out: &mut Reply,
    ) -> Result {
        let family = if script.function.is_some() { "FUNCTION" } else { "SCRIPT" };
        let busy = format!(
            "BUSY Redis is busy running a script. You can only call {family} KILL or SHUTDOWN NOSAVE."
        );
        let command = node.commands.resolve(args)?;
        if node.acl.admits(&self.login) && command.takes(args.len()) {
            let verdict = node.acl.check(&self.login, &permission::request(command, args));
            verdict.inspect_err(|denial| node.acl.record(denial, Context::TopLevel, ""))?;
        }
        match (&command.full_name[..], &args[1..]) {
            ("auth", credentials @ ([_] | [_, _])) if !self.in_transaction => {
                self.login = node.acl.auth(credentials, String::new)?;
            }
            _ if !node.acl.admits(&self.login) => {
                return Err(gate::NO_AUTHENTICATION);
            }
            ("multi", []) if !self.in_transaction => self.in_transaction = true,
            (name @ ("exec" | "discard"), []) if self.in_transaction => {
                (self.in_transaction, self.refused_in_transaction, self.ended_transaction) =
                    (false, false, true);
                if name == "exec" {
                    Err(format!("EXECABORT Transaction discarded because of: {busy}"))?;
                }
            }
            _ if self.in_transaction => Err(busy)?,
            ("script|kill" | "function|kill", [_])
                if command.full_name.starts_with(&*Keyword::new(family.as_bytes())) =>
            {
                script.kill()?;
            }
            ("function|stats", [_]) if script.function.is_some() => {
                scripting::write_stats(Some(script), script.libraries, out);
                return Ok(());
            }
            ("shutdown", options) if options.iter().any(|option| is(option, "nosave")) => {
                node.exit.cancel()
            }
            _ => Err(busy)?,
        }
        out.ok();
        Ok(())
    }
}

impl LongScript {
    fn kill(&mut self) -> Result {
        if self.has_written {
            return Err(Error::fixed(
                "UNKILLABLE Sorry the script already executed write commands against the dataset. You can \
                 either wait the script termination or kill the server in a hard way using the SHUTDOWN \
                 NOSAVE command.",
            ));
        }
        self.killed = true;
        Ok(())
    }
}
