//! `baton ping`: the standard gRPC health check, which nodes and sentinels answer in any role.

use std::process::ExitCode;
use std::time::{Duration, Instant};

use baton_proto::access::Credentials;
use baton_proto::{Address, grpc};
use serde_json::json;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use super::sentinels::{READ_TIMEOUT, connector, within};
use super::{Error, show};
use crate::cli::ClientOptions;
use crate::view::style::{BAD, GOOD, PLAIN};
use crate::view::table::{Cell, Table};

pub(super) async fn run(options: &ClientOptions, named: &[Address]) -> Result<ExitCode, Error> {
    let addresses = if named.is_empty() { &options.sentinels } else { named };
    let (mut table, mut as_json, mut exit) = (Table::default(), Vec::new(), ExitCode::SUCCESS);
    let tls = connector(options).map_err(Error::Tls)?;
    let anonymous = Credentials { tls, ..Credentials::default() };
    for address in addresses {
        let (state, detail) = match check(address, anonymous.clone()).await {
            Ok(took) => {
                let ms = took.as_secs_f64() * 1000.0;
                as_json.push(json!({ "address": address, "alive": true, "time_ms": ms }));
                (Cell::new(GOOD, "alive"), format!("{ms:.1} ms"))
            }
            Err(problem) => {
                exit = ExitCode::FAILURE;
                as_json.push(json!({ "address": address, "alive": false, "problem": problem }));
                (Cell::new(BAD, "down"), problem)
            }
        };
        table.row([Cell::new(PLAIN, address), state, Cell::new(PLAIN, detail)]);
    }
    show(options, &table.draw(""), &as_json.into())?;
    Ok(exit)
}

async fn check(address: &Address, credentials: Credentials) -> Result<Duration, String> {
    let started = Instant::now();
    let mut client = HealthClient::new(grpc::channel(address, credentials));
    match within(READ_TIMEOUT, client.check(HealthCheckRequest::default())).await {
        Ok(reply) if reply.status() == ServingStatus::Serving => Ok(started.elapsed()),
        Ok(_) => Err("it says that it is not serving".to_owned()),
        Err(status) => Err(grpc::describe(&status)),
    }
}
