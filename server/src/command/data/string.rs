//! Strings.

use super::deadline::Form;
use crate::command::prelude::*;
use crate::store::Entry;
use crate::value::{Typed, ValueRef};

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("get", 2, READ_ONLY | FAST, Keys::FIRST, "key", get),
    Command::new("set", -3, WRITE | DENY_OOM, Keys::FIRST, "key value [NX|XX] [GET] [EX seconds|PX milliseconds|EXAT unix-time-seconds|PXAT unix-time-milliseconds|KEEPTTL]", set),
    Command::new("setnx", 3, WRITE | DENY_OOM | FAST, Keys::FIRST, "key value", msetnx),
    Command::new("setex", 4, WRITE | DENY_OOM, Keys::FIRST, "key seconds value", |ctx, args, out| setex(ctx, args, Form::Seconds, out)),
    Command::new("psetex", 4, WRITE | DENY_OOM, Keys::FIRST, "key milliseconds value", |ctx, args, out| setex(ctx, args, Form::Millis, out)),
    Command::new("getset", 3, WRITE | DENY_OOM | FAST, Keys::FIRST, "key value", getset),
    Command::new("getdel", 2, WRITE | FAST, Keys::FIRST, "key", getdel),
    Command::new("getex", -2, WRITE | FAST, Keys::FIRST, "key [EX seconds|PX milliseconds|EXAT unix-time-seconds|PXAT unix-time-milliseconds|PERSIST]", getex),
    Command::new("mget", -2, READ_ONLY | FAST, Keys::ALL, "key [key ...]", mget),
    Command::new("mset", -3, WRITE | DENY_OOM, Keys::Range(1, -1, 2), "key value [key value ...]", mset),
    Command::new("msetnx", -3, WRITE | DENY_OOM, Keys::Range(1, -1, 2), "key value [key value ...]", msetnx),
    Command::new("strlen", 2, READ_ONLY | FAST, Keys::FIRST, "key", strlen),
    Command::new("append", 3, WRITE | DENY_OOM | FAST, Keys::FIRST, "key value", append),
    Command::new("getrange", 4, READ_ONLY, Keys::FIRST, "key start end", getrange),
    Command::new("substr", 4, READ_ONLY, Keys::FIRST, "key start end", getrange),
    Command::new("setrange", 4, WRITE | DENY_OOM, Keys::FIRST, "key offset value", setrange),
];

type Text = Vec<u8>;

/// The options of `SET` and `GETEX`. One may be repeated, but not contradicted.
#[derive(Default)]
struct SetOptions<'a> {
    /// Whether the key has to exist, or has to be missing.
    must_exist: Option<bool>,
    get: bool,
    lifetime: Option<Lifetime<'a>>,
}

#[derive(Clone, Copy)]
enum Lifetime<'a> {
    Keep,
    Persist,
    Until(Form, &'a [u8]),
}

impl<'a> SetOptions<'a> {
    fn parse(args: Args<'a>, is_set: bool) -> Result<Self> {
        let (mut parsed, mut options) = (Self::default(), Options::new(args));
        while let Some(word) = options.keyword() {
            match (&*word, parsed.lifetime, is_set) {
                ("nx", _, true) if parsed.must_exist != Some(true) => {
                    parsed.must_exist = Some(false)
                }
                ("xx", _, true) if parsed.must_exist != Some(false) => {
                    parsed.must_exist = Some(true)
                }
                ("get", _, true) => parsed.get = true,
                ("keepttl", None | Some(Lifetime::Keep), true) => {
                    parsed.lifetime = Some(Lifetime::Keep)
                }
                ("persist", None | Some(Lifetime::Persist), false) => {
                    parsed.lifetime = Some(Lifetime::Persist)
                }
                (word, earlier, _) => {
                    let fits = |form: &Form| {
                        earlier
                            .is_none_or(|it| matches!(it, Lifetime::Until(old, _) if old == *form))
                    };
                    let form = Form::named(word).filter(fits).ok_or(Error::SYNTAX)?;
                    parsed.lifetime = Some(Lifetime::Until(form, options.value()?));
                }
            }
        }
        Ok(parsed)
    }

    fn deadline(&self, ctx: &Ctx<'_>) -> Result<Option<i64>> {
        let Some(Lifetime::Until(form, arg)) = self.lifetime else { return Ok(None) };
        form.positive_deadline(ctx, arg).map(Some)
    }
}

fn get(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    out.bulk_or_null(ctx.read::<Text>(args[1])?);
    Ok(())
}

fn set(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (key, options) = (args[1], SetOptions::parse(&args[3..], true)?);
    let deadline = options.deadline(ctx)?;
    if options.get {
        get(ctx, args, out)?;
    }
    let goes_ahead = options.must_exist.is_none_or(|must| must == ctx.entry(key).is_some());
    if let (true, Some(Lifetime::Keep)) = (goes_ahead, options.lifetime) {
        let kept = ctx.inspect(key).and_then(Entry::deadline);
        ctx.put_string(key, args[2], kept);
        ctx.changed(key, EventClass::STRING, "set");
    } else if matches!(args[3..], [word, _] if is(word, "pxat")) {
        // This is the form that replicates, so it goes as it came.
        put(ctx, key, args[2], deadline);
    } else if goes_ahead {
        store(ctx, key, args[2], deadline);
    }
    match (options.get, goes_ahead) {
        (false, true) => out.ok(),
        (false, false) => out.null(),
        (true, true) if deadline.is_none() => {
            let options = args[3..].iter().filter(|option| !is(option, "get"));
            ctx.replicate_as(&args[..3].iter().chain(options).collect::<Vec<_>>());
        }
        (true, _) => {}
    }
    Ok(())
}

/// Leaves it to the caller to put an absolute deadline into the replication stream.
fn put(ctx: &mut Ctx<'_>, key: &[u8], text: &[u8], deadline: Option<i64>) {
    ctx.put_string(key, text, deadline);
    ctx.changed(key, EventClass::STRING, "set");
    if deadline.is_some() {
        ctx.notify(key, EventClass::GENERIC, "expire");
    }
}

fn store(ctx: &mut Ctx<'_>, key: &[u8], text: &[u8], deadline: Option<i64>) {
    put(ctx, key, text, deadline);
    if let Some(deadline) = deadline {
        ctx.replicate_as(&[
            b"SET",
            key,
            text,
            b"PXAT",
            itoa::Buffer::new().format(deadline).as_bytes(),
        ]);
    }
}

fn setex(ctx: &mut Ctx<'_>, args: Args<'_>, form: Form, out: &mut Reply) -> Result {
    let deadline = form.positive_deadline(ctx, args[2])?;
    store(ctx, args[1], args[3], Some(deadline));
    out.ok();
    Ok(())
}

fn getset(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    get(ctx, args, out)?;
    store(ctx, args[1], args[2], None);
    ctx.replicate_as(&[b"SET", args[1], args[2]]);
    Ok(())
}

fn getdel(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    get(ctx, args, out)?;
    if ctx.delete(args[1]) {
        ctx.replicate_as(&[b"DEL", args[1]]);
    }
    Ok(())
}

fn getex(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (key, options) = (args[1], SetOptions::parse(&args[2..], false)?);
    get(ctx, args, out)?;
    if ctx.peek(key).is_none() {
        return Ok(());
    }
    if let Some(deadline) = options.deadline(ctx)? {
        super::deadline::apply(ctx, key, deadline);
    } else if options.lifetime.is_some() && super::deadline::lift(ctx, key) {
        ctx.replicate_as(&[b"PERSIST", key]);
    }
    Ok(())
}

fn mget(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    ctx.prefetch(args[1..].iter().copied());
    out.array(args.len() - 1);
    for key in &args[1..] {
        out.bulk_or_null(ctx.get(key).and_then(Text::view));
    }
    Ok(())
}

fn pairs<'a>(ctx: &Ctx<'_>, args: Args<'a>) -> Result<&'a [[&'a [u8]; 2]]> {
    let (pairs, []) = args[1..].as_chunks() else { return Err(Error::arity(ctx.command.name)) };
    ctx.prefetch(pairs.iter().map(|[key, _]| *key));
    Ok(pairs)
}

fn mset(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    pairs(ctx, args)?.iter().for_each(|[key, text]| store(ctx, key, text, None));
    out.ok();
    Ok(())
}

fn msetnx(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let pairs = pairs(ctx, args)?;
    let all_new = pairs.iter().all(|[key, _]| ctx.entry(key).is_none());
    if all_new {
        pairs.iter().for_each(|[key, text]| store(ctx, key, text, None));
    }
    out.int(all_new.into());
    Ok(())
}

fn strlen(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    out.count(ctx.read::<Text>(args[1])?.map_or(0, <[u8]>::len));
    Ok(())
}

fn append(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (key, suffix) = (args[1], args[2]);
    let len = ctx.read::<Text>(key)?.map_or(0, <[u8]>::len) + suffix.len();
    ctx.check_string_len(len)?;
    if let Some(ValueRef::String(_)) = ctx.peek(key) {
        ctx.write_or_create::<Text>(key)?.extend_from_slice(suffix);
    } else {
        ctx.put_string(key, suffix, None);
    }
    ctx.changed(key, EventClass::STRING, "append");
    out.count(len);
    Ok(())
}

fn getrange(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (start, end) = (args::int(args[2])?, args::int(args[3])?);
    let text = ctx.read::<Text>(args[1])?.unwrap_or_default();
    let place =
        |at: i64| if at < 0 { at.saturating_add(text.len() as i64).max(0) } else { at } as usize;
    let is_backwards = start < 0 && end < 0 && start > end;
    let range = place(start)..place(end).saturating_add(1).min(text.len());
    out.bulk(text.get(range).filter(|_| !is_backwards).unwrap_or_default());
    Ok(())
}

fn setrange(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (key, patch) = (args[1], args[3]);
    let start = usize::try_from(args::int(args[2])?).map_err(|_| "ERR offset is out of range")?;
    let mut len = ctx.read::<Text>(key)?.map_or(0, <[u8]>::len);
    if !patch.is_empty() {
        let end = start.saturating_add(patch.len());
        ctx.check_string_len(end)?;
        len = len.max(end);
        let text = ctx.write_or_create::<Text>(key)?;
        text.resize(len, 0);
        text[start..end].copy_from_slice(patch);
        ctx.changed(key, EventClass::STRING, "setrange");
    }
    out.count(len);
    Ok(())
}
