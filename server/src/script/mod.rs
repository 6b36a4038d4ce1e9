//! Lua 5.1 scripts and function libraries.
//!
//! This module knows nothing of the engine: a running script reaches it through a [`Host`].
//! `EVAL` and functions each have an interpreter, so that flushing one leaves the other alone.

mod api;
mod cache;
mod context;
mod convert;
mod digest;
mod flags;
mod libraries;
mod lua;
mod readonly;
mod register;
mod sandbox;
mod stdlib;
mod vm;

use baton_proto::resp::Reply;

pub(crate) use cache::{Cache, declared_flags};
pub(crate) use context::{Host, KILLED};
pub(crate) use digest::Digest;
pub(crate) use flags::Flags;
pub(crate) use libraries::{Libraries, Library, Policy, Sender, Totals};
use vm::{Entry, Vm};
pub(crate) use vm::{Failure, Invocation};

#[derive(Default)]
pub(crate) struct Scripts {
    pub cache: Cache,
    pub libraries: Libraries,
}

/// A script or a function that is ready to run.
#[derive(Clone, Copy)]
pub(crate) struct Program {
    entry: Entry,
    /// `None` for a script without a shebang, which is judged command by command.
    pub flags: Option<Flags>,
}

impl Program {
    pub fn is_function(&self) -> bool {
        matches!(self.entry, Entry::Function(_))
    }

    /// Runs the program against `host`, and writes its result to `out` unless that is an error.
    ///
    /// The host holds the [`Scripts`] too, so the interpreter is taken out for the duration.
    pub fn run<H: Host + AsMut<Scripts>>(
        self,
        invocation: &Invocation,
        memory_limit: usize,
        host: &mut H,
        out: &mut Reply,
    ) -> Result<(), Failure> {
        let Some(mut vm) = self.home(host.as_mut()).take() else {
            return Err(Failure {
                text: b"ERR a script is already running".into(),
                counted: false,
            });
        };
        vm.limit_memory(memory_limit);
        let outcome = vm.run(self.entry, invocation, host, out);
        *self.home(host.as_mut()) = Some(vm);
        outcome
    }

    fn home(self, scripts: &mut Scripts) -> &mut Option<Box<Vm>> {
        if self.is_function() { &mut scripts.libraries.vm } else { &mut scripts.cache.vm }
    }
}
