//! The promises hold for many seeds, and the checks notice when a safeguard is switched off.

use baton_sim::{Breach, Flaw, Options, run, sweep};

const SEEDS: u64 = 2_000;

#[test]
fn the_promises_hold_through_every_storm() {
    let tally = sweep(0..SEEDS, Options::default()).unwrap_or_else(|failure| panic!("{failure}"));
    assert!(tally.promotions > SEEDS && tally.replies > 20 * SEEDS, "{tally:?}");
    let rarer = [tally.switchovers, tally.catch_ups, tally.rebuilds, tally.forced];
    assert!(rarer.iter().all(|&count| count > SEEDS / 100), "{tally:?}");
}

#[test]
fn a_seed_always_gives_the_same_run() {
    for seed in 0..10 {
        assert_eq!(run(seed, Options::default()), run(seed, Options::default()));
    }
}

fn assert_caught(flaw: Flaw, breach: Breach) {
    let options = Options { flaw: Some(flaw), trace: false };
    let is_caught = |seed| run(seed, options).is_err_and(|failure| failure.breach == breach);
    assert!((0..SEEDS).any(is_caught), "{flaw:?} never led to {breach:?}");
}

#[test]
fn without_fencing_a_write_is_lost() {
    assert_caught(Flaw::NoFencing, Breach::LostWrite);
}

#[test]
fn without_the_wait_for_the_lease_there_are_two_primaries() {
    assert_caught(Flaw::NoLeaseWait, Breach::TwoPrimaries);
}

#[test]
fn with_in_sync_changes_out_of_order_a_write_is_lost() {
    assert_caught(Flaw::EarlyRemoval, Breach::LostWrite);
}

#[test]
fn without_the_identity_check_a_write_is_lost() {
    assert_caught(Flaw::NoIdentityCheck, Breach::LostWrite);
}
