//! Puts a sentinel's commands and requests in the terms of the ACL, and runs `ACL` itself.

use baton_proto::acl::{Acl, Catalog, Context, Request};
use baton_proto::resp::Reply;

use super::Arity::{AtLeast, Exactly};
use super::session::{Outcome, Session};
use super::table::{COMMAND, COMMANDS, WITHOUT_PASSWORD, find};
use super::{Subcommands, clients, sentinel, shown};

const SUBCOMMANDS: Subcommands = Subcommands {
    of: "acl",
    rows: &[
        ("cat", AtLeast(0), "[<category>]", "The categories, or the commands in one."),
        ("deluser", AtLeast(1), "<username> ...", "Delete users, and close their connections."),
        ("dryrun", AtLeast(2), "<username> <command> [<arg> ...]", "Whether it would be allowed."),
        ("genpass", AtLeast(0), "[<bits>]", "A random password."),
        ("getuser", Exactly(1), "<username>", "Describe a user."),
        ("list", Exactly(0), "", "Each user as a line of the ACL file."),
        ("load", Exactly(0), "", "Replace the users with those in the ACL file."),
        ("log", AtLeast(0), "[<count> | RESET]", "The latest refusals."),
        ("save", Exactly(0), "", "Write the users to the ACL file."),
        ("setuser", AtLeast(1), "<username> [<rule> ...]", "Create or change a user."),
        ("users", Exactly(0), "", "The names of the users."),
        ("whoami", Exactly(0), "", "The user of this connection."),
    ],
};
const CONTAINERS: [Subcommands; 4] =
    [SUBCOMMANDS, COMMAND, clients::SUBCOMMANDS, sentinel::SUBCOMMANDS];

/// Commands of Redis Sentinel 7.2 that Baton's lacks. Users' rules may name them.
const ABSENT: &[&str] = &[
    "client|caching",
    "client|getredir",
    "client|no-evict",
    "client|no-touch",
    "client|pause",
    "client|reply",
    "client|tracking",
    "client|trackinginfo",
    "client|unblock",
    "client|unpause",
    "command|getkeys",
    "command|getkeysandflags",
    "sentinel|debug",
    "sentinel|info-cache",
    "sentinel|is-master-down-by-addr",
    "sentinel|simulate-failure",
];

pub(crate) fn catalog() -> Catalog {
    let subcommands = CONTAINERS.iter().flat_map(|container| {
        let names = container.rows.iter().map(|(name, ..)| *name).chain(["help"]);
        names.map(|name| format!("{}|{name}", container.of))
    });
    let names = COMMANDS.iter().map(|(name, _)| name.to_string()).chain(subcommands);
    Catalog::new(names.map(|name| (name.clone(), categories(&name).to_vec())), ABSENT)
}

fn categories(name: &str) -> &'static [&'static str] {
    match name.split_once('|').unwrap_or((name, "")) {
        ("auth" | "echo" | "hello" | "ping" | "quit", _) => &["fast", "connection"],
        ("acl", "" | "cat" | "genpass" | "help" | "whoami") | ("client", "") => &["slow"],
        ("client", "kill" | "list") => &["admin", "slow", "dangerous", "connection"],
        ("client" | "command", _) => &["slow", "connection"],
        ("info", _) => &["slow", "dangerous"],
        ("publish", _) => &["pubsub", "fast"],
        ("psubscribe" | "punsubscribe" | "subscribe" | "unsubscribe", _) => &["pubsub", "slow"],
        ("role", _) => &["admin", "fast", "dangerous"],
        ("sentinel", "help") => &["slow"],
        _ => &["admin", "slow", "dangerous"],
    }
}

/// Fails unless `words` are a known command with a fitting number of arguments.
fn request<'a>(acl: &Acl, words: &'a [&'a [u8]]) -> Result<Request<'a>, String> {
    let unknown = || format!("ERR Command '{}' not found", shown(words[0]));
    let ((name, arity), args) = (find(words[0]).ok_or_else(unknown)?, &words[1..]);
    arity.check(name, args)?;
    let subcommand = args.first().map(|it| format!("{name}|{}", shown(it).to_ascii_lowercase()));
    let id = subcommand.and_then(|it| acl.catalog().id(&it)).or_else(|| acl.catalog().id(name));
    Ok(Request {
        command: id.ok_or_else(unknown)?,
        is_free: WITHOUT_PASSWORD.contains(&name),
        first_argument: args.first().copied(),
        keys: Vec::new(),
        channels: match name {
            "publish" => &args[..1],
            "subscribe" | "psubscribe" => args,
            _ => &[],
        },
        channels_are_patterns: name == "psubscribe",
    })
}

impl Session {
    /// Refuses a request that the user may not make.
    pub(super) fn authorize(&self, words: &[Vec<u8>]) -> Outcome {
        let (acl, words) = (&self.sentinel.acl, slices(words));
        if self.login.is_unrestricted() {
            return Ok(());
        }
        acl.check(&self.login, &request(acl, &words)?).map_err(|denial| {
            acl.record(&denial, Context::TopLevel, &self.client.describe());
            format!("NOPERM {}", denial.brief())
        })
    }

    /// `credentials` are a password, or a user and a password.
    pub(super) fn log_in(&mut self, credentials: &[Vec<u8>]) -> Outcome {
        self.login = self.sentinel.acl.auth(&slices(credentials), || self.client.describe())?;
        self.client.details.lock().user = self.login.name().to_owned();
        Ok(())
    }

    /// Runs on a thread of its own, since `LOAD` and `SAVE` wait for the disk.
    pub(super) async fn acl_command(&mut self, args: &[Vec<u8>]) -> Outcome {
        if SUBCOMMANDS.find(args, &mut self.out)?.is_none() {
            return Ok(());
        }
        let (acl, login, args) = (self.sentinel.acl.clone(), self.login.clone(), args.to_vec());
        let mut out = Reply::new(self.out.protocol);
        let work = tokio::task::spawn_blocking(move || {
            let done = acl.execute(&login, &slices(&args), |words| request(&acl, words), &mut out);
            done.map(|()| out)
        });
        let mut reply = work.await.map_err(|cause| format!("ERR {cause}"))??;
        self.out.append(&mut reply);
        Ok(())
    }
}

fn slices(words: &[Vec<u8>]) -> Vec<&[u8]> {
    words.iter().map(Vec::as_slice).collect()
}
