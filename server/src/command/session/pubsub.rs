//! Publishing and subscribing.

use baton_proto::glob;

use crate::command::prelude::*;
use crate::engine::pubsub::Topic::{self, Channel, Pattern, Shard};

const SUBSCRIBING: Flags = PUBSUB | NO_SCRIPT | ANY_STATE | SUBSCRIBED;
const PUBLISHING: Flags = PUBSUB | ANY_STATE | FAST | MAY_REPLICATE;
const ASKING: Flags = PUBSUB | ANY_STATE;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("subscribe", -2, SUBSCRIBING, Keys::None, "channel [channel ...]", |ctx, args, out| subscribe(ctx, args, Channel, out)),
    Command::new("psubscribe", -2, SUBSCRIBING, Keys::None, "pattern [pattern ...]", |ctx, args, out| subscribe(ctx, args, Pattern, out)),
    Command::new("ssubscribe", -2, SUBSCRIBING, Keys::None, "shardchannel [shardchannel ...]", |ctx, args, out| subscribe(ctx, args, Shard, out)),
    Command::new("unsubscribe", -1, SUBSCRIBING, Keys::None, "[channel [channel ...]]", |ctx, args, out| unsubscribe(ctx, args, Channel, out)),
    Command::new("punsubscribe", -1, SUBSCRIBING, Keys::None, "[pattern [pattern ...]]", |ctx, args, out| unsubscribe(ctx, args, Pattern, out)),
    Command::new("sunsubscribe", -1, SUBSCRIBING, Keys::None, "[shardchannel [shardchannel ...]]", |ctx, args, out| unsubscribe(ctx, args, Shard, out)),
    Command::new("publish", 3, PUBLISHING, Keys::None, "channel message", |ctx, args, out| publish(ctx, args, Channel, out)),
    Command::new("spublish", 3, PUBLISHING, Keys::None, "shardchannel message", |ctx, args, out| publish(ctx, args, Shard, out)),
    Command::container("pubsub", &[
        Command::new("channels", -2, ASKING, Keys::None, "[pattern]", |ctx, args, out| channels(ctx, args, Channel, out)),
        Command::new("shardchannels", -2, ASKING, Keys::None, "[pattern]", |ctx, args, out| channels(ctx, args, Shard, out)),
        Command::new("numsub", -2, ASKING, Keys::None, "[channel [channel ...]]", |ctx, args, out| numsub(ctx, args, Channel, out)),
        Command::new("shardnumsub", -2, ASKING, Keys::None, "[shardchannel [shardchannel ...]]", |ctx, args, out| numsub(ctx, args, Shard, out)),
        Command::new("numpat", 2, ASKING, Keys::None, "", numpat),
        Command::HELP,
    ]),
];

fn confirm(ctx: &mut Ctx<'_>, topic: Topic, name: Option<&[u8]>, out: &mut Reply) {
    out.push(3);
    out.bulk(ctx.command.name);
    out.bulk_or_null(name);
    let count = |topic| ctx.engine.clients[ctx.client].session.subscriptions.of(topic).len();
    out.count(if topic == Shard { count(Shard) } else { count(Channel) + count(Pattern) });
}

fn subscribe(ctx: &mut Ctx<'_>, args: Args<'_>, topic: Topic, out: &mut Reply) -> Result {
    for name in &args[1..] {
        ctx.engine.subscribe(ctx.client, topic, name);
        confirm(ctx, topic, Some(name), out);
    }
    Ok(())
}

fn unsubscribe(ctx: &mut Ctx<'_>, args: Args<'_>, topic: Topic, out: &mut Reply) -> Result {
    let names: Vec<Vec<u8>> = match &args[1..] {
        [] => ctx.client().session.subscriptions.of(topic).iter().cloned().collect(),
        names => names.iter().map(|name| name.to_vec()).collect(),
    };
    if names.is_empty() {
        confirm(ctx, topic, None, out);
    }
    for name in &names {
        ctx.engine.unsubscribe(ctx.client, topic, name);
        confirm(ctx, topic, Some(name), out);
    }
    Ok(())
}

fn publish(ctx: &mut Ctx<'_>, args: Args<'_>, topic: Topic, out: &mut Reply) -> Result {
    out.count(match topic {
        Shard => ctx.engine.publish_to_shard(args[1], args[2]),
        _ => ctx.engine.publish(args[1], args[2]),
    });
    ctx.replicate_request();
    Ok(())
}

fn channels(ctx: &mut Ctx<'_>, args: Args<'_>, topic: Topic, out: &mut Reply) -> Result {
    if args.len() > 3 {
        return Err(Error::subcommand_syntax(args));
    }
    let names = ctx.engine.pubsub.of(topic).keys();
    out.bulks(
        names
            .filter(|name| args.get(2).is_none_or(|it| glob::matches(it, name)))
            .collect::<Vec<_>>(),
    );
    Ok(())
}

fn numsub(ctx: &mut Ctx<'_>, args: Args<'_>, topic: Topic, out: &mut Reply) -> Result {
    out.array(2 * args[2..].len());
    for &name in &args[2..] {
        out.bulk(name);
        out.count(ctx.engine.pubsub.of(topic).get(name).map_or(0, |clients| clients.len()));
    }
    Ok(())
}

fn numpat(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    out.count(ctx.engine.pubsub.of(Pattern).len());
    Ok(())
}
