//! Runs many seeds of the failover simulator, or shows what happens in one.

use std::process::ExitCode;

use baton_sim::{Options, run, sweep};

const USAGE: &str = "usage: baton-sim COUNT [FIRST_SEED]\n       baton-sim trace SEED";

fn main() -> ExitCode {
    let args: Vec<_> = std::env::args().skip(1).collect();
    let numbers: Vec<_> = args.iter().map(|arg| arg.parse::<u64>().ok()).collect();
    let many =
        |count: u64, first: u64| sweep(first..first.saturating_add(count), Options::default());
    let outcome = match numbers[..] {
        [Some(count)] => many(count, 0),
        [Some(count), Some(first)] => many(count, first),
        [None, Some(seed)] if args[0] == "trace" => run(seed, Options { flaw: None, trace: true }),
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
    };
    match outcome {
        Ok(tally) => {
            println!("passed: {tally:?}");
            ExitCode::SUCCESS
        }
        Err(failure) => {
            eprintln!("{failure}");
            ExitCode::FAILURE
        }
    }
}
