//! Builds a configuration from a command line and the files that it names.

use std::collections::HashSet;
use std::ffi::OsString;
use std::path::{self, Path, PathBuf};

use crate::directive::{Directive, normalize};
use crate::kind::Args;
use crate::source::{Reader, flags};
use crate::{Error, Table};

/// How alike a misspelt and a real name must be for one to be suggested, from 0 to 1.
const MIN_SIMILARITY: f64 = 0.5;

/// A configuration, and what else was learnt while reading it.
#[derive(Debug)]
pub struct Loaded<C> {
    pub config: C,
    /// The absolute path of the file on the command line.
    pub file: Option<PathBuf>,
    /// To be logged once logging is set up.
    pub warnings: Vec<String>,
    /// `--check` was given: report and exit instead of starting.
    pub check: bool,
}

impl<C> Loaded<C> {
    /// The answer to `--check`. It goes to the terminal, and leaves the log file alone.
    pub fn print_verdict(&self) {
        self.warnings.iter().for_each(|warning| println!("warning: {warning}"));
        println!("The configuration is valid.");
    }
}

impl<C: Clone + Default + 'static> Table<C> {
    /// Reads `[FILE] [--directive value ...]`. Later values win, so flags override the file.
    pub fn load(&self, args: Vec<OsString>) -> Result<Loaded<C>, Error> {
        let line = flags::parse(args)?;
        let mut reader = Reader::default();
        if let Some(file) = &line.file {
            reader.file(file)?;
        }
        if line.stdin {
            reader.stdin()?;
        }
        reader.extend(line.directives)?;
        let file = line.file.map(|file| path::absolute(&file).unwrap_or(file));
        Ok(Loaded { file, check: line.check, ..self.apply(&reader.directives)? })
    }

    /// Reads `contents` as if it were the file at `path`, whose extension selects the syntax.
    pub fn parse(&self, path: &Path, contents: &[u8]) -> Result<Loaded<C>, Error> {
        let mut reader = Reader::default();
        reader.contents(path, contents)?;
        self.apply(&reader.directives)
    }

    fn apply(&self, directives: &[Directive]) -> Result<Loaded<C>, Error> {
        let mut config = C::default();
        let mut seen = HashSet::new();
        let mut warnings = Vec::new();
        let mut without_effect = WithoutEffect::default();
        for directive in directives {
            let (name, args) = self.split_name(directive);
            let fail = |cause: &str| directive.error(format_args!("`{name}`: {cause}"));
            let no_effect = if let Some(row) = self.row(&name) {
                let outcome = if seen.insert(&row.name) {
                    row.field.set(&mut config, args)
                } else {
                    row.field.repeat(&mut config, args)
                };
                outcome.map_err(|cause| fail(&with_hint(cause, args)))?;
                row.no_effect
            } else {
                match self.foreign(&name) {
                    Some(foreign) if foreign.refused => return Err(fail(foreign.why)),
                    Some(foreign) => Some(foreign.why),
                    None => return Err(directive.error(self.unknown(&name))),
                }
            };
            if args.iter().any(|arg| str::from_utf8(arg).is_err()) {
                warnings.push(
                    fail("the value is not UTF-8; its bytes are used as they are").to_string(),
                );
            }
            if let Some(why) = no_effect {
                without_effect.add(name, why);
            }
        }
        warnings.extend(without_effect.finish());
        Ok(Loaded { config, file: None, warnings, check: false })
    }

    /// Moves the first argument into the name where names have two words, as `sentinel peer` has.
    fn split_name<'a>(&self, directive: &'a Directive) -> (String, &'a Args) {
        let prefix = format!("{} ", directive.name);
        match &directive.args[..] {
            [second, args @ ..] if self.names().any(|name| name.starts_with(&prefix)) => {
                (prefix + &normalize(second), args)
            }
            args => (directive.name.clone(), args),
        }
    }

    fn unknown(&self, name: &str) -> String {
        // `requirepass=secret` is one word, and what follows the name must not reach the log.
        let is_in_name = |it: char| it.is_alphanumeric() || "- ".contains(it);
        let known_part = name.split(|it| !is_in_name(it)).next().unwrap_or(name);
        let shown: String = name.chars().take(known_part.chars().count().min(63) + 1).collect();
        let shown = shown.escape_debug();

        let names = self.names().chain(["include"]);
        let scored = names.map(|it| (strsim::normalized_damerau_levenshtein(known_part, it), it));
        match scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((score, nearest)) if score >= MIN_SIMILARITY => {
                format!("unknown directive `{shown}`; did you mean `{nearest}`?")
            }
            _ => format!("unknown directive `{shown}`"),
        }
    }
}

/// Points out the habits from other formats that redis.conf syntax doesn't share.
fn with_hint(cause: String, args: &Args) -> String {
    if args.iter().skip(1).any(|arg| arg.starts_with(b"#")) {
        cause + " (a comment needs a line of its own)"
    } else if args.first().is_some_and(|arg| arg == b"=") {
        cause + " (leave out the `=`, or name the file *.toml if it is TOML)"
    } else {
        cause
    }
}

/// Names grouped by reason: a stock redis.conf would otherwise fill a screen.
#[derive(Default)]
struct WithoutEffect(Vec<(&'static str, Vec<String>)>);

impl WithoutEffect {
    fn add(&mut self, name: String, why: &'static str) {
        match self.0.iter_mut().find(|(known, _)| *known == why) {
            Some((_, names)) if names.contains(&name) => {}
            Some((_, names)) => names.push(name),
            None => self.0.push((why, vec![name])),
        }
    }

    fn finish(self) -> Vec<String> {
        let lines = self.0.into_iter();
        lines.map(|(why, names)| format!("no effect: {} ({why})", names.join(", "))).collect()
    }
}
