//! `CONFIG REWRITE`: the smallest edit after which a file gives the settings now in force.
//!
//! Comments, order and untouched lines stay as they are. The new text is loaded before it replaces
//! the old, so a rewrite never leaves a file that means something else.

use std::io;
use std::ops::Range;
use std::path::Path;

use baton_proto::state_file;

use crate::setting::Setting;
use crate::source::{conf, encoding, is_toml, read_file, toml};
use crate::{Error, Table};

/// Lines of a file, counted from 0, that give one setting.
pub(crate) struct Mention {
    pub name: String,
    pub lines: Range<usize>,
    /// A new value written here would take effect.
    pub replaceable: bool,
}

impl<C: Clone + Default + 'static> Table<C> {
    /// Makes the file at `path` give `config`.
    pub fn rewrite(&self, path: &Path, config: &C) -> Result<(), Error> {
        let old = match read_file(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            outcome => outcome.map_err(|cause| Error::new(path.display(), cause))?,
        };
        let old = encoding::decode(&old).map_err(|cause| Error::new(path.display(), cause))?;
        let changed = self.differences(&self.parse(path, &old)?.config, config);
        if changed.is_empty() {
            return Ok(());
        }
        let new = edit(path, &old, &changed, config)?;
        if let Some(row) = self.differences(&self.parse(path, &new)?.config, config).first() {
            let cause = format!("`{}` can't be written so that it takes effect", row.name);
            return Err(Error::new(path.display(), cause));
        }
        state_file::replace(path, &new).map_err(|cause| Error::new(path.display(), cause))
    }

    fn differences(&self, a: &C, b: &C) -> Vec<&Setting<C>> {
        self.rows.iter().filter(|row| row.field.lines(a) != row.field.lines(b)).collect()
    }
}

fn edit<C: 'static>(
    path: &Path,
    text: &[u8],
    changed: &[&Setting<C>],
    config: &C,
) -> Result<Vec<u8>, Error> {
    let mut lines: Vec<_> = text.split_inclusive(|&byte| byte == b'\n').map(Vec::from).collect();
    if let Some(unfinished) = lines.last_mut().filter(|line| !line.ends_with(b"\n")) {
        unfinished.push(b'\n');
    }
    let mentions = if is_toml(path) { toml::mentions(text) } else { conf::mentions(path, text)? };
    let mut added = Vec::new();
    for row in changed {
        let values = row.field.lines(config);
        let new = if is_toml(path) {
            toml::format(&row.name, &values) + "\n"
        } else {
            values.iter().map(|args| conf::format(&row.name, args) + "\n").collect()
        };
        let mut own = mentions.iter().filter(|it| row.names().any(|name| name == it.name));
        own.clone().flat_map(|mention| mention.lines.clone()).for_each(|line| lines[line].clear());
        match own.find(|mention| mention.replaceable) {
            Some(mention) => lines[mention.lines.start] = new.into(),
            None => added.extend(new.bytes()),
        }
    }
    let end = if is_toml(path) { toml::end_of_plain_keys(text) } else { lines.len() };
    lines.insert(end.min(lines.len()), added);
    Ok(lines.concat())
}
