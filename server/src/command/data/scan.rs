//! Finding keys, and what `SCAN` shares with `HSCAN`, `SSCAN` and `ZSCAN`.

use baton_proto::glob;

use crate::command::prelude::*;
use crate::store::table::{self, Keyed};

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("keys", 2, READ_ONLY | DANGEROUS, Keys::None, "pattern", keys),
    Command::new("scan", -2, READ_ONLY, Keys::None, "cursor [MATCH pattern] [COUNT count] [TYPE type]", scan),
    Command::new("randomkey", 1, READ_ONLY, Keys::None, "", randomkey),
];

pub(super) struct Scan<'a> {
    pub(super) count: usize,
    pattern: Option<&'a [u8]>,
    kind: Option<&'a [u8]>,
}

impl<'a> Scan<'a> {
    /// An empty cursor is 0, and a negative one wraps around, as in Redis.
    pub(super) fn cursor(arg: &[u8]) -> Result<u64> {
        let text = str::from_utf8(arg)
            .map(|text| if text.is_empty() { "0" } else { text })
            .unwrap_or_default();
        Ok(text
            .parse()
            .or_else(|_| text.parse().map(i64::cast_unsigned))
            .map_err(|_| "ERR invalid cursor")?)
    }

    /// Reads what follows the cursor. Only `SCAN` itself takes a `TYPE`.
    pub(super) fn options(args: Args<'a>, takes_type: bool) -> Result<Self> {
        let (mut scan, mut options) =
            (Self { count: 10, pattern: None, kind: None }, Options::new(args));
        while let Some(word) = options.keyword() {
            match (&*word, options.value()?) {
                ("match", pattern) => scan.pattern = Some(pattern),
                ("count", count) => {
                    scan.count = args::int(count).and(args::at_least(count, 1, Error::SYNTAX))?
                }
                ("type", kind) if takes_type => scan.kind = Some(kind),
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(scan)
    }

    pub(super) fn matches(&self, name: &[u8]) -> bool {
        self.pattern.is_none_or(|pattern| glob::matches(pattern, name))
    }

    /// The array of what was found follows.
    pub(super) fn begin_reply(cursor: u64, out: &mut Reply) {
        out.array(2);
        out.bulk_int(cursor);
    }
}

fn keys(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let found = ctx
        .keyspace()
        .entries()
        .filter(|entry| glob::matches(args[1], entry.key()) && ctx.is_visible(entry));
    let at = out.placeholder();
    let count = found.map(|entry| out.bulk(entry.key())).count();
    out.fill(at, Reply::array, count);
    Ok(())
}

fn scan(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (cursor, scan) = (Scan::cursor(args[1])?, Scan::options(&args[2..], true)?);
    let (mut found, mut expired) = (Vec::new(), Vec::new());
    let cursor = ctx.keyspace().table().scan(cursor, scan.count, |entry| {
        if !ctx.is_visible(entry) {
            expired.push(entry.key().to_vec());
        } else if scan.matches(entry.key())
            && scan.kind.is_none_or(|kind| is(kind, entry.value().kind().name()))
        {
            found.push(entry.key());
        }
    });
    Scan::begin_reply(cursor, out);
    out.bulks(&found);
    for key in expired {
        ctx.expire_if_due(table::hash(&key), &key);
    }
    Ok(())
}

fn randomkey(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    const ATTEMPTS: usize = 100;
    let db = ctx.keyspace();
    let samples = (0..ATTEMPTS).map_while(|_| db.table().random());
    out.bulk_or_null(
        samples.chain(db.entries()).find(|entry| ctx.is_visible(entry)).map(Keyed::key),
    );
    Ok(())
}
