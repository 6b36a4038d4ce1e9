//! A row of the command table.

use baton_proto::number::parse_int;
use baton_proto::resp::Reply;
use smallvec::SmallVec;

use super::args::Args;
use super::{Ctx, Result};

/// Writes the reply to `out`, or returns an error, which replaces whatever it has written.
pub(crate) type Handler = fn(&mut Ctx<'_>, Args<'_>, &mut Reply) -> Result;

/// What the gate and `COMMAND INFO` know of a command. Most are Redis's command flags.
pub(crate) mod flag {
    pub(crate) type Flags = u32;

    pub(crate) const WRITE: Flags = 1 << 0;
    pub(crate) const READ_ONLY: Flags = 1 << 1;
    pub(crate) const DENY_OOM: Flags = 1 << 2;
    pub(crate) const ADMIN: Flags = 1 << 3;
    pub(crate) const PUBSUB: Flags = 1 << 4;
    pub(crate) const NO_SCRIPT: Flags = 1 << 5;
    pub(crate) const BLOCKING: Flags = 1 << 6;
    /// Allowed while the data is being loaded.
    pub(crate) const LOADING: Flags = 1 << 7;
    /// Allowed where the data may be out of date.
    pub(crate) const STALE: Flags = 1 << 8;
    pub(crate) const FAST: Flags = 1 << 9;
    pub(crate) const NO_AUTH: Flags = 1 << 10;
    pub(crate) const NO_MULTI: Flags = 1 << 11;
    /// Not a write by itself, but it can add to the replication stream.
    pub(crate) const MAY_REPLICATE: Flags = 1 << 12;
    /// In the `@dangerous` category without being `ADMIN`.
    pub(crate) const DANGEROUS: Flags = 1 << 13;
    /// Runs at once inside `MULTI`.
    pub(crate) const UNQUEUED: Flags = 1 << 14;
    /// Allowed on a RESP2 connection that has subscriptions.
    pub(crate) const SUBSCRIBED: Flags = 1 << 15;
    /// Its reply shows nothing of the data, although it lacks `LOADING`.
    pub(crate) const BLIND: Flags = 1 << 16;
    /// Its arguments may hold a password, which `MONITOR` and the slow log hide.
    pub(crate) const SECRET: Flags = 1 << 17;

    pub(crate) const ANY_STATE: Flags = LOADING | STALE;

    pub(crate) const NAMES: [(Flags, &str); 12] = [
        (WRITE, "write"),
        (READ_ONLY, "readonly"),
        (DENY_OOM, "denyoom"),
        (ADMIN, "admin"),
        (PUBSUB, "pubsub"),
        (NO_SCRIPT, "noscript"),
        (BLOCKING, "blocking"),
        (LOADING, "loading"),
        (STALE, "stale"),
        (FAST, "fast"),
        (NO_AUTH, "no_auth"),
        (NO_MULTI, "no_multi"),
    ];
}

#[derive(Debug)]
pub(crate) struct Command {
    /// In lower case.
    pub(crate) name: &'static str,
    /// How many words a request has, names included. `-n` means at least `n`.
    pub(crate) arity: i32,
    pub(crate) flags: flag::Flags,
    pub(crate) keys: Keys,
    /// The arguments, for hints and the manual.
    pub(crate) syntax: &'static str,
    pub(crate) handler: Handler,
    pub(crate) subcommands: &'static [Command],
}

/// Which arguments are keys.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Keys {
    None,
    /// First, last and step. A negative last counts from the end. A read-only command with such
    /// keys must look at no others: its reply waits only for the writes to these.
    Range(usize, isize, usize),
    /// The argument at `at` counts the keys after it. With `destination`, argument 1 is a key too.
    Counted {
        at: usize,
        destination: bool,
    },
    /// Finds the positions itself. It must cope with any arguments that fit the arity.
    Custom(fn(Args<'_>) -> Vec<usize>),
}

impl Command {
    pub(crate) const fn new(
        name: &'static str,
        arity: i32,
        flags: flag::Flags,
        keys: Keys,
        syntax: &'static str,
        handler: Handler,
    ) -> Self {
        Self { name, arity, flags, keys, syntax, handler, subcommands: &[] }
    }

    /// A command such as `CLIENT`, which does nothing without a subcommand.
    pub(crate) const fn container(name: &'static str, subcommands: &'static [Command]) -> Self {
        Self::new(name, -2, 0, Keys::None, "", |_, _, _| Err(super::Error::SYNTAX))
            .with(subcommands)
    }

    /// The `HELP` subcommand, which lists its siblings.
    pub(crate) const HELP: Self =
        Self::new("help", 2, flag::ANY_STATE, Keys::None, "", super::admin::help);

    pub(crate) const fn with(self, subcommands: &'static [Command]) -> Self {
        Self { subcommands, ..self }
    }

    /// Whether it has any of `flags`.
    pub(crate) fn has(&self, flags: flag::Flags) -> bool {
        self.flags & flags != 0
    }

    pub(crate) fn takes(&self, words: usize) -> bool {
        let arity = self.arity.unsigned_abs() as usize;
        words == arity || (self.arity < 0 && words > arity)
    }
}

impl Keys {
    pub(crate) const FIRST: Self = Self::Range(1, 1, 1);
    pub(crate) const FIRST_TWO: Self = Self::Range(1, 2, 1);
    pub(crate) const ALL: Self = Self::Range(1, -1, 1);
    /// The first argument of a subcommand.
    pub(crate) const SECOND: Self = Self::Range(2, 2, 1);

    pub(crate) const fn counted(at: usize) -> Self {
        Self::Counted { at, destination: false }
    }

    /// The keys among `args`. There are none if a count is malformed.
    pub(crate) fn among<'a>(self, args: Args<'a>) -> SmallVec<[&'a [u8]; 2]> {
        match self {
            Self::None => SmallVec::new(),
            Self::Range(first, last, step) => {
                let last = usize::try_from(last).unwrap_or(args.len().saturating_add_signed(last));
                args.get(first..=last).unwrap_or_default().iter().step_by(step).copied().collect()
            }
            Self::Counted { at, destination } => {
                let counted =
                    || args.get(at + 1..)?.get(..usize::try_from(parse_int(args[at])?).ok()?);
                let all = |keys: Args<'a>| {
                    args[1..=usize::from(destination)].iter().chain(keys).copied().collect()
                };
                counted().map(all).unwrap_or_default()
            }
            Self::Custom(find) => {
                find(args).into_iter().filter_map(|at| args.get(at).copied()).collect()
            }
        }
    }
}
