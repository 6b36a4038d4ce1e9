//! `cjson.encode`.

use baton_proto::number::format_significant;

use super::{Choice, MAX_DEPTH, Options, expect_one_argument};
use crate::script::context::Context;
use crate::script::lua::{Raise, Slot, Stack, Value};
use crate::script::stdlib::Shape;

pub(super) fn encode(stack: &mut Stack, context: &mut Context) -> Result<usize, Raise> {
    expect_one_argument(stack)?;
    let mut encoder = Encoder { options: &context.state.json, json: Vec::new() };
    encoder.value(stack, 1, 0)?;
    stack.push_string(encoder.json).map(|_| 1)
}

struct Encoder<'a> {
    options: &'a Options,
    json: Vec<u8>,
}

impl Encoder<'_> {
    fn value(&mut self, stack: &mut Stack, slot: Slot, depth: usize) -> Result<(), Raise> {
        // A table that appears twice is written twice, so a small value can have a huge text.
        stack.reserve(self.json.len())?;
        match stack.get(slot) {
            Value::Nil | Value::Null => self.json.extend(b"null"),
            Value::Bool(true) => self.json.extend(b"true"),
            Value::Bool(false) => self.json.extend(b"false"),
            Value::Number(number) => self.number(number)?,
            Value::String(text) => self.string(text),
            Value::Table => self.table(stack, slot, depth + 1)?,
            other => return Err(refuse(other, "type not supported")),
        }
        Ok(())
    }

    fn table(&mut self, stack: &mut Stack, table: Slot, depth: usize) -> Result<(), Raise> {
        let Options { sparse_convert, sparse_ratio, sparse_safe, encode_depth, .. } = *self.options;
        if depth > encode_depth.min(MAX_DEPTH) {
            return Err(format!("Cannot serialise, excessive nesting ({depth})").into());
        }
        let Shape { entries, last_position } = Shape::of(stack, table)?;
        let is_sparse =
            |len| sparse_ratio > 0 && len > entries.saturating_mul(sparse_ratio).max(sparse_safe);
        match last_position {
            Some(len @ 1..) if !is_sparse(len) => self.array(stack, table, len, depth),
            Some(1..) if sparse_convert == Choice::Off => {
                Err(refuse(Value::Table, "excessively sparse array"))
            }
            _ => self.object(stack, table, depth),
        }
    }

    fn array(
        &mut self,
        stack: &mut Stack,
        table: Slot,
        len: usize,
        depth: usize,
    ) -> Result<(), Raise> {
        for position in 1..=len {
            self.json.push(if position == 1 { b'[' } else { b',' });
            let item = stack.push_item(table, position)?;
            self.value(stack, item, depth)?;
            stack.pop();
        }
        self.json.push(b']');
        Ok(())
    }

    fn object(&mut self, stack: &mut Stack, table: Slot, depth: usize) -> Result<(), Raise> {
        self.json.push(b'{');
        stack.push_nil()?;
        while let Some((key, value)) = stack.next(table)? {
            match stack.get(key) {
                Value::String(key) => self.string(key),
                Value::Number(key) => {
                    self.json.push(b'"');
                    self.number(key)?;
                    self.json.push(b'"');
                }
                other => return Err(refuse(other, "table key must be a number or string")),
            }
            self.json.push(b':');
            self.value(stack, value, depth)?;
            self.json.push(b',');
            stack.pop();
        }
        self.json.pop_if(|last| *last == b',');
        self.json.push(b'}');
        Ok(())
    }

    fn number(&mut self, number: f64) -> Result<(), Raise> {
        let digits = self.options.precision;
        let text = match self.options.encode_invalid {
            // The usual case, and several times as fast as the general one.
            _ if number.fract() == 0.0 && number.abs() < 10f64.powi(digits as i32) => {
                number.to_string()
            }
            _ if number.is_finite() => format_significant(number, digits),
            Choice::Off => return Err(refuse(Value::Number(number), "must not be NaN or Inf")),
            Choice::On => number.to_string().to_lowercase(),
            Choice::Null => "null".into(),
        };
        self.json.extend(text.bytes());
        Ok(())
    }

    fn string(&mut self, text: &[u8]) {
        self.json.push(b'"');
        for &byte in text {
            match byte {
                b'"' | b'\\' | b'/' => self.json.extend([b'\\', byte]),
                0x08 => self.json.extend(b"\\b"),
                0x0c => self.json.extend(b"\\f"),
                b'\n' => self.json.extend(b"\\n"),
                b'\r' => self.json.extend(b"\\r"),
                b'\t' => self.json.extend(b"\\t"),
                ..b' ' | 0x7f => self.json.extend(format!("\\u{byte:04x}").bytes()),
                _ => self.json.push(byte),
            }
        }
        self.json.push(b'"');
    }
}

fn refuse(value: Value, why: &str) -> Raise {
    format!("Cannot serialise {}: {why}", value.type_name()).into()
}
