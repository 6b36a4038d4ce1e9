"""What a process gives to someone without the password or the permission, and what it hides."""

import re
import sys

import grpc
import pytest
from grpc import StatusCode

from harness import BATON, PATIENCE, Client, run, run_baton, wait_for
from harness.rpc import NO_PROXY, PROTOS, REFLECTION, channel_to

HEALTH = "/grpc.health.v1.Health/{}"
METHODS = [
    f"/baton.v1.{service}/{method}"
    for path in PROTOS
    for service, body in re.findall(r"^service (\w+) \{(.*?)^\}", path.read_text(), re.M | re.S)
    for method in re.findall(r"^\s*rpc (\w+)", body, re.M)
]
NEEDS = {
    "Topology/Get": "sentinel|masters",
    "Topology/Watch": "sentinel|masters",
    "Topology/History": "sentinel|masters",
    "Admin/Failover": "sentinel|failover",
    "Admin/Pause": "sentinel|set",
    "Admin/Resume": "sentinel|set",
    "Admin/ConfigureGroup": "sentinel|set",
    "Admin/AddGroup": "sentinel|monitor",
    "Admin/RemoveGroup": "sentinel|remove",
    "Admin/RemoveNode": "sentinel|reset",
    "Admin/RemoveSentinel": "sentinel|reset",
    "Peer/Greet": "sentinel",
    "Peer/Deliver": "sentinel",
    "Gossip/Share": "sentinel",
    "Node/GetStatus": "info",
    "Node/Link": "@admin",
}
REFUSED = (StatusCode.UNAUTHENTICATED, StatusCode.PERMISSION_DENIED)


def open_call(channel, method, **credentials):
    """Sends an empty message, which every request type accepts."""
    metadata = [(f"baton-{key}-bin", value.encode()) for key, value in credentials.items()]
    return channel.stream_stream(method)(iter([b""]), PATIENCE, metadata)


def outcome(server, method, **credentials):
    with channel_to(server) as channel:
        try:
            next(open_call(channel, method, **credentials), None)
        except grpc.RpcError as error:
            return error.code()
    return StatusCode.OK


@pytest.fixture
def locked(lab):
    """A node and a sentinel, each with a password."""
    return [make("requirepass secret", password="secret") for make in (lab.node, lab.sentinel)]


def server_of(method, locked):
    return locked[0] if ".Node/" in method else locked[1]


def test_without_credentials_only_health_answers_over_grpc(locked):
    calls = [(server_of(it, locked), it) for it in METHODS]
    calls += [(server, it) for server in locked for it in REFLECTION]
    for server, method in calls:
        for shown in ({}, {"password": "secre"}, {"user": "nobody", "password": "secret"}):
            assert outcome(server, method, **shown) == StatusCode.UNAUTHENTICATED, method
        assert outcome(server, method, password="secret") not in REFUSED, method
    for server in locked:
        assert {outcome(server, HEALTH.format(it)) for it in ("Check", "Watch")} == {StatusCode.OK}


def test_each_grpc_method_needs_its_documented_permission(locked):
    assert {f"/baton.v1.{it}" for it in NEEDS} == set(METHODS)
    for name, command in NEEDS.items():
        method = f"/baton.v1.{name}"
        server = server_of(method, locked)
        lacking = "-sentinel|set" if command == "sentinel" else f"-{command}"
        server("ACL", "SETUSER", "u", "reset", "on", ">pw", "+@all", lacking)
        assert outcome(server, method, user="u", password="pw") == StatusCode.PERMISSION_DENIED, (
            name
        )
        server("ACL", "SETUSER", "u", "-@all", f"+{command}")
        assert outcome(server, method, user="u", password="pw") not in REFUSED, name


def test_a_watch_ends_when_its_user_is_deleted(lab):
    sentinel = lab.sentinel("user u on >pw +sentinel|masters")
    with channel_to(sentinel) as channel:
        updates = open_call(channel, "/baton.v1.Topology/Watch", user="u", password="pw")
        next(updates)
        sentinel("ACL", "DELUSER", "u")
        with pytest.raises(grpc.RpcError) as ended:
            list(updates)
    assert ended.value.code() != StatusCode.DEADLINE_EXCEEDED


def test_a_user_that_may_only_replicate_gives_no_orders(lab):
    node = lab.node("sentinel-managed yes", "user r on >pw +psync +replconf +ping")
    auth = ["sentinel auth-user main r", "sentinel auth-pass main pw"]
    sentinel = lab.sentinel(f"sentinel monitor main 127.0.0.1 {node.port} 1", *auth)
    wait_for(
        "the refusal",
        lambda: any(b"replicaof" in it and b"grpc" in it for it in node("ACL", "LOG")),
    )
    assert not node.is_primary()
    node("ACL", "SETUSER", "r", "+replicaof")
    wait_for("a primary", node.is_primary)

    sentinel("ACL", "SETUSER", "viewer", "on", "nopass", "+sentinel|masters")
    viewer = ["--sentinel", sentinel.address, "--user", "viewer"]
    assert node.address in run_baton("status", *viewer).stdout
    assert "no permissions to run the 'sentinel|set'" in run_baton("pause", *viewer).stderr


def test_without_credentials_only_the_documented_commands_answer(locked):
    for server, free in zip(
        locked, [{"auth", "hello", "quit", "reset"}, {"auth", "hello", "quit"}]
    ):
        names = {name.decode() for it in ("fast", "slow") for name in server("ACL", "CAT", it)}
        assert {name.decode() for name in server("COMMAND", "LIST")} <= names
        answered = set()
        for name in names:
            with Client(server.port) as stranger:
                # Some number of arguments fits, and arity is checked first.
                replies = (stranger.reply(*name.split("|"), *["1"] * count) for count in range(9))
                shape = re.compile("wrong number of arguments|unknown subcommand")
                reply = next((it for it in replies if not shape.search(str(it))), None)
            if reply is None:
                assert any(other.startswith(f"{name}|") for other in names), name
            elif not str(reply).endswith("NOAUTH Authentication required."):
                answered.add(name)
        assert answered == free
        with Client(server.port) as stranger:
            assert stranger.reply("HELLO", 3).code == "NOAUTH"


def test_passwords_reach_no_monitor_slow_log_or_log(lab):
    node = lab.node("slowlog-log-slower-than 0", "loglevel debug")
    monitor, client = node.client(), node.client()
    monitor("MONITOR")
    commands = [
        "ACL SETUSER u on >hunter2 +@all",
        "ACL SETUSER u <hunter2x",
        "ACL DRYRUN u AUTH hunter2",
        "AUTH u hunter2",
        "AUTH u hunter2x",
        "HELLO 2 AUTH u hunter2",
        "CONFIG SET masterauth hunter2",
        "CONFIG SET tls-key-file-pass hunter2",
        "ECHO done",
    ]
    client.pipeline(command.split() for command in commands)
    seen = [monitor.read()]
    while "done" not in seen[-1]:
        seen.append(monitor.read())
    slow = node("SLOWLOG", "GET", -1)
    assert [b"ACL", b"SETUSER", b"(redacted)", b"(redacted)"] in [entry[3] for entry in slow]
    assert "hunter2" not in str([seen, slow, node("ACL", "LOG"), node("ACL", "LIST"), node.log()])


def test_logs_hide_the_password_of_migrate(lab, node, client):
    monitor = node.client()
    monitor("MONITOR")
    client("CONFIG", "SET", "slowlog-log-slower-than", 0)
    client("MIGRATE", "127.0.0.1", lab.ports.take(), "none", 0, 100, "AUTH2", "ann", "hunter2")
    assert monitor.read().endswith('"AUTH2" "(redacted)" "(redacted)"')
    assert client("SLOWLOG", "GET", 1)[0][3][-3:] == [b"AUTH2", b"(redacted)", b"(redacted)"]


def test_dir_and_dbfilename_are_protected(same, tmp_path):
    refusals = same(("CONFIG", "SET", "dir", tmp_path), "CONFIG SET dbfilename other.rdb")
    assert all("protected" in str(it) for it in refusals)
    same("CONFIG SET enable-protected-configs yes", "CONFIG GET dbfilename")


@pytest.mark.parametrize("kind", ["server", "sentinel"])
def test_protected_mode_serves_only_loopback_until_there_is_a_password(lab, kind):
    outer, port = "192.0.2.1", 7000
    inside = lab.private_network(outer)
    flags = ["--port", port, "--metrics-port", port + 1, "--protected-mode", "yes"]
    server = lab.spawn(kind, *inside, BATON, kind, *flags)
    server.wait_log("ready to accept")

    def resp(host, *command):
        return run(
            *inside, "sh", "-c", 'redis-cli "$@" 2>&1; true', "-", "-h", host, "-p", port, *command
        )

    def metrics():
        script = f"exec 3<>/dev/tcp/{outer}/{port + 1}; "
        script += r'printf "GET /metrics HTTP/1.1\r\n\r\n" >&3; cat <&3'
        return run(*inside, "bash", "-c", script).split()[1]

    method = "/baton.v1.Node/GetStatus" if kind == "server" else "/baton.v1.Topology/Get"
    assert resp("127.0.0.1", "PING") == "PONG\n"
    assert resp(outer, "PING").startswith("DENIED")
    assert "protected mode" in grpc_inside(inside, f"{outer}:{port}", method)
    assert metrics() == "403"
    resp("127.0.0.1", "ACL", "SETUSER", "default", ">secret")
    assert resp(outer, "PING").startswith("NOAUTH")
    assert "a password is required" in grpc_inside(inside, f"{outer}:{port}", method)
    assert metrics() == "200"


def grpc_inside(inside, address, method):
    script = (
        "import grpc, sys\n"
        f"channel = grpc.insecure_channel(sys.argv[1], {NO_PROXY})\n"
        "print(channel.unary_unary(sys.argv[2]).future(b'').details())"
    )
    return run(*inside, sys.executable, "-c", script, address, method)
