"""A sentinel's RESP commands, beside Debian's redis-sentinel."""

import pytest

from harness import Client, Comparison, ReplyError, encode, wait_for
from harness.sentinels import groups_of, vacant_group, wait_united


def compare(lab, protocol, *lines):
    lines = (vacant_group(lab, quorum=1), *lines)
    ours, theirs = lab.sentinel(*lines), lab.redis_sentinel(*lines)
    if "requirepass secret" not in lines:
        wait_united([ours])
    return Comparison(ours.client(protocol), theirs.client(protocol))


@pytest.fixture(params=[2, 3], ids=["resp2", "resp3"])
def same(request, lab):
    return compare(lab, request.param)


@pytest.fixture
def sentinel(lab):
    return wait_united([lab.sentinel(vacant_group(lab, quorum=1))])


def test_connection_commands(same):
    same(
        "PING", "PING hi", "PING a b", "GET a b", "SELECT 0", "PUBLISH a b", "ROLE", "ACL WHOAMI",
        "AUTH x", "AUTH a b", "AUTH default x", "AUTH a b c", "HELLO 4", "HELLO x", "HELLO 2 foo",
        "CLIENT", "CLIENT foo", "CLIENT GETNAME", "CLIENT SETNAME", "CLIENT SETNAME 'a b'",
        "CLIENT SETNAME me", "CLIENT GETNAME", "CLIENT KILL ID 999", "CLIENT KILL 127.0.0.1:1",
        "CLIENT KILL TYPE pubsub", "CLIENT KILL TYPE odd", "SHUTDOWN foo",
    )  # fmt: skip
    same("HELLO 3 SETNAME you", normalize=lambda reply: {**reply, b"id": 0, b"version": 0})
    same("CLIENT GETNAME")


def test_sentinel_commands(lab, same):
    port = lab.ports.take()
    subcommands = [
        "", "foo", "MASTER", "MASTER x", "SLAVES x", "REPLICAS main", "SENTINELS main",
        "GET-MASTER-ADDR-BY-NAME x", "CKQUORUM main", "CKQUORUM x", "FAILOVER x", "REMOVE x",
        "RESET x*", "RESET m*", "FLUSHCONFIG", "PENDING-SCRIPTS",
        "SET x quorum 1", "SET main quorum", "SET main foo bar", "SET main quorum 0",
        "SET main quorum 1 failover-timeout", "SET main down-after-milliseconds soon",
        "SET main notification-script /bin/true", "SET main QUORUM 2 parallel-syncs 3",
        "CKQUORUM main",
        f"MONITOR main 127.0.0.1 {port} 1", "MONITOR b 127.0.0.1 x 1",
        f"MONITOR b 127.0.0.1 {port} 0", f"MONITOR b 127.0.0.1 {port} x",
        f"MONITOR b 'no host' {port} 1", f"MONITOR b 127.0.0.1 {port} 1", "REMOVE b", "MASTER b",
        "CONFIG SET foo bar", "CONFIG SET announce-port x", "CONFIG SET announce-hostnames yes",
        "CONFIG GET announce-*", "CONFIG GET sentinel-*", "CONFIG GET nothing",
    ]  # fmt: skip
    same(*(f"SENTINEL {subcommand}" for subcommand in subcommands))


def test_subscriptions(same):
    same(
        "UNSUBSCRIBE", "PUNSUBSCRIBE a", "SUBSCRIBE +sdown", "PSUBSCRIBE [-+]odown", "PING",
        "PING hi", "ROLE", "UNSUBSCRIBE", "PUNSUBSCRIBE", "PING",
    )  # fmt: skip


@pytest.mark.parametrize("protocol", [2, 3])
def test_messages_go_to_each_matching_subscription(sentinel, protocol):
    client = sentinel.client(protocol)
    for command in ("SUBSCRIBE +set", "PSUBSCRIBE [-+]s?t", "PSUBSCRIBE +switch*"):
        client(*command.split())
    sentinel("SENTINEL", "SET", "main", "auth-pass", "secret")
    text = f"master main 127.0.0.1 {groups_of(sentinel)['main']['port']} auth-pass ******".encode()
    assert client.read() == [b"message", b"+set", text]
    assert client.read() == [b"pmessage", b"[-+]s?t", b"+set", text]
    assert "secret" not in sentinel.log()


def test_a_password_guards_every_command_but_three(lab):
    same = compare(lab, 2, "requirepass secret")
    same("PING", "SENTINEL MASTERS", "AUTH wrong", "HELLO 3 AUTH default no", "INFO")
    same("HELLO 3", normalize=lambda error: error.code)
    same("AUTH secret", "PING")

    port = int(same.baton.info()["tcp_port"])
    for name, arity, *_ in same.baton("COMMAND"):
        with Client(port) as stranger:
            reply = stranger.reply(name, *["x"] * (abs(arity) - 1))
        assert (reply == ReplyError("NOAUTH Authentication required.")) == (
            name not in (b"auth", b"hello", b"quit")
        ), name


def test_what_client_libraries_send_on_connecting(sentinel):
    client = sentinel.client(3)
    assert client("CLIENT", "SETINFO", "LIB-NAME", "some-lib") == "OK"
    assert client("ECHO", "hi") == b"hi"
    assert f"id={client('CLIENT', 'ID')} ".encode() in client("CLIENT", "INFO")
    assert b"lib-name=some-lib" in client("CLIENT", "LIST")
    info = client.info()
    assert (info["redis_mode"], len(info["run_id"])) == ("sentinel", 40)
    assert info["master0"].startswith("name=main,status=")


def test_a_refused_set_changes_nothing(sentinel):
    for bad in (["quorum", 0], ["durability", "mostly"], ["lease-milliseconds", 1], ["quorum"]):
        with pytest.raises(ReplyError):
            sentinel("SENTINEL", "SET", "main", "parallel-syncs", 9, *bad)
    assert groups_of(sentinel)["main"]["parallel-syncs"] == "1"


@pytest.mark.parametrize(
    "sent, answer",
    [
        (b"*1\r\n$x\r\n", b"-ERR Protocol error: invalid bulk length\r\n"),
        (b"*1\r\n$2000000\r\n", b"-ERR Protocol error: invalid bulk length\r\n"),
        (b"POST / HTTP/1.1\r\n" + encode("SENTINEL", "REMOVE", "main"), b""),
        (b"QUIT\r\nPING\r\n", b"+OK\r\n"),
    ],
)
def test_requests_that_end_their_connection(sentinel, sent, answer):
    client = sentinel.client()
    client.send_bytes(sent)
    assert client.read_until_closed() == answer
    assert list(groups_of(sentinel)) == ["main"]


def test_clients_are_limited_and_idle_ones_closed(lab):
    sentinel = lab.sentinel("maxclients 2", "timeout 1")

    def subscriber():
        client = sentinel.client()
        return client("SUBSCRIBE", "x") and client

    listener = wait_for("room", subscriber)
    assert sentinel.client().read_until_closed() == b""
    wait_for("room", subscriber)
    assert sentinel.client().read() == ReplyError("ERR max number of clients reached")
    assert listener("PING") == [b"pong", b""]


def test_shutdown_exits_cleanly(sentinel):
    client = sentinel.client()
    client.send("SHUTDOWN")
    assert (client.read_until_closed(), sentinel.wait_exit()) == (b"", 0)
