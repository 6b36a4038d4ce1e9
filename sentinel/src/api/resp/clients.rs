//! The list of RESP connections, and the `CLIENT` command.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use baton_proto::acl::DEFAULT_USER;
use baton_proto::number::parse_int;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use super::session::{Outcome, Session};
use super::{Arity, Subcommands, shown};

pub(super) const SUBCOMMANDS: Subcommands = Subcommands {
    of: "client",
    rows: &[
        ("getname", Arity::Exactly(0), "", "The name of this connection."),
        ("id", Arity::Exactly(0), "", "The id of this connection."),
        ("info", Arity::Exactly(0), "", "Describe this connection."),
        ("kill", Arity::AtLeast(1), "<ip:port> | <filter> <value> ...", "Close connections."),
        ("list", Arity::AtLeast(0), "[<filter> <value> ...]", "Describe connections."),
        ("setinfo", Arity::Exactly(2), "LIB-NAME|LIB-VER <value>", "Name the client library."),
        ("setname", Arity::Exactly(1), "<name>", "Name this connection."),
    ],
};

#[derive(Default)]
pub(crate) struct Clients(Mutex<List>);

#[derive(Default)]
struct List {
    connected: BTreeMap<u64, Arc<Client>>,
    received: u64,
    rejected: u64,
}

pub(super) struct Client {
    pub id: u64,
    peer: SocketAddr,
    local: SocketAddr,
    since: Instant,
    pub killed: CancellationToken,
    pub details: Mutex<Details>,
}

pub(super) struct Details {
    pub name: String,
    pub user: String,
    library: String,
    library_version: String,
    pub last_command: (&'static str, Instant),
    pub channels: usize,
    pub patterns: usize,
    pub protocol: u8,
}

impl Clients {
    /// `None` if there are `limit` connections already.
    pub(super) fn admit(
        &self,
        peer: SocketAddr,
        local: SocketAddr,
        limit: usize,
    ) -> Option<Arc<Client>> {
        let mut list = self.0.lock();
        if list.connected.len() >= limit {
            list.rejected += 1;
            return None;
        }
        list.received += 1;
        let (id, since) = (list.received, Instant::now());
        let details = Mutex::new(Details {
            name: String::new(),
            user: DEFAULT_USER.to_owned(),
            library: String::new(),
            library_version: String::new(),
            last_command: ("NULL", since),
            channels: 0,
            patterns: 0,
            protocol: 2,
        });
        let client =
            Arc::new(Client { id, peer, local, since, killed: Default::default(), details });
        list.connected.insert(id, client.clone());
        Some(client)
    }

    pub(super) fn remove(&self, client: &Client) {
        self.0.lock().connected.remove(&client.id);
    }

    /// How many are connected now, and how many were ever received and rejected.
    pub(crate) fn counts(&self) -> (usize, u64, u64) {
        let list = self.0.lock();
        (list.connected.len(), list.received, list.rejected)
    }

    fn all(&self) -> Vec<Arc<Client>> {
        self.0.lock().connected.values().cloned().collect()
    }
}

impl Client {
    fn is_subscriber(&self) -> bool {
        let details = self.details.lock();
        details.channels + details.patterns > 0
    }

    pub(super) fn describe(&self) -> String {
        let flags = if self.is_subscriber() { 'P' } else { 'N' };
        let Self { id, peer, local, since, .. } = self;
        let Details {
            name,
            user,
            library,
            library_version,
            last_command,
            channels,
            patterns,
            protocol,
        } = &*self.details.lock();
        let (age, idle) = (since.elapsed().as_secs(), last_command.1.elapsed().as_secs());
        format!(
            "id={id} addr={peer} laddr={local} name={name} age={age} idle={idle} flags={flags} \
             db=0 sub={channels} psub={patterns} ssub=0 multi=-1 cmd={} user={user} \
             resp={protocol} lib-name={library} lib-ver={library_version}\n",
            last_command.0
        )
    }
}

impl Session {
    pub(super) fn client_command(&mut self, args: &[Vec<u8>]) -> Outcome {
        let Some((name, args)) = SUBCOMMANDS.find(args, &mut self.out)? else { return Ok(()) };
        match (name, args) {
            ("id", _) => self.out.int(self.client.id.cast_signed()),
            ("getname", _) => {
                let details = self.client.details.lock();
                self.out.bulk_or_null(Some(&details.name).filter(|name| !name.is_empty()));
            }
            ("setname", [name]) => {
                self.client.details.lock().name = client_name(name)?;
                self.out.ok();
            }
            ("setinfo", [attribute, value]) => self.set_info(attribute, value)?,
            ("info", _) => self.out.verbatim(b"txt", self.client.describe()),
            ("list", filters) => {
                let lines: String =
                    self.select(filters, false)?.iter().map(|c| c.describe()).collect();
                self.out.verbatim(b"txt", lines);
            }
            (_, [address]) => {
                let found = self.select(&[b"addr".to_vec(), address.clone()], false)?;
                found.first().ok_or("ERR No such client")?.killed.cancel();
                self.out.ok();
            }
            (_, filters) => {
                let found = self.select(filters, true)?;
                found.iter().for_each(|client| client.killed.cancel());
                self.out.count(found.len());
            }
        }
        Ok(())
    }

    fn set_info(&mut self, attribute: &[u8], value: &[u8]) -> Outcome {
        let mut details = self.client.details.lock();
        let slot = match &attribute.to_ascii_lowercase()[..] {
            b"lib-name" => &mut details.library,
            b"lib-ver" => &mut details.library_version,
            _ => return Err(format!("ERR Unrecognized option '{}'", shown(attribute))),
        };
        *slot = plain(value).ok_or_else(|| format!("ERR {} {NOT_PLAIN}", shown(attribute)))?;
        self.out.ok();
        Ok(())
    }

    /// The connections that pass every filter.
    fn select(&self, filters: &[Vec<u8>], mut skip_me: bool) -> Result<Vec<Arc<Client>>, String> {
        let mut found = self.sentinel.clients.all();
        let (pairs, []) = filters.as_chunks() else { return Err("ERR syntax error".into()) };
        for [filter, value] in pairs {
            match (&filter.to_ascii_lowercase()[..], &value.to_ascii_lowercase()[..]) {
                (b"id", id) => {
                    let id = parse_int(id).filter(|&id| id > 0);
                    let id = id.ok_or("ERR client-id should be greater than 0")?;
                    found.retain(|client| client.id == id.cast_unsigned());
                }
                (b"addr", peer) => found.retain(|c| c.peer.to_string().as_bytes() == peer),
                (b"laddr", local) => found.retain(|c| c.local.to_string().as_bytes() == local),
                (b"type", b"normal") => found.retain(|client| !client.is_subscriber()),
                (b"type", b"pubsub") => found.retain(|client| client.is_subscriber()),
                (b"type", b"master" | b"replica" | b"slave") => found.clear(),
                (b"type", _) => return Err(format!("ERR Unknown client type '{}'", shown(value))),
                (b"user", _) if self.sentinel.acl.has_user(value) => {
                    found.retain(|client| client.details.lock().user.as_bytes() == value);
                }
                (b"user", _) => return Err(format!("ERR No such user '{}'", shown(value))),
                (b"skipme", answer @ (b"yes" | b"no")) => skip_me = answer == b"yes",
                _ => return Err("ERR syntax error".into()),
            }
        }
        found.retain(|client| !skip_me || client.id != self.client.id);
        Ok(found)
    }
}

const NOT_PLAIN: &str = "cannot contain spaces, newlines or special characters.";

pub(super) fn client_name(name: &[u8]) -> Result<String, String> {
    plain(name).ok_or_else(|| format!("ERR Client names {NOT_PLAIN}"))
}

fn plain(text: &[u8]) -> Option<String> {
    text.iter().all(u8::is_ascii_graphic).then(|| String::from_utf8_lossy(text).into_owned())
}
