use proptest::prelude::*;
use prost::Message as _;

use super::*;
use crate::control::{
    Announce, Condition, Duty, Lag, LeaseTerms, Mandate, Orders, Profile, ReignStatus, Resync,
    Role, Status, Upstream, UpstreamKind,
};

/// One message of each kind, with no field at its default.
fn samples() -> Vec<Message> {
    let process = Process { node: NodeId(1), boot: BootId(2) };
    let address: Address = "node-1:7000".parse().unwrap();
    let position = Position { history: HistoryId([3; 20]), offset: 4 };
    let stamp = Stamp { epoch: Epoch(5), revision: 6 };
    let contact = Contact { node: NodeId(7), address: address.clone() };
    let in_sync = InSync { serial: 8, members: vec![process] };
    let memory = Arc::new(Memory {
        group: GroupId(9),
        stamp,
        primary: NodeId(10),
        members: vec![contact.clone()],
        lineage: Lineage::default().after_promotion(position, HistoryId([11; 20])),
    });
    let status = Status {
        process,
        memory: Some(memory.clone()),
        managed: true,
        overseen: true,
        obeyed: stamp,
        role: Role::Fenced,
        position: Some(position),
        promised: 12,
        leaving: true,
        neighbours: vec![contact],
        profile: Arc::new(Profile {
            run_id: "run".into(),
            priority: 13,
            announced: true,
            for_peers: Announce { host: Some("peer".into()), port: Some(14) },
            for_clients: Announce { host: Some("client".into()), port: Some(15) },
            declared_upstream: Some(address.clone()),
            pinned: true,
        }),
        condition: Condition {
            link_up: true,
            serving: true,
            loading: true,
            has_keys: true,
            disk_failing: true,
            busy: 16,
            resync: Some(Resync { received: 17, total: 18 }),
            link_error: Some("refused".into()),
        },
        reign: Some(ReignStatus {
            leased: true,
            in_sync: in_sync.clone(),
            proposal: Some(InSync { serial: 19, members: Vec::new() }),
            drained: true,
            lags: vec![Lag { node: NodeId(20), bytes: 21, time: 22 }],
        }),
    };
    let mandate = Mandate {
        in_sync,
        direct: vec![process],
        sync: true,
        lease: LeaseTerms { length: 23, grantors: vec![24] },
        down_after: 25,
        has_successor: true,
        yield_to: Some(NodeId(26)),
    };
    let request = LeaseRequest { primary: process, asked_at: 27, length: 28 };
    let group = Some(GroupId(29));
    let mut samples = vec![
        Message::Status(Arc::new(status)),
        Message::Attend(Attend { sentinel: 30, group, heartbeat: 31 }),
        Message::Hello(Hello { process, group, host: Some("host".into()), port: 32 }),
        Message::LeaseRequest(request),
        Message::LeaseGrant(request),
    ];
    let upstream = Upstream { process, address, kind: UpstreamKind::Source };
    let fence = Duty::Fence { candidate: Some(process) };
    for duty in [fence, Duty::Release, Duty::Lead(mandate), Duty::ReplicaOf(upstream)] {
        let orders = Orders { to: process, memory: memory.clone(), duty };
        samples.push(Message::Orders(Arc::new(orders)));
    }
    samples
}

#[test]
fn every_message_survives_the_wire() {
    for message in samples() {
        assert_eq!(Message::try_from(v1::LinkMessage::from(&message)), Ok(message));
    }
}

#[test]
fn a_message_with_parts_missing_is_refused() {
    let bodies = [
        None,
        Some(Body::Orders(v1::Orders::default())),
        Some(Body::Status(Box::default())),
        Some(Body::Hello(v1::NodeHello::default())),
    ];
    for body in bodies {
        assert!(Message::try_from(v1::LinkMessage { body }).is_err());
    }
}

proptest! {
    #[test]
    fn a_damaged_message_is_refused_or_is_a_valid_one(
        sample in prop::sample::select(samples()),
        at: prop::sample::Index,
        byte: u8,
    ) {
        let mut bytes = v1::LinkMessage::from(&sample).encode_to_vec();
        *at.get_mut(&mut bytes) = byte;
        let decoded = v1::LinkMessage::decode(bytes.as_slice()).ok();
        if let Some(message) = decoded.and_then(|wire| Message::try_from(wire).ok()) {
            prop_assert_eq!(Message::try_from(v1::LinkMessage::from(&message)), Ok(message));
        }
    }
}
