//! Reads a native's arguments, and complains in the words of Lua's own functions.

use super::{Raise, Slot, Stack, Value};

impl Stack<'_> {
    pub fn number_argument(&self, slot: Slot) -> Result<f64, Raise> {
        self.number(slot).ok_or_else(|| self.wrong_type(slot, "number"))
    }

    /// `None` if the argument is nil or missing. Fractions are cut off.
    pub fn optional_integer(&self, slot: Slot) -> Result<Option<i64>, Raise> {
        if self.get(slot) == Value::Nil {
            return Ok(None);
        }
        self.number_argument(slot).map(|number| Some(number as i64))
    }

    pub fn string_argument(&mut self, slot: Slot) -> Result<&[u8], Raise> {
        self.text(slot);
        self.get(slot).bytes().ok_or_else(|| self.wrong_type(slot, "string"))
    }

    pub fn wrong_type(&self, slot: Slot, expected: &str) -> Raise {
        let found = if slot > self.top() { "no value" } else { self.get(slot).type_name() };
        Raise::Argument(slot, format!("{expected} expected, got {found}"))
    }
}
