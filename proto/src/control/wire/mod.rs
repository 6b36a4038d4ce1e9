//! Translates between the protocol's messages and their protobuf form. Decoding checks everything,
//! so the state machines never see a missing field, a bad address or an endless list.

mod orders;
mod status;

use std::sync::Arc;

use super::lineage::MAX_HISTORIES;
use super::{
    Attend, Contact, Hello, InSync, LeaseRequest, Lineage, MAX_MEMBERS, Memory, Message, Millis,
    Position, Stamp,
};
use crate::ids::{BootId, Epoch, GroupId, HistoryId, NodeId, Process};
use crate::v1::link_message::Body;
use crate::{Address, v1};

/// A message that no Baton process would send.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a control message has a missing or invalid {0}")]
pub struct Malformed(&'static str);

type Decoded<T> = Result<T, Malformed>;

impl From<Malformed> for tonic::Status {
    fn from(cause: Malformed) -> Self {
        Self::invalid_argument(cause.to_string())
    }
}

/// A span as the wire carries it: 32 bits, so that adding one to a clock cannot overflow.
pub fn short_millis(span: Millis) -> u32 {
    u32::try_from(span).unwrap_or(u32::MAX)
}

impl From<&Message> for v1::LinkMessage {
    fn from(message: &Message) -> Self {
        let body = match message {
            Message::Attend(attend) => Body::Attend(v1::Attend {
                sentinel: attend.sentinel,
                group: attend.group.map(|group| group.0),
                heartbeat_ms: short_millis(attend.heartbeat),
            }),
            Message::Hello(hello) => Body::Hello(v1::NodeHello {
                process: Some(hello.process.into()),
                group: hello.group.map(|group| group.0),
                host: hello.host.clone().unwrap_or_default(),
                port: hello.port.into(),
            }),
            Message::Orders(orders) => Body::Orders(orders.as_ref().into()),
            Message::Status(status) => Body::Status(Box::new(status.as_ref().into())),
            Message::LeaseRequest(request) => Body::LeaseRequest(request.into()),
            Message::LeaseGrant(request) => Body::LeaseGrant(request.into()),
        };
        Self { body: Some(body) }
    }
}

impl TryFrom<v1::LinkMessage> for Message {
    type Error = Malformed;

    fn try_from(message: v1::LinkMessage) -> Decoded<Self> {
        Ok(match required(message.body, "body")? {
            Body::Attend(attend) => Self::Attend(Attend {
                sentinel: attend.sentinel,
                group: attend.group.map(GroupId),
                heartbeat: attend.heartbeat_ms.into(),
            }),
            Body::Hello(hello) => Self::Hello(Hello {
                process: process(hello.process)?,
                group: hello.group.map(GroupId),
                host: unless_empty(hello.host),
                port: required(port(hello.port)?, "port")?,
            }),
            Body::Orders(orders) => Self::Orders(Arc::new(orders.try_into()?)),
            Body::Status(status) => Self::Status(Arc::new((*status).try_into()?)),
            Body::LeaseRequest(request) => Self::LeaseRequest(lease_request(request)?),
            Body::LeaseGrant(request) => Self::LeaseGrant(lease_request(request)?),
        })
    }
}

fn required<T>(field: Option<T>, name: &'static str) -> Decoded<T> {
    field.ok_or(Malformed(name))
}

fn unless_empty(text: String) -> Option<String> {
    (!text.is_empty()).then_some(text)
}

fn list<W, T>(items: Vec<W>, most: usize, decode: impl Fn(W) -> Decoded<T>) -> Decoded<Vec<T>> {
    if items.len() > most {
        return Err(Malformed("list"));
    }
    items.into_iter().map(decode).collect()
}

fn port(port: u32) -> Decoded<Option<u16>> {
    Ok(Some(u16::try_from(port).map_err(|_| Malformed("port"))?).filter(|&port| port != 0))
}

fn address(text: &str) -> Decoded<Address> {
    text.parse().map_err(|_| Malformed("address"))
}

impl From<Process> for v1::ProcessId {
    fn from(process: Process) -> Self {
        Self { node: process.node.0, boot: process.boot.0 }
    }
}

impl From<v1::ProcessId> for Process {
    fn from(process: v1::ProcessId) -> Self {
        Self { node: NodeId(process.node), boot: BootId(process.boot) }
    }
}

fn process(process: Option<v1::ProcessId>) -> Decoded<Process> {
    Ok(required(process, "process")?.into())
}

fn processes(processes: Vec<v1::ProcessId>) -> Decoded<Vec<Process>> {
    // A restarted replica is in the in-sync set twice, until its former process has been removed.
    list(processes, 2 * MAX_MEMBERS, |process| Ok(process.into()))
}

impl From<&LeaseRequest> for v1::LeaseRequest {
    fn from(request: &LeaseRequest) -> Self {
        Self {
            primary: Some(request.primary.into()),
            asked_at_ms: request.asked_at,
            length_ms: short_millis(request.length),
        }
    }
}

fn lease_request(request: v1::LeaseRequest) -> Decoded<LeaseRequest> {
    Ok(LeaseRequest {
        primary: process(request.primary)?,
        asked_at: request.asked_at_ms,
        length: request.length_ms.into(),
    })
}

impl From<Stamp> for v1::Stamp {
    fn from(stamp: Stamp) -> Self {
        Self { epoch: stamp.epoch.0, revision: stamp.revision }
    }
}

fn stamp(stamp: Option<v1::Stamp>) -> Decoded<Stamp> {
    let stamp = required(stamp, "stamp")?;
    Ok(Stamp { epoch: Epoch(stamp.epoch), revision: stamp.revision })
}

impl From<&Position> for v1::Position {
    fn from(position: &Position) -> Self {
        Self { history: position.history.0.to_vec(), offset: position.offset }
    }
}

fn position(position: v1::Position) -> Decoded<Position> {
    let history = position.history.try_into().map_err(|_| Malformed("replication id"))?;
    Ok(Position { history: HistoryId(history), offset: position.offset })
}

impl From<&Contact> for v1::NodeContact {
    fn from(contact: &Contact) -> Self {
        Self { node: contact.node.0, address: contact.address.to_string() }
    }
}

fn contacts(contacts: Vec<v1::NodeContact>) -> Decoded<Vec<Contact>> {
    list(contacts, MAX_MEMBERS, |contact| {
        Ok(Contact { node: NodeId(contact.node), address: address(&contact.address)? })
    })
}

impl From<&InSync> for v1::InSyncSet {
    fn from(set: &InSync) -> Self {
        Self { serial: set.serial, members: set.members.iter().map(|&it| it.into()).collect() }
    }
}

fn in_sync(set: v1::InSyncSet) -> Decoded<InSync> {
    Ok(InSync { serial: set.serial, members: processes(set.members)? })
}

impl From<&Memory> for v1::GroupMemory {
    fn from(memory: &Memory) -> Self {
        Self {
            group: memory.group.0,
            stamp: Some(memory.stamp.into()),
            primary: memory.primary.0,
            members: memory.members.iter().map(Into::into).collect(),
            lineage: memory.lineage.0.iter().map(Into::into).collect(),
        }
    }
}

fn memory(memory: v1::GroupMemory) -> Decoded<Arc<Memory>> {
    if memory.lineage.is_empty() {
        return Err(Malformed("lineage"));
    }
    Ok(Arc::new(Memory {
        group: GroupId(memory.group),
        stamp: stamp(memory.stamp)?,
        primary: NodeId(memory.primary),
        members: contacts(memory.members)?,
        lineage: Lineage(list(memory.lineage, MAX_HISTORIES, position)?),
    }))
}

#[cfg(test)]
mod tests;
