//! Keeps memory under `maxmemory` by evicting keys, chosen from random samples.
//!
//! An entry's 24-bit access stamp holds the second of its last use, or under an LFU policy 16 bits
//! of the minute and an 8-bit counter that grows logarithmically and decays with time.

use std::time::Duration;

use super::Engine;
use crate::config::{Config, EventClass, EvictionPolicy as Policy};
use crate::store::table::{self, Keyed};
use crate::store::{Db, Entry};

/// The longest that one command evicts for. What is left goes on in the background.
const SLICE: Duration = Duration::from_millis(5);
/// Good candidates are remembered across samplings, which comes close to a true ordering.
const POOL_SIZE: usize = 16;
/// A new key starts above zero, so that it has a chance to be used before it is evicted.
const FIRST_FREQUENCY: u8 = 5;

#[derive(Debug, Default)]
pub(crate) struct Eviction {
    /// Memory is over the limit, and nothing is left to evict.
    pub(crate) exhausted: bool,
    /// Score, database and key, the best last.
    pool: Vec<(u64, usize, Vec<u8>)>,
}

/// Reads and makes access stamps.
#[derive(Clone, Copy)]
pub(crate) struct Stamps<'a> {
    config: &'a Config,
    seconds: u32,
}

impl<'a> Stamps<'a> {
    pub(crate) fn new(config: &'a Config, now: i64) -> Self {
        Self { config, seconds: (now / 1000) as u32 }
    }

    pub(crate) fn counts_frequency(self) -> bool {
        matches!(self.config.maxmemory_policy, Policy::AllKeysLfu | Policy::VolatileLfu)
    }

    /// The stamp of a new key.
    pub(crate) fn first(self) -> u32 {
        if self.counts_frequency() {
            self.with_frequency(FIRST_FREQUENCY)
        } else {
            self.with_idle_seconds(0)
        }
    }

    pub(crate) fn record_use(self, entry: &Entry) {
        if !self.counts_frequency() {
            return entry.set_access(self.with_idle_seconds(0));
        }
        let frequency = self.frequency(entry);
        let odds = u64::from(frequency.saturating_sub(FIRST_FREQUENCY))
            * u64::from(self.config.lfu_log_factor);
        entry.set_access(
            self.with_frequency(frequency.saturating_add((fastrand::u64(..=odds) == 0).into())),
        );
    }

    pub(crate) fn with_idle_seconds(self, idle: u32) -> u32 {
        self.seconds.wrapping_sub(idle.min(Entry::ACCESS_MASK)) & Entry::ACCESS_MASK
    }

    pub(crate) fn with_frequency(self, frequency: u8) -> u32 {
        u32::from(self.minute()) << 8 | u32::from(frequency)
    }

    pub(crate) fn idle_seconds(self, entry: &Entry) -> u32 {
        self.seconds.wrapping_sub(entry.access()) & Entry::ACCESS_MASK
    }

    pub(crate) fn frequency(self, entry: &Entry) -> u8 {
        let idle_minutes = u32::from(self.minute().wrapping_sub((entry.access() >> 8) as u16));
        let decay = idle_minutes.checked_div(self.config.lfu_decay_time).unwrap_or(0);
        (entry.access() as u8).saturating_sub(decay.try_into().unwrap_or(u8::MAX))
    }

    fn minute(self) -> u16 {
        (self.seconds / 60) as u16
    }

    /// A key to consider from `db`, and how much it deserves eviction.
    fn sample(self, db: &Db) -> Option<(u64, &Entry)> {
        let policy = self.config.maxmemory_policy;
        let entry = match policy {
            Policy::NoEviction => None,
            Policy::AllKeysLru | Policy::AllKeysLfu | Policy::AllKeysRandom => db.table().random(),
            Policy::VolatileLru | Policy::VolatileLfu | Policy::VolatileRandom => {
                db.random_volatile()
            }
            Policy::VolatileTtl => db.next_to_expire(i64::MIN),
        }?;
        let score = match policy {
            Policy::AllKeysLru | Policy::VolatileLru => self.idle_seconds(entry).into(),
            Policy::AllKeysLfu | Policy::VolatileLfu => (u8::MAX - self.frequency(entry)).into(),
            Policy::VolatileTtl => i64::MAX.abs_diff(entry.deadline()?),
            _ => fastrand::u64(..),
        };
        Some((score, entry))
    }

    fn may_evict(self, entry: &Entry) -> bool {
        match self.config.maxmemory_policy {
            Policy::NoEviction => false,
            Policy::AllKeysLru | Policy::AllKeysLfu | Policy::AllKeysRandom => true,
            _ => entry.deadline().is_some(),
        }
    }
}

impl Engine {
    pub(crate) fn stamps(&self) -> Stamps<'_> {
        Stamps::new(&self.config, self.clock.now)
    }

    /// Evictions enter the buffers for replicas and the disk, so counting those would make them feed
    /// themselves. Lua has a limit of its own.
    pub(crate) fn memory_exempt_from_limit(&self) -> usize {
        self.replication.buffer_size()
            + self.persistence.aof.buffer_size()
            + self.scripts.cache.used_memory()
            + self.scripts.libraries.used_memory()
    }

    /// Evicts for a moment if memory is over the limit. Returns whether there is more to evict.
    pub(crate) fn evict(&mut self) -> bool {
        self.eviction.exhausted = false;
        let is_replica = !self.replication.is_primary();
        // A replica that sentinels may promote has to keep all that it has acknowledged.
        let leaves_it_to_primary = self.config.replica_ignore_maxmemory || self.replication.managed;
        if self.config.maxmemory == 0 || (is_replica && leaves_it_to_primary) {
            return false;
        }
        let until = self.clock.tick + SLICE;
        while self.memory.used().saturating_sub(self.memory_exempt_from_limit())
            > self.config.maxmemory
        {
            if self.config.maxmemory_policy != Policy::NoEviction
                && !is_replica
                && !self.may_write_unasked()
            {
                return false;
            }
            let Some((db, key)) = self.choose_victim() else {
                self.eviction.exhausted = true;
                return false;
            };
            let value = self.store[db].get(table::hash(&key), &key).map(Entry::value);
            self.memory
                .credit(value.filter(|value| value.is_large()).map_or(0, |value| value.memory()));
            self.stats.evicted_keys += 1;
            self.discard(db, &key, EventClass::EVICTED, "evicted");
            self.commit();
            if self.clock.read() > until {
                return true;
            }
        }
        false
    }

    fn choose_victim(&mut self) -> Option<(usize, Vec<u8>)> {
        let (stamps, pool) = (Stamps::new(&self.config, self.clock.now), &mut self.eviction.pool);
        loop {
            for (index, db) in self.store.dbs().iter().enumerate() {
                let samples = (0..self.config.maxmemory_samples.min(db.len()))
                    .map_while(|_| stamps.sample(db));
                pool.extend(samples.map(|(score, entry)| (score, index, entry.key().to_vec())));
            }
            pool.sort_unstable();
            pool.dedup();
            pool.drain(..pool.len().saturating_sub(POOL_SIZE));
            let (_, db, key) = pool.pop()?;
            if self.store[db]
                .get(table::hash(&key), &key)
                .is_some_and(|entry| stamps.may_evict(entry))
            {
                return Some((db, key));
            }
        }
    }
}
