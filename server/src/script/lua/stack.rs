//! Values on the interpreter's stack. Nothing here runs Lua code or lets Lua throw.

use std::ffi::c_int;
use std::{ptr, slice};

use mlua::ffi::{self, LUA_GLOBALSINDEX, LUA_REGISTRYINDEX};

use super::Raise;
use super::heap::Heap;

/// A position on the stack, from 1. In a native, the arguments come first.
pub(in crate::script) type Slot = usize;

/// A table's size is only a hint, and must not cause a large allocation before the values exist.
const MAX_SIZE_HINT: usize = 1 << 16;

/// What a slot holds. A slot above the top reads as `Nil`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::script) enum Value<'a> {
    Nil,
    Bool(bool),
    Number(f64),
    String(&'a [u8]),
    Table,
    Function,
    Thread,
    /// `cjson.null`, the only userdata that a script can get.
    Null,
}

/// Keeps a value alive between calls, until it is passed to [`Stack::release`].
#[derive(Debug, Clone, Copy)]
pub(in crate::script) struct Handle(c_int);

/// The stack of the running native, or of an idle interpreter.
pub(in crate::script) struct Stack<'lua> {
    pub(super) state: *mut ffi::lua_State,
    pub(super) heap: &'lua Heap,
}

impl Stack<'_> {
    /// # Safety
    ///
    /// `state` must be a thread of a [`Lua`](super::Lua) that stays valid, and that nothing else
    /// uses, for as long as the result is.
    pub(super) unsafe fn new(state: *mut ffi::lua_State) -> Self {
        let mut heap = ptr::null_mut();
        // SAFETY: the allocator of a `Lua` has its `Heap` as user data.
        unsafe {
            ffi::lua_getallocf(state, &mut heap);
            Self { state, heap: &*heap.cast() }
        }
    }

    pub fn top(&self) -> Slot {
        // SAFETY: the state is valid.
        unsafe { ffi::lua_gettop(self.state) as Slot }
    }

    /// Pops everything above `top`.
    pub fn truncate(&mut self, top: Slot) {
        // SAFETY: the stack only shrinks.
        unsafe { ffi::lua_settop(self.state, top.min(self.top()) as c_int) }
    }

    pub fn pop(&mut self) {
        self.truncate(self.top().saturating_sub(1));
    }

    pub fn get(&self, slot: Slot) -> Value<'_> {
        let Ok(index) = self.index(slot) else { return Value::Nil };
        // SAFETY: the index is valid, and each value is read as its own type. A string stays alive
        // while it is on the stack, which can't change while `self` is borrowed.
        unsafe {
            match ffi::lua_type(self.state, index) {
                ffi::LUA_TNIL => Value::Nil,
                ffi::LUA_TBOOLEAN => Value::Bool(ffi::lua_toboolean(self.state, index) != 0),
                ffi::LUA_TNUMBER => Value::Number(ffi::lua_tonumber(self.state, index)),
                ffi::LUA_TSTRING => {
                    let mut len = 0;
                    let start = ffi::lua_tolstring(self.state, index, &mut len);
                    Value::String(slice::from_raw_parts(start.cast(), len))
                }
                ffi::LUA_TTABLE => Value::Table,
                ffi::LUA_TFUNCTION => Value::Function,
                ffi::LUA_TTHREAD => Value::Thread,
                _ => Value::Null,
            }
        }
    }

    /// A number, or a string that Lua reads as one.
    pub fn number(&self, slot: Slot) -> Option<f64> {
        let index = self.index(slot).ok()?;
        // SAFETY: the index is valid, and neither call changes the value.
        unsafe {
            (ffi::lua_isnumber(self.state, index) != 0)
                .then(|| ffi::lua_tonumber(self.state, index))
        }
    }

    /// A string. As in Lua's own functions, a number in `slot` first becomes one.
    pub fn text(&mut self, slot: Slot) -> Option<&[u8]> {
        if let (Value::Number(_), Ok(index)) = (self.get(slot), self.index(slot)) {
            // SAFETY: the index is valid.
            unsafe { ffi::lua_tolstring(self.state, index, ptr::null_mut()) };
        }
        self.get(slot).bytes()
    }

    pub fn push_nil(&mut self) -> Result<Slot, Raise> {
        // SAFETY: `push` has made room.
        self.push(0, |state| unsafe { ffi::lua_pushnil(state) })
    }

    pub fn push_bool(&mut self, value: bool) -> Result<Slot, Raise> {
        // SAFETY: `push` has made room.
        self.push(0, |state| unsafe { ffi::lua_pushboolean(state, value.into()) })
    }

    pub fn push_number(&mut self, value: f64) -> Result<Slot, Raise> {
        // SAFETY: `push` has made room.
        self.push(0, |state| unsafe { ffi::lua_pushnumber(state, value) })
    }

    pub fn push_null(&mut self) -> Result<Slot, Raise> {
        // SAFETY: `push` has made room.
        self.push(0, |state| unsafe { ffi::lua_pushlightuserdata(state, ptr::null_mut()) })
    }

    pub fn push_string(&mut self, value: impl AsRef<[u8]>) -> Result<Slot, Raise> {
        let value = value.as_ref();
        // SAFETY: `push` has made room, and Lua copies the bytes.
        self.push(value.len(), |state| unsafe {
            ffi::lua_pushlstring(state, value.as_ptr().cast(), value.len());
        })
    }

    /// A new table with room for about `items` in sequence and `fields` under other keys.
    pub fn push_table(&mut self, items: usize, fields: usize) -> Result<Slot, Raise> {
        let [items, fields] = [items, fields].map(|hint| hint.min(MAX_SIZE_HINT) as c_int);
        // SAFETY: `push` has made room, and the sizes are small.
        self.push(1, |state| unsafe { ffi::lua_createtable(state, items, fields) })
    }

    pub fn push_copy(&mut self, slot: Slot) -> Result<Slot, Raise> {
        let Ok(index) = self.index(slot) else { return self.push_nil() };
        // SAFETY: `push` has made room, and the index is valid.
        self.push(0, |state| unsafe { ffi::lua_pushvalue(state, index) })
    }

    /// The table of globals.
    pub fn push_globals(&mut self) -> Result<Slot, Raise> {
        // SAFETY: `push` has made room.
        self.push(0, |state| unsafe { ffi::lua_pushvalue(state, LUA_GLOBALSINDEX) })
    }

    /// A table that scripts can't reach. Its integer keys belong to [`Handle`]s.
    pub fn push_registry(&mut self) -> Result<Slot, Raise> {
        // SAFETY: `push` has made room.
        self.push(0, |state| unsafe { ffi::lua_pushvalue(state, LUA_REGISTRYINDEX) })
    }

    pub fn push_handle(&mut self, handle: Handle) -> Result<Slot, Raise> {
        // SAFETY: `push` has made room, and the registry is a table.
        self.push(0, |state| unsafe { ffi::lua_rawgeti_(state, LUA_REGISTRYINDEX, handle.0) })
    }

    /// Pushes `table[position]`.
    pub fn push_item(&mut self, table: Slot, position: usize) -> Result<Slot, Raise> {
        let table = self.table(table)?;
        let position = c_int::try_from(position).map_err(|_| Raise::Memory)?;
        // SAFETY: `push` has made room, and `table` is one.
        self.push(0, |state| unsafe { ffi::lua_rawgeti_(state, table, position) })
    }

    /// Pushes `table[name]`.
    pub fn push_field(&mut self, table: Slot, name: &str) -> Result<Slot, Raise> {
        self.push_string(name)?;
        self.look_up(table)
    }

    /// Replaces the key on top with its value in `table`.
    pub fn look_up(&mut self, table: Slot) -> Result<Slot, Raise> {
        let table = self.table(table)?;
        // SAFETY: `table` is one, so the stack is not empty.
        unsafe { ffi::lua_rawget_(self.state, table) };
        Ok(self.top())
    }

    /// Replaces the key on top, at first nil, with the next key and its value. At the end it only
    /// pops the key, and returns `None`.
    pub fn next(&mut self, table: Slot) -> Result<Option<(Slot, Slot)>, Raise> {
        let (index, key) = (self.table(table)?, self.top());
        self.push_copy(key)?;
        let value = self.look_up(table)?;
        let is_lost = self.get(key) != Value::Nil && self.get(value) == Value::Nil;
        self.pop();
        if is_lost {
            return Err("invalid key to 'next'".into());
        }
        // SAFETY: the key is nil or in the table, and there just was room for one more value.
        Ok((unsafe { ffi::lua_next(self.state, index) } != 0).then_some((key, value)))
    }

    /// Pops a value into `table[position]`.
    pub fn set_item(&mut self, table: Slot, position: usize) -> Result<(), Raise> {
        self.reserve(1)?;
        let table = self.table(table)?;
        let position = c_int::try_from(position).map_err(|_| Raise::Memory)?;
        // SAFETY: `table` is one, so the stack is not empty, and it is too small to overflow.
        unsafe { ffi::lua_rawseti_(self.state, table, position) };
        Ok(())
    }

    /// Pops a value into `table[name]`.
    pub fn set_field(&mut self, table: Slot, name: &str) -> Result<(), Raise> {
        let key = self.push_string(name)?;
        self.move_top_to(key - 1)?;
        self.set(table)
    }

    /// Pops a value, and the key below it, into `table`.
    pub fn set(&mut self, table: Slot) -> Result<(), Raise> {
        self.reserve(1)?;
        let table = self.table(table)?;
        match self.get(self.top() - 1) {
            Value::Nil => return Err("table index is nil".into()),
            Value::Number(key) if key.is_nan() => return Err("table index is NaN".into()),
            _ => {}
        }
        // SAFETY: there is a valid key under the value, and the table is too small to overflow.
        unsafe { ffi::lua_rawset(self.state, table) };
        Ok(())
    }

    /// Pops a table, and makes it the metatable of the value in `slot`.
    pub fn set_metatable(&mut self, slot: Slot) -> Result<(), Raise> {
        let (index, _) = (self.index(slot)?, self.table(self.top())?);
        // SAFETY: the index is valid, and a table is on top.
        unsafe { ffi::lua_setmetatable(self.state, index) };
        Ok(())
    }

    /// Pops a table, and makes it the globals of all code compiled from now on.
    pub fn set_globals(&mut self) -> Result<(), Raise> {
        self.table(self.top())?;
        // SAFETY: a table is on top.
        unsafe { ffi::lua_replace(self.state, LUA_GLOBALSINDEX) };
        Ok(())
    }

    /// Pops a value into `slot`.
    pub fn replace(&mut self, slot: Slot) -> Result<(), Raise> {
        // SAFETY: the index is valid, so the stack is not empty.
        self.index(slot).map(|index| unsafe { ffi::lua_replace(self.state, index) })
    }

    /// Moves the value on top down to `slot`, and those from there on up by one.
    pub fn move_top_to(&mut self, slot: Slot) -> Result<(), Raise> {
        // SAFETY: the index is valid.
        self.index(slot).map(|index| unsafe { ffi::lua_insert(self.state, index) })
    }

    pub fn keep(&mut self, slot: Slot) -> Result<Handle, Raise> {
        // Making a reference takes one more slot for a moment.
        self.push_copy(slot)?;
        self.push_nil()?;
        self.pop();
        // SAFETY: the value is on top, with room above it.
        Ok(Handle(unsafe { ffi::luaL_ref(self.state, LUA_REGISTRYINDEX) }))
    }

    pub fn release(&mut self, handle: Handle) {
        if self.push_nil().is_ok() {
            self.pop();
            // SAFETY: there is room for the one slot that this needs.
            unsafe { ffi::luaL_unref(self.state, LUA_REGISTRYINDEX, handle.0) };
        }
    }

    /// Fails unless `bytes` more fit under the memory limit. Natives also ask for their own buffers.
    pub fn reserve(&self, bytes: usize) -> Result<(), Raise> {
        if !self.heap.has_room(bytes) {
            self.collect_garbage();
        }
        if self.heap.has_room(bytes) { Ok(()) } else { Err(Raise::Memory) }
    }

    pub fn collect_garbage(&self) {
        // SAFETY: there are no finalizers, and what is on the stack stays where it is.
        unsafe { ffi::lua_gc(self.state, ffi::LUA_GCCOLLECT, 0) };
    }

    /// Runs `push`, which adds one value of about `bytes`, once there is room for that.
    pub(super) fn push(
        &mut self,
        bytes: usize,
        push: impl FnOnce(*mut ffi::lua_State),
    ) -> Result<Slot, Raise> {
        if bytes > 0 {
            self.reserve(bytes)?;
        }
        // SAFETY: the state is valid.
        if unsafe { ffi::lua_checkstack(self.state, 1) } == 0 {
            return Err("stack overflow".into());
        }
        push(self.state);
        Ok(self.top())
    }

    pub(super) fn index(&self, slot: Slot) -> Result<c_int, Raise> {
        if (1..=self.top()).contains(&slot) { Ok(slot as c_int) } else { Err("no value".into()) }
    }

    fn table(&self, slot: Slot) -> Result<c_int, Raise> {
        if self.get(slot) == Value::Table { Ok(slot as c_int) } else { Err("not a table".into()) }
    }
}

impl<'a> Value<'a> {
    pub fn bytes(self) -> Option<&'a [u8]> {
        if let Self::String(bytes) = self { Some(bytes) } else { None }
    }

    pub fn type_name(self) -> &'static str {
        match self {
            Self::Nil => "nil",
            Self::Bool(_) => "boolean",
            Self::Number(_) => "number",
            Self::String(_) => "string",
            Self::Table => "table",
            Self::Function => "function",
            Self::Thread => "thread",
            Self::Null => "userdata",
        }
    }
}
