//! TOML as another way to write directives.
//!
//! A key is a directive and its value the argument. An array holds several arguments, and an array
//! of arrays repeats the directive. The keys of a table are further words, so `monitor.main = [..]`
//! under `[sentinel]` is `sentinel monitor main ..`.

use std::path::Path;
use std::sync::Arc;

use ::toml::de::{DeTable, DeValue};
use ::toml::{Spanned, Value};

use crate::Error;
use crate::directive::{Directive, Place, normalize};
use crate::rewrite::Mention;

pub(crate) fn parse(path: &Path, bytes: &[u8]) -> Result<Vec<Directive>, Error> {
    let text = String::from_utf8_lossy(bytes);
    let mut document = Document {
        file: path.into(),
        line_ends: text.match_indices('\n').map(|(offset, _)| offset).collect(),
        lossy: str::from_utf8(bytes).is_err(),
        found: Vec::new(),
    };
    let table = DeTable::parse(&text).map_err(|error| {
        Error::new(document.place(error.span().map_or(0, |span| span.start)), error.message())
    })?;
    for (key, value) in table.get_ref() {
        document.walk(key.get_ref(), Vec::new(), value)?;
    }
    document.found.sort_by_key(|(offset, _)| *offset);
    Ok(document.found.into_iter().map(|(_, directive)| directive).collect())
}

/// Where each top-level key is written. `bytes` must have passed [`parse`].
pub(crate) fn mentions(bytes: &[u8]) -> Vec<Mention> {
    let text = String::from_utf8_lossy(bytes);
    let line = |offset: usize| text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
    let (table, _) = DeTable::parse_recoverable(&text);
    let end_of_plain_keys = end_of_plain_keys(bytes);
    let mut mentions = Vec::new();
    for (key, value) in table.get_ref() {
        let inner = value.get_ref().as_table().into_iter().flatten();
        for (from, to) in [(key, value)].into_iter().chain(inner) {
            let lines = line(from.span().start)..line(to.span().end.saturating_sub(1)) + 1;
            let name = normalize(key.get_ref().as_bytes());
            mentions.push(Mention { name, replaceable: lines.start < end_of_plain_keys, lines });
        }
    }
    mentions
}

/// The line of the first `[table]`, or the number of lines. A key below it would join that table.
pub(crate) fn end_of_plain_keys(bytes: &[u8]) -> usize {
    let is_header = |line: &[u8]| {
        let table = String::from_utf8_lossy(line);
        line.trim_ascii().starts_with(b"[") && DeTable::parse(&table).is_ok()
    };
    bytes.split_inclusive(|&byte| byte == b'\n').take_while(|line| !is_header(line)).count()
}

/// The key and value that [`parse`] reads back as one directive for each of `lines`.
pub(crate) fn format(name: &str, lines: &[Vec<Vec<u8>>]) -> String {
    let word = |arg: &Vec<u8>| match String::from_utf8_lossy(arg).as_ref() {
        "yes" => Value::Boolean(true),
        "no" => Value::Boolean(false),
        text => match text.parse::<i64>() {
            Ok(number) if number.to_string() == text => Value::Integer(number),
            _ => Value::String(text.into()),
        },
    };
    let array = |args: &Vec<Vec<u8>>| Value::Array(args.iter().map(word).collect());
    let value = match lines {
        [args] if args.len() == 1 => word(&args[0]),
        [args] => array(args),
        _ => Value::Array(lines.iter().map(array).collect()),
    };
    format!("{name} = {value}")
}

struct Document {
    file: Arc<Path>,
    line_ends: Vec<usize>,
    /// Bytes that are not UTF-8 were replaced, which is harmless only in comments.
    lossy: bool,
    /// Directives with their offsets: the parser's tables don't keep the order of the file.
    found: Vec<(usize, Directive)>,
}

impl Document {
    fn walk(
        &mut self,
        name: &str,
        mut args: Vec<Vec<u8>>,
        value: &Spanned<DeValue>,
    ) -> Result<(), Error> {
        match value.get_ref() {
            DeValue::Table(table) if !table.is_empty() => {
                return table.iter().try_for_each(|(key, value)| {
                    let word = self.text(key.get_ref(), key.span().start)?;
                    self.walk(name, [&args[..], &[word]].concat(), value)
                });
            }
            DeValue::Table(_) => return Ok(()),
            DeValue::Array(items) if items.iter().any(is_nested) => {
                return items.iter().try_for_each(|item| self.walk(name, args.clone(), item));
            }
            DeValue::Array(items) if items.is_empty() => args.push(Vec::new()),
            DeValue::Array(items) => {
                for item in items.iter() {
                    args.push(self.scalar(item)?);
                }
            }
            _ => args.push(self.scalar(value)?),
        }
        let offset = value.span().start;
        self.found.push((offset, Directive::new(name.as_bytes(), args, self.place(offset))));
        Ok(())
    }

    fn scalar(&self, value: &Spanned<DeValue>) -> Result<Vec<u8>, Error> {
        let offset = value.span().start;
        let fail = |cause| Error::new(self.place(offset), cause);
        let word = match value.get_ref() {
            DeValue::String(text) => return self.text(text, offset),
            DeValue::Boolean(true) => "yes".to_owned(),
            DeValue::Boolean(false) => "no".to_owned(),
            // Permissions read their digits as octal, so these must not turn decimal on the way.
            DeValue::Integer(number) if number.radix() == 8 => format!("0o{}", number.as_str()),
            DeValue::Integer(number) => i128::from_str_radix(number.as_str(), number.radix())
                .map_err(|_| fail("the number is too large"))?
                .to_string(),
            DeValue::Float(number) => number.as_str().to_owned(),
            _ => return Err(fail("expected a string, a number or a boolean")),
        };
        Ok(word.into_bytes())
    }

    fn text(&self, text: &str, offset: usize) -> Result<Vec<u8>, Error> {
        if self.lossy && text.contains(char::REPLACEMENT_CHARACTER) {
            let cause = "this value is not UTF-8; save the file as UTF-8";
            return Err(Error::new(self.place(offset), cause));
        }
        Ok(text.into())
    }

    fn place(&self, offset: usize) -> Place {
        Place::Line(self.file.clone(), self.line_ends.partition_point(|&end| end < offset) + 1)
    }
}

fn is_nested(value: &Spanned<DeValue>) -> bool {
    matches!(value.get_ref(), DeValue::Array(_) | DeValue::Table(_))
}
