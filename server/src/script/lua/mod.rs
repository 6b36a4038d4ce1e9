//! A safe face on Lua 5.1's C interface.
//!
//! mlua supplies the interpreter and the bindings, but its high-level API doesn't fit here: it
//! panics once 8,000 handles are alive, which one `redis.call` can cause; under a memory limit it
//! makes a protected call for every string; and scripts would catch its errors as userdata.
//!
//! Lua reports errors with `longjmp`, which must never cross a Rust frame that owns anything.
//! Three rules see to that:
//!
//! 1. While Rust code runs, the allocator refuses nothing. [`Stack`] checks the limit beforehand.
//! 2. [`Stack`] offers only raw access, with checked arguments, and scripts can't make userdata. So
//!    neither a metamethod nor a finalizer runs, and Lua code is entered only by a protected call.
//! 3. A [`Native`] returns its error. The trampoline throws it after the native's frames are gone.
#![allow(unsafe_code, reason = "the interpreter is a C library")]

mod arguments;
mod call;
mod heap;
mod stack;
#[cfg(test)]
mod tests;

use std::ffi::c_int;
use std::ptr::NonNull;

use mlua::ffi;

pub(super) use call::{Frame, Native, Raise};
use heap::Heap;
pub(super) use heap::MAX_MEMORY;
pub(super) use stack::{Handle, Slot, Stack, Value};

/// How many instructions run between two questions to the context whether to stop.
const INSTRUCTIONS_PER_POLL: c_int = 10_000;

const NEGLIGIBLE_MEMORY: usize = 1 << 20;

/// An interpreter with the base, table, string and math libraries.
pub(super) struct Lua {
    state: *mut ffi::lua_State,
    heap: NonNull<Heap>,
    /// The least memory in use since [`Lua::tidy`] last collected.
    live: usize,
}

// SAFETY: the state and the heap belong to this value alone, and neither is tied to a thread.
unsafe impl Send for Lua {}

impl Lua {
    pub fn new() -> Self {
        let heap = NonNull::from(Box::leak(Box::<Heap>::default()));
        // SAFETY: the heap outlives the state. Its allocator aborts instead of failing here, so the
        // state is not null and opening the libraries throws nothing.
        unsafe {
            let state = ffi::lua_newstate(heap::allocate, heap.as_ptr().cast());
            for open in
                [ffi::luaopen_base, ffi::luaopen_table, ffi::luaopen_string, ffi::luaopen_math]
            {
                ffi::lua_pushcfunction(state, open);
                ffi::lua_call(state, 0, 0);
            }
            Self { state, heap, live: 0 }
        }
    }

    /// The main thread's stack, empty.
    pub fn stack(&mut self) -> Stack<'_> {
        // SAFETY: the state is valid, and `&mut self` keeps any other `Stack` of it from existing.
        unsafe {
            ffi::lua_settop(self.state, 0);
            ffi::lua_sethook(
                self.state,
                Some(call::poll),
                ffi::LUA_MASKCOUNT,
                INSTRUCTIONS_PER_POLL,
            );
            Stack::new(self.state)
        }
    }

    pub fn used_memory(&self) -> usize {
        self.heap().used.get()
    }

    /// Values above [`MAX_MEMORY`] act as that.
    pub fn limit_memory(&mut self, bytes: usize) {
        self.heap().limit.set(bytes.min(MAX_MEMORY));
    }

    /// Collects garbage if there may be much. Lua waits until its memory has doubled, which can be
    /// past the limit, and would hold on to what one large script left until another comes.
    pub fn tidy(&mut self, used_before: usize) {
        let used = self.used_memory();
        self.live = self.live.min(used);
        let is_near_limit = used > self.live.midpoint(self.heap().limit.get());
        if is_near_limit || used > 2 * used_before + NEGLIGIBLE_MEMORY {
            self.stack().collect_garbage();
            self.live = self.used_memory();
        }
    }

    fn heap(&self) -> &Heap {
        // SAFETY: the heap lives until `drop`, and is only ever shared.
        unsafe { self.heap.as_ref() }
    }
}

impl Drop for Lua {
    fn drop(&mut self) {
        // SAFETY: both came from `new`, and the state, which uses the heap, goes first.
        unsafe {
            ffi::lua_close(self.state);
            drop(Box::from_raw(self.heap.as_ptr()));
        }
    }
}
