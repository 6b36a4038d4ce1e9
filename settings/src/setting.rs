//! One row of a table: a name, a kind, and the field that holds the value.

use crate::directive::normalize;
use crate::kind::{Args, Kind};

/// A setting of the configuration type `C`. It can be changed at run time unless marked otherwise.
pub struct Setting<C> {
    /// One word, or two as in `sentinel monitor`.
    pub(crate) name: String,
    pub(crate) aliases: Vec<&'static str>,
    pub(crate) section: &'static str,
    pub(crate) doc: &'static str,
    pub(crate) access: Access,
    /// Why the value changes nothing, if so.
    pub(crate) no_effect: Option<&'static str>,
    pub(crate) field: Box<dyn Kind<C>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Mutable,
    Protected,
    Immutable,
    FileOnly,
}

impl<C: 'static> Setting<C> {
    /// Most rows come from [`settings!`](crate::settings). This is for rows that share a field.
    pub fn new<T: 'static>(
        name: &str,
        kind: impl Kind<T>,
        get: fn(&C) -> &T,
        get_mut: fn(&mut C) -> &mut T,
    ) -> Self {
        Self {
            name: normalize(name.as_bytes()),
            aliases: Vec::new(),
            section: "",
            doc: "",
            access: Access::Mutable,
            no_effect: None,
            field: Box::new(Field { kind: Box::new(kind), get, get_mut }),
        }
    }

    /// The heading and the text on the reference page.
    pub fn doc(self, section: &'static str, doc: &'static str) -> Self {
        Self { section, doc, ..self }
    }

    /// Replaces the name that came from the field's.
    pub fn named(self, name: &str) -> Self {
        Self { name: name.to_owned(), ..self }
    }

    pub fn alias(mut self, alias: &'static str) -> Self {
        self.aliases.push(alias);
        self
    }

    /// `CONFIG SET` refuses it.
    pub fn immutable(self) -> Self {
        Self { access: Access::Immutable, ..self }
    }

    /// `CONFIG SET` takes it only where `enable-protected-configs` allows.
    pub fn protected(self) -> Self {
        Self { access: Access::Protected, ..self }
    }

    /// `CONFIG` doesn't know it at all.
    pub fn file_only(self) -> Self {
        Self { access: Access::FileOnly, ..self }
    }

    /// It can be set and read, but changes nothing. Finding it in a file gives a warning.
    pub fn no_effect(self, why: &'static str) -> Self {
        Self { no_effect: Some(why), ..self }
    }

    /// The same row for a type that has a `C` as a field.
    pub fn within<Outer: 'static>(
        self,
        get: fn(&Outer) -> &C,
        get_mut: fn(&mut Outer) -> &mut C,
    ) -> Setting<Outer> {
        let Self { name, aliases, section, doc, access, no_effect, field } = self;
        let field = Box::new(Field { kind: field, get, get_mut });
        Setting { name, aliases, section, doc, access, no_effect, field }
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        [self.name.as_str()].into_iter().chain(self.aliases.iter().copied())
    }
}

/// A kind of `T`, applied to the `T` inside a `C`.
struct Field<C, T> {
    kind: Box<dyn Kind<T>>,
    get: fn(&C) -> &T,
    get_mut: fn(&mut C) -> &mut T,
}

impl<C: 'static, T: 'static> Kind<C> for Field<C, T> {
    fn syntax(&self) -> String {
        self.kind.syntax()
    }

    fn set(&self, config: &mut C, args: &Args) -> Result<(), String> {
        self.kind.set((self.get_mut)(config), args)
    }

    fn repeat(&self, config: &mut C, args: &Args) -> Result<(), String> {
        self.kind.repeat((self.get_mut)(config), args)
    }

    fn show(&self, config: &C) -> Vec<u8> {
        self.kind.show((self.get)(config))
    }

    fn lines(&self, config: &C) -> Vec<Vec<Vec<u8>>> {
        self.kind.lines((self.get)(config))
    }
}
