//! Crossings between Rust and Lua: compiling, protected calls, natives and the errors they throw.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::mem;

use mlua::ffi;

use super::{Slot, Stack};
use crate::script::context::Context;

/// The lexer counts some lengths in an `int`.
const MAX_SOURCE_BYTES: usize = 256 << 20;

/// What Lua itself throws when the allocator refuses.
const NO_MEMORY: &str = "not enough memory";

/// A function that scripts can call. It returns how many values on top are its results.
pub(in crate::script) type Native = fn(&mut Stack, &mut Context) -> Result<usize, Raise>;

/// An error on its way into Lua, or out of it.
#[derive(Debug, PartialEq)]
pub(in crate::script) enum Raise {
    /// Thrown with the caller's position in front, as `error` does.
    Message(String),
    /// What is wrong with an argument.
    Argument(Slot, String),
    Memory,
    /// The value on top of the stack, as it is.
    Thrown,
}

impl<T: Into<String>> From<T> for Raise {
    fn from(message: T) -> Self {
        Self::Message(message.into())
    }
}

/// A function that is running.
pub(in crate::script) struct Frame {
    /// The name by which it was called.
    pub name: Option<String>,
    /// The chunk's name, such as `@user_script`.
    pub source: String,
    /// The chunk's name as messages show it.
    pub short_source: String,
    /// `None` in a native.
    pub line: Option<u32>,
}

impl Stack<'_> {
    /// Pushes `source` as a function. Bytecode is refused: Lua doesn't verify it.
    pub fn compile(&mut self, source: &[u8], name: &CStr) -> Result<Slot, Raise> {
        if source.starts_with(b"\x1b") || source.len() > MAX_SOURCE_BYTES {
            self.push_string("the chunk is binary or too large")?;
            return Err(Raise::Thrown);
        }
        self.reserve(source.len())?;
        // The parser doesn't protect the name from the collector. Strings are interned, so this does.
        let slot = self.push_string(name.to_bytes())?;
        self.push_nil()?;
        self.pop();
        self.heap.in_lua.set(true);
        // SAFETY: loading is protected, and there is room for its one result.
        let status = unsafe {
            ffi::luaL_loadbuffer(self.state, source.as_ptr().cast(), source.len(), name.as_ptr())
        };
        self.heap.in_lua.set(false);
        self.replace(slot)?;
        self.outcome(status).map(|()| slot)
    }

    /// Calls the value in `function` with those above it, and replaces them all with the results.
    /// `handler`, below it, sees an error before the stack is unwound.
    pub fn call(
        &mut self,
        function: Slot,
        handler: Option<Slot>,
        context: &mut Context,
    ) -> Result<(), Raise> {
        let arguments = self.top() as c_int - self.index(function)?;
        let handler = handler.filter(|&handler| handler < function).unwrap_or(0) as c_int;
        let outer = self.heap.context.replace((&raw mut *context).cast());
        self.heap.in_lua.set(true);
        // SAFETY: the call is protected, the slots exist, and `context` is borrowed until it ends.
        let status = unsafe { ffi::lua_pcall(self.state, arguments, ffi::LUA_MULTRET, handler) };
        self.heap.in_lua.set(false);
        self.heap.context.set(outer);
        self.outcome(status)
    }

    fn outcome(&mut self, status: c_int) -> Result<(), Raise> {
        if status == 0 {
            return Ok(());
        }
        if self.get(self.top()).bytes() != Some(NO_MEMORY.as_bytes()) {
            return Err(Raise::Thrown);
        }
        // Lua 5.1 doesn't collect when it runs out, so the garbage would fail what comes next too.
        self.pop();
        self.collect_garbage();
        Err(Raise::Memory)
    }

    pub fn push_native(&mut self, native: Native) -> Result<Slot, Raise> {
        self.push_nil()?;
        self.guard(native)
    }

    /// Replaces the library function on top with one that first runs `check` on the arguments. The
    /// function must not have upvalues. Where nil is on top, `check` is all there is to it.
    pub fn guard(&mut self, check: Native) -> Result<Slot, Raise> {
        self.index(self.top())?;
        // SAFETY: `push` has made room, and the stack then has the closure's two upvalues on top.
        self.push(1, |state| unsafe {
            ffi::lua_pushlightuserdata(state, check as *mut c_void);
            ffi::lua_pushcclosure(state, trampoline, 2);
        })
    }

    /// Level 0 is the running function, 1 its caller.
    pub fn frame(&self, level: u8) -> Option<Frame> {
        // SAFETY: the record is plain data, and Lua fills it with null or C strings.
        unsafe {
            let text = |text: *const c_char| {
                (!text.is_null()).then(|| CStr::from_ptr(text).to_string_lossy().into_owned())
            };
            let mut record: ffi::lua_Debug = mem::zeroed();
            if ffi::lua_getstack(self.state, level.into(), &mut record) == 0 {
                return None;
            }
            ffi::lua_getinfo(self.state, c"Sln".as_ptr(), &mut record);
            Some(Frame {
                name: text(record.name),
                source: text(record.source)?,
                short_source: text(record.short_src.as_ptr())?,
                line: record.currentline.try_into().ok(),
            })
        }
    }

    /// Leaves on top the value that a script would catch for `error`.
    pub fn push_error(&mut self, error: Raise) -> Result<Slot, Raise> {
        let at = match self.frame(1) {
            Some(Frame { short_source, line: Some(line), .. }) => {
                format!("{short_source}:{line}: ")
            }
            _ => String::new(),
        };
        let message = match error {
            Raise::Thrown if self.top() == 0 => return self.push_nil(),
            Raise::Thrown => return Ok(self.top()),
            Raise::Memory => NO_MEMORY.into(),
            Raise::Message(message) => at + &message,
            Raise::Argument(slot, message) => {
                let name = self.frame(0).and_then(|frame| frame.name).unwrap_or("?".into());
                format!("{at}bad argument #{slot} to '{name}' ({message})")
            }
        };
        // SAFETY: `push` has made room. The limit is not checked, so that this works when it's hit.
        self.push(0, |state| unsafe {
            ffi::lua_pushlstring(state, message.as_ptr().cast(), message.len());
        })
    }
}

/// Runs `body` for Lua. If that fails, leaves the error on top and returns `None`.
///
/// # Safety
///
/// Lua must have called the caller, with `state`, from within [`Stack::call`].
unsafe fn enter<T>(
    state: *mut ffi::lua_State,
    body: impl FnOnce(&mut Stack, &mut Context) -> Result<T, Raise>,
) -> Option<T> {
    // SAFETY: the `Stack` and the `Context` further up are borrowed by `call`, and not in use.
    let (mut stack, context) = unsafe {
        let stack = Stack::new(state);
        let context = &mut *stack.heap.context.get().cast::<Context>();
        (stack, context)
    };
    stack.heap.in_lua.set(false);
    let base = stack.top();
    let outcome = body(&mut stack, context).map_err(|error| {
        if error != Raise::Thrown {
            // Makes room for the message even if the arguments filled the stack.
            stack.truncate(base.min(ffi::LUA_MINSTACK as usize));
        }
        stack.push_error(error)
    });
    stack.heap.in_lua.set(true);
    outcome.ok()
}

unsafe extern "C-unwind" fn trampoline(state: *mut ffi::lua_State) -> c_int {
    // SAFETY: `guard` made this closure, with a `Native` as its second upvalue. Nothing in this
    // frame has a destructor, so Lua may jump over it.
    unsafe {
        let native: Native = mem::transmute(ffi::lua_touserdata(state, ffi::lua_upvalueindex(2)));
        match (enter(state, native), ffi::lua_tocfunction(state, ffi::lua_upvalueindex(1))) {
            (None, _) => ffi::lua_error(state),
            (Some(_), Some(guarded)) => guarded(state),
            (Some(results), None) => results.min(ffi::lua_gettop(state) as usize) as c_int,
        }
    }
}

/// The hook that lets a script be stopped.
pub(super) unsafe extern "C-unwind" fn poll(state: *mut ffi::lua_State, _: *mut ffi::lua_Debug) {
    // SAFETY: Lua calls hooks only while it runs code. Nothing in this frame has a destructor.
    unsafe {
        if enter(state, |stack, context| context.poll(stack)).is_none() {
            // From now on every instruction throws, so a loop around `pcall` can't carry on.
            ffi::lua_sethook(state, Some(poll), ffi::LUA_MASKCOUNT, 1);
            ffi::lua_error(state)
        }
    }
}
