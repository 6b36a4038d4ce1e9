"""TLS for clients, replication and gRPC."""

import shutil
import ssl

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from harness import PATIENCE, Client, Group, ReplyError, run, run_baton
from harness.replication import following
from harness.rpc import NO_PROXY
from harness.tls import Certificates, TlsClient, TlsNode, TlsSentinel, start_secure

# The permissions that Redis's manual gives to replicas and to sentinels.
REPLICA = "user replica on >r-hunter2 +psync +replconf +ping"
WATCHER = (
    "user watcher on >w-hunter2 allchannels +multi +slaveof +ping +exec +subscribe +config|rewrite"
    " +role +publish +info +client|setname +client|kill +script|kill"
)


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    return Certificates(tmp_path_factory.mktemp("tls") / "ours")


@pytest.fixture(scope="module")
def foreign(tmp_path_factory):
    return Certificates(tmp_path_factory.mktemp("tls") / "foreign")


def answers(port, context):
    try:
        with TlsClient(port, context) as client:
            return client("PING") == "PONG"
    except (ssl.SSLError, ConnectionError):
        return False


@pytest.mark.parametrize("kind", ["node", "sentinel"])
@pytest.mark.parametrize(
    ("policy", "expected"),
    [("yes", [True, False, False]), ("optional", [True, True, False]), ("no", [True, True, True])],
)
def test_client_certificates(lab, ours, foreign, kind, policy, expected):
    port = lab.ports.take()
    server = getattr(lab, kind)(f"tls-port {port}", f"tls-auth-clients {policy}", *ours.lines)
    assert [answers(port, ours.context(shown)) for shown in (ours, None, foreign)] == expected
    assert server("PING") == "PONG"
    with Client(port) as plain:
        plain.send("PING")
        assert b"PONG" not in plain.read_until_closed()


def test_large_replies_reach_a_slow_reader_whole(lab, ours):
    client = start_secure(lab, TlsNode, ours).client()
    for size in (1, 70_000, 6_000_000):
        client("SET", "k", b"v" * size)
        assert client.pipeline([("GET", "k"), ("GET", "k")]) == [b"v" * size] * 2
    assert client.pipeline([("GET", "k"), ("QUIT",)]) == [b"v" * size, "OK"]


def test_stock_clients_of_both_protocols_share_the_port(lab, ours):
    node = start_secure(lab, TlsNode, ours)
    files = ["--cacert", ours.ca, "--cert", ours.cert, "--key", ours.key]
    assert run("redis-cli", "-p", node.port, "--tls", *files, "PING") == "PONG\n"
    pems = [path.read_bytes() for path in (ours.ca, ours.key, ours.cert)]
    credentials = grpc.ssl_channel_credentials(*pems)
    with grpc.secure_channel(node.address, credentials, NO_PROXY) as channel:
        reply = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), PATIENCE)
    assert reply.status == health_pb2.HealthCheckResponse.SERVING


def test_the_operators_client_checks_the_server(lab, ours, foreign):
    node = start_secure(lab, TlsNode, ours, ["tls-auth-clients no", "bind 127.0.0.1 127.0.0.2"])

    def ping(host, *flags):
        return run_baton("ping", f"{host}:{node.port}", *flags)

    assert ping("127.0.0.1", "--cacert", ours.ca, "--verify-hostnames").returncode == 0
    assert ping("127.0.0.2", "--cacert", ours.ca).returncode == 0
    assert (
        "not valid for name" in ping("127.0.0.2", "--cacert", ours.ca, "--verify-hostnames").stdout
    )
    assert "invalid peer certificate" in ping("127.0.0.1", "--cacert", foreign.ca).stdout
    assert ping("127.0.0.1").returncode != 0
    assert "no-such.crt" in ping("127.0.0.1", "--cacert", "no-such.crt").stderr


def test_protocol_versions_and_certificates_change_at_run_time(lab, ours, foreign, tmp_path):
    port, old = lab.ports.take(), ours.context(None)
    old.maximum_version = ssl.TLSVersion.TLSv1_2
    cert, key = (shutil.copy(path, tmp_path) for path in (ours.cert, ours.key))
    files = [f"tls-cert-file {cert}", f"tls-key-file {key}"]
    node = lab.node(f"tls-port {port}", "tls-auth-clients no", *files)
    with TlsClient(port, old) as lasting:
        node("CONFIG", "SET", "tls-protocols", "TLSv1.3")
        assert not answers(port, old) and answers(port, ours.context(None))

        shutil.copy(foreign.cert, cert)
        with pytest.raises(ReplyError, match="baton.crt"):
            node("CONFIG", "SET", "tls-cert-file", cert)
        assert answers(port, ours.context(None))
        shutil.copy(foreign.key, key)
        node("CONFIG", "SET", "tls-cert-file", cert)
        assert answers(port, foreign.context(None)) and not answers(port, ours.context(None))
        assert lasting("PING") == "PONG"


@pytest.mark.parametrize("kind", ["server", "sentinel"])
def test_bad_files_stop_the_start(ours, foreign, kind):
    def complaint(*flags):
        done = run_baton(kind, "--check", "--tls-port", 1, *flags)
        assert done.returncode != 0
        return done.stderr

    cert = ["--tls-cert-file", ours.cert]
    assert "needs `tls-cert-file`" in complaint()
    assert "go together" in complaint(*cert)
    assert "no unencrypted private key" in complaint(*cert, "--tls-key-file", ours.cert)
    assert str(foreign.key) in complaint(*cert, "--tls-key-file", foreign.key)
    assert "needs `tls-ca-cert-file`" in complaint(*cert, "--tls-key-file", ours.key)
    assert "not encrypted" in complaint("--tls-key-file-pass", "x")


@pytest.mark.parametrize("programs", [([], ["redis-server"]), (["redis-server"], [])])
def test_replication_with_redis(lab, ours, programs):
    primary = start_secure(lab, TlsNode, ours, program=programs[0])
    primary("SET", "before", b"v" * 500_000)
    replica = start_secure(lab, TlsNode, ours, [following(primary)], program=programs[1])
    replica.wait_caught_up(primary)
    primary("SET", "after", b"w" * 500_000)
    replica.wait_caught_up(primary)
    assert replica("MGET", "before", "after") == [b"v" * 500_000, b"w" * 500_000]
    assert f"port={replica.port}," in primary.info("replication")["slave0"]


def test_a_replica_refuses_a_primary_from_another_authority(lab, ours, foreign):
    primary = start_secure(lab, TlsNode, foreign, ["tls-auth-clients no"])
    replica = start_secure(lab, TlsNode, ours, [following(primary)])
    replica.wait_log("invalid peer certificate")
    assert not replica.follows(primary)


def test_with_tls_and_passwords_everywhere_the_old_primary_rejoins(lab, ours, monkeypatch):
    for name, value in ours.env.items():
        monkeypatch.setenv(name, value)
    lines = ["sentinel-managed yes", "tls-verify-hostnames yes", "requirepass n-hunter2"]
    lines += [REPLICA, WATCHER, "masteruser replica", "masterauth r-hunter2"]
    old = start_secure(lab, TlsNode, ours, lines, password="n-hunter2")
    lines.append(following(old))
    nodes = [old, *(start_secure(lab, TlsNode, ours, lines, password="n-hunter2") for _ in "ab")]
    ports = [lab.ports.take() for _ in range(3)]
    lines = [
        *(f"sentinel peer 127.0.0.1 {port}" for port in ports),
        f"sentinel monitor main 127.0.0.1 {old.port} 2",
        "sentinel auth-user main watcher",
        "sentinel auth-pass main w-hunter2",
        "requirepass s-hunter2",
        "user peer on >p-hunter2 +sentinel",
        "sentinel sentinel-user peer",
        "sentinel sentinel-pass p-hunter2",
    ]
    sentinels = [
        start_secure(lab, TlsSentinel, ours, lines, port=it, password="s-hunter2") for it in ports
    ]
    group = Group("main", nodes, sentinels)
    old = group.wait_settled()
    old("SET", "k", "before")

    old.kill()
    new = group.primary(other_than=old)
    assert new("GET", "k") == b"before"
    old.start()
    group.assert_equal_data()
    assert old.follows(group.primary())

    shown = [group.cli(command, "--json").stdout for command in ("status", "history")]
    shown += [str(sentinels[0].entries("MASTERS")), *(it.log() for it in lab.processes)]
    assert all(shown) and not any("hunter2" in text for text in shown)
    assert all(it("ACL", "LOG") == [] for it in nodes + sentinels)
