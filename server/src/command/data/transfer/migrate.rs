//! `MIGRATE`: restores keys on another server, and deletes each only once that has confirmed it.
//!
//! The move is atomic, so as in Redis the node does nothing else while it waits for the target.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::ops::Range;
use std::time::Duration;

use baton_proto::resp::encode_command;

use crate::command::prelude::*;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(1);
const MAX_REPLY_LEN: u64 = 4096;
/// How many requests are sent before their replies are read. The replies must fit the socket's
/// buffers, or both sides could wait to write.
const MAX_UNANSWERED: usize = 128;
const KEY_AT: usize = 3;
const OPTIONS_AT: usize = 6;

struct Request<'a> {
    /// Positions among the arguments.
    keys: Range<usize>,
    copy: bool,
    replace: bool,
    /// A password, or a user and a password.
    credentials: Args<'a>,
}

struct Target(BufReader<TcpStream>);

/// The positions of the keys.
pub(super) fn keys(args: Args<'_>) -> Vec<usize> {
    Request::parse(args).map_or(KEY_AT..KEY_AT + 1, |request| request.keys).collect()
}

pub(super) fn migrate(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let request = Request::parse(args)?;
    let timeout = match args::int(args[5])? {
        ..=0 => DEFAULT_TIMEOUT,
        millis => Duration::from_millis(millis as u64),
    };
    args::int(args[4])?;
    let mut present = args[request.keys].to_vec();
    present.retain(|key| ctx.entry(key).is_some());
    if present.is_empty() {
        out.status("NOKEY");
        return Ok(());
    }
    let mut target = Target::connect(args[1], args[2], timeout)?;
    // Nothing is restored until these have succeeded, or it could land in the wrong database.
    if !request.credentials.is_empty() {
        target.call(&[&[&b"AUTH"[..]], request.credentials].concat())?;
    }
    target.call(&[b"SELECT", args[4]])?;
    let mut moved = Vec::new();
    let result = transfer(ctx, &mut target, &present, request.replace, &mut moved);
    moved.retain(|key| !request.copy && ctx.delete(key));
    if !moved.is_empty() {
        ctx.replicate_as(&[&[&b"DEL"[..]], &moved[..]].concat());
    }
    out.ok();
    result
}

/// Adds the keys that the target took to `moved`. It goes on after a refusal, and returns the first.
fn transfer<'a>(
    ctx: &mut Ctx<'_>,
    target: &mut Target,
    keys: Args<'a>,
    replace: bool,
    moved: &mut Vec<&'a [u8]>,
) -> Result {
    let (now, mut outcome) = (ctx.now(), Ok(()));
    for batch in keys.chunks(MAX_UNANSWERED) {
        for key in batch {
            let entry = ctx.inspect(key).ok_or(Error::NO_SUCH_KEY)?;
            let lifetime = entry.deadline().map_or(0, |deadline| (deadline - now).max(1));
            let (lifetime, payload) = (lifetime.to_string(), super::payload(entry.value())?);
            let restore: [&[u8]; 5] = [b"RESTORE", key, lifetime.as_bytes(), &payload, b"REPLACE"];
            target.send(&restore[..4 + usize::from(replace)])?;
        }
        for key in batch {
            let answer = target.answer()?;
            moved.extend(answer.is_ok().then_some(key));
            outcome = outcome.and(answer);
        }
    }
    outcome
}

impl<'a> Request<'a> {
    fn parse(args: Args<'a>) -> Result<Self> {
        let mut request =
            Self { keys: KEY_AT..KEY_AT + 1, copy: false, replace: false, credentials: &[] };
        let mut options = Options::new(&args[OPTIONS_AT..]);
        while let Some(word) = options.keyword() {
            match &*word {
                "copy" => request.copy = true,
                "replace" => request.replace = true,
                word @ ("auth" | "auth2") => {
                    let count = if word == "auth" { 1 } else { 2 };
                    let (credentials, rest) =
                        options.rest().split_at_checked(count).ok_or(Error::SYNTAX)?;
                    (request.credentials, options) = (credentials, Options::new(rest));
                }
                "keys" if args[KEY_AT].is_empty() => {
                    request.keys = args.len() - options.rest().len()..args.len();
                    break;
                }
                "keys" => Err("ERR When using MIGRATE KEYS option, \
                               the key argument must be set to the empty string")?,
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(request)
    }
}

impl Target {
    fn connect(host: &[u8], port: &[u8], timeout: Duration) -> Result<Self> {
        let connect = || {
            let port: u16 = str::from_utf8(port).ok()?.parse().ok()?;
            let mut addresses = (str::from_utf8(host).ok()?, port).to_socket_addrs().ok()?;
            let stream =
                addresses.find_map(|each| TcpStream::connect_timeout(&each, timeout).ok())?;
            stream.set_read_timeout(Some(timeout)).ok()?;
            stream.set_write_timeout(Some(timeout)).ok()?;
            stream.set_nodelay(true).ok()?;
            Some(Self(BufReader::new(stream)))
        };
        connect().ok_or(Error::fixed("IOERR error or timeout connecting to the client"))
    }

    fn call(&mut self, command: Args<'_>) -> Result {
        self.send(command)?;
        self.answer()?
    }

    fn send(&mut self, command: Args<'_>) -> Result {
        let mut encoded = Vec::new();
        encode_command(&mut encoded, command);
        let written = self.0.get_mut().write_all(&encoded);
        written.map_err(|_| Error::fixed("IOERR error or timeout writing to target instance"))
    }

    /// The outer error is the connection's, the inner one the target's refusal.
    fn answer(&mut self) -> Result<Result> {
        let mut line = Vec::new();
        let read = self.0.by_ref().take(MAX_REPLY_LEN).read_until(b'\n', &mut line);
        match read.ok().and(line.strip_suffix(b"\r\n")) {
            Some(b"+OK") => Ok(Ok(())),
            Some([b'-', refusal @ ..]) => {
                Ok(Err(Error::new([b"ERR Target instance replied with error: ", refusal].concat())))
            }
            _ => Err("IOERR error or timeout reading to target instance".into()),
        }
    }
}
