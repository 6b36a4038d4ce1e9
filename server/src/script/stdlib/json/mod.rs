//! `cjson`: JSON with the conventions and options of Lua CJSON 2.1.0.

mod decode;
mod encode;

use super::push_library;
use crate::script::context::Context;
use crate::script::lua::{Native, Raise, Slot, Stack, Value};

/// Both directions recurse, so no option can raise the depth past this.
const MAX_DEPTH: usize = 1000;

const INT_MAX: usize = i32::MAX as usize;
const SWITCH: &[&str] = &["off", "on"];

const FUNCTIONS: &[(&str, Native)] = &[
    ("encode", encode::encode),
    ("decode", decode::decode),
    ("encode_sparse_array", sparse_array),
    ("encode_max_depth", |stack, context| {
        integer(stack, 1, &mut context.state.json.encode_depth, 1, INT_MAX)
    }),
    ("decode_max_depth", |stack, context| {
        integer(stack, 1, &mut context.state.json.decode_depth, 1, INT_MAX)
    }),
    ("encode_number_precision", |stack, context| {
        integer(stack, 1, &mut context.state.json.precision, 1, 14)
    }),
    ("encode_keep_buffer", |stack, context| {
        choice(stack, &mut context.state.json.keep_buffer, SWITCH)
    }),
    ("encode_invalid_numbers", |stack, context| {
        choice(stack, &mut context.state.json.encode_invalid, &["off", "on", "null"])
    }),
    ("decode_invalid_numbers", |stack, context| {
        choice(stack, &mut context.state.json.decode_invalid, SWITCH)
    }),
];

pub(in crate::script) fn push(stack: &mut Stack) -> Result<Slot, Raise> {
    let table = push_library(stack, FUNCTIONS)?;
    stack.push_null()?;
    stack.set_field(table, "null")?;
    for (name, text) in [("_NAME", "cjson"), ("_VERSION", "2.1.0")] {
        stack.push_string(text)?;
        stack.set_field(table, name)?;
    }
    Ok(table)
}

#[derive(Clone, Copy, PartialEq)]
enum Choice {
    Off,
    On,
    Null,
}

pub(in crate::script) struct Options {
    /// Writes an array that is too sparse as an object, instead of failing.
    sparse_convert: Choice,
    /// An array is too sparse if it is longer than `sparse_safe` and than this times its entries.
    sparse_ratio: usize,
    sparse_safe: usize,
    encode_depth: usize,
    decode_depth: usize,
    precision: usize,
    /// Only remembered: it tunes a buffer of the C library.
    keep_buffer: Choice,
    /// What becomes of NaN and the infinities.
    encode_invalid: Choice,
    /// Also reads those, hexadecimal, and a leading `+` or zero.
    decode_invalid: Choice,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            sparse_convert: Choice::Off,
            sparse_ratio: 2,
            sparse_safe: 10,
            encode_depth: MAX_DEPTH,
            decode_depth: MAX_DEPTH,
            precision: 14,
            keep_buffer: Choice::On,
            encode_invalid: Choice::Off,
            decode_invalid: Choice::On,
        }
    }
}

fn sparse_array(stack: &mut Stack, context: &mut Context) -> Result<usize, Raise> {
    let options = &mut context.state.json;
    while stack.top() < 3 {
        stack.push_nil()?;
    }
    choice(stack, &mut options.sparse_convert, SWITCH)?;
    integer(stack, 2, &mut options.sparse_ratio, 0, INT_MAX)?;
    integer(stack, 3, &mut options.sparse_safe, 0, INT_MAX)?;
    Ok(3)
}

/// Sets `option` from the argument in `slot`, if there is one, and pushes its value.
fn integer(
    stack: &mut Stack,
    slot: Slot,
    option: &mut usize,
    min: usize,
    max: usize,
) -> Result<usize, Raise> {
    if let Some(value) = stack.optional_integer(slot)? {
        let value = usize::try_from(value).ok().filter(|value| (min..=max).contains(value));
        *option = value.ok_or_else(|| {
            Raise::Argument(1, format!("expected integer between {min} and {max}"))
        })?;
    }
    stack.push_number(*option as f64).map(|_| 1)
}

/// Sets `option` from the first argument, a boolean or one of `names`, and pushes its value.
fn choice(stack: &mut Stack, option: &mut Choice, names: &[&str]) -> Result<usize, Raise> {
    *option = match stack.get(1) {
        Value::Nil => *option,
        Value::Bool(false) => Choice::Off,
        Value::Bool(true) => Choice::On,
        _ => {
            let given = String::from_utf8_lossy(stack.string_argument(1)?);
            let mut choices = names.iter().zip([Choice::Off, Choice::On, Choice::Null]);
            let found = choices.find(|(name, _)| **name == given);
            found.ok_or_else(|| Raise::Argument(1, format!("invalid option '{given}'")))?.1
        }
    };
    match *option {
        Choice::Null => stack.push_string("null")?,
        switch => stack.push_bool(switch == Choice::On)?,
    };
    Ok(1)
}

fn expect_one_argument(stack: &Stack) -> Result<(), Raise> {
    if stack.top() == 1 { Ok(()) } else { Err(Raise::Argument(1, "expected 1 argument".into())) }
}
