//! Finds a sentinel worth listening to, among several of which some may be down or cut off.

use std::time::Duration;

use baton_proto::Address;
use baton_proto::access::Credentials;
use baton_proto::grpc::{self, Channel};
use baton_proto::tls::{Authorities, Connector, Identity, Versions};
use baton_proto::v1::topology_client::TopologyClient;
use baton_proto::v1::{Deployment, GetTopologyRequest, TopologyUpdate, WatchTopologyRequest};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tonic::{Code, Response, Status};

use super::Error;
use crate::cli::ClientOptions;

/// For a call that changes nothing. A watch reports at least once a second, so it applies there too.
pub(super) const READ_TIMEOUT: Duration = Duration::from_secs(5);
const SYSTEM_AUTHORITIES: &str = "/etc/ssl/certs";
const RECONNECT_PAUSE: Duration = Duration::from_millis(200);

#[derive(Clone)]
pub(crate) struct Sentinels {
    addresses: Vec<Address>,
    credentials: Credentials,
}

/// One sentinel's view, and the way to it for further calls.
pub(super) struct Answer {
    pub(super) channel: Channel,
    pub(super) deployment: Deployment,
}

impl TryFrom<&ClientOptions> for Sentinels {
    type Error = Error;

    fn try_from(options: &ClientOptions) -> Result<Self, Error> {
        let [user, password] =
            [&options.user, &options.password].map(|it| it.clone().map(Into::into));
        let credentials =
            Credentials { user, password, tls: connector(options).map_err(Error::Tls)? };
        Ok(Self::new(options.sentinels.clone(), credentials))
    }
}

/// `None` unless an option asks for TLS.
pub(super) fn connector(options: &ClientOptions) -> Result<Option<Connector>, String> {
    let ClientOptions { tls, cacert, cert, key, verify_hostnames, .. } = options;
    if !(*tls || *verify_hostnames || cacert.is_some() || cert.is_some()) {
        return Ok(None);
    }
    let authorities = Authorities::read(&[cacert.clone().unwrap_or(SYSTEM_AUTHORITIES.into())])?;
    let identity = cert.as_ref().zip(key.as_ref()).map(|(cert, key)| Identity::read(cert, key));
    // Anyone can get a certificate from a public authority, but only for their own host.
    let checks_name = *verify_hostnames || cacert.is_none();
    Connector::new(authorities, identity.transpose()?, checks_name, Versions::Both).map(Some)
}

impl Sentinels {
    pub(crate) fn new(addresses: Vec<Address>, credentials: Credentials) -> Self {
        Self { addresses, credentials }
    }

    /// Asks all at once. The first that is in touch with a majority wins, and failing that, any.
    pub(super) async fn ask(&self, group: Option<&str>) -> Result<Answer, Error> {
        let mut calls = JoinSet::new();
        for address in self.addresses.clone() {
            let channel = grpc::channel(&address, self.credentials.clone());
            let request = GetTopologyRequest { group: group.unwrap_or_default().to_owned() };
            calls.spawn(async move {
                let mut client = TopologyClient::new(channel.clone());
                let reply = within(READ_TIMEOUT, client.get(request)).await;
                (address, reply.map(|deployment| Answer { channel, deployment }))
            });
        }
        let (mut cut_off, mut refusal, mut silences) = (None, None, Vec::new());
        while let Some(Ok((address, reply))) = calls.join_next().await {
            match reply {
                Ok(answer) if answer.deployment.has_majority => return Ok(answer),
                Ok(answer) => cut_off = Some(answer),
                Err(status) if is_refusal(&status) => refusal = Some(status),
                Err(status) => silences.push(format!("\n  {address}: {}", why_silent(&status))),
            }
        }
        silences.sort();
        cut_off.ok_or_else(|| refusal.map_or(Error::Unreachable(silences.concat()), Error::Call))
    }

    /// Updates without end, moving on to another sentinel when one fails. An error means that none
    /// can be watched for now.
    pub(crate) fn follow(
        self,
        group: Option<String>,
    ) -> mpsc::Receiver<Result<TopologyUpdate, Error>> {
        let (sender, receiver) = mpsc::channel(1);
        tokio::spawn(async move {
            while !sender.is_closed() {
                if let Err(error) = self.relay(group.as_deref(), &sender).await {
                    let _ = sender.send(Err(error)).await;
                }
                sleep(RECONNECT_PAUSE).await;
            }
        });
        receiver
    }

    /// Passes one sentinel's updates on, until it is lost or another has a better view.
    async fn relay(
        &self,
        group: Option<&str>,
        sender: &mpsc::Sender<Result<TopologyUpdate, Error>>,
    ) -> Result<(), Error> {
        let mut client = TopologyClient::new(self.ask(group).await?.channel);
        let request = WatchTopologyRequest { group: group.unwrap_or_default().to_owned() };
        let mut updates = within(READ_TIMEOUT, client.watch(request)).await?;
        while let Ok(Ok(Some(update))) = timeout(READ_TIMEOUT, updates.message()).await {
            let cut_off = !update.deployment.as_ref().is_some_and(|it| it.has_majority);
            if sender.send(Ok(update)).await.is_err()
                || cut_off && self.ask(group).await?.deployment.has_majority
            {
                break;
            }
        }
        Ok(())
    }
}

/// A call's reply, or DEADLINE_EXCEEDED.
pub(super) async fn within<T>(
    limit: Duration,
    call: impl Future<Output = Result<Response<T>, Status>>,
) -> Result<T, Status> {
    match timeout(limit, call).await {
        Ok(reply) => reply.map(Response::into_inner),
        Err(_) => Err(Status::deadline_exceeded(format!("no answer in {} s", limit.as_secs()))),
    }
}

/// Whether a sentinel was reached and said no.
fn is_refusal(status: &Status) -> bool {
    matches!(status.code(), Code::NotFound | Code::Unauthenticated | Code::PermissionDenied)
}

fn why_silent(status: &Status) -> String {
    match status.code() {
        Code::Unimplemented => "this is a data node, not a sentinel".to_owned(),
        _ => grpc::describe(status),
    }
}
