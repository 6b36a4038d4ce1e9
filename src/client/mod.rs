//! The operator's client: each command asks a sentinel over gRPC and shows the answer.

mod admin;
mod ping;
mod sentinels;
mod watch;

use std::io;
use std::process::ExitCode;

use baton_proto::grpc;
use baton_proto::v1::topology_client::TopologyClient;
use baton_proto::v1::{Deployment, GroupView, HistoryRequest};
use serde_json::Value;
use tonic::{Code, Status};

pub(crate) use self::sentinels::Sentinels;
use self::sentinels::{READ_TIMEOUT, within};
use crate::cli::{ClientCommand, ClientOptions};
use crate::view::{self, json};

const AT_RISK: u8 = 3;
const NO_PRIMARY: u8 = 4;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("no sentinel answered (name yours with --sentinel HOST:PORT){0}")]
    Unreachable(String),
    #[error("{}{}", grpc::describe(.0), hint(.0))]
    Call(#[from] Status),
    #[error("TLS: {0}")]
    Tls(String),
    #[error("the sentinels manage no group")]
    NoGroup,
    #[error("name one of the groups: {0}")]
    WhichGroup(String),
    #[error("not confirmed, so nothing was changed")]
    NotConfirmed,
    #[error(transparent)]
    Terminal(#[from] io::Error),
}

fn hint(status: &Status) -> &'static str {
    match status.code() {
        Code::Unauthenticated => " (set BATON_PASSWORD, or pass --password)",
        _ => "",
    }
}

pub(crate) async fn run(command: ClientCommand) -> Result<ExitCode, Error> {
    let done = match command {
        ClientCommand::Status { group, options } => return status(&options, group).await,
        ClientCommand::Ping { addresses, options } => return ping::run(&options, &addresses).await,
        ClientCommand::Watch { group, options } => watch::run(&options, group).await,
        ClientCommand::History { group, limit, options } => history(&options, group, limit).await,
        ClientCommand::Failover { failover, options } => admin::failover(&options, failover).await,
        ClientCommand::Pause { group, options } => admin::set_paused(&options, group, true).await,
        ClientCommand::Resume { group, options } => admin::set_paused(&options, group, false).await,
        ClientCommand::Remove { what, options } => admin::remove(&options, what).await,
    };
    done.map(|()| ExitCode::SUCCESS)
}

async fn status(options: &ClientOptions, group: Option<String>) -> Result<ExitCode, Error> {
    let deployment = Sentinels::try_from(options)?.ask(group.as_deref()).await?.deployment;
    show(options, &view::deployment(&deployment), &json::deployment(&deployment))?;
    Ok(exit_status(&deployment).into())
}

fn exit_status(deployment: &Deployment) -> u8 {
    let groups = &deployment.groups;
    if groups.is_empty() || groups.iter().any(|group| working_primary(group).is_none()) {
        NO_PRIMARY
    } else if groups.iter().all(|group| group.survives_primary_loss) {
        0
    } else {
        AT_RISK
    }
}

/// The sentinels go on naming a primary that is down until it has a successor.
pub(crate) fn working_primary(group: &GroupView) -> Option<&str> {
    Some(group.primary_address.as_str()).filter(|it| !it.is_empty() && group.waiting_for.is_empty())
}

async fn history(options: &ClientOptions, group: Option<String>, limit: u32) -> Result<(), Error> {
    let channel = Sentinels::try_from(options)?.ask(group.as_deref()).await?.channel;
    let request = HistoryRequest { group: group.unwrap_or_default(), limit };
    let history = within(READ_TIMEOUT, TopologyClient::new(channel).history(request)).await?;
    let as_json = history.failovers.iter().map(json::failover).collect();
    show(options, &view::history(&history.failovers), &as_json)
}

/// Prints a command's result in the form that was asked for.
fn show(options: &ClientOptions, text: &str, json: &Value) -> Result<(), Error> {
    let printed =
        if options.json { view::print(&format!("{json:#}\n")) } else { view::print(text) };
    ignore_closed_pipe(printed)
}

/// A reader such as `head` may leave when it has seen enough.
fn ignore_closed_pipe(printed: io::Result<()>) -> Result<(), Error> {
    match printed {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}
