//! Read-only tables, so that no script can change what the next one sees.
//!
//! Stock Lua has none. A script gets a view instead: an empty table whose metatable reads from the
//! real one. The registry maps each view to its table, so that the few library functions which
//! bypass metatables can be taught about views.

use super::context::Context;
use super::lua::{Raise, Slot, Stack, Value};

const READ_ONLY: &str = "Attempt to modify a readonly table";

/// Pushes a view of `table`.
pub(super) fn push_view(stack: &mut Stack, table: Slot) -> Result<Slot, Raise> {
    let view = stack.push_table(0, 0)?;
    point_view(stack, view, table)?;
    Ok(view)
}

/// Makes `view` show `table` from now on.
pub(super) fn point_view(stack: &mut Stack, view: Slot, table: Slot) -> Result<(), Raise> {
    let top = stack.top();
    let registry = stack.push_registry()?;
    stack.push_copy(view)?;
    stack.push_copy(table)?;
    stack.set(registry)?;

    let metatable = stack.push_table(0, 3)?;
    stack.push_copy(table)?;
    stack.set_field(metatable, "__index")?;
    stack.push_native(|_, _| Err(READ_ONLY.into()))?;
    stack.set_field(metatable, "__newindex")?;
    // `getmetatable` returns this instead of the metatable, which leads to the real table.
    stack.push_copy(view)?;
    stack.set_field(metatable, "__metatable")?;
    stack.set_metatable(view)?;
    stack.truncate(top);
    Ok(())
}

/// Pushes the real table behind the first argument, or nil if that is no view.
fn push_viewed(stack: &mut Stack) -> Result<Slot, Raise> {
    if stack.get(1) != Value::Table {
        return stack.push_nil();
    }
    let registry = stack.push_registry()?;
    stack.push_copy(1)?;
    stack.look_up(registry)?;
    stack.replace(registry).map(|()| registry)
}

pub(super) fn is_view(stack: &mut Stack) -> Result<bool, Raise> {
    let viewed = push_viewed(stack)?;
    let is_view = stack.get(viewed) != Value::Nil;
    stack.pop();
    Ok(is_view)
}

/// Guards a function that writes to its first argument.
pub(super) fn refuse_view(stack: &mut Stack, _: &mut Context) -> Result<usize, Raise> {
    if is_view(stack)? { Err(READ_ONLY.into()) } else { Ok(0) }
}

/// Guards a function that reads from its first argument, and never returns it.
pub(super) fn see_through_view(stack: &mut Stack, _: &mut Context) -> Result<usize, Raise> {
    let viewed = push_viewed(stack)?;
    match stack.get(viewed) {
        Value::Nil => stack.pop(),
        _ => stack.replace(1)?,
    }
    Ok(0)
}
