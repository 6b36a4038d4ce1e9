//! What a native can reach besides Lua's stack.

use std::time::Instant;

use baton_proto::resp::{Protocol, Reply};

use super::convert::throw;
use super::lua::{Frame, Raise, Stack};
use super::register::Function;
use super::stdlib::json;
use super::stdlib::random::Random;

pub(crate) const KILLED: &str = "Script killed by user with SCRIPT KILL...";

/// The node, as a running script sees it.
pub(crate) trait Host {
    /// Runs a command, or writes why the script may not.
    fn call(&mut self, args: &[&[u8]], out: &mut Reply);

    /// Whether the caller's user may make the request. `None` if it is no valid command.
    fn is_allowed(&self, args: &[&[u8]]) -> Option<bool>;

    /// Whether the writes that follow reach the replicas, and the append-only file.
    fn set_replicated(&mut self, replicated: bool, logged: bool) -> Result<(), &'static str>;

    /// Asked often while the script runs. Once true, it stays true.
    fn is_killed(&mut self) -> bool;
}

/// What an interpreter's natives keep from one script to the next.
#[derive(Default)]
pub(super) struct State {
    pub random: Random,
    pub json: json::Options,
    /// The reply to the last `redis.call`, kept for its allocation.
    pub reply: Reply,
}

pub(super) struct Context<'a> {
    pub state: &'a mut State,
    pub purpose: Purpose<'a>,
    /// What `redis.setresp` chose.
    pub protocol: Protocol,
    /// Where the error that ended the script was thrown.
    pub failed_at: Option<Frame>,
}

pub(super) enum Purpose<'a> {
    Run(&'a mut dyn Host),
    /// The top level of a library is running.
    Load {
        functions: &'a mut Vec<Function>,
        deadline: Option<Instant>,
    },
}

impl<'a> Context<'a> {
    pub fn new(state: &'a mut State, purpose: Purpose<'a>) -> Self {
        Self { state, purpose, protocol: Protocol::Resp2, failed_at: None }
    }

    /// Throws if the script must stop.
    pub fn poll(&mut self, stack: &mut Stack) -> Result<(), Raise> {
        let (stop, why) = match &mut self.purpose {
            Purpose::Run(host) => (host.is_killed(), KILLED),
            Purpose::Load { deadline, .. } => (
                deadline.is_some_and(|deadline| Instant::now() > deadline),
                "FUNCTION LOAD timeout",
            ),
        };
        if stop { Err(throw(stack, why)) } else { Ok(()) }
    }
}

impl Purpose<'_> {
    pub fn host(&mut self) -> Result<&mut dyn Host, Raise> {
        match self {
            Self::Run(host) => Ok(*host),
            Self::Load { .. } => Err("not available while a library is loading".into()),
        }
    }
}
