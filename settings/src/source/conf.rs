//! The syntax of redis.conf and sentinel.conf: one directive a line, quoted as in redis-cli.

use std::path::Path;
use std::sync::Arc;

use baton_proto::resp::{self, split_inline};

use crate::Error;
use crate::directive::{Directive, Place};
use crate::rewrite::Mention;

pub(crate) fn parse(path: &Path, text: &[u8]) -> Result<Vec<Directive>, Error> {
    let file = Arc::<Path>::from(path);
    let mut directives = Vec::new();
    for (index, line) in text.split(|&byte| byte == b'\n').enumerate() {
        let line = line.trim_ascii();
        if line.starts_with(b"#") {
            continue;
        }
        let place = Place::Line(file.clone(), index + 1);
        let Ok(mut words) = split_inline(line) else {
            return Err(Error::new(place, "unbalanced quotes"));
        };
        if !words.is_empty() {
            let name = words.remove(0);
            directives.push(Directive::new(&name, words, place));
        }
    }
    Ok(directives)
}

pub(crate) fn mentions(path: &Path, text: &[u8]) -> Result<Vec<Mention>, Error> {
    let directives = parse(path, text)?;
    let last_include = directives.iter().rposition(|directive| directive.name == "include");
    let mentions = directives.into_iter().enumerate().filter_map(|(index, directive)| {
        let Place::Line(_, line) = directive.place else { return None };
        let replaceable = last_include.is_none_or(|include| include < index);
        Some(Mention { name: directive.name, lines: line - 1..line, replaceable })
    });
    Ok(mentions.collect())
}

/// The line that [`parse`] reads back as `name` and `args`.
pub(crate) fn format(name: &str, args: &[Vec<u8>]) -> String {
    args.iter().fold(name.to_owned(), |line, arg| line + " " + &quote(arg))
}

pub(crate) fn quote(arg: &[u8]) -> String {
    let is_plain = |byte: &u8| byte.is_ascii_graphic() && !b"\"'\\".contains(byte);
    if !arg.is_empty() && arg.iter().all(is_plain) {
        return String::from_utf8_lossy(arg).into_owned();
    }
    resp::quote(arg)
}
