//! Moves values between servers.

mod migrate;

use crate::command::prelude::*;
use crate::rdb::dump::{self, Payload};
use crate::value::ValueRef;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("dump", 2, READ_ONLY, Keys::FIRST, "key", dump),
    Command::new("restore", -4, WRITE | DENY_OOM | DANGEROUS, Keys::FIRST, "key ttl serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]", restore),
    Command::new("migrate", -6, WRITE | DANGEROUS | SECRET, Keys::Custom(migrate::keys), "host port key|\"\" destination-db timeout [COPY] [REPLACE] [AUTH password|AUTH2 username password] [KEYS key [key ...]]", migrate::migrate),
];

#[derive(Default)]
struct RestoreOptions {
    replace: bool,
    absolute: bool,
    idle_seconds: Option<u32>,
    frequency: Option<u8>,
}

fn dump(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    out.bulk_or_null(ctx.get(args[1]).map(payload).transpose()?);
    Ok(())
}

fn restore(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (key, options) = (args[1], RestoreOptions::parse(&args[4..])?);
    if !options.replace && ctx.entry(key).is_some() {
        Err("BUSYKEY Target key name already exists.")?;
    }
    let deadline = match args::int(args[2])? {
        ..0 => return Err("ERR Invalid TTL value, must be >= 0".into()),
        0 => None,
        deadline if options.absolute => Some(deadline),
        lifetime => Some(lifetime.saturating_add(ctx.now())),
    };
    let payload =
        Payload::verify(args[3]).ok_or("ERR DUMP payload version or checksum are wrong")?;
    let value = payload.value().map_err(|error| match error.is_unsupported() {
        true => format!("ERR Bad data format: {error}"),
        false => "ERR Bad data format".into(),
    })?;
    out.ok();
    if deadline.is_some_and(|deadline| ctx.has_passed(deadline)) {
        if ctx.delete(key) {
            ctx.replicate_as(&[b"DEL", key]);
        }
        return Ok(());
    }
    ctx.remove(key);
    ctx.put(key, value, deadline);
    options.stamp(ctx, key);
    ctx.changed(key, EventClass::GENERIC, "restore");
    if let (Some(deadline), false) = (deadline, options.absolute) {
        let deadline = deadline.to_string();
        ctx.replicate_as(&[&args[..2], &[deadline.as_bytes()], &args[3..], &[b"ABSTTL"]].concat());
    }
    Ok(())
}

fn payload(value: ValueRef<'_>) -> Result<Vec<u8>> {
    dump::of_value(value).map_err(|error| format!("ERR {error}").into())
}

impl RestoreOptions {
    fn parse(args: Args<'_>) -> Result<Self> {
        let (mut parsed, mut options) = (Self::default(), Options::new(args));
        while let Some(word) = options.keyword() {
            match &*word {
                "replace" => parsed.replace = true,
                "absttl" => parsed.absolute = true,
                "idletime" if parsed.frequency.is_none() => match args::int(options.value()?)? {
                    ..0 => Err("ERR Invalid IDLETIME value, must be >= 0")?,
                    seconds => parsed.idle_seconds = Some(seconds.try_into().unwrap_or(u32::MAX)),
                },
                "freq" if parsed.idle_seconds.is_none() => {
                    let frequency = u8::try_from(args::int(options.value()?)?);
                    let out_of_range = "ERR Invalid FREQ value, must be >= 0 and <= 255";
                    parsed.frequency = Some(frequency.map_err(|_| out_of_range)?);
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(parsed)
    }

    /// Gives the key its past use, in whichever measure the eviction policy keeps.
    fn stamp(&self, ctx: &mut Ctx<'_>, key: &[u8]) {
        let stamps = ctx.engine.stamps();
        let stamp = match stamps.counts_frequency() {
            true => self.frequency.map(|frequency| stamps.with_frequency(frequency)),
            false => self.idle_seconds.map(|seconds| stamps.with_idle_seconds(seconds)),
        };
        if let Some((stamp, entry)) = stamp.zip(ctx.inspect(key)) {
            entry.set_access(stamp);
        }
    }
}
