//! Setting and reading when keys expire. Deadlines are replicated as absolute times.

use crate::command::prelude::*;
use crate::store::Entry;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("expire", -3, WRITE | FAST, Keys::FIRST, "key seconds [NX|XX|GT|LT]", |ctx, args, out| expire(ctx, args, Form::Seconds, out)),
    Command::new("pexpire", -3, WRITE | FAST, Keys::FIRST, "key milliseconds [NX|XX|GT|LT]", |ctx, args, out| expire(ctx, args, Form::Millis, out)),
    Command::new("expireat", -3, WRITE | FAST, Keys::FIRST, "key unix-time-seconds [NX|XX|GT|LT]", |ctx, args, out| expire(ctx, args, Form::UnixSeconds, out)),
    Command::new("pexpireat", -3, WRITE | FAST, Keys::FIRST, "key unix-time-milliseconds [NX|XX|GT|LT]", |ctx, args, out| expire(ctx, args, Form::UnixMillis, out)),
    Command::new("ttl", 2, READ_ONLY | FAST, Keys::FIRST, "key", |ctx, args, out| ttl(ctx, args, Form::Seconds, out)),
    Command::new("pttl", 2, READ_ONLY | FAST, Keys::FIRST, "key", |ctx, args, out| ttl(ctx, args, Form::Millis, out)),
    Command::new("expiretime", 2, READ_ONLY | FAST, Keys::FIRST, "key", |ctx, args, out| ttl(ctx, args, Form::UnixSeconds, out)),
    Command::new("pexpiretime", 2, READ_ONLY | FAST, Keys::FIRST, "key", |ctx, args, out| ttl(ctx, args, Form::UnixMillis, out)),
    Command::new("persist", 2, WRITE | FAST, Keys::FIRST, "key", persist),
];

/// How a request spells a deadline.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Seconds,
    Millis,
    UnixSeconds,
    UnixMillis,
}

impl Form {
    pub(super) fn named(option: &str) -> Option<Self> {
        match option {
            "ex" => Some(Self::Seconds),
            "px" => Some(Self::Millis),
            "exat" => Some(Self::UnixSeconds),
            "pxat" => Some(Self::UnixMillis),
            _ => None,
        }
    }

    pub(super) fn positive_deadline(self, ctx: &Ctx<'_>, arg: &[u8]) -> Result<i64> {
        self.deadline(ctx, Some(args::int(arg)?).filter(|&amount| amount > 0))
    }

    fn deadline(self, ctx: &Ctx<'_>, amount: Option<i64>) -> Result<i64> {
        let deadline =
            amount.and_then(|it| it.checked_mul(self.unit())?.checked_add(self.origin(ctx)));
        deadline.ok_or_else(|| {
            format!("ERR invalid expire time in '{}' command", ctx.command.name).into()
        })
    }

    fn unit(self) -> i64 {
        if matches!(self, Self::Seconds | Self::UnixSeconds) { 1000 } else { 1 }
    }

    fn origin(self, ctx: &Ctx<'_>) -> i64 {
        if matches!(self, Self::Seconds | Self::Millis) { ctx.now() } else { 0 }
    }
}

/// Gives an existing key a deadline, or deletes it if that has passed.
pub(super) fn apply(ctx: &mut Ctx<'_>, key: &[u8], deadline: i64) {
    if ctx.has_passed(deadline) {
        ctx.delete(key);
        ctx.replicate_as(&[b"DEL", key]);
    } else {
        ctx.set_deadline(key, Some(deadline));
        ctx.changed(key, EventClass::GENERIC, "expire");
        ctx.replicate_as(&[b"PEXPIREAT", key, itoa::Buffer::new().format(deadline).as_bytes()]);
    }
}

/// Takes a key's deadline away. Returns whether it had one.
pub(super) fn lift(ctx: &mut Ctx<'_>, key: &[u8]) -> bool {
    let is_volatile = ctx.entry(key).and_then(Entry::deadline).is_some();
    if is_volatile {
        ctx.set_deadline(key, None);
        ctx.changed(key, EventClass::GENERIC, "persist");
    }
    is_volatile
}

fn expire(ctx: &mut Ctx<'_>, args: Args<'_>, form: Form, out: &mut Reply) -> Result {
    const CONDITIONS: [&str; 4] = ["nx", "xx", "gt", "lt"];
    if let Some(other) = args[3..].iter().find(|arg| !CONDITIONS.iter().any(|word| is(arg, word))) {
        Err(format!("ERR Unsupported option {}", args::shown(other)))?;
    }
    let [nx, xx, gt, lt] = CONDITIONS.map(|word| args[3..].iter().any(|arg| is(arg, word)));
    if nx && (xx || gt || lt) {
        Err("ERR NX and XX, GT or LT options at the same time are not compatible")?;
    }
    if gt && lt {
        Err("ERR GT and LT options at the same time are not compatible")?;
    }
    let new = form.deadline(ctx, Some(args::int(args[2])?))?;
    let applies = ctx.entry(args[1]).is_some_and(|entry| match entry.deadline() {
        None => !xx && !gt,
        Some(old) => !nx && (!gt || new > old) && (!lt || new < old),
    });
    if applies {
        apply(ctx, args[1], new);
    }
    out.int(applies.into());
    Ok(())
}

fn ttl(ctx: &mut Ctx<'_>, args: Args<'_>, form: Form, out: &mut Reply) -> Result {
    let (origin, unit) = (form.origin(ctx), form.unit());
    out.int(match ctx.inspect(args[1]).map(Entry::deadline) {
        None => -2,
        Some(None) => -1,
        Some(Some(deadline)) => {
            deadline.saturating_sub(origin).max(0).saturating_add(unit / 2) / unit
        }
    });
    Ok(())
}

fn persist(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    out.int(lift(ctx, args[1]).into());
    Ok(())
}
