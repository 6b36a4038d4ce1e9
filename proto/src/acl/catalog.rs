//! The commands of a program, as far as rules can name them.

/// Redis's categories, in its order.
pub(super) const CATEGORIES: [&str; 21] = [
    "keyspace",
    "read",
    "write",
    "set",
    "sortedset",
    "list",
    "hash",
    "string",
    "bitmap",
    "hyperloglog",
    "geo",
    "stream",
    "pubsub",
    "admin",
    "fast",
    "slow",
    "blocking",
    "dangerous",
    "connection",
    "transaction",
    "scripting",
];

/// A command's id is its place in the catalog.
#[derive(Debug)]
pub struct Catalog {
    commands: Vec<(String, Vec<&'static str>)>,
    absent: &'static [&'static str],
}

impl Catalog {
    /// `commands` are names such as `get` or `client|list`, each with its categories. `absent` are
    /// commands of Redis that the program lacks: rules written for Redis may name them.
    pub fn new(
        commands: impl IntoIterator<Item = (String, Vec<&'static str>)>,
        absent: &'static [&'static str],
    ) -> Self {
        Self { commands: commands.into_iter().collect(), absent }
    }

    pub fn id(&self, name: &str) -> Option<usize> {
        self.commands.iter().position(|(known, _)| known == name)
    }

    pub(super) fn len(&self) -> usize {
        self.commands.len()
    }

    pub(super) fn name(&self, id: usize) -> &str {
        &self.commands[id].0
    }

    /// The command of that name, and its subcommands.
    pub(crate) fn family<'a>(&'a self, name: &'a str) -> impl Iterator<Item = usize> + 'a {
        (0..self.len()).filter(move |&id| covers(name, self.name(id)))
    }

    /// `None` if there is no such category.
    pub(super) fn members(&self, category: &str) -> Option<Vec<usize>> {
        let members = (0..self.len()).filter(|&id| self.commands[id].1.contains(&category));
        CATEGORIES.contains(&category).then(|| members.collect())
    }

    pub(super) fn is_absent(&self, name: &str) -> bool {
        self.absent.iter().any(|absent| covers(absent, name))
    }
}

/// Whether `name` is `parent` or one of its subcommands.
pub(super) fn covers(parent: &str, name: &str) -> bool {
    name.strip_prefix(parent).is_some_and(|rest| rest.is_empty() || rest.starts_with('|'))
}
