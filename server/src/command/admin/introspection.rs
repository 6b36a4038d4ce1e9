//! `COMMAND`, and every `HELP`: the command table as clients see it.

use baton_proto::glob;

use crate::command::key_specs::{self, KeySpec, Place, Use};
use crate::command::prelude::*;
use crate::command::{Registered, Registry};

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[Command::new("command", -1, ANY_STATE, Keys::None, "", info).with(&[
    Command::new("info", -2, ANY_STATE, Keys::None, "[command-name [command-name ...]]", info),
    Command::new("docs", -2, ANY_STATE, Keys::None, "[command-name [command-name ...]]", docs),
    Command::new("count", 2, ANY_STATE, Keys::None, "", count),
    Command::new("list", -2, ANY_STATE, Keys::None, "[FILTERBY MODULE module-name|ACLCAT category|PATTERN pattern]", list),
    Command::new("getkeys", -3, ANY_STATE, Keys::None, "command [arg [arg ...]]", getkeys),
    Command::new("getkeysandflags", -3, ANY_STATE, Keys::None, "command [arg [arg ...]]", getkeysandflags),
    Command::HELP,
])];

pub(in crate::command) fn help(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let parent = ctx.engine.commands.get(args[0]).ok_or(Error::SYNTAX)?;
    out.array(1 + parent.children.len());
    out.status(format!(
        "{} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:",
        parent.name.to_uppercase()
    ));
    for child in &parent.children {
        out.status(format!("{} {}", child.name.to_uppercase(), child.syntax).trim_end());
    }
    Ok(())
}

/// Finds `get` or `client|list`.
fn named<'a>(registry: &'a Registry, name: &[u8]) -> Option<&'a Registered> {
    let mut parts = name.splitn(2, |&byte| byte == b'|');
    let command = registry.get(parts.next()?)?;
    parts.next().map_or(Some(command), |child| command.child(child))
}

/// The commands that the arguments name, or all.
fn chosen(ctx: &Ctx<'_>, args: Args<'_>) -> Vec<Option<&'static Registered>> {
    match args.get(2..) {
        None | Some([]) => ctx.engine.commands.visible().map(Some).collect(),
        Some(names) => names.iter().map(|name| named(ctx.engine.commands, name)).collect(),
    }
}

fn info(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let commands = chosen(ctx, args);
    out.array(commands.len());
    for command in commands {
        match command {
            Some(command) => describe(command, out),
            None => out.null(),
        }
    }
    Ok(())
}

fn describe(command: &Registered, out: &mut Reply) {
    let specs = key_specs::of(command);
    let (first, last, step) = match (command.keys, specs.first().map(|spec| spec.place)) {
        (Keys::Range(first, last, step), _) => (first, last, step),
        (_, Some(Place::At { first, last, step })) => {
            (first, if last < 0 { last } else { first as isize + last }, step)
        }
        _ => (0, 0, 0),
    };
    let flags = NAMES.iter().filter(|(flag, _)| command.has(*flag)).map(|(_, name)| *name);
    let movable =
        matches!(command.keys, Keys::Counted { .. } | Keys::Custom(_)).then_some("movablekeys");
    out.array(10);
    out.bulk(&command.full_name);
    out.int(command.arity.into());
    statuses(flags.chain(movable), out);
    [first as i64, last as i64, step as i64].into_iter().for_each(|number| out.int(number));
    statuses(command.categories().map(|name| format!("@{name}")), out);
    // Tips tell cluster clients where to send a command.
    out.set(0);
    out.set(specs.len());
    specs.into_iter().for_each(|spec| describe_keys(spec, out));
    if command.children.is_empty() {
        out.set(0);
    } else {
        out.array(command.children.len());
    }
    command.children.iter().for_each(|child| describe(child, out));
}

fn statuses(names: impl IntoIterator<Item = impl AsRef<[u8]>>, out: &mut Reply) {
    let names: Vec<_> = names.into_iter().collect();
    out.set(names.len());
    names.into_iter().for_each(|name| out.status(name));
}

fn describe_keys(KeySpec { usage, place }: KeySpec, out: &mut Reply) {
    let range = |last: isize, step: usize, share: usize| {
        ("range", vec![("lastkey", last), ("keystep", step as isize), ("limit", share as isize)])
    };
    let index = |at: usize| ("index", vec![("index", at as isize)]);
    let (begin, keyword, find) = match place {
        Place::At { first, last, step } => (index(first), None, range(last, step, 0)),
        Place::Counted(at) => {
            (index(at), None, ("keynum", vec![("keynumidx", 0), ("firstkey", 1), ("keystep", 1)]))
        }
        Place::After { keyword, from, last, share } => {
            (("keyword", vec![("startfrom", from)]), Some(keyword), range(last, 1, share))
        }
        Place::Unknown => (("unknown", Vec::new()), None, ("unknown", Vec::new())),
    };
    out.map(3);
    out.bulk("flags");
    statuses(usage, out);
    for (title, (kind, numbers), keyword) in
        [("begin_search", begin, keyword), ("find_keys", find, None)]
    {
        out.bulk(title);
        out.map(2);
        ["type", kind, "spec"].iter().for_each(|word| out.bulk(word));
        out.map(numbers.len() + usize::from(keyword.is_some()));
        if let Some(keyword) = keyword {
            out.bulk("keyword");
            out.bulk(keyword);
        }
        for (name, number) in numbers {
            out.bulk(name);
            out.int(number as i64);
        }
    }
}

fn docs(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    document(&chosen(ctx, args).into_iter().flatten().collect::<Vec<_>>(), out);
    Ok(())
}

/// Gives redis-cli what it needs for completion and hints. Each word of the syntax is an argument.
fn document(commands: &[&Registered], out: &mut Reply) {
    out.map(commands.len());
    for command in commands {
        let title = command.full_name.replace('|', " ").to_uppercase();
        out.bulk(&command.full_name);
        out.map(4);
        let summary = format!("As {title} in Redis 7.2.");
        ["summary", &summary, "since", "0.1.0", "group", command.group]
            .iter()
            .for_each(|word| out.bulk(word));
        if command.children.is_empty() {
            out.bulk("arguments");
            out.array(command.syntax.split_whitespace().count());
            for word in command.syntax.split_whitespace() {
                out.map(2);
                ["name", word, "type", "string"].iter().for_each(|word| out.bulk(word));
            }
        } else {
            out.bulk("subcommands");
            document(&command.children.iter().collect::<Vec<_>>(), out);
        }
    }
}

fn count(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    out.count(ctx.engine.commands.visible().count());
    Ok(())
}

fn list(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (filter, value) = match args[2..] {
        [] => (&b"pattern"[..], &b"*"[..]),
        [word, filter, value]
            if is(word, "filterby")
                && ["module", "aclcat", "pattern"].iter().any(|it| is(filter, it)) =>
        {
            (filter, value)
        }
        _ => return Err(Error::SYNTAX),
    };
    let fits = |command: &&Registered| {
        (is(filter, "pattern") && glob::matches_ignoring_case(value, command.full_name.as_bytes()))
            || (is(filter, "aclcat") && command.categories().any(|category| is(value, category)))
    };
    let all = ctx
        .engine
        .commands
        .visible()
        .flat_map(|command| std::iter::once(command).chain(&command.children));
    out.bulks(all.filter(fits).map(|command| &command.full_name).collect::<Vec<_>>());
    Ok(())
}

fn getkeys(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    out.bulks(keys_of(ctx, &args[2..])?.into_iter().map(|(key, _)| key));
    Ok(())
}

fn getkeysandflags(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let keys = keys_of(ctx, &args[2..])?;
    out.array(keys.len());
    for (key, usage) in keys {
        out.array(2);
        out.bulk(key);
        statuses(usage, out);
    }
    Ok(())
}

fn keys_of<'a>(ctx: &Ctx<'_>, args: Args<'a>) -> Result<Vec<(&'a [u8], Use)>> {
    let command = ctx.engine.commands.resolve(args).map_err(|_| "ERR Invalid command specified")?;
    if matches!(command.keys, Keys::None) {
        Err("ERR The command has no key arguments")?;
    }
    if !command.takes(args.len()) {
        Err("ERR Invalid number of arguments specified for command")?;
    }
    let keys = key_specs::among(command, args);
    let has_destination = matches!(command.keys, Keys::Counted { destination: true, .. });
    if keys.len() <= usize::from(has_destination) && command.group != "scripting" {
        Err("ERR Invalid arguments specified for command")?;
    }
    Ok(keys)
}
