//! redis-server's command line: `[FILE] [-] [--directive value ...]`, and `--check`.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use baton_proto::resp::split_inline;

use crate::Error;
use crate::directive::{Directive, Place};

#[derive(Default)]
pub(crate) struct CommandLine {
    pub file: Option<PathBuf>,
    pub stdin: bool,
    pub check: bool,
    pub directives: Vec<Directive>,
}

pub(crate) fn parse(args: Vec<OsString>) -> Result<CommandLine, Error> {
    let mut line = CommandLine::default();
    let count = args.len();
    for (index, arg) in args.into_iter().map(OsString::into_vec).enumerate() {
        let is_flag = arg.starts_with(b"--");
        match line.directives.last_mut() {
            // A password may begin with two hyphens. Only `--save` can stand without a value.
            Some(last) if last.args.is_empty() && !(is_flag && last.name == "save") => {
                last.args.push(arg);
            }
            _ if arg == b"--check" => line.check = true,
            _ if is_flag => line.directives.push(flag(&arg[2..])?),
            last if arg == b"-" && (last.is_none() || index + 1 == count) => line.stdin = true,
            Some(last) => last.args.push(arg),
            None if line.file.is_none() => line.file = Some(OsString::from_vec(arg).into()),
            None => {
                let cause = "expected one file, then `--directive value` pairs";
                return Err(Error::new(Place::CommandLine, cause));
            }
        }
    }
    for bare in line.directives.iter_mut().filter(|it| it.name == "save" && it.args.is_empty()) {
        bare.args.push(Vec::new());
    }
    Ok(line)
}

/// Besides a plain name, takes `name=value` and `name value` in a single argument.
fn flag(text: &[u8]) -> Result<Directive, Error> {
    let end = text.iter().position(|byte| b"= ".contains(byte)).unwrap_or(text.len());
    let (name, rest) = text.split_at(end);
    let args = match rest {
        [b'=', value @ ..] => vec![value.to_vec()],
        _ => split_inline(rest).map_err(|_| Error::new(Place::CommandLine, "unbalanced quotes"))?,
    };
    Ok(Directive::new(name, args, Place::CommandLine))
}
