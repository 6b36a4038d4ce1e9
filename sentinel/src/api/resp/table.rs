//! The commands that a sentinel knows, the checks before each, and those about the connection.

use std::time::Instant;

use baton_proto::REDIS_VERSION;
use baton_proto::number::parse_int;
use baton_proto::resp::Protocol;

use super::Arity::{self, AtLeast, Exactly};
use super::clients::client_name;
use super::pubsub::By;
use super::session::{Outcome, Session};
use super::{MAX_SHOWN, Subcommands, shown, wrong_arity};

pub(super) const COMMANDS: &[(&str, Arity)] = &[
    ("acl", AtLeast(1)),
    ("auth", AtLeast(1)),
    ("client", AtLeast(1)),
    ("command", AtLeast(0)),
    ("echo", Exactly(1)),
    ("hello", AtLeast(0)),
    ("info", AtLeast(0)),
    ("ping", AtLeast(0)),
    ("psubscribe", AtLeast(1)),
    ("publish", Exactly(2)),
    ("punsubscribe", AtLeast(0)),
    ("quit", AtLeast(0)),
    ("role", Exactly(0)),
    ("sentinel", AtLeast(1)),
    ("shutdown", AtLeast(0)),
    ("subscribe", AtLeast(1)),
    ("unsubscribe", AtLeast(0)),
];
pub(super) const WITHOUT_PASSWORD: &[&str] = &["auth", "hello", "quit"];
const WHILE_SUBSCRIBED: &[&str] =
    &["ping", "psubscribe", "punsubscribe", "quit", "subscribe", "unsubscribe"];

pub(super) const COMMAND: Subcommands = Subcommands {
    of: "command",
    rows: &[
        ("count", Exactly(0), "", "The number of commands."),
        ("docs", AtLeast(0), "[<command> ...]", "An entry for each command."),
        ("info", AtLeast(0), "[<command> ...]", "The arity of each command."),
        ("list", Exactly(0), "", "The names of the commands."),
    ],
};

pub(super) fn find(name: &[u8]) -> Option<(&'static str, Arity)> {
    COMMANDS.iter().copied().find(|(known, _)| name.eq_ignore_ascii_case(known.as_bytes()))
}

impl Session {
    pub(super) async fn execute(&mut self, request: &[Vec<u8>]) -> Outcome {
        let Some((given, args)) = request.split_first() else { return Ok(()) };
        // A web page can make a browser send these, followed by lines that would run as commands.
        if given.eq_ignore_ascii_case(b"post") || given.eq_ignore_ascii_case(b"host:") {
            tracing::warn!("closed a connection that sent an HTTP request");
            self.client.killed.cancel();
            return Ok(());
        }
        let (name, arity) = find(given).ok_or_else(|| unknown(given, args))?;
        arity.check(name, args)?;
        if !self.is_admitted() && !WITHOUT_PASSWORD.contains(&name) {
            return Err("NOAUTH Authentication required.".into());
        }
        self.authorize(request)?;
        if self.is_only_listening() && !WHILE_SUBSCRIBED.contains(&name) {
            return Err(format!(
                "ERR Can't execute '{name}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT \
                 / RESET are allowed in this context"
            ));
        }
        self.client.details.lock().last_command = (name, Instant::now());
        match name {
            "acl" => self.acl_command(args).await?,
            "auth" => {
                self.log_in(args)?;
                self.out.ok();
            }
            "client" => self.client_command(args)?,
            "command" => self.command(args)?,
            "echo" => self.out.bulk(&args[0]),
            "hello" => self.hello(args)?,
            "info" => self.info(args),
            "ping" => self.ping(args)?,
            "psubscribe" => self.subscribe(name, By::Pattern, args)?,
            "punsubscribe" => self.unsubscribe(name, By::Pattern, args),
            "subscribe" => self.subscribe(name, By::Channel, args)?,
            "unsubscribe" => self.unsubscribe(name, By::Channel, args),
            "quit" => {
                self.out.ok();
                self.client.killed.cancel();
            }
            "role" => {
                self.out.array(2);
                self.out.bulk("sentinel");
                self.out.bulks(self.sentinel.store.groups().borrow().keys());
            }
            "sentinel" => self.sentinel_command(args).await?,
            "shutdown" => self.shutdown(args)?,
            _ => return Err("ERR Only HELLO messages are accepted by Sentinel instances.".into()),
        }
        Ok(())
    }

    /// A RESP2 subscriber could not tell replies from messages.
    fn is_only_listening(&self) -> bool {
        self.subscriptions.count() > 0 && !self.out.is_resp3()
    }

    fn ping(&mut self, args: &[Vec<u8>]) -> Outcome {
        match args {
            [_, _, ..] => return Err(wrong_arity("ping")),
            _ if self.is_only_listening() => self.out.bulks([&b"pong"[..], &args.concat()]),
            [] => self.out.status("PONG"),
            [message] => self.out.bulk(message),
        }
        Ok(())
    }

    fn hello(&mut self, args: &[Vec<u8>]) -> Outcome {
        let protocol = match args.first().map(|version| parse_int(version)) {
            None => self.out.protocol,
            Some(Some(2)) => Protocol::Resp2,
            Some(Some(3)) => Protocol::Resp3,
            Some(Some(_)) => return Err("NOPROTO unsupported protocol version".into()),
            Some(None) => {
                return Err("ERR Protocol version is not an integer or out of range".into());
            }
        };
        let (mut options, mut new_name) = (args.get(1..).unwrap_or_default(), None);
        while let [option, rest @ ..] = options {
            options = match (&option.to_ascii_lowercase()[..], rest) {
                (b"auth", [_, _, later @ ..]) => self.log_in(&rest[..2]).map(|()| later)?,
                (b"setname", [name, rest @ ..]) => {
                    new_name = Some(client_name(name)?);
                    rest
                }
                _ => return Err(format!("ERR Syntax error in HELLO option '{}'", shown(option))),
            };
        }
        if !self.is_admitted() {
            return Err("NOAUTH HELLO must be called with the client already authenticated, \
                        otherwise the HELLO <proto> AUTH <user> <pass> option can be used to \
                        authenticate the client and select the RESP protocol version at the same time"
                .into());
        }
        let (out, mut details) = (&mut self.out, self.client.details.lock());
        out.protocol = protocol;
        details.protocol = if out.is_resp3() { 3 } else { 2 };
        if let Some(name) = new_name {
            details.name = name;
        }
        out.map(6);
        ["server", "redis", "version", REDIS_VERSION, "proto"]
            .iter()
            .for_each(|word| out.bulk(word));
        out.int(details.protocol.into());
        out.bulk("id");
        out.int(self.client.id.cast_signed());
        ["mode", "sentinel", "modules"].iter().for_each(|word| out.bulk(word));
        out.array(0);
        Ok(())
    }

    fn command(&mut self, args: &[Vec<u8>]) -> Outcome {
        let out = &mut self.out;
        let call = if args.is_empty() { Some(("info", args)) } else { COMMAND.find(args, out)? };
        let Some((subcommand, names)) = call else { return Ok(()) };
        let rows: Vec<_> = match names {
            [] => COMMANDS.iter().copied().map(Some).collect(),
            _ => names.iter().map(|name| find(name)).collect(),
        };
        match subcommand {
            "count" => out.count(COMMANDS.len()),
            "list" => out.bulks(COMMANDS.iter().map(|(name, _)| name)),
            "docs" => {
                out.map(rows.iter().flatten().count());
                for (name, _) in rows.iter().flatten() {
                    out.bulk(name);
                    out.map(1);
                    ["group", "sentinel"].iter().for_each(|word| out.bulk(word));
                }
            }
            _ => {
                out.array(rows.len());
                for row in rows {
                    let Some((name, arity)) = row else {
                        out.null();
                        continue;
                    };
                    out.array(10);
                    out.bulk(name);
                    out.int(match arity {
                        Exactly(count) => count as i64 + 1,
                        AtLeast(count) => -(count as i64) - 1,
                    });
                    // No flags and no keys; then no categories, tips, key specs or subcommands.
                    out.set(0);
                    (0..3).for_each(|_| out.int(0));
                    (0..4).for_each(|_| out.set(0));
                }
            }
        }
        Ok(())
    }

    fn shutdown(&mut self, options: &[Vec<u8>]) -> Outcome {
        let is_known = |option: &Vec<u8>| {
            matches!(&option.to_ascii_lowercase()[..], b"save" | b"nosave" | b"now" | b"force")
        };
        if !options.iter().all(is_known) {
            return Err("ERR syntax error".into());
        }
        self.sentinel.shutdown.cancel();
        self.client.killed.cancel();
        Ok(())
    }
}

fn unknown(name: &[u8], args: &[Vec<u8>]) -> String {
    let mut start = String::new();
    for arg in args {
        let Some(room @ 1..) = MAX_SHOWN.checked_sub(start.len()) else { break };
        start += &format!("'{}' ", shown(&arg[..arg.len().min(room)]));
    }
    format!("ERR unknown command '{}', with args beginning with: {start}", shown(name))
}
