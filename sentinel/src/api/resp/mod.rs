//! The commands of Redis Sentinel, with its replies and error texts.

mod acl;
mod clients;
mod entries;
mod info;
mod pubsub;
mod sentinel;
mod session;
mod table;

use baton_proto::resp::{MAX_SHOWN, Reply, shown};

pub(crate) use self::acl::catalog;
pub(crate) use self::clients::Clients;
pub(crate) use self::session::serve;

/// How many arguments follow a name.
#[derive(Clone, Copy)]
enum Arity {
    Exactly(usize),
    AtLeast(usize),
}

impl Arity {
    fn check<T>(self, command: &str, args: &[T]) -> Result<(), String> {
        match self {
            Self::Exactly(count) if args.len() == count => Ok(()),
            Self::AtLeast(count) if args.len() >= count => Ok(()),
            _ => Err(wrong_arity(command)),
        }
    }
}

/// The subcommands of a command: name, arity, and the syntax and text for `HELP`.
struct Subcommands {
    of: &'static str,
    rows: &'static [(&'static str, Arity, &'static str, &'static str)],
}

type Call<'a> = (&'static str, &'a [Vec<u8>]);

impl Subcommands {
    /// The subcommand that `args` call, or `None` if that was `HELP` and `out` has the answer.
    fn find<'a>(&self, args: &'a [Vec<u8>], out: &mut Reply) -> Result<Option<Call<'a>>, String> {
        let (given, args) = args.split_first().ok_or_else(|| wrong_arity(self.of))?;
        let command = self.of.to_ascii_uppercase();
        if given.eq_ignore_ascii_case(b"help") {
            let rows = self.rows.iter().map(|(name, _, syntax, text)| {
                let usage = format!("{} {syntax}", name.to_ascii_uppercase());
                format!("{}\n    {text}\n", usage.trim_end())
            });
            let rows: String = rows.collect();
            out.help(&format!("{command} <subcommand> [<arg> ...]. Subcommands are:\n{rows}"));
            return Ok(None);
        }
        let row = self.rows.iter().find(|(name, ..)| given.eq_ignore_ascii_case(name.as_bytes()));
        let unknown = || format!("ERR unknown subcommand '{}'. Try {command} HELP.", shown(given));
        let (name, arity, ..) = row.ok_or_else(unknown)?;
        arity.check(&format!("{}|{name}", self.of), args)?;
        Ok(Some((name, args)))
    }
}

fn wrong_arity(command: &str) -> String {
    format!("ERR wrong number of arguments for '{command}' command")
}
