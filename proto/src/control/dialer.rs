//! The dialling end of `Node.Link`, for sentinels and nodes alike. No call here waits for the
//! network or for a name server: each link runs in a task of its own.

use std::collections::HashMap;
use std::net::{IpAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Semaphore, mpsc, oneshot, watch};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;

use super::Message;
use crate::access::Credentials;
use crate::v1::node_client::NodeClient;
use crate::{Address, grpc, v1};

/// Messages that wait to be written to one link. More are dropped, which the protocol allows.
pub const LINK_QUEUE: usize = 64;
const INBOX: usize = 256;
const LOOKUP_TIMEOUT: Duration = Duration::from_millis(500);
/// How often a name is tried again while its link goes to what it last meant.
const LOOKUP_AGAIN: Duration = Duration::from_secs(1);

/// How a link ended.
#[derive(Clone, Debug, PartialEq)]
pub struct Break {
    /// Nothing listens at the address.
    pub refused: bool,
    pub cause: String,
}

/// Something that happened on a link. [`Dialer::open`] says what.
pub struct Arrival {
    address: Address,
    serial: u64,
    outcome: Result<Message, Break>,
}

/// At most one link to each address. Dropping it ends them all.
pub struct Dialer {
    links: HashMap<Address, Link>,
    inbox: mpsc::Sender<Arrival>,
    dialled: u64,
}

struct Link {
    serial: u64,
    name: Name,
    outbox: mpsc::Sender<v1::LinkMessage>,
    task: JoinHandle<()>,
}

impl Drop for Link {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Dialer {
    pub fn new() -> (Self, mpsc::Receiver<Arrival>) {
        let (inbox, arrivals) = mpsc::channel(INBOX);
        (Self { links: HashMap::new(), inbox, dialled: 0 }, arrivals)
    }

    /// Opens a link in place of any earlier one, looking the name up anew. Needs a runtime.
    pub fn dial(&mut self, address: Address, credentials: Credentials) {
        self.dialled += 1;
        let name = self.links.get(&address).map_or_else(Name::new, |link| link.name.clone());
        let (outbox, outgoing) = mpsc::channel(LINK_QUEUE);
        let (serial, inbox) = (self.dialled, self.inbox.clone());
        let call = Call { address: address.clone(), serial, name: name.clone(), inbox };
        let task = tokio::spawn(call.run(credentials, outgoing));
        self.links.insert(address, Link { serial, name, outbox, task });
    }

    pub fn hang_up(&mut self, address: &Address) {
        self.links.remove(address);
    }

    pub fn send(&self, address: &Address, message: &Message) {
        if let Some(link) = self.links.get(address) {
            link.outbox.try_send(message.into()).ok();
        }
    }

    /// `None` if the link has been replaced or hung up since.
    pub fn open(&self, arrival: Arrival) -> Option<(Address, Result<Message, Break>)> {
        let is_current = self.links.get(&arrival.address)?.serial == arrival.serial;
        is_current.then_some((arrival.address, arrival.outcome))
    }

    /// What the address meant when it was last looked up.
    pub fn ip(&self, address: &Address) -> Option<IpAddr> {
        address.ip().or_else(|| *self.links.get(address)?.name.known.borrow())
    }
}

struct Call {
    address: Address,
    serial: u64,
    name: Name,
    inbox: mpsc::Sender<Arrival>,
}

impl Call {
    async fn run(self, credentials: Credentials, outgoing: mpsc::Receiver<v1::LinkMessage>) {
        let broken = match self.converse(credentials, outgoing).await {
            Ok(()) => Break { refused: false, cause: "it closed the link".to_owned() },
            Err(status) => {
                Break { refused: grpc::is_refused(&status), cause: grpc::describe(&status) }
            }
        };
        self.report(Err(broken)).await;
    }

    async fn converse(
        &self,
        credentials: Credentials,
        outgoing: mpsc::Receiver<v1::LinkMessage>,
    ) -> Result<(), Status> {
        let target = self.name.look_up(&self.address).await?;
        tokio::select! {
            ended = self.exchange(&target, credentials, outgoing) => ended,
            () = self.name.moves_from(&target, self.address.host()), if target != self.address => {
                Err(Status::unavailable("its name has moved to another host"))
            }
        }
    }

    async fn exchange(
        &self,
        target: &Address,
        credentials: Credentials,
        outgoing: mpsc::Receiver<v1::LinkMessage>,
    ) -> Result<(), Status> {
        let mut client = NodeClient::new(grpc::channel(target, credentials));
        let mut incoming = client.link(ReceiverStream::new(outgoing)).await?.into_inner();
        while let Some(message) = incoming.message().await? {
            self.report(Ok(message.try_into()?)).await;
        }
        Ok(())
    }

    async fn report(&self, outcome: Result<Message, Break>) {
        let arrival = Arrival { address: self.address.clone(), serial: self.serial, outcome };
        self.inbox.send(arrival).await.ok();
    }
}

/// What is known about a host name. A lookup cannot be cancelled, so each name has at most one
/// under way, on a thread of its own: a stalled name server uses up no shared pool.
#[derive(Clone)]
struct Name {
    known: watch::Sender<Option<IpAddr>>,
    turn: Arc<Semaphore>,
}

impl Name {
    fn new() -> Self {
        Self { known: watch::Sender::new(None), turn: Arc::new(Semaphore::new(1)) }
    }

    /// The address to connect to: the name while it resolves, and otherwise its last meaning.
    async fn look_up(&self, address: &Address) -> Result<Address, Status> {
        if address.ip().is_some() {
            return Ok(address.clone());
        }
        if timeout(LOOKUP_TIMEOUT, self.refresh(address.host().to_owned())).await == Ok(Some(())) {
            return Ok(address.clone());
        }
        let known = self.known.borrow().map(|ip| std::net::SocketAddr::new(ip, address.port()));
        known.map(Into::into).ok_or_else(|| Status::unavailable("its name does not resolve"))
    }

    /// Ends once `host` means something else than `guess`. Another node may have taken that IP
    /// address over, and would keep a link to it alive for ever.
    async fn moves_from(&self, guess: &Address, host: &str) {
        while *self.known.borrow() == guess.ip() {
            sleep(LOOKUP_AGAIN).await;
            self.refresh(host.to_owned()).await;
        }
    }

    async fn refresh(&self, host: String) -> Option<()> {
        let turn = self.turn.clone().acquire_owned().await.ok()?;
        let (known, (done, resolved)) = (self.known.clone(), oneshot::channel());
        let look_up = move || {
            let found = (host.as_str(), 0).to_socket_addrs().into_iter().flatten();
            if let Some(ip) = found.map(|socket| socket.ip()).min_by_key(IpAddr::is_ipv6) {
                known.send_replace(Some(ip));
                done.send(()).ok();
            }
            drop(turn);
        };
        std::thread::Builder::new().name("lookup".to_owned()).spawn(look_up).ok()?;
        resolved.await.ok()
    }
}
