//! The table of a program's settings, and `CONFIG GET` and `CONFIG SET` on it.

use baton_proto::glob;

use crate::setting::{Access, Setting};

/// Every directive that a program knows.
pub struct Table<C> {
    pub(crate) rows: Vec<Setting<C>>,
    pub(crate) foreign: Vec<Foreign>,
}

/// Directives of Redis that have no row.
pub(crate) struct Foreign {
    pub names: &'static [&'static str],
    pub why: &'static str,
    /// Starting without them would be unsafe.
    pub refused: bool,
}

/// Why `CONFIG SET` changed nothing, in Redis's words.
#[derive(Debug, thiserror::Error, PartialEq, Eq)]
pub enum SetError {
    #[error("Unknown option or number of arguments for CONFIG SET - '{0}'")]
    Unknown(String),
    #[error("CONFIG SET failed (possibly related to argument '{name}') - {cause}")]
    Failed { name: String, cause: String },
}

impl<C: Clone + Default + 'static> Table<C> {
    pub fn new(rows: Vec<Setting<C>>) -> Self {
        Self { rows, foreign: Vec::new() }
    }

    /// Adds the rows of a struct that is a field of `C`.
    pub fn nest<Inner: 'static>(
        mut self,
        rows: Vec<Setting<Inner>>,
        get: fn(&C) -> &Inner,
        get_mut: fn(&mut C) -> &mut Inner,
    ) -> Self {
        self.rows.extend(rows.into_iter().map(|row| row.within(get, get_mut)));
        self
    }

    /// Real directives that mean nothing here: they get a warning. A row of the same name wins.
    pub fn ignore(mut self, names: &'static [&'static str], why: &'static str) -> Self {
        self.foreign.push(Foreign { names, why, refused: false });
        self
    }

    /// Real directives that it would be unsafe to go without: they stop the start.
    pub fn refuse(mut self, names: &'static [&'static str], why: &'static str) -> Self {
        self.foreign.push(Foreign { names, why, refused: true });
        self
    }

    /// The names and values that match any of the glob `patterns`, in any letter case.
    pub fn get(&self, config: &C, patterns: &[&[u8]]) -> Vec<(&str, Vec<u8>)> {
        let patterns: Vec<_> = patterns.iter().map(|it| it.to_ascii_lowercase()).collect();
        let wanted = |name: &&str| patterns.iter().any(|it| glob::matches(it, name.as_bytes()));
        let rows = self.rows.iter().filter(|row| row.access != Access::FileOnly);
        rows.flat_map(|row| row.names().filter(wanted).map(|name| (name, row.field.show(config))))
            .collect()
    }

    /// A copy of `config` with all of `changes` made.
    pub fn set(
        &self,
        config: &C,
        changes: &[(&[u8], &[u8])],
        allow_protected: bool,
    ) -> Result<C, SetError> {
        let mut rows: Vec<(&Setting<C>, String)> = Vec::new();
        for (name, _) in changes {
            let name = String::from_utf8_lossy(name).into_owned();
            let row = self.changeable(&name, allow_protected)?;
            if rows.iter().any(|(earlier, _)| earlier.name == row.name) {
                return Err(SetError::Failed { name, cause: "duplicate parameter".into() });
            }
            rows.push((row, name.to_ascii_lowercase()));
        }
        let mut changed = config.clone();
        for ((row, name), (_, value)) in rows.into_iter().zip(changes) {
            let outcome = row.field.set(&mut changed, &[value.to_vec()]);
            outcome.map_err(|cause| SetError::Failed { name, cause })?;
        }
        Ok(changed)
    }

    fn changeable(&self, name: &str, allow_protected: bool) -> Result<&Setting<C>, SetError> {
        let lower_case = name.to_ascii_lowercase();
        let cause = match (self.row(&lower_case), self.foreign(&lower_case)) {
            (Some(row), _) => match row.access {
                Access::Mutable => return Ok(row),
                Access::Protected if allow_protected => return Ok(row),
                Access::Protected => "can't set protected config",
                Access::Immutable => "can't set immutable config",
                Access::FileOnly => return Err(SetError::Unknown(name.into())),
            },
            (None, Some(foreign)) => foreign.why,
            (None, None) => return Err(SetError::Unknown(name.into())),
        };
        Err(SetError::Failed { name: name.into(), cause: cause.into() })
    }

    pub(crate) fn row(&self, name: &str) -> Option<&Setting<C>> {
        self.rows.iter().find(|row| row.names().any(|known| known == name))
    }

    pub(crate) fn foreign(&self, name: &str) -> Option<&Foreign> {
        self.foreign.iter().find(|foreign| foreign.names.contains(&name))
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        let foreign = self.foreign.iter().flat_map(|foreign| foreign.names).copied();
        self.rows.iter().flat_map(Setting::names).chain(foreign)
    }
}
