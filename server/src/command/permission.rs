//! Puts the node's commands and requests in the terms of the ACL, and asks it.

use baton_proto::acl::{Catalog, Context, Denial, KeyAccess, Request};

use super::args::Args;
use super::session::client_list::describe;
use super::spec::flag::NO_AUTH;
use super::{Ctx, Error, Registered, Registry, key_specs};
use crate::engine::Engine;
use crate::engine::clients::{ClientKey, ClientKind};
use crate::engine::pubsub::Topic;

/// Commands of Redis 7.2 that a node lacks in whole or in part. Users' rules may name them.
const ABSENT: &[&str] = &[
    "asking",
    "cluster",
    "debug",
    "latency",
    "lolwut",
    "memory",
    "module",
    "pfselftest",
    "readonly",
    "readwrite",
    "restore-asking",
    "sentinel",
];

impl Registry {
    /// Its ids are those of the registry.
    pub(crate) fn catalog(&self) -> Catalog {
        let entry = |it: &Registered| (it.full_name.clone(), it.categories().collect());
        Catalog::new(self.all().map(entry), ABSENT)
    }
}

/// `args` must fit the command's arity.
pub(super) fn request<'a>(command: &Registered, args: Args<'a>) -> Request<'a> {
    let access = |uses: &[&str]| {
        let writes = uses.iter().any(|it| matches!(*it, "insert" | "update" | "delete"));
        match (uses.contains(&"access"), writes) {
            (true, true) => KeyAccess::BOTH,
            (true, false) => KeyAccess::READ,
            (false, true) => KeyAccess::WRITE,
            (false, false) => KeyAccess::NEITHER,
        }
    };
    let keys = key_specs::among(command, args).into_iter();
    Request {
        command: command.id,
        is_free: command.has(NO_AUTH),
        first_argument: args.get(1).copied(),
        keys: keys.map(|(key, uses)| (key, access(uses))).collect(),
        channels: match command.name {
            "publish" | "spublish" => &args[1..2],
            "subscribe" | "ssubscribe" | "psubscribe" => &args[1..],
            _ => &[],
        },
        channels_are_patterns: command.name == "psubscribe",
    }
}

/// Whether the client's user may make the request. A replication stream has no user.
pub(super) fn judge(
    engine: &Engine,
    client: ClientKey,
    command: &Registered,
    args: Args<'_>,
) -> Result<(), Denial> {
    let client = &engine.clients[client];
    if client.session.login.is_unrestricted() || client.kind == ClientKind::Primary {
        return Ok(());
    }
    engine.acl.check(&client.session.login, &request(command, args))
}

/// Like [`judge`], but a refusal goes into `ACL LOG`.
pub(super) fn enforce(
    engine: &Engine,
    client: ClientKey,
    command: &Registered,
    args: Args<'_>,
    context: Context,
) -> Result<(), Denial> {
    let log = |denial: &Denial| engine.acl.record(denial, context, &describe(engine, client));
    judge(engine, client, command, args).inspect_err(log)
}

impl From<Denial> for Error {
    fn from(denial: Denial) -> Self {
        Self::new(format!("NOPERM {}", denial.brief()))
    }
}

impl Ctx<'_> {
    /// Whether the running command may read keys that its request does not name.
    pub(super) fn may_read_every_key(&self, args: Args<'_>) -> bool {
        let login = &self.engine.clients[self.client].session.login;
        login.is_unrestricted()
            || self.is_obeying()
            || self.engine.acl.reads_every_key(login, &request(self.command, args))
    }
}

impl Engine {
    /// Closes the connections of deleted users, and those subscribed to what they may not hear.
    pub(super) fn disconnect_the_forbidden(&mut self) {
        let acl = self.acl.clone();
        self.disconnect_where(|client| {
            let of = |topic| client.session.subscriptions.of(topic);
            let channels = of(Topic::Channel).iter().chain(of(Topic::Shard));
            !acl.keeps(&client.session.login, channels, of(Topic::Pattern))
        });
    }
}
