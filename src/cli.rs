//! The command line, and with it the text of `--help` and the shell completions.

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use baton_proto::Address;
use clap::{Args, CommandFactory, Parser, Subcommand, value_parser};
use clap_complete::Shell;

use crate::{up, view};

/// A Redis-compatible data node and sentinel that fail over fast and keep every acknowledged write
#[derive(Parser)]
#[command(
    name = "baton",
    version,
    after_help = "\
Examples:
  baton up                                  try a whole group on this machine
  baton server redis.conf --port 7000       run a data node
  baton status --sentinel 10.0.0.1:26379    look at a deployment

Through a link named redis-server or redis-sentinel, baton acts as that program."
)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Run a data node
    #[command(override_usage = "baton server [FILE] [--DIRECTIVE VALUE...]...")]
    #[command(after_help = "\
FILE is TOML if it ends in .toml, and otherwise a redis.conf. A flag overrides the file, and --check
validates the settings without starting.

Examples:
  baton server
  baton server redis.conf --port 7000 --replicaof 10.0.0.1 6379")]
    Server,
    /// Run a sentinel
    #[command(override_usage = "baton sentinel [FILE] [--DIRECTIVE VALUE...]...")]
    #[command(after_help = "\
FILE is TOML if it ends in .toml, and otherwise a sentinel.conf. It is never written to. A flag
overrides the file, and --check validates the settings without starting.

Examples:
  baton sentinel sentinel.conf
  baton sentinel --sentinel monitor mymaster 127.0.0.1 6379 1")]
    Sentinel,
    /// Run a primary, two replicas and three sentinels on this machine
    #[command(after_help = "\
Examples:
  baton up                                   nodes on 6379-6381, sentinels on 26379-26381
  baton up --base-port 7000 --dir /tmp/try   nodes on 7000-7002, sentinels on 27000-27002")]
    Up(UpOptions),
    #[command(flatten)]
    Client(ClientCommand),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(baton completions bash)")]
    Completions { shell: Shell },
}

#[derive(Args)]
pub(crate) struct UpOptions {
    /// The first node's port. The sentinels' ports are 20000 higher
    #[arg(long, value_name = "PORT", default_value_t = up::DEFAULT_BASE_PORT)]
    #[arg(value_parser = value_parser!(u16).range(1..=i64::from(up::MAX_BASE_PORT)))]
    pub(crate) base_port: u16,
    /// Where the data, the configuration and the logs are kept
    #[arg(long, default_value = "baton-data")]
    pub(crate) dir: PathBuf,
}

#[derive(Subcommand)]
pub(crate) enum ClientCommand {
    /// Show each group, and whether it would survive losing its primary
    #[command(after_help = "\
Exit status:
  0  every group would survive losing its primary
  1  no sentinel answered
  3  a group serves, but would not survive it
  4  a group has no working primary, or there is no group

Examples:
  baton status --sentinel 10.0.0.1:26379,10.0.0.2:26379
  baton status mymaster --json | jq -r '.groups[0].primary_address'")]
    Status {
        /// Only this group
        group: Option<String>,
        #[command(flatten)]
        options: ClientOptions,
    },
    /// Show the status live, with events as they happen
    #[command(after_help = "\
Examples:
  baton watch
  baton watch >> events.log    in a pipe or a file: the status once, then a line per event
  baton watch --json           a line of JSON per update")]
    Watch {
        /// Only this group
        group: Option<String>,
        #[command(flatten)]
        options: ClientOptions,
    },
    /// List past failovers, with their causes, steps and candidates
    #[command(after_help = "Example:\n  baton history mymaster --limit 1")]
    History {
        /// Only this group
        group: Option<String>,
        /// Show at most this many, or 0 for all that are kept
        #[arg(short = 'n', long, value_name = "N", default_value_t = 10)]
        limit: u32,
        #[command(flatten)]
        options: ClientOptions,
    },
    /// Hand the primary role to a replica
    #[command(after_help = "\
Examples:
  baton failover                       to the preferred replica, losing nothing
  baton failover --to 10.0.0.3:6379    to that replica
  baton failover --force               stop waiting for nodes that will not come back")]
    Failover {
        #[command(flatten)]
        failover: FailoverOptions,
        #[command(flatten)]
        options: ClientOptions,
    },
    /// Switch automatic failover off, for maintenance
    #[command(after_help = "Example:\n  baton pause mymaster")]
    Pause {
        /// May be left out if there is only one
        group: Option<String>,
        #[command(flatten)]
        options: ClientOptions,
    },
    /// Switch automatic failover on again
    #[command(after_help = "Example:\n  baton resume mymaster")]
    Resume {
        /// May be left out if there is only one
        group: Option<String>,
        #[command(flatten)]
        options: ClientOptions,
    },
    /// Forget a node, a sentinel or a group
    #[command(after_help = "\
Examples:
  baton remove node 10.0.0.3:6379
  baton remove sentinel 5f3a9c1e
  baton remove group mymaster")]
    Remove {
        #[command(subcommand)]
        what: Removal,
        #[command(flatten)]
        options: ClientOptions,
    },
    /// Check that nodes or sentinels are alive, whatever their role
    #[command(after_help = "\
The exit status is 0 if all of them answer. No password is needed.

Example:
  baton ping 127.0.0.1:6379")]
    Ping {
        /// Nodes or sentinels [default: the sentinels]
        #[arg(value_name = "HOST:PORT")]
        addresses: Vec<Address>,
        #[command(flatten)]
        options: ClientOptions,
    },
}

#[derive(Args)]
pub(crate) struct FailoverOptions {
    /// May be left out if there is only one
    pub(crate) group: Option<String>,
    /// The replica to promote: its address, or the start of its id
    #[arg(long, value_name = "NODE")]
    pub(crate) to: Option<String>,
    /// Promote even if acknowledged writes may be lost. Says which, and asks first
    #[arg(long)]
    pub(crate) force: bool,
    /// Do not ask
    #[arg(short, long, requires = "force")]
    pub(crate) yes: bool,
}

#[derive(Subcommand)]
pub(crate) enum Removal {
    /// Forget a node that has been stopped for good
    Node {
        /// Its address, or the start of its id
        node: String,
        /// Its group. May be left out if there is only one
        #[arg(long)]
        group: Option<String>,
    },
    /// Take a sentinel that has been stopped for good out of the majority
    Sentinel {
        /// Its address, or the start of its id
        sentinel: String,
    },
    /// Stop managing a group. Its nodes and their data stay
    Group { group: String },
}

#[derive(Args)]
#[command(next_help_heading = "Client options")]
pub(crate) struct ClientOptions {
    /// Sentinels to ask, separated by commas
    #[arg(short, long = "sentinel", value_name = "HOST:PORT", value_delimiter = ',')]
    #[arg(global = true, env = "BATON_SENTINEL")]
    #[arg(default_value = "127.0.0.1:26379,127.0.0.1:26380,127.0.0.1:26381")]
    pub(crate) sentinels: Vec<Address>,
    /// The sentinels' password. Prefer the variable, which `ps` does not show
    #[arg(long, global = true, env = "BATON_PASSWORD", hide_env_values = true)]
    pub(crate) password: Option<String>,
    /// The ACL user to be, if not the default one
    #[arg(long, global = true, env = "BATON_USER")]
    pub(crate) user: Option<String>,
    /// Use TLS. Without --cacert, believe the system's authorities and verify host names
    #[arg(long, global = true)]
    pub(crate) tls: bool,
    /// Use TLS, and believe the authorities in this file or folder
    #[arg(long, global = true, env = "BATON_CACERT", value_name = "PATH")]
    pub(crate) cacert: Option<PathBuf>,
    /// Use TLS, and show this certificate
    #[arg(long, global = true, env = "BATON_CERT", value_name = "FILE", requires = "key")]
    pub(crate) cert: Option<PathBuf>,
    /// The private key of --cert
    #[arg(long, global = true, env = "BATON_KEY", value_name = "FILE", requires = "cert")]
    pub(crate) key: Option<PathBuf>,
    /// Use TLS, and demand a certificate for the host that was dialled
    #[arg(long, global = true)]
    pub(crate) verify_hostnames: bool,
    /// Print JSON
    #[arg(long, global = true)]
    pub(crate) json: bool,
}

pub(crate) fn print_help_of(subcommand: &str) -> io::Result<()> {
    Cli::command().find_subcommand_mut(subcommand).map_or(Ok(()), clap::Command::print_help)
}

pub(crate) fn print_completions(shell: Shell) -> io::Result<ExitCode> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "baton", &mut script);
    view::print(&String::from_utf8_lossy(&script))?;
    Ok(ExitCode::SUCCESS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_definition_is_consistent() {
        Cli::command().debug_assert();
    }
}
