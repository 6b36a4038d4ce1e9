"""What a connection accepts, what it refuses, and its limits."""

import resource
import socket
import subprocess

import pytest

from harness import Client, ReplyError, encode, wait_for


def test_inline_commands_and_pipelines_in_any_pieces(client):
    request = b"SET k 'a b'\r\n\r\n*0\r\n" + encode("GET", "k") + b"PING\n"
    for byte in request:
        client.send_bytes(bytes([byte]))
    assert [client.read() for _ in range(3)] == ["OK", b"a b", "PONG"]


def test_a_client_may_send_everything_before_it_reads(client):
    client("SET", "k", b"x" * 1000)
    client.send_bytes(encode("GET", "k") * 20_000 + encode("INCR", "n"))
    assert [client.read() for _ in range(20_001)] == [b"x" * 1000] * 20_000 + [1]


def test_replies_reach_a_client_that_has_closed_its_sending_side(node):
    with socket.create_connection(("127.0.0.1", node.port)) as raw:
        raw.sendall(b"SET k v\r\nGET k\r\n")
        raw.shutdown(socket.SHUT_WR)
        assert raw.makefile("rb").read() == b"+OK\r\n$1\r\nv\r\n"


@pytest.mark.parametrize(
    "request_",
    [b"*x\r\n", b"*3000000000\r\n", b"*1\r\n$-1\r\n", b"*1\r\n$600000000\r\n", b"*1\r\nPING\r\n", b'GET "k\r\n'],
)
def test_a_malformed_request_costs_only_its_connection(node, oracle, client, request_):
    answers = []
    for server in (node, oracle):
        sender = server.client()
        sender.send_bytes(b"PING\r\n" + request_ + b"SET after 1\r\n")
        answers.append(sender.read_until_closed())
    assert answers[0] == answers[1]
    assert client("EXISTS", "after") == 0


def test_unknown_commands_and_wrong_arity(same):
    same("NOPE", "NOPE a b", ["NOPE", "x" * 300, "y"], ["NO\r\nPE", "a\nb"], "GET", "GET a b", "CLIENT",
         "CLIENT NOPE", "client getname extra", "PING a b", "CLUSTER INFO", "MODULE LIST", "ECHO ''")


def test_an_http_request_executes_nothing(node, client):
    for start in (b"POST / HTTP/1.1\r\n", b"PUT / HTTP/1.1\r\nHost: localhost\r\n"):
        sender = node.client()
        sender.send_bytes(start + b"\r\nSET planted 1\r\n")
        sender.read_until_closed()
    assert client("DBSIZE") == 0


def test_passwords(lab):
    replies = []
    for server in (lab.node("requirepass secret"), lab.redis("requirepass secret")):
        commands = ["GET k", "HELLO 2 AUTH default wrong", "AUTH wrong", "AUTH other secret", "AUTH a b c",
                    "MULTI", "AUTH secret", "GET k", "RESET", "GET k", "AUTH default secret", "PING"]
        client = server.client()
        replies.append([client.reply(*command.split()) for command in commands])
    assert replies[0] == replies[1]


def test_little_is_accepted_before_the_password(lab):
    node = lab.node("requirepass secret")
    stranger = node.client()
    assert stranger.reply("HELLO", 3).code == "NOAUTH"
    stranger.send_bytes(b"*1\r\n$20000\r\n")
    assert stranger.read_until_closed() == b"-ERR Protocol error: unauthenticated bulk length\r\n"
    assert node.client().pipeline([("AUTH", "secret"), ("SET", "k", "x" * 20_000)]) == ["OK", "OK"]


def test_hello_switches_the_protocol(client):
    greeting = client("HELLO", 3, "SETNAME", "me")
    assert (greeting[b"proto"], greeting[b"role"], greeting[b"mode"]) == (3, b"master", b"standalone")
    assert client("CONFIG", "GET", "databases") == {b"databases": b"16"}
    assert client("CLIENT", "GETNAME") == b"me"
    assert client.reply("HELLO", 4).code == "NOPROTO"


def test_maxclients(lab):
    node = lab.node()
    first = node.client()
    wait_for("earlier clients to leave", lambda: first.info("clients")["connected_clients"] == "1")
    first("CONFIG", "SET", "maxclients", 1)
    assert node.client().reply("PING") == ReplyError("ERR max number of clients reached")
    assert first.info("stats")["rejected_connections"] == "1"


def test_input_is_bounded(lab):
    node = lab.node("client-query-buffer-limit 1mb")
    with pytest.raises(OSError):
        node.client()("SET", "k", b"x" * 5_000_000)
    assert node.info("stats")["client_query_buffer_limit_disconnections"] == "1"


def test_a_subscriber_that_never_reads_is_closed(lab):
    node = lab.node("client-output-buffer-limit pubsub 1mb 0 0")
    node.client()("SUBSCRIBE", "news")
    publisher = node.client()
    wait_for("the subscriber to be closed", lambda: publisher("PUBLISH", "news", b"x" * 500_000) == 0)
    assert node.info("stats")["client_output_buffer_limit_disconnections"] == "1"


def test_only_idle_clients_time_out(lab):
    node = lab.node("timeout 1")
    subscriber, blocked, idle = node.client(), node.client(), node.client()
    subscriber("SUBSCRIBE", "news")
    blocked.send("BLPOP", "jobs", 0)
    idle("PING")
    assert idle.read_until_closed() == b""
    assert node("PUBLISH", "news", "x") == node("RPUSH", "jobs", "x") == 1
    assert blocked.read() == [b"jobs", b"x"]


@pytest.fixture
def many_open_files():
    usual, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, (usual, most))


@pytest.mark.usefixtures("many_open_files")
def test_ten_thousand_idle_connections_cost_little(lab):
    node = lab.node("maxclients 11000")
    before, idle = int(node.info("memory")["used_memory"]), []
    try:
        for _ in range(10_000):
            idle.append(Client(node.port))
            assert idle[-1]("PING") == "PONG"
        assert int(node.info("memory")["used_memory"]) - before < 10_000 * 12_000
    finally:
        for client in idle:
            client.close()


def test_a_unix_socket_serves_and_is_removed(lab):
    node = lab.node("unixsocket s", "unixsocketperm 600")
    path = node.folder / "s"
    assert path.stat().st_mode & 0o777 == 0o600
    assert subprocess.check_output(["redis-cli", "-s", "s", "PING"], cwd=node.folder) == b"PONG\n"
    node.terminate()
    assert not path.exists()
