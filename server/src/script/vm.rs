//! A sandboxed interpreter: compiles scripts, runs them, and words their failures for clients.

use std::ffi::CStr;
use std::time::Instant;

use baton_proto::resp::Reply;

use super::context::{Context, Host, Purpose, State};
use super::convert::{COUNTED, Replier};
use super::lua::{Frame, Handle, Lua, Raise, Slot, Stack, Value};
use super::register::Function;
use super::sandbox::{Globals, Sandbox};

/// Bounds the work of wording an error whose text a script chose.
const MAX_ERROR_BYTES: usize = 1 << 20;

pub(super) struct Vm {
    lua: Lua,
    state: State,
    sandbox: Sandbox,
    locate_error: Handle,
}

/// A compiled script or a library's function.
#[derive(Clone, Copy)]
pub(super) enum Entry {
    /// Finds its input in the globals `KEYS` and `ARGV`.
    Script(Handle),
    /// Takes its input as two arguments.
    Function(Handle),
}

/// One run of a script.
pub(crate) struct Invocation<'a> {
    /// The digest or the function's name, for errors.
    pub name: &'a str,
    pub keys: &'a [&'a [u8]],
    pub args: &'a [&'a [u8]],
}

/// An error that a script threw or returned.
pub(crate) struct Failure {
    /// Starts with a code, such as `ERR`.
    pub text: Vec<u8>,
    /// It came from a command, and the statistics have counted it there.
    pub counted: bool,
}

impl Vm {
    pub fn new() -> Box<Self> {
        let mut lua = Lua::new();
        let stack = &mut lua.stack();
        let installed = Sandbox::install(stack).and_then(|sandbox| {
            let locate_error = stack.push_native(locate_error)?;
            Ok((sandbox, stack.keep(locate_error)?))
        });
        let (sandbox, locate_error) =
            installed.expect("a new interpreter has room for the sandbox");
        Box::new(Self { lua, state: State::default(), sandbox, locate_error })
    }

    pub fn used_memory(&self) -> usize {
        self.lua.used_memory()
    }

    pub fn limit_memory(&mut self, bytes: usize) {
        self.lua.limit_memory(bytes);
    }

    pub fn compile(&mut self, source: &[u8], name: &CStr) -> Result<Handle, String> {
        let stack = &mut self.lua.stack();
        let compiled = stack.compile(source, name).and_then(|function| stack.keep(function));
        compiled.map_err(|error| String::from_utf8_lossy(&describe(stack, error)).into_owned())
    }

    pub fn release(&mut self, handle: Handle) {
        self.lua.stack().release(handle);
    }

    /// Runs the top level of a library, and adds what it registers to `functions`.
    pub fn load_library(
        &mut self,
        code: Handle,
        functions: &mut Vec<Function>,
        deadline: Option<Instant>,
    ) -> Result<(), Failure> {
        let stack = &mut self.lua.stack();
        let mut context = Context::new(&mut self.state, Purpose::Load { functions, deadline });
        let loaded = self
            .sandbox
            .show(stack, Globals::ForLoading)
            .and_then(|()| stack.push_handle(code))
            .and_then(|code| stack.call(code, None, &mut context));
        loaded.map_err(|error| Failure::new(stack, error))
    }

    /// Writes the result to `out`, unless that is an error.
    pub fn run(
        &mut self,
        entry: Entry,
        invocation: &Invocation,
        host: &mut dyn Host,
        out: &mut Reply,
    ) -> Result<(), Failure> {
        let used_before = self.used_memory();
        let stack = &mut self.lua.stack();
        let mut context = Context::new(&mut self.state, Purpose::Run(host));
        let start = out.len();
        let mut run = || {
            let handler = stack.push_handle(self.locate_error)?;
            let function = push_call(stack, &mut self.sandbox, entry, invocation)?;
            stack.call(function, Some(handler), &mut context)?;
            stack.truncate(function);
            if let Some(returned) = Failure::from_table(stack, function)? {
                return Ok(Err(returned));
            }
            Replier { out, protocol: context.protocol }.value(stack, function, 0).map(Ok)
        };
        let outcome = run().unwrap_or_else(|error| {
            out.truncate(start);
            let mut failure = Failure::new(stack, error);
            if let Some(Frame { source, line, .. }) = context.failed_at {
                let line = line.map_or(-1, i64::from);
                let place = format!(" script: {}, on {source}:{line}.", invocation.name);
                failure.text.extend(place.bytes());
            }
            Err(failure)
        });
        self.lua.tidy(used_before);
        outcome
    }
}

/// Pushes the function and its arguments, and returns the function's slot.
fn push_call(
    stack: &mut Stack,
    sandbox: &mut Sandbox,
    entry: Entry,
    invocation: &Invocation,
) -> Result<Slot, Raise> {
    let inputs = [("KEYS", invocation.keys), ("ARGV", invocation.args)];
    sandbox.show(stack, Globals::ForScripts)?;
    match entry {
        Entry::Script(function) => {
            let globals = stack.push_handle(sandbox.for_scripts)?;
            for (name, items) in inputs {
                // Stored before it is filled, so that the last script's input can be collected.
                let list = stack.push_table(items.len(), 0)?;
                stack.push_copy(list)?;
                stack.set_field(globals, name)?;
                fill(stack, list, items)?;
            }
            stack.push_handle(function)
        }
        Entry::Function(function) => {
            let function = stack.push_handle(function)?;
            for (_, items) in inputs {
                let list = stack.push_table(items.len(), 0)?;
                fill(stack, list, items)?;
            }
            Ok(function)
        }
    }
}

fn fill(stack: &mut Stack, list: Slot, items: &[&[u8]]) -> Result<(), Raise> {
    for (item, position) in items.iter().zip(1..) {
        stack.push_string(item)?;
        stack.set_item(list, position)?;
    }
    Ok(())
}

/// The message handler: notes the innermost line of Lua, and passes the error on.
fn locate_error(stack: &mut Stack, context: &mut Context) -> Result<usize, Raise> {
    context.failed_at = stack.frame(1).filter(|frame| frame.line.is_some()).or(stack.frame(2));
    Ok(1)
}

impl Failure {
    fn new(stack: &mut Stack, error: Raise) -> Self {
        if error == Raise::Thrown
            && let Ok(Some(failure)) = Self::from_table(stack, stack.top())
        {
            return failure;
        }
        Self { text: [b"ERR ", &describe(stack, error)[..]].concat(), counted: false }
    }

    /// Reads `{err = text}`.
    fn from_table(stack: &mut Stack, table: Slot) -> Result<Option<Self>, Raise> {
        if stack.get(table) != Value::Table {
            return Ok(None);
        }
        let mut failure = None;
        let field = stack.push_field(table, "err")?;
        if let Some(text) = stack.get(field).bytes().map(shorten) {
            let counted = stack.push_field(table, COUNTED)?;
            failure = Some(Self { text, counted: stack.get(counted) == Value::Bool(true) });
        }
        stack.truncate(field - 1);
        Ok(failure)
    }
}

fn describe(stack: &mut Stack, error: Raise) -> Vec<u8> {
    let top = stack.top();
    match error {
        Raise::Memory => b"not enough memory: Lua has reached 'lua-memory-limit'".to_vec(),
        Raise::Message(message) | Raise::Argument(_, message) => message.into(),
        Raise::Thrown => match stack.get(top) {
            Value::Nil => "nil".into(),
            Value::Bool(value) => value.to_string().into(),
            _ => shorten(stack.text(top).unwrap_or(b"unknown error")),
        },
    }
}

fn shorten(text: &[u8]) -> Vec<u8> {
    text[..text.len().min(MAX_ERROR_BYTES)].to_vec()
}
