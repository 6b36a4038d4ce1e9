//! Key specifications: where a command's keys are and what it does to them, in Redis's terms.
//!
//! The positions follow from a command's [`Keys`]. One that is not listed here reads its keys, or
//! reads and updates them if it may write.

use super::Registered;
use super::args::{Args, is};
use super::spec::Keys;
use super::spec::flag::READ_ONLY;

/// Redis's flags for a key, such as `RW` and `insert`.
pub(super) type Use = &'static [&'static str];

const LOOK: Use = &["RO"];
const READ: Use = &["RO", "access"];
const CACHE: Use = &["RW", "access"];
const UPDATE: Use = &["RW", "update"];
const INSERT: Use = &["RW", "insert"];
const TRIM: Use = &["RW", "delete"];
const READ_UPDATE: Use = &["RW", "access", "update"];
const READ_INSERT: Use = &["RW", "access", "insert"];
const TAKE: Use = &["RW", "access", "delete"];
const OVERWRITE: Use = &["OW", "update"];
const CREATE: Use = &["OW", "insert"];
const REMOVE: Use = &["RM", "delete"];
const BY_OPTIONS: Use = &["RW", "access", "update", "variable_flags"];
const CHANNEL: Use = &["not_key"];

/// The use of the first key, the use of the others, and the commands.
const USES: &[(Use, Use, &str)] = &[
    (
        LOOK,
        LOOK,
        "exists touch watch type strlen hexists hlen hstrlen llen scard sismember xlen zcard \
         memory|usage object|encoding object|freq object|idletime object|refcount",
    ),
    (
        UPDATE,
        UPDATE,
        "expire expireat pexpire pexpireat persist setrange hset hmset lset zadd geoadd xack xadd \
         xclaim xsetid xgroup|setid",
    ),
    (
        INSERT,
        INSERT,
        "append hsetnx linsert lpush lpushx rpush rpushx sadd pfadd xgroup|create \
         xgroup|createconsumer",
    ),
    (
        TRIM,
        TRIM,
        "hdel lrem ltrim srem zrem zremrangebylex zremrangebyrank zremrangebyscore xautoclaim xdel \
         xtrim xgroup|delconsumer xgroup|destroy",
    ),
    (
        TAKE,
        TAKE,
        "getdel lpop rpop blpop brpop lmpop blmpop spop zpopmax zpopmin bzpopmax bzpopmin zmpop \
         bzmpop migrate",
    ),
    (TAKE, INSERT, "lmove blmove rpoplpush brpoplpush smove"),
    (TAKE, OVERWRITE, "rename"),
    (TAKE, CREATE, "renamenx"),
    (OVERWRITE, OVERWRITE, "mset setex psetex restore"),
    (CREATE, CREATE, "msetnx setnx"),
    (
        OVERWRITE,
        READ,
        "bitop sdiffstore sunionstore zdiffstore zinterstore zunionstore zrangestore geosearchstore",
    ),
    (UPDATE, READ, "sinterstore"),
    (READ_INSERT, READ, "pfmerge"),
    (READ, OVERWRITE, "copy sort georadius georadiusbymember"),
    (READ, READ, "xreadgroup"),
    (CACHE, CACHE, "pfcount pfdebug"),
    (REMOVE, REMOVE, "del unlink"),
    (BY_OPTIONS, BY_OPTIONS, "set bitfield"),
];

#[derive(Debug, Clone, Copy)]
pub(super) struct KeySpec {
    pub(super) usage: Use,
    pub(super) place: Place,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Place {
    /// From a position on. `last` counts from there, or from the end if it is negative.
    At { first: usize, last: isize, step: usize },
    /// The argument at this position counts the keys after it.
    Counted(usize),
    /// After a keyword, which is looked for from `from` on, backwards if that is negative. With a
    /// `share` of 2, half of the arguments after it are keys.
    After { keyword: &'static str, from: isize, last: isize, share: usize },
    /// Only the command itself can tell.
    Unknown,
}

impl Place {
    const fn single(first: usize) -> Self {
        Self::At { first, last: 0, step: 1 }
    }
}

fn uses(command: &Registered) -> (Use, Use) {
    let lists = |names: &str| names.split(' ').any(|name| name == command.full_name);
    let usual = if command.has(READ_ONLY) { READ } else { READ_UPDATE };
    USES.iter().find(|row| lists(row.2)).map_or((usual, usual), |row| (row.0, row.1))
}

pub(super) fn of(command: &Registered) -> Vec<KeySpec> {
    let (own, others) = uses(command);
    let after = |keyword, from, last, share| Place::After { keyword, from, last, share };
    let specs = match (command.keys, command.name) {
        (Keys::Range(first, last, step), _) => {
            let from = |first: usize| {
                let last = if last < 0 { last } else { last - first as isize };
                Place::At { first, last, step }
            };
            if own == others {
                vec![(own, from(first))]
            } else {
                vec![(own, Place::single(first)), (others, from(first + step))]
            }
        }
        (Keys::Counted { at, destination: false }, _) => vec![(own, Place::Counted(at))],
        (Keys::Counted { at, destination: true }, _) => {
            vec![(own, Place::single(1)), (others, Place::Counted(at))]
        }
        (_, "sort_ro") => vec![(own, Place::single(1)), (own, Place::Unknown)],
        (_, "sort") => {
            vec![(own, Place::single(1)), (own, Place::Unknown), (others, Place::Unknown)]
        }
        (_, "georadius" | "georadiusbymember") => {
            let store = |keyword| (others, after(keyword, -command.arity as isize, 0, 0));
            vec![(own, Place::single(1)), store("STORE"), store("STOREDIST")]
        }
        (_, "xread") => vec![(own, after("STREAMS", 1, -1, 2))],
        (_, "xreadgroup") => vec![(own, after("STREAMS", 4, -1, 2))],
        (_, "migrate") => {
            let listed: Use = &["RW", "access", "delete", "incomplete"];
            vec![(own, Place::single(3)), (listed, after("KEYS", -2, -1, 0))]
        }
        (_, "spublish") => vec![(CHANNEL, Place::single(1))],
        (_, "ssubscribe" | "sunsubscribe") => {
            vec![(CHANNEL, Place::At { first: 1, last: -1, step: 1 })]
        }
        (Keys::Custom(_), _) => vec![(own, Place::Unknown)],
        (Keys::None, _) => Vec::new(),
    };
    specs.into_iter().map(|(usage, place)| KeySpec { usage, place }).collect()
}

/// The keys of a request that fits the command's arity, each with what this request does to it.
pub(super) fn among<'a>(command: &Registered, args: Args<'a>) -> Vec<(&'a [u8], Use)> {
    let has = |from: usize, word: &str| args.iter().skip(from).any(|arg| is(arg, word));
    let (own, others) = match uses(command) {
        (BY_OPTIONS, others) if command.name == "set" => {
            (if has(3, "get") { READ_UPDATE } else { OVERWRITE }, others)
        }
        (BY_OPTIONS, others) => {
            (if has(2, "set") || has(2, "incrby") { READ_UPDATE } else { READ }, others)
        }
        fixed => fixed,
    };
    let uses = std::iter::once(own).chain(std::iter::repeat(others));
    command.keys.among(args).into_iter().zip(uses).collect()
}
