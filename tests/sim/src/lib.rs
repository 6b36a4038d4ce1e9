//! A deterministic simulator for Baton's failover protocol.
//!
//! It runs the production state machines of nodes and sentinels against models of everything else:
//! the network, the clocks, the data plane, and the compare-and-swap record that Raft provides. One
//! seed fixes a group, a storm of faults and every delay. The promises are checked throughout; once
//! the faults stop the group must converge, and then serve on with every sentinel down.

mod agenda;
mod consensus;
mod convergence;
mod faults;
mod ledger;
mod network;
mod node;
mod oracle;
mod plane;
mod replication;
mod sentinel;
mod world;

use std::ops::{AddAssign, Range};
use std::sync::atomic::{AtomicU64, Ordering};
use std::{fmt, panic, thread};

use world::World;

/// A safeguard to switch off, to show that the checks notice. The simulator does this by tampering
/// with the machines' inputs and effects: the machines themselves have no such switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    /// A node that is told to fence itself goes on as before, but for its lease.
    NoFencing,
    /// Every grantor claims that its promises have run out.
    NoLeaseWait,
    /// The primary stops waiting for a replica when it proposes the removal, not when it is recorded.
    EarlyRemoval,
    /// A replica syncs from whatever process answers at its upstream's address.
    NoIdentityCheck,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    pub flaw: Option<Flaw>,
    /// Print what happens.
    pub trace: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Breach {
    /// Two nodes would have answered as primary at one moment.
    TwoPrimaries,
    /// A write that had to survive is missing where it has to be.
    LostWrite,
    /// A partial resync joined two different histories.
    Divergence,
    /// A switchover left the old primary in need of a full resync.
    NeedlessResync,
    NoConvergence,
    /// A healthy group stopped serving when its sentinels did.
    NeedsSentinels,
    Panic,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Failure {
    pub seed: u64,
    pub breach: Breach,
    pub detail: String,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { seed, breach, detail } = self;
        write!(
            f,
            "seed {seed}: {breach:?}: {detail}\nreplay: cargo run -p baton-sim -- trace {seed}"
        )
    }
}

/// What runs went through. A simulator that exercised nothing would pass too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub events: u64,
    /// Those that waited for their replicas, as in `sync`.
    pub replies: u64,
    pub promotions: u64,
    pub switchovers: u64,
    pub catch_ups: u64,
    /// Records rebuilt after every sentinel was wiped.
    pub rebuilds: u64,
    pub forced: u64,
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.events += other.events;
        self.replies += other.replies;
        self.promotions += other.promotions;
        self.switchovers += other.switchovers;
        self.catch_ups += other.catch_ups;
        self.rebuilds += other.rebuilds;
        self.forced += other.forced;
    }
}

pub fn run(seed: u64, options: Options) -> Result<Tally, Failure> {
    let outcome = panic::catch_unwind(|| World::new(seed, options).run());
    let outcome = outcome.unwrap_or_else(|panic| {
        let formatted = panic.downcast_ref::<String>().map(String::as_str);
        let message = formatted.or_else(|| panic.downcast_ref::<&str>().copied());
        Err((Breach::Panic, message.unwrap_or_default().to_owned()))
    });
    outcome.map_err(|(breach, detail)| Failure { seed, breach, detail })
}

/// Runs the seeds on every core, until one fails.
pub fn sweep(seeds: Range<u64>, options: Options) -> Result<Tally, Failure> {
    let next = AtomicU64::new(seeds.start);
    let work = || {
        let mut tally = Tally::default();
        loop {
            let seed = next.fetch_add(1, Ordering::Relaxed);
            if seed >= seeds.end {
                return Ok(tally);
            }
            tally +=
                run(seed, options).inspect_err(|_| next.store(seeds.end, Ordering::Relaxed))?;
        }
    };
    thread::scope(|scope| {
        let cores = thread::available_parallelism().map_or(1, usize::from);
        let workers: Vec<_> = (0..cores).map(|_| scope.spawn(work)).collect();
        let mut total = Tally::default();
        for worker in workers {
            total += worker.join().expect("`run` catches panics")?;
        }
        Ok(total)
    })
}
