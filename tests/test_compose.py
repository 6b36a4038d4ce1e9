"""The compose deployment survives what Docker can do to it. Most tests share one deployment."""

import os
import warnings

import pytest

from harness import UNHURRIED, Client, Writers, wait_for
from harness.compose import GROUP, NODES, SENTINELS, Compose, docker_is_running
from harness.tls import Certificates, TlsClient


@pytest.fixture(scope="module")
def docker():
    if not docker_is_running():
        message = "NO DOCKER ENGINE: THE TESTS OF THE IMAGE AND THE COMPOSE FILE WERE LEFT OUT"
        assert not os.environ.get("CI"), message
        warnings.warn(message, stacklevel=1)
        pytest.skip(message)


@pytest.fixture(scope="module")
def deployment(docker):
    with Compose() as compose:
        yield compose


@pytest.fixture
def compose(deployment):
    yield deployment
    print(deployment.logs())  # pytest shows this for a test that failed


@pytest.fixture
def writers(compose):
    """Clients on the host, which write throughout the test and must lose nothing."""
    with compose.client(compose.wait_settled()) as client:
        client("FLUSHALL")
    with Writers(GROUP, compose.sentinel_ports) as writers:
        yield writers
        compose.wait_settled()
        writers.wait_progress()
    assert writers.lost() == []
    wait_for("equal data", lambda: len({data(compose, node) for node in NODES}) == 1)


def data(compose, node):
    with compose.client(node) as client:
        return tuple((key, client("DUMP", key)) for key in sorted(client("KEYS", "*")))


def write_from_inside(compose):
    ask = ["-h", "sentinel-1", "-p", 26379, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", GROUP]
    host, port = compose.redis_cli_inside(*ask)
    return compose.redis_cli_inside("-h", host, "-p", port, "SET", "inside", 1)


def test_containers_are_healthy_unprivileged_and_published_on_loopback_only(compose):
    for service in NODES + SENTINELS:
        compose.wait_healthy(service)
        container = compose.inspect(service)
        assert container["Config"]["User"] == "65532:65532"
        bindings = container["HostConfig"]["PortBindings"].values()
        assert [each["HostIp"] for binding in bindings for each in binding] == ["127.0.0.1"]
    compose.wait_settled()
    assert write_from_inside(compose) == ["OK"]


@pytest.mark.parametrize(
    ("fault", "repair"), [("kill", "start"), ("stop", "start"), ("pause", "unpause")]
)
def test_the_primary_fails(compose, writers, fault, repair):
    with compose.client("sentinel-1") as sentinel:
        for _, option, _, value in map(str.split, UNHURRIED):
            sentinel("SENTINEL", "SET", GROUP, option, value)
    old = compose.wait_settled()
    other, preferred = (node for node in NODES if node != old)
    for node, priority in (preferred, 10), (other, 100):
        with compose.client(node) as client:
            client("CONFIG", "SET", "replica-priority", priority)
            client("CONFIG", "RESETSTAT")

    compose.docker(fault, service=old)
    writers.wait_progress()
    assert write_from_inside(compose) == ["OK"]
    with compose.client(preferred) as client:
        wait_for("the other to follow", lambda: client.info()["connected_slaves"] == "1")
        assert client.info()["sync_full"] == "0" and client.info()["sync_partial_ok"] != "0"
    compose.docker(repair, service=old)
    assert compose.wait_settled() == preferred


def test_the_primary_is_disconnected_from_the_network(compose, writers):
    old = compose.wait_settled()
    compose.docker("network", "disconnect", compose.network, service=old)
    writers.wait_progress()
    compose.docker("network", "connect", "--alias", old, compose.network, service=old)
    assert compose.wait_settled() != old


def test_the_primary_and_the_sentinels_leader_are_disconnected_together(compose, writers):
    def leads(service):
        with compose.client(service) as sentinel:
            return sentinel.info()["sentinel_leader"] == sentinel("SENTINEL", "MYID").decode()

    old = compose.wait_settled()
    cut_off = [old, wait_for("a leader", lambda: next(filter(leads, SENTINELS), None))]
    for service in cut_off:
        compose.docker("network", "disconnect", compose.network, service=service)
    writers.wait_progress()
    for service in cut_off:
        compose.docker("network", "connect", "--alias", service, compose.network, service=service)
    assert compose.wait_settled() != old


def test_the_primary_and_a_sentinel_are_recreated_on_each_others_address(compose, writers):
    old = compose.wait_settled()
    before = {service: compose.ip(service) for service in (old, "sentinel-1")}
    compose("rm", "--stop", "--force", *before)
    writers.wait_progress()
    # Docker hands out the lowest free address.
    for service in sorted(before, key=before.get, reverse=True):
        compose("up", "--detach", service)
    assert all(compose.ip(service) != address for service, address in before.items())
    assert compose.wait_settled() != old


def test_a_rolling_restart_of_all_six(compose, writers):
    for service in NODES + SENTINELS:
        compose.docker("restart", service=service)
        compose.wait_settled()
        writers.wait_progress()


def test_down_and_up_keeps_the_data(compose, writers):
    with compose.client(compose.wait_settled()) as client:
        client("SET", "kept", "yes")
    compose("down")
    compose("up", "--detach")
    with compose.client(compose.wait_settled()) as client:
        assert client("GET", "kept") == b"yes"


def test_the_host_file_has_sentinels_name_the_published_ports(docker):
    with Compose("compose.host.yaml") as compose, Writers(GROUP, compose.sentinel_ports) as writers:

        def settled_primary():
            primary = compose.wait_settled()
            with compose.client("sentinel-1") as sentinel:
                named = sentinel("SENTINEL", "GET-MASTER-ADDR-BY-NAME", GROUP)
            assert named == [b"127.0.0.1", b"%d" % compose.ports[primary]]
            writers.wait_progress()
            return primary

        old = settled_primary()
        compose.docker("kill", service=old)
        compose.docker("start", service=old)
        assert settled_primary() != old


def test_the_secure_file_turns_strangers_away_fails_over_and_survives_a_crash(docker, tmp_path):
    certificates = Certificates(tmp_path / "tls")
    with Compose("compose.secure.yaml", secrets=("open sesame", certificates)) as compose:
        old = compose.wait_settled()
        for port in compose.ports.values():
            with Client(port) as plain:
                plain.send("PING")
                assert plain.read_until_closed() == b""
            with TlsClient(port, certificates.context(certificates)) as stranger:
                assert stranger.reply("INFO").code == "NOAUTH"
        for service in NODES + SENTINELS:
            compose.wait_healthy(service)
        with compose.client(old) as client:
            client("SET", "k", "v")
        compose.docker("kill", service=old)
        compose.docker("start", service=old)
        assert compose.wait_settled() != old

        compose("kill", *NODES)
        compose("start", *NODES)
        with compose.client(compose.wait_settled()) as client:
            assert client("GET", "k") == b"v"
            assert client.info("persistence")["aof_enabled"] == "1"
