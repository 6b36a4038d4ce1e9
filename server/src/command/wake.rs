//! Runs blocked commands again, in the order in which they blocked.

use baton_proto::acl::Context;
use baton_proto::resp::Reply;

use super::{Ctx, Error, Origin, permission};
use crate::engine::Engine;
use crate::engine::blocking::Awaited;
use crate::engine::clients::ClientKey;
use crate::store::table;

/// Serves the clients that wait for keys which have changed.
pub(crate) fn serve_blocked(engine: &mut Engine) {
    while let Some((db, key)) = engine.blocking.next_ready() {
        let (hash, mut served) = (table::hash(&key), 0);
        loop {
            let found = engine.store[db].get(hash, &key).map(|entry| entry.value().kind());
            let Some((ticket, client)) =
                engine.blocking.next_waiter(db, &key, found.is_some(), served)
            else {
                break;
            };
            served = ticket;
            let may_succeed = engine.clients[client].blocked.as_ref().is_some_and(|blocked| {
                blocked.wake_on_delete
                    || matches!(blocked.awaited, Awaited::Keys(_, kind) if Some(kind) == found)
            });
            if may_succeed {
                retry(engine, client, Origin::Wake);
            }
        }
    }
}

/// Serves the clients that wait for replicas, after one of those has acknowledged.
pub(crate) fn serve_acknowledged(engine: &mut Engine) {
    for client in engine.blocking.waiting_for_acknowledgements() {
        retry(engine, client, Origin::Wake);
    }
}

/// Ends the client's wait as if its time had run out. Returns whether it was waiting.
pub(crate) fn time_out(engine: &mut Engine, client: ClientKey) -> bool {
    let Some(blocked) = &engine.clients[client].blocked else { return false };
    if let Awaited::Acknowledgements = blocked.awaited {
        retry(engine, client, Origin::Timeout);
    } else {
        engine.stats.commands[blocked.command.id].calls += 1;
        engine.unblock(client);
        engine.clients[client].push().null_array();
    }
    true
}

/// A command that blocks again keeps its place in line and its deadline.
fn retry(engine: &mut Engine, client: ClientKey, origin: Origin) {
    let Some(blocked) = engine.unblock(client) else { return };
    let args: Vec<_> = blocked.args.iter().map(Vec::as_slice).collect();
    let mut out = Reply::new(engine.clients[client].pushes.protocol);
    let author = engine.clients.current.replace(client);
    // What the command makes the client hear, such as an invalidation, comes after its reply.
    let heard_before = engine.clients[client].pushes.len();
    let allowed = permission::enforce(engine, client, blocked.command, &args, Context::TopLevel);
    let mut ctx = Ctx::new(engine, client, blocked.command, origin);
    let result = allowed.map_err(Error::from).and_then(|()| ctx.run(&args, &mut out));
    if ctx.blocked.is_some() {
        engine.block(client, blocked);
    } else {
        if let Err(error) = result {
            engine.stats.report(&error, &mut out);
        }
        let pushes = engine.clients[client].push();
        out.raw(pushes.as_bytes().get(heard_before..).unwrap_or_default());
        pushes.truncate(heard_before);
        pushes.append(&mut out);
    }
    // A timeout can be forced from inside a transaction, whose effects must stay together.
    if origin == Origin::Wake && engine.commit() {
        engine.clients[client].write_offset = engine.replication.offset();
    }
    engine.clients.current = author;
}
