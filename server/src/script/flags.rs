//! What a script declares about itself, in its first line or when it is registered.

use baton_proto::resp::split_inline;

bitflags::bitflags! {
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
    pub(crate) struct Flags: u8 {
        const NO_WRITES = 1 << 0;
        const ALLOW_OOM = 1 << 1;
        const ALLOW_STALE = 1 << 2;
        /// These two matter only to a cluster.
        const NO_CLUSTER = 1 << 3;
        const ALLOW_CROSS_SLOT_KEYS = 1 << 4;
    }
}

const NAMES: [(&str, Flags); 5] = [
    ("no-writes", Flags::NO_WRITES),
    ("allow-oom", Flags::ALLOW_OOM),
    ("allow-stale", Flags::ALLOW_STALE),
    ("no-cluster", Flags::NO_CLUSTER),
    ("allow-cross-slot-keys", Flags::ALLOW_CROSS_SLOT_KEYS),
];

impl Flags {
    pub fn named(name: &[u8]) -> Option<Self> {
        NAMES.iter().find(|(known, _)| known.as_bytes() == name).map(|(_, flag)| *flag)
    }

    pub fn names(self) -> Vec<&'static str> {
        NAMES.iter().filter(|(_, flag)| self.contains(*flag)).map(|(name, _)| *name).collect()
    }
}

/// The first line of a source that starts with `#!`.
pub(super) struct Shebang<'a> {
    pub engine: String,
    pub options: Vec<String>,
    /// The code. It starts with the line's end, so that errors have the right line numbers.
    pub body: &'a [u8],
}

impl<'a> Shebang<'a> {
    /// `None` if the line has no end, or unbalanced quotes.
    pub fn parse(source: &'a [u8]) -> Option<Self> {
        let (line, body) = source.split_at(memchr::memchr(b'\n', source)?);
        let words = split_inline(line).ok()?;
        let mut words = words.iter().map(|word| String::from_utf8_lossy(word).into_owned());
        let engine = words.next()?.strip_prefix("#!")?.to_owned();
        Some(Self { engine, options: words.collect(), body })
    }
}
