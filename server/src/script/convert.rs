//! Replies as Lua values and Lua values as replies, by the rules of Redis's documentation.

use baton_proto::number::{parse_float, parse_int};
use baton_proto::resp::{Protocol, Reply};

use super::lua::{Raise, Slot, Stack, Value};

/// A table may contain itself.
const MAX_REPLY_DEPTH: usize = 1000;

/// Marks the error of a command, which the statistics have already counted.
pub(super) const COUNTED: &str = "ignore_error_stats_update";

/// Pushes `{err = text}`.
pub(super) fn push_error(stack: &mut Stack, text: impl AsRef<[u8]>) -> Result<Slot, Raise> {
    wrap(stack, "err", |stack| stack.push_string(text))
}

/// Throws `{err = "ERR message"}`, which reaches the client with no position in front.
pub(super) fn throw(stack: &mut Stack, message: &str) -> Raise {
    push_error(stack, format!("ERR {message}")).err().unwrap_or(Raise::Thrown)
}

/// Pushes a table whose only field is what `value` pushes.
pub(super) fn wrap(
    stack: &mut Stack,
    name: &str,
    value: impl FnOnce(&mut Stack) -> Result<Slot, Raise>,
) -> Result<Slot, Raise> {
    let table = stack.push_table(0, 1)?;
    value(stack)?;
    stack.set_field(table, name)?;
    Ok(table)
}

/// Pushes the reply at the start of `input`, and moves past it.
pub(super) fn push_reply(stack: &mut Stack, input: &mut &[u8]) -> Result<Slot, Raise> {
    // Only a reply that outgrew its buffer has parts missing.
    let cut_short = || Raise::from("the command's reply is too large");
    let line_len = memchr::memchr(b'\r', input).ok_or_else(cut_short)?;
    let line = take(input, line_len).ok_or_else(cut_short)?;
    let (kind, text) = line.split_first().ok_or_else(cut_short)?;
    let len = || parse_int(text).and_then(|len| usize::try_from(len).ok()).ok_or_else(cut_short);
    match kind {
        b'$' | b'*' if text == b"-1" => stack.push_bool(false),
        b'$' => stack.push_string(take(input, len()?).ok_or_else(cut_short)?),
        b':' => stack.push_number(parse_int(text).ok_or_else(cut_short)? as f64),
        b'+' => wrap(stack, "ok", |stack| stack.push_string(text)),
        b'-' => {
            let table = push_error(stack, text)?;
            stack.push_bool(true)?;
            stack.set_field(table, COUNTED).map(|()| table)
        }
        b'_' => stack.push_nil(),
        b'#' => stack.push_bool(text == b"t"),
        b',' => wrap(stack, "double", |it| it.push_number(parse_float(text).unwrap_or(f64::NAN))),
        b'(' => wrap(stack, "big_number", |stack| stack.push_string(text)),
        b'=' => {
            let text = take(input, len()?).and_then(|text| text.split_at_checked(4));
            let (format, text) = text.ok_or_else(cut_short)?;
            wrap(stack, "verbatim_string", |stack| {
                let table = wrap(stack, "string", |stack| stack.push_string(text))?;
                stack.push_string(&format[..3])?;
                stack.set_field(table, "format").map(|()| table)
            })
        }
        b'%' => wrap(stack, "map", |stack| push_entries(stack, input, len()?, true)),
        b'~' => wrap(stack, "set", |stack| push_entries(stack, input, len()?, false)),
        b'|' => {
            push_entries(stack, input, len()?, true)?;
            stack.pop();
            push_reply(stack, input)
        }
        _ => {
            let table = stack.push_table(len()?, 0)?;
            for position in 1..=len()? {
                push_reply(stack, input)?;
                stack.set_item(table, position)?;
            }
            Ok(table)
        }
    }
}

/// Takes `len` bytes and the line end after them.
fn take<'a>(input: &mut &'a [u8], len: usize) -> Option<&'a [u8]> {
    input.split_off(..len + 2)?.get(..len)
}

fn push_entries(
    stack: &mut Stack,
    input: &mut &[u8],
    len: usize,
    with_values: bool,
) -> Result<Slot, Raise> {
    let table = stack.push_table(0, len)?;
    for _ in 0..len {
        push_reply(stack, input)?;
        if with_values { push_reply(stack, input) } else { stack.push_bool(true) }?;
        stack.set(table)?;
    }
    Ok(table)
}

/// Writes what a script returned.
pub(super) struct Replier<'a> {
    pub out: &'a mut Reply,
    /// The script's protocol, which decides what a boolean means. `out` has the client's.
    pub protocol: Protocol,
}

impl Replier<'_> {
    pub fn value(&mut self, stack: &mut Stack, slot: Slot, depth: usize) -> Result<(), Raise> {
        match stack.get(slot) {
            Value::String(text) => self.out.bulk(text),
            Value::Number(number) => self.out.int(truncate(number)),
            Value::Bool(value) if self.protocol == Protocol::Resp3 => self.out.boolean(value),
            Value::Bool(true) => self.out.int(1),
            Value::Table if depth == MAX_REPLY_DEPTH => {
                self.out.error("ERR reached lua stack limit")
            }
            Value::Table => {
                // A table that appears twice is written twice, so a small value can be a huge reply.
                if self.out.is_full() {
                    return Err("the reply is too large".into());
                }
                let top = stack.top();
                self.table(stack, slot, depth + 1)?;
                stack.truncate(top);
            }
            _ => self.out.null(),
        }
        Ok(())
    }

    fn table(&mut self, stack: &mut Stack, table: Slot, depth: usize) -> Result<(), Raise> {
        for name in ["err", "ok", "double", "big_number", "verbatim_string", "map", "set"] {
            let field = stack.push_field(table, name)?;
            match (name, stack.get(field)) {
                ("err", Value::String(text)) => self.out.error(text),
                ("ok", Value::String(text)) => self.out.status(text),
                ("double", Value::Number(number)) => self.out.double(number),
                ("big_number", Value::String(digits)) => self.out.big_number(&one_line(digits)),
                ("map", Value::Table) => self.entries(stack, field, depth, true)?,
                ("set", Value::Table) => self.entries(stack, field, depth, false)?,
                ("verbatim_string", Value::Table) => {
                    if !self.verbatim(stack, field)? {
                        continue;
                    }
                }
                _ => {
                    stack.truncate(field - 1);
                    continue;
                }
            }
            return Ok(());
        }

        let mut len = 0;
        loop {
            let item = stack.push_item(table, len + 1)?;
            let is_end = stack.get(item) == Value::Nil;
            stack.pop();
            if is_end {
                break;
            }
            len += 1;
        }
        self.out.array(len);
        for position in 1..=len {
            let item = stack.push_item(table, position)?;
            self.value(stack, item, depth)?;
            stack.pop();
        }
        Ok(())
    }

    fn entries(
        &mut self,
        stack: &mut Stack,
        table: Slot,
        depth: usize,
        with_values: bool,
    ) -> Result<(), Raise> {
        let header = self.out.placeholder();
        let mut len = 0;
        stack.push_nil()?;
        while let Some((key, value)) = stack.next(table)? {
            self.value(stack, key, depth)?;
            if with_values {
                self.value(stack, value, depth)?;
            }
            stack.pop();
            len += 1;
        }
        self.out.fill(header, if with_values { Reply::map } else { Reply::set }, len);
        Ok(())
    }

    /// Returns false, having written nothing, unless `table` has a `format` and a `string`.
    fn verbatim(&mut self, stack: &mut Stack, table: Slot) -> Result<bool, Raise> {
        let (format, text) =
            (stack.push_field(table, "format")?, stack.push_field(table, "string")?);
        let (Some(format), Some(text)) = (stack.get(format).bytes(), stack.get(text).bytes())
        else {
            return Ok(false);
        };
        self.out.verbatim(&[0, 1, 2].map(|at| format.get(at).copied().unwrap_or(b' ')), text);
        Ok(true)
    }
}

/// As Redis does on x86: a number that doesn't fit becomes the lowest integer.
fn truncate(number: f64) -> i64 {
    if number < i64::MAX as f64 { number as i64 } else { i64::MIN }
}

fn one_line(text: &[u8]) -> Vec<u8> {
    text.iter().map(|&byte| if b"\r\n".contains(&byte) { b' ' } else { byte }).collect()
}
