//! The types and kinds of value that only a node's settings have.

use std::time::Duration;

use baton_settings::kind::{
    Args, Choice, Custom, Int, Kind, MB, Memory, Scalar, Seconds, Text, WRONG_ARGUMENT_COUNT,
    one_line, words,
};

/// Which connections may do something dangerous.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Allow {
    No,
    Yes,
    Local,
}

pub(super) const ALLOW: Choice<Allow> =
    Choice(&[("no", Allow::No), ("yes", Allow::Yes), ("local", Allow::Local)]);

impl Allow {
    /// `is_local` is true of loopback and Unix socket connections.
    pub fn permits(self, is_local: bool) -> bool {
        self == Self::Yes || (self == Self::Local && is_local)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fsync {
    EverySecond,
    Always,
    No,
}

pub(super) const FSYNC: Choice<Fsync> =
    Choice(&[("everysec", Fsync::EverySecond), ("always", Fsync::Always), ("no", Fsync::No)]);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DisklessLoad {
    Disabled,
    OnEmptyDb,
    Swapdb,
    FlushBeforeLoad,
}

pub(super) const DISKLESS_LOAD: Choice<DisklessLoad> = Choice(&[
    ("disabled", DisklessLoad::Disabled),
    ("on-empty-db", DisklessLoad::OnEmptyDb),
    ("swapdb", DisklessLoad::Swapdb),
    ("flush-before-load", DisklessLoad::FlushBeforeLoad),
]);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum EvictionPolicy {
    VolatileLru,
    VolatileLfu,
    VolatileRandom,
    VolatileTtl,
    AllKeysLru,
    AllKeysLfu,
    AllKeysRandom,
    NoEviction,
}

pub(super) const EVICTION_POLICY: Choice<EvictionPolicy> = Choice(&[
    ("volatile-lru", EvictionPolicy::VolatileLru),
    ("volatile-lfu", EvictionPolicy::VolatileLfu),
    ("volatile-random", EvictionPolicy::VolatileRandom),
    ("volatile-ttl", EvictionPolicy::VolatileTtl),
    ("allkeys-lru", EvictionPolicy::AllKeysLru),
    ("allkeys-lfu", EvictionPolicy::AllKeysLfu),
    ("allkeys-random", EvictionPolicy::AllKeysRandom),
    ("noeviction", EvictionPolicy::NoEviction),
]);

impl EvictionPolicy {
    pub fn name(self) -> &'static str {
        EVICTION_POLICY.name(self)
    }
}

/// One `rename-command`, in lower case.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Rename {
    pub from: String,
    /// `None` removes the command.
    pub to: Option<String>,
}

pub(super) const RENAME: Custom<Vec<Rename>> = Custom {
    syntax: "COMMAND NAME",
    apply: |renames, args| {
        let [from, to] = args else { return Err(WRONG_ARGUMENT_COUNT.into()) };
        let (from, to) = (from.to_ascii_lowercase(), to.to_ascii_lowercase());
        renames.push(Rename { from: Text.parse(&from)?, to: Text.parse(&to)? });
        Ok(())
    },
};

/// Save once `after` has passed and `changes` were made since the last snapshot.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SaveRule {
    pub after: Duration,
    pub changes: u64,
}

impl SaveRule {
    pub(super) fn defaults() -> Vec<Self> {
        let rule = |(seconds, changes)| Self { after: Duration::from_secs(seconds), changes };
        [(3600, 1), (300, 100), (60, 10_000)].map(rule).into()
    }

    fn parse([after, changes]: &[&[u8]; 2]) -> Option<Self> {
        let after = Seconds(1, u32::MAX).parse(after).ok()?;
        Some(Self { after, changes: Int(0, i64::MAX).parse(changes).ok()? })
    }
}

pub(super) struct SaveRules;

impl Kind<Vec<SaveRule>> for SaveRules {
    fn syntax(&self) -> String {
        "`SECONDS CHANGES ...`".into()
    }

    fn set(&self, rules: &mut Vec<SaveRule>, args: &Args) -> Result<(), String> {
        rules.clear();
        self.repeat(rules, args)
    }

    fn repeat(&self, rules: &mut Vec<SaveRule>, args: &Args) -> Result<(), String> {
        const INVALID: &str = "Invalid save parameters";
        let words = words(args);
        let (pairs, []) = words.as_chunks() else { return Err(INVALID.into()) };
        if pairs.is_empty() {
            rules.clear();
        }
        for pair in pairs {
            rules.push(SaveRule::parse(pair).ok_or(INVALID)?);
        }
        Ok(())
    }

    fn show(&self, rules: &Vec<SaveRule>) -> Vec<u8> {
        let rules = rules.iter().map(|rule| format!("{} {}", rule.after.as_secs(), rule.changes));
        rules.collect::<Vec<_>>().join(" ").into()
    }

    fn lines(&self, rules: &Vec<SaveRule>) -> Vec<Vec<Vec<u8>>> {
        one_line(&self.show(rules))
    }
}

/// A bound on the output that a client has not yet read. A size of 0 is no limit.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct OutputLimit {
    pub hard: usize,
    pub soft: usize,
    /// How long the output may stay above `soft`.
    pub soft_for: Duration,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct OutputLimits {
    pub normal: OutputLimit,
    pub replica: OutputLimit,
    pub pubsub: OutputLimit,
}

impl Default for OutputLimits {
    fn default() -> Self {
        let soft_for = Duration::from_secs(60);
        Self {
            normal: OutputLimit::default(),
            replica: OutputLimit { hard: 256 * MB, soft: 64 * MB, soft_for },
            pubsub: OutputLimit { hard: 32 * MB, soft: 8 * MB, soft_for },
        }
    }
}

const ANY_SIZE: Memory = Memory(0, usize::MAX);

impl OutputLimit {
    fn parse(hard: &[u8], soft: &[u8], seconds: &[u8]) -> Result<Self, String> {
        Ok(Self {
            hard: ANY_SIZE.parse(hard)?,
            soft: ANY_SIZE.parse(soft)?,
            soft_for: Seconds(0, u32::MAX).parse(seconds)?,
        })
    }

    fn words(&self, class: &str, size: fn(&Memory, &usize) -> Vec<u8>) -> Vec<Vec<u8>> {
        let seconds = self.soft_for.as_secs().to_string();
        vec![class.into(), size(&ANY_SIZE, &self.hard), size(&ANY_SIZE, &self.soft), seconds.into()]
    }
}

pub(super) struct OutputLimitClasses;

impl Kind<OutputLimits> for OutputLimitClasses {
    fn syntax(&self) -> String {
        "`CLASS HARD SOFT SECONDS ...`".into()
    }

    fn set(&self, limits: &mut OutputLimits, args: &Args) -> Result<(), String> {
        let words = words(args);
        let (classes @ [_, ..], []) = words.as_chunks() else {
            return Err("Wrong number of arguments in buffer limit configuration.".into());
        };
        for [class, hard, soft, seconds] in classes {
            let limit = match &class.to_ascii_lowercase()[..] {
                b"normal" => &mut limits.normal,
                b"replica" | b"slave" => &mut limits.replica,
                b"pubsub" => &mut limits.pubsub,
                _ => Err("Invalid client class specified in buffer limit configuration.")?,
            };
            *limit = OutputLimit::parse(hard, soft, seconds).map_err(
                |_| "Error in hard, soft or soft_seconds setting in buffer limit configuration.",
            )?;
        }
        Ok(())
    }

    fn show(&self, limits: &OutputLimits) -> Vec<u8> {
        [("normal", limits.normal), ("slave", limits.replica), ("pubsub", limits.pubsub)]
            .map(|(class, limit)| limit.words(class, Scalar::show))
            .concat()
            .join(&b' ')
    }

    fn lines(&self, limits: &OutputLimits) -> Vec<Vec<Vec<u8>>> {
        [("normal", limits.normal), ("replica", limits.replica), ("pubsub", limits.pubsub)]
            .map(|(class, limit)| limit.words(class, Scalar::write))
            .into()
    }
}
