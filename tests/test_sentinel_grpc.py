"""The gRPC API, through a Python client that is generated from proto/ alone."""

import importlib
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import grpc
import pytest
from grpc import StatusCode
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2
from grpc_tools import protoc

from harness import PATIENCE, ROOT, wait_for
from harness.rpc import PROTOS, REFLECTION, channel_to
from harness.sentinels import groups_of, id_of, vacant_group, wait_option, wait_united


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    """Each generated module under its name."""
    out = tmp_path_factory.mktemp("generated")
    flags = [f"-I{ROOT}/proto", f"--python_out={out}", f"--grpc_python_out={out}"]
    assert protoc.main(["protoc", *flags, *map(str, PROTOS)]) == 0
    sys.path.insert(0, str(out))
    names = [path.stem + suffix for path in PROTOS for suffix in ("_pb2", "_pb2_grpc")]
    yield {name: importlib.import_module(f"baton.v1.{name}") for name in names}
    sys.path.remove(str(out))


@pytest.fixture
def api(generated):
    """`api(sentinel).Get(group="main")` calls that method with a request of those fields."""
    channels = []

    def connect(server, *options):
        channel = channel_to(server, *options)
        channels.append(channel)
        calls = {"channel": channel}
        for file, service in (("topology", "Topology"), ("admin", "Admin")):
            messages = generated[f"{file}_pb2"]
            stub = getattr(generated[f"{file}_pb2_grpc"], f"{service}Stub")(channel)
            for method in messages.DESCRIPTOR.services_by_name[service].methods:
                request = getattr(messages, method.input_type.name)
                calls[method.name] = bind(getattr(stub, method.name), request)
        return SimpleNamespace(**calls)

    yield connect
    for channel in channels:
        channel.close()


def bind(method, request):
    return lambda metadata=(), **fields: method(request(**fields), PATIENCE, metadata)


@contextmanager
def fails(code):
    with pytest.raises(grpc.RpcError) as failure:
        yield
    assert failure.value.code() == code, failure.value.details()


def wait_safe(client):
    wait_for("a safe group", lambda: client.Get().groups[0].survives_primary_loss)


def test_a_watch_starts_with_the_present_and_shows_a_failover(api, group):
    client, (old, new, other) = api(group.sentinels[0]), group.nodes
    wait_safe(client)
    updates = client.Watch(group="main")
    first = next(updates).deployment
    [view] = first.groups
    assert view.primary_address == old.address
    assert {node.address: (node.role, node.upstream) for node in view.nodes} == {
        old.address: (view.nodes[0].ROLE_PRIMARY, ""),
        new.address: (view.nodes[0].ROLE_REPLICA, old.address),
        other.address: (view.nodes[0].ROLE_REPLICA, old.address),
    }
    assert {each.address for each in first.sentinels} == {each.address for each in group.sentinels}

    old.kill()
    switched = next(it for it in updates if "+switch-master" in [e.name for e in it.events])
    assert switched.deployment.groups[0].epoch > view.epoch
    next(it for it in updates if it.deployment.groups[0].primary_address == new.address)

    wait_for("the end of the failover", lambda: not client.Get().groups[0].HasField("failover"))
    [report] = client.History(limit=1).failovers
    assert (report.old_primary, report.new_primary) == (old.address, new.address)
    assert report.outcome == report.OUTCOME_COMPLETED and report.cause and report.steps


def test_admin_calls_on_a_live_group(api, group):
    client, (old, _, target) = api(group.sentinels[1]), group.nodes
    wait_safe(client)
    assert client.Pause(group="main").paused
    assert not client.Resume(group="main").paused
    assert not client.Failover(group="main", dry_run=True).HasField("report")
    with fails(StatusCode.NOT_FOUND):
        client.Failover(group="main", to="127.0.0.1:1")
    with fails(StatusCode.FAILED_PRECONDITION):
        client.RemoveNode(group="main", node=old.address)
    assert client.Failover(group="main", to=target.address).report.new_primary == target.address

    old.kill()
    health = lambda: {node.address: node for node in client.Get().groups[0].nodes}[old.address]
    wait_for("it to be down", lambda: health().health == health().HEALTH_DOWN)
    wait_for("it to leave the in-sync set", lambda: not health().in_sync)
    assert len(client.RemoveNode(group="main", node=old.address).nodes) == 2

    client.RemoveGroup(group="main")
    assert not client.Get().groups
    assert wait_for("a write without sentinels", lambda: target("SET", "a", 1)) == "OK"


def test_groups_and_sentinels_are_added_and_removed(lab, api):
    three = lab.sentinels(vacant_group(lab))
    leader = wait_united(three)
    follower, gone = [each for each in three if each is not leader]
    client, primary = api(follower), f"127.0.0.1:{lab.ports.take()}"

    added = client.AddGroup(group="b", primary=primary, quorum=2, options={"durability": "async"})
    assert added.options.durability == added.options.DURABILITY_ASYNC
    assert client.ConfigureGroup(group="b", options={"quorum": "1"}).options.quorum == 1
    wait_option(three, "quorum", "1", group="b")
    with fails(StatusCode.ALREADY_EXISTS):
        client.AddGroup(group="b", primary=primary, quorum=2)
    good = {"group": "c", "primary": primary, "quorum": 2}
    script = {"notification-script": "/bin/true"}
    for bad in ({"group": "a b"}, {"primary": "x"}, {"quorum": 0}, {"options": script}):
        with fails(StatusCode.INVALID_ARGUMENT):
            client.AddGroup(**{**good, **bad})
    for call in (client.Get, client.History, client.Pause, client.Failover, client.RemoveGroup):
        with fails(StatusCode.NOT_FOUND):
            call(group="c")

    gone_id = id_of(gone)
    with fails(StatusCode.FAILED_PRECONDITION):
        client.RemoveSentinel(sentinel=gone.address)
    gone.kill()
    wait_united([leader, follower], absent=1)
    assert len(client.RemoveSentinel(sentinel=gone_id[:8]).sentinels) == 2
    wait_united([leader, follower])
    leader.kill()
    with fails(StatusCode.UNAVAILABLE):
        client.Pause(group="b")
    leader.start()
    gone.start()
    wait_united(three)


def test_a_reader_that_falls_behind_gets_fewer_updates_but_every_event(lab, api):
    # Long names make an update so large that a few fill every buffer on the way.
    ballast = [vacant_group(lab, f"{number}{'x' * 120}", 1) for number in range(60)]
    sentinel = wait_united([lab.sentinel(*ballast, vacant_group(lab, quorum=1))])
    small_window = [("grpc.http2.bdp_probe", 0), ("grpc.http2.lookahead_bytes", 1024)]
    prompt, slow = api(sentinel).Watch(), api(sentinel, *small_window).Watch()
    next(slow)

    def read(updates, until):
        for update in updates:
            yield update
            [main] = (group for group in update.deployment.groups if group.name == "main")
            if main.options.parallel_syncs == until:
                return

    values = range(2, 62)
    for value in values:
        sentinel("SENTINEL", "SET", "main", "parallel-syncs", value)
        list(read(prompt, value))
    received = list(read(slow, values[-1]))
    assert len(received) < len(values)
    events = [event.name for update in [*received, next(slow)] for event in update.events]
    assert events.count("+set") == len(values)


@pytest.mark.parametrize("kind", ["sentinel", "node"])
def test_a_password_guards_every_method_but_health(lab, api, generated, kind):
    channel = api(getattr(lab, kind)("requirepass secret", password="secret")).channel
    right = [("baton-password-bin", b"secret")]
    listings = []
    for path in REFLECTION:
        request = reflection_pb2.ServerReflectionRequest(list_services="").SerializeToString()
        reply = next(channel.stream_stream(path)(iter([request]), PATIENCE, right))
        listing = reflection_pb2.ServerReflectionResponse.FromString(reply).list_services_response
        listings.append({service.name for service in listing.service})
    assert listings[0] == listings[1]

    files = [module.DESCRIPTOR for name, module in generated.items() if name.endswith("_pb2")]
    services = [service for file in files for service in file.services_by_name.values()]
    services = [it for it in services if (it.name == "Node") == (kind == "node")]
    assert listings[0] == {"grpc.health.v1.Health", *(it.full_name for it in services)}
    paths = [f"/{it.full_name}/{method.name}" for it in services for method in it.methods]
    for path in paths + REFLECTION:
        for shown in ([], [("baton-password-bin", b"wrong")], [("baton-user-bin", b"x"), *right]):
            with fails(StatusCode.UNAUTHENTICATED):
                channel.unary_unary(path)(b"", PATIENCE, shown)

    health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), PATIENCE)
    assert health.status == health.SERVING


def test_malformed_peer_messages_change_nothing(lab, api, generated):
    sentinel = wait_united([lab.sentinel(vacant_group(lab, quorum=1))])
    messages = generated["peer_pb2"]
    peer = generated["peer_pb2_grpc"].PeerStub(api(sentinel).channel)
    own = peer.Greet(messages.Greeting(id=1, address="not an address"), PATIENCE)
    good = {"cluster": own.cluster, "recipient": own.id, "format": 1}
    proposal = b'{"Propose":{"Write":{"Note":{}}}}'
    for wrong, code in [
        ({"recipient": own.id ^ 1}, StatusCode.FAILED_PRECONDITION),
        ({"cluster": own.cluster ^ 1}, StatusCode.FAILED_PRECONDITION),
        ({"format": 2}, StatusCode.UNIMPLEMENTED),
        ({"json": b"{"}, StatusCode.INVALID_ARGUMENT),
    ]:
        with fails(code):
            peer.Deliver(messages.PeerEnvelope(**{**good, "json": proposal, **wrong}), PATIENCE)
    assert list(groups_of(wait_united([sentinel]))) == ["main"]
