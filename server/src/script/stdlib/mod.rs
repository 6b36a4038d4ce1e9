//! The libraries that Redis adds to Lua's own.

pub(super) mod bit;
pub(super) mod json;
pub(super) mod msgpack;
pub(super) mod random;
pub(super) mod structs;

use super::lua::{Native, Raise, Slot, Stack, Value};

/// Pushes a table of `functions`.
pub(super) fn push_library(stack: &mut Stack, functions: &[(&str, Native)]) -> Result<Slot, Raise> {
    let table = stack.push_table(0, functions.len())?;
    for (name, native) in functions {
        stack.push_native(*native)?;
        stack.set_field(table, name)?;
    }
    Ok(table)
}

/// What an encoder must know of a table to choose between an array and a map.
struct Shape {
    entries: usize,
    /// The highest key, if all keys are whole numbers from 1 up.
    last_position: Option<usize>,
}

impl Shape {
    fn of(stack: &mut Stack, table: Slot) -> Result<Self, Raise> {
        let mut shape = Self { entries: 0, last_position: Some(0) };
        stack.push_nil()?;
        while let Some((key, _)) = stack.next(table)? {
            shape.entries += 1;
            shape.last_position = match stack.get(key) {
                Value::Number(key) if key >= 1.0 && key.fract() == 0.0 => {
                    shape.last_position.map(|last| last.max(key as usize))
                }
                _ => None,
            };
            stack.pop();
        }
        Ok(shape)
    }
}
