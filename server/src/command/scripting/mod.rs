//! Scripts and functions: the commands. The interpreter is in [`crate::script`].

mod eval;
mod function;
mod run;

pub(super) use function::write_stats;
pub(super) use run::declared;

use crate::command::prelude::*;

/// What a script really may do depends on its own flags: see [`declared`].
const RUNS: Flags = NO_SCRIPT | STALE | MAY_REPLICATE;
const READS: Flags = NO_SCRIPT | STALE | READ_ONLY;
const LOADS: Flags = NO_SCRIPT | WRITE | DENY_OOM;
const KEYS: Keys = Keys::counted(2);

const EVAL: &str = "script numkeys [key ...] [arg ...]";
const EVALSHA: &str = "sha1 numkeys [key ...] [arg ...]";
const FCALL: &str = "function numkeys [key ...] [arg ...]";

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("eval", -3, RUNS, KEYS, EVAL, eval::eval),
    Command::new("eval_ro", -3, READS, KEYS, EVAL, eval::eval),
    Command::new("evalsha", -3, RUNS, KEYS, EVALSHA, eval::evalsha),
    Command::new("evalsha_ro", -3, READS, KEYS, EVALSHA, eval::evalsha),
    Command::new("fcall", -3, RUNS, KEYS, FCALL, function::fcall),
    Command::new("fcall_ro", -3, READS, KEYS, FCALL, function::fcall),
    Command::container("script", &[
        Command::new("debug", 3, NO_SCRIPT, Keys::None, "NO", eval::debug),
        Command::new("exists", -3, NO_SCRIPT | BLIND, Keys::None, "sha1 [sha1 ...]", eval::exists),
        Command::new("flush", -2, NO_SCRIPT | BLIND, Keys::None, "[ASYNC|SYNC]", eval::flush),
        Command::new("kill", 2, NO_SCRIPT, Keys::None, "", kill),
        Command::new("load", 3, NO_SCRIPT | STALE | BLIND, Keys::None, "script", eval::load),
        Command::HELP,
    ]),
    Command::container("function", &[
        Command::new("delete", 3, NO_SCRIPT | WRITE, Keys::None, "library", function::delete),
        Command::new("dump", 2, NO_SCRIPT, Keys::None, "", function::dump),
        Command::new("flush", -2, NO_SCRIPT | WRITE, Keys::None, "[ASYNC|SYNC]", function::flush),
        Command::new("kill", 2, NO_SCRIPT, Keys::None, "", kill),
        Command::new("list", -2, NO_SCRIPT, Keys::None, "[LIBRARYNAME pattern] [WITHCODE]", function::list),
        Command::new("load", -3, LOADS, Keys::None, "[REPLACE] code", function::load),
        Command::new("restore", -3, LOADS, Keys::None, "payload [FLUSH|APPEND|REPLACE]", function::restore),
        Command::new("stats", 2, NO_SCRIPT, Keys::None, "", function::stats),
        Command::HELP,
    ]),
];

/// A running script holds the engine, so a request that gets here has none to kill.
fn kill(_: &mut Ctx<'_>, _: Args<'_>, _: &mut Reply) -> Result {
    Err("NOTBUSY No scripts in execution right now.".into())
}
