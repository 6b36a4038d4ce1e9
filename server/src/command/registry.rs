//! Finds the command that a request names.

use baton_proto::resp::MAX_SHOWN;
use hashbrown::HashTable;

use super::args::{self, Args, is};
use super::spec::Command;
use super::spec::flag::{ADMIN, BLOCKING, DANGEROUS, FAST, READ_ONLY, WRITE};
use super::{Error, Result, admin, data, scripting, session};
use crate::config::Rename;

/// Each family under the name of its group in Redis's documentation.
const FAMILIES: &[(&str, &[Command])] = &[
    ("string", data::string::COMMANDS),
    ("string", data::counter::COMMANDS),
    ("string", data::lcs::COMMANDS),
    ("bitmap", data::bitmap::COMMANDS),
    ("hash", data::hash::COMMANDS),
    ("list", data::list::COMMANDS),
    ("set", data::set::COMMANDS),
    ("sorted-set", data::zset::COMMANDS),
    ("stream", data::stream::COMMANDS),
    ("hyperloglog", data::hyperloglog::COMMANDS),
    ("geo", data::geo::COMMANDS),
    ("generic", data::keys::COMMANDS),
    ("generic", data::deadline::COMMANDS),
    ("generic", data::scan::COMMANDS),
    ("generic", data::sort::COMMANDS),
    ("generic", data::transfer::COMMANDS),
    ("server", data::database::COMMANDS),
    ("scripting", scripting::COMMANDS),
    ("connection", session::connection::COMMANDS),
    ("connection", session::client::COMMANDS),
    ("pubsub", session::pubsub::COMMANDS),
    ("transactions", session::transaction::COMMANDS),
    ("server", admin::acl::COMMANDS),
    ("server", admin::config::COMMANDS),
    ("server", admin::debug::COMMANDS),
    ("server", admin::info::COMMANDS),
    ("server", admin::introspection::COMMANDS),
    ("server", admin::memory::COMMANDS),
    ("server", admin::observe::COMMANDS),
    ("server", admin::standalone::COMMANDS),
    ("server", admin::persistence::COMMANDS),
    ("server", admin::replication::COMMANDS),
];

/// A command or a subcommand, with what the registry knows of it.
#[derive(Debug)]
pub(crate) struct Registered {
    command: &'static Command,
    /// Numbers all commands from 0.
    pub(crate) id: usize,
    /// Such as `get` or `client|list`, whatever `rename-command` says.
    pub(crate) full_name: String,
    pub(crate) group: &'static str,
    pub(crate) children: Vec<Registered>,
}

impl std::ops::Deref for Registered {
    type Target = Command;

    fn deref(&self) -> &Command {
        self.command
    }
}

impl Registered {
    fn new(command: &'static Command, group: &'static str, prefix: &str, ids: &mut usize) -> Self {
        let (id, full_name) = (*ids, format!("{prefix}{}", command.name));
        *ids += 1;
        let child = |child| Self::new(child, group, &format!("{full_name}|"), ids);
        Self {
            command,
            id,
            group,
            children: command.subcommands.iter().map(child).collect(),
            full_name,
        }
    }

    /// Its ACL categories, without the `@`.
    pub(crate) fn categories(&self) -> impl Iterator<Item = &'static str> {
        let by_subject: &[&'static str] = match (&*self.full_name, self.group) {
            ("sort" | "sort_ro", _) => &["set", "sortedset", "list"],
            ("dbsize" | "flushall" | "flushdb" | "swapdb", _) => &["keyspace"],
            ("asking" | "readonly" | "readwrite" | "select" | "wait" | "waitaof", _) => {
                &["connection"]
            }
            ("lastsave" | "role", _) => &["admin"],
            (name, _) if name.starts_with("command") => &["connection"],
            _ if !self.children.is_empty() => &[],
            ("pubsub|help", _) | (_, "server") => &[],
            (_, "generic") => &["keyspace"],
            (_, "sorted-set") => &["sortedset"],
            (_, "transactions") => &["transaction"],
            _ => std::slice::from_ref(&self.group),
        };
        let by_flags = [
            ("read", self.has(READ_ONLY) && self.group != "scripting"),
            ("write", self.has(WRITE)),
            ("admin", self.has(ADMIN)),
            (if self.has(FAST) { "fast" } else { "slow" }, true),
            ("blocking", self.has(BLOCKING)),
            ("dangerous", self.has(ADMIN | DANGEROUS)),
        ];
        let by_flags = by_flags.into_iter().filter(|(_, applies)| *applies).map(|(name, _)| name);
        by_subject.iter().copied().chain(by_flags)
    }

    pub(crate) fn child(&self, name: &[u8]) -> Option<&Registered> {
        self.children.iter().find(|child| is(name, child.name))
    }
}

#[derive(Debug)]
pub(crate) struct Registry {
    commands: Vec<Registered>,
    /// The name that clients use, and an index into `commands`.
    names: HashTable<(String, usize)>,
    /// The same under the original names, which the replication stream uses.
    original_names: HashTable<(String, usize)>,
    id_count: usize,
}

impl Registry {
    pub(crate) fn new(renames: &[Rename]) -> std::result::Result<Self, String> {
        let (mut id_count, mut commands, mut names) = (0, Vec::new(), HashTable::new());
        for (group, command) in
            FAMILIES.iter().flat_map(|(group, all)| all.iter().map(move |it| (group, it)))
        {
            add(&mut names, command.name, commands.len())?;
            commands.push(Registered::new(command, group, "", &mut id_count));
        }
        let original_names = names.clone();
        for Rename { from, to } in renames {
            let found = names.find_entry(hash(from.as_bytes()), |(name, _)| name == from);
            let ((_, index), _) =
                found.map_err(|_| format!("there is no command `{from}`"))?.remove();
            to.iter().try_for_each(|to| add(&mut names, to, index))?;
        }
        Ok(Self { commands, names, original_names, id_count })
    }

    pub(crate) fn id_count(&self) -> usize {
        self.id_count
    }

    /// The commands that clients can use, without their subcommands.
    pub(crate) fn visible(&self) -> impl Iterator<Item = &Registered> {
        let indices: Vec<_> = self.names.iter().map(|(_, index)| *index).collect();
        self.commands
            .iter()
            .enumerate()
            .filter(move |(index, _)| indices.contains(index))
            .map(|it| it.1)
    }

    /// Every command, each followed by its subcommands.
    pub(crate) fn all(&self) -> impl Iterator<Item = &Registered> {
        self.commands.iter().flat_map(|command| std::iter::once(command).chain(&command.children))
    }

    pub(crate) fn get(&self, name: &[u8]) -> Option<&Registered> {
        self.get_among(&self.names, name)
    }

    /// The command or subcommand that a client's request names. Its arity is not checked.
    pub(crate) fn resolve(&self, args: Args<'_>) -> Result<&Registered> {
        descend(self.get(args[0]), args)
    }

    /// Like [`Registry::resolve`] for a replication stream, whose sender may have renamed
    /// commands as this node has, or not at all.
    pub(crate) fn resolve_replicated(&self, args: Args<'_>) -> Result<&Registered> {
        descend(self.get(args[0]).or_else(|| self.get_among(&self.original_names, args[0])), args)
    }

    fn get_among(&self, names: &HashTable<(String, usize)>, name: &[u8]) -> Option<&Registered> {
        names
            .find(hash(name), |(known, _)| is(name, known))
            .map(|(_, index)| &self.commands[*index])
    }
}

fn descend<'a>(command: Option<&'a Registered>, args: Args<'_>) -> Result<&'a Registered> {
    let command = command.ok_or_else(|| unknown(args))?;
    match args.get(1) {
        Some(name) if !command.children.is_empty() => command.child(name).ok_or_else(|| {
            let (name, parent) = (args::shown(name), args::shown(args[0]).to_uppercase());
            format!("ERR unknown subcommand '{name}'. Try {parent} HELP.").into()
        }),
        _ => Ok(command),
    }
}

fn unknown(args: Args<'_>) -> Error {
    let mut quoted = Vec::new();
    for arg in &args[1..] {
        let Some(room @ 1..) = MAX_SHOWN.checked_sub(quoted.len()) else { break };
        quoted.extend([b"'", &arg[..arg.len().min(room)], b"' "].concat());
    }
    let start =
        format!("ERR unknown command '{}', with args beginning with: ", args::shown(args[0]));
    Error::new([start.as_bytes(), &quoted].concat())
}

fn add(
    names: &mut HashTable<(String, usize)>,
    name: &str,
    index: usize,
) -> std::result::Result<(), String> {
    if names.find(hash(name.as_bytes()), |(known, _)| known == name).is_some() {
        return Err(format!("there is a command `{name}` already"));
    }
    names.insert_unique(hash(name.as_bytes()), (name.into(), index), |(name, _)| {
        hash(name.as_bytes())
    });
    Ok(())
}

/// Blind to letter case. Clients cannot add names, so it need not resist flooding.
fn hash(name: &[u8]) -> u64 {
    let folded =
        name.iter().take(32).fold(0, |sum: u64, byte| sum.rotate_left(5) ^ u64::from(byte | 0x20));
    let mixed = folded.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    mixed ^ mixed >> 32
}
