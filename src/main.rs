//! The `baton` binary: a data node, a sentinel, a local group, or the operator's client.

mod cli;
mod client;
mod daemon;
mod up;
mod view;

use std::env;
use std::error::Error;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use crate::cli::{Cli, Command};
use crate::daemon::Daemon;
use crate::view::style::{BAD, paint};

#[global_allocator]
static ALLOCATOR: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

fn main() -> ExitCode {
    run().unwrap_or_else(|error| {
        anstream::eprintln!("{} {error}", paint(BAD, "error:"));
        ExitCode::FAILURE
    })
}

fn run() -> Result<ExitCode, Box<dyn Error>> {
    if let Some((daemon, args)) = Daemon::from_command_line(env::args_os()) {
        match args.first().and_then(|arg| arg.to_str()) {
            Some("-h" | "--help") => cli::print_help_of(daemon.subcommand())?,
            Some("-v" | "-V" | "--version") => view::print(&Cli::command().render_version())?,
            _ => daemon.run(args)?,
        }
        return Ok(ExitCode::SUCCESS);
    }
    let command = Cli::parse().command;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = match command {
        Command::Server | Command::Sentinel => unreachable!("started above, with raw arguments"),
        Command::Up(options) => runtime.block_on(up::run(&options)).map_err(Into::into),
        Command::Client(command) => runtime.block_on(client::run(command)).map_err(Into::into),
        Command::Completions { shell } => cli::print_completions(shell).map_err(Into::into),
    };
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    outcome
}
