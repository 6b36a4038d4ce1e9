//! Describing and choosing clients: `CLIENT LIST`, `INFO` and `KILL`.

use std::sync::atomic::Ordering::Relaxed;

use baton_proto::number::parse_int;

use crate::command::args::Keyword;
use crate::command::prelude::*;
use crate::engine::Engine;
use crate::engine::clients::{Client, ClientKey, ClientKind, Ends};
use crate::engine::pubsub::Topic;

pub(super) fn info(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    out.verbatim(b"txt", describe(ctx.engine, ctx.client));
    Ok(())
}

pub(super) fn list(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let clients = &ctx.engine.clients;
    let chosen = match &args[2..] {
        [] => clients.keys_where(|_| true),
        [word, name] if is(word, "type") => {
            let wanted = class_named(name)?;
            clients.keys_where(|client| class(client) == wanted)
        }
        [word, ids @ ..] if is(word, "id") && !ids.is_empty() => {
            let ids: Option<Vec<_>> = ids.iter().map(|id| parse_int(id)).collect();
            ids.ok_or("ERR Invalid client ID")?
                .into_iter()
                .filter_map(|id| clients.with_id(id as u64))
                .collect()
        }
        _ => return Err(Error::SYNTAX),
    };
    out.verbatim(
        b"txt",
        chosen.into_iter().map(|key| describe(ctx.engine, key)).collect::<String>(),
    );
    Ok(())
}

pub(super) fn kill(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (config, own_id) = (ctx.engine.config.clone(), ctx.client().handle.id);
    let (mut id, mut wanted_class, mut addresses, mut skip_me) = (None, None, [None; 2], true);
    let (is_old_form, mut user) = (args.len() == 3, None);
    if is_old_form {
        (addresses[0], skip_me) = (Some(args[2]), false);
    }
    let mut options = Options::new(if is_old_form { &[] } else { &args[2..] });
    while let Some(word) = options.keyword() {
        match (&*word, options.value()?) {
            ("id", value) => {
                id =
                    Some(args::at_least(value, 1, "ERR client-id should be greater than 0")? as u64)
            }
            ("type", name) => wanted_class = Some(class_named(name)?),
            ("addr", address) => addresses[0] = Some(address),
            ("laddr", address) => addresses[1] = Some(address),
            ("user", name) if ctx.engine.acl.has_user(name) => user = Some(name),
            ("user", user) => Err(format!("ERR No such user '{}'", args::shown(user)))?,
            ("skipme", answer) if is(answer, "yes") || is(answer, "no") => {
                skip_me = is(answer, "yes")
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    let count = ctx.engine.disconnect_where(|client| {
        let mut ends = addresses.iter().zip(client.handle.ends.names(&config));
        id.is_none_or(|id| id == client.handle.id)
            && user.is_none_or(|user| user == client.session.login.name().as_bytes())
            && wanted_class.is_none_or(|wanted| wanted == class(client))
            && ends.all(|(wanted, name)| wanted.is_none_or(|wanted| wanted == name.as_bytes()))
            && !(skip_me && client.handle.id == own_id)
    });
    match (is_old_form, count) {
        (true, 0) => Err("ERR No such client")?,
        (true, _) => out.ok(),
        (false, _) => out.count(count),
    }
    Ok(())
}

fn class(client: &Client) -> &'static str {
    match client.kind {
        ClientKind::Primary => "master",
        ClientKind::Replica => "replica",
        ClientKind::Normal if client.session.subscriptions.any() => "pubsub",
        ClientKind::Normal => "normal",
    }
}

fn class_named(name: &[u8]) -> Result<&'static str> {
    match &*Keyword::new(name) {
        "master" | "primary" => Ok("master"),
        "replica" | "slave" => Ok("replica"),
        "pubsub" => Ok("pubsub"),
        "normal" => Ok("normal"),
        _ => Err(format!("ERR Unknown client type '{}'", args::shown(name)).into()),
    }
}

fn letters(engine: &Engine, key: ClientKey) -> String {
    let client = &engine.clients[key];
    let (session, tracking) = (&client.session, client.session.tracking.as_ref());
    let letters = [
        ('O', engine.clients.monitors.contains(&key)),
        ('S', client.kind == ClientKind::Replica),
        ('M', client.kind == ClientKind::Primary),
        ('P', session.subscriptions.any()),
        ('x', session.transaction.is_some()),
        ('b', client.blocked.is_some() || client.postponed),
        ('t', tracking.is_some()),
        ('R', tracking.is_some_and(|tracking| tracking.redirect_broken)),
        ('B', tracking.is_some_and(|tracking| !tracking.prefixes.is_empty())),
        ('d', session.watching.broken),
        ('c', client.closing),
        ('U', matches!(client.handle.ends, Ends::Unix)),
        ('e', session.no_evict),
        ('T', session.no_touch),
    ];
    let set: String =
        letters.iter().filter(|(_, is_set)| *is_set).map(|(letter, _)| letter).collect();
    if set.is_empty() { "N".into() } else { set }
}

/// One line with all of Redis's fields. Those for buffers that Baton lacks are 0.
pub(in crate::command) fn describe(engine: &Engine, key: ClientKey) -> String {
    let client = &engine.clients[key];
    let (handle, session, now) = (&client.handle, &client.session, engine.clock.tick);
    let [addr, laddr] = handle.ends.names(&engine.config);
    let [name, lib_name, lib_ver] = [&session.name, &client.library[0], &client.library[1]]
        .map(|it| String::from_utf8_lossy(it));
    let [sub, psub, ssub] =
        [Topic::Channel, Topic::Pattern, Topic::Shard].map(|it| session.subscriptions.of(it).len());
    let [age, idle] = [client.created, client.last_active].map(|then| now.since(then).as_secs());
    let (multi, multi_mem) =
        session.transaction.as_ref().map_or((-1, 0), |it| (it.len() as i64, it.size()));
    let (qbuf, omem) =
        (handle.input_size.load(Relaxed), handle.output_size.load(Relaxed) + client.pushes.len());
    format!(
        "id={id} addr={addr} laddr={laddr} fd={fd} name={name} age={age} idle={idle} flags={flags} db={db} \
         sub={sub} psub={psub} ssub={ssub} multi={multi} qbuf={qbuf} qbuf-free=0 argv-mem=0 multi-mem={multi_mem} \
         rbs=0 rbp=0 obl=0 oll=0 omem={omem} tot-mem={total} events={events} cmd={cmd} user={user} \
         redir={redir} resp={resp} lib-name={lib_name} lib-ver={lib_ver}\n",
        id = handle.id,
        fd = handle.fd,
        user = session.login.name(),
        flags = letters(engine, key),
        db = session.db,
        total = size_of::<Client>() + qbuf + multi_mem + omem,
        events = if omem > 0 { "rw" } else { "r" },
        cmd = client.last_command.map_or("NULL", |command| &command.full_name),
        redir = super::tracking::redirect_id(client),
        resp = if client.pushes.is_resp3() { 3 } else { 2 },
    )
}
