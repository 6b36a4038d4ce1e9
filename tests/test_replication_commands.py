"""The commands with which operators steer and watch replication."""

import time

import pytest

from harness import ReplyError, wait_for
from harness.fake_primary import FakePrimary, full_resync
from harness.replication import (
    assert_replicated,
    following,
    offset,
    read_snapshot,
    read_status,
    replica_entries,
    resyncs,
    wait_info,
)
from harness.traffic import Traffic

ADDED_TO_INFO = {"sentinel_managed", "fenced", "master_link_last_error"}


def attach(lab, primary, kind="node"):
    replica = getattr(lab, kind)(following(primary))
    replica.wait_caught_up(primary)
    wait_for(
        "it to be online", lambda: b"%d" % replica.port in [it[1] for it in primary("ROLE")[2]]
    )
    return replica


def test_wait_counts_the_replicas_that_have_the_clients_writes(lab, node, client):
    own, stock = attach(lab, node), attach(lab, node, "redis")
    for round_ in range(1, 21):
        assert client.pipeline([("INCR", "key"), ("WAIT", 2, 0)]) == [round_, 2]
        assert own("GET", "key") == stock("GET", "key") == b"%d" % round_
    own.freeze()
    client("INCR", "key")
    assert client("WAIT", 1, 0) == client("WAIT", 2, 50) == 1
    assert client.pipeline([("MULTI",), ("WAIT", 2, 0), ("EXEC",)])[-1] == [1]
    client.send("WAIT", 2, 0)
    wait_info(node, "blocked_clients", 1)
    own.thaw()
    assert client.read() == 2
    assert "cannot be used with replica" in str(own.client().reply("WAIT", 0, 0))


def test_wait_is_answered_by_a_replica_that_comes_later(lab, node, client):
    client("SET", "key", 1)
    client.send("WAIT", 1, 0)
    replica = lab.node(following(node))
    assert client.read() == 1
    assert replica("GET", "key") == b"1"


def test_wait_on_a_redis_primary_counts_a_baton_replica(lab, oracle):
    replica = attach(lab, oracle)
    assert oracle.client().pipeline([("SET", "key", 1), ("WAIT", 1, 0)]) == ["OK", 1]
    assert replica("GET", "key") == b"1"


def test_failover_holds_writes_back_and_swaps_roles_without_loss(lab, node, client):
    target, other = attach(lab, node), attach(lab, node)
    target.freeze()
    Traffic(1).send(node, batches=10)
    client("SET", "last", 1)
    assert node("FAILOVER", "TO", "127.0.0.1", target.port) == "OK"
    assert node.info()["master_failover_state"] == "waiting-for-sync"
    client.send("SET", "last", 2)
    wait_info(node, "blocked_clients", 1)
    assert node("GET", "last") == b"1"
    for refused in [("FAILOVER",), ("REPLICAOF", "NO", "ONE"), ("SYNC",)]:
        assert "fail" in str(node.client().reply(*refused)).lower()
    target.thaw()
    assert client.read().code == "READONLY"
    assert target("INCR", "last") == 2
    assert_replicated(target, node, other)
    assert (resyncs(target), resyncs(node)[0]) == ((0, 1), 2)
    assert node.info()["master_failover_state"] == "no-failover"


def test_failover_without_a_target_takes_the_replica_that_has_caught_up(lab, node):
    slow, quick = attach(lab, node), attach(lab, node)
    slow.freeze()
    node("SET", "key", 1)
    node("FAILOVER")
    wait_for("the swap", lambda: node.follows(quick))


@pytest.mark.parametrize("how", ["timeout", "abort", "force-abort", "force-dead"])
def test_a_failover_that_does_not_succeed_leaves_the_primary_in_place(lab, node, client, how):
    target = attach(lab, node)
    target.freeze()
    client("SET", "key", 1)
    options = {"timeout": ["TIMEOUT", 50], "abort": []}.get(how, ["TIMEOUT", 50, "FORCE"])
    node("FAILOVER", "TO", "127.0.0.1", target.port, *options)
    if how.startswith("force"):
        wait_info(node, "master_failover_state", "failover-in-progress")
    if how.endswith("abort"):
        node("FAILOVER", "ABORT")
    elif how.endswith("dead"):
        target.kill()
    wait_info(node, "master_failover_state", "no-failover")
    assert client("INCR", "key") == 2
    if target.running:
        target.thaw()
        assert_replicated(node, target)
        assert resyncs(node)[0] == 1


def test_a_forced_failover_whose_resync_breaks_goes_on_as_a_plain_replica(lab, node):
    with FakePrimary(lab.ports.take()) as target:
        as_replica = node.client()
        as_replica("REPLCONF", "listening-port", target.port)
        as_replica.send("PSYNC", "?", -1)
        read_status(as_replica)
        read_snapshot(as_replica)
        wait_for("it to be online", lambda: node("ROLE")[2])
        node("FAILOVER", "TO", "127.0.0.1", target.port, "TIMEOUT", 1, "FORCE")
        link, request = target.accept_psync()
        assert request[2:] == ["FAILOVER"]
        link.send(full_resync())
        link.finish()
        assert target.accept_psync()[1] == request[:2]
        assert not node.is_primary()


def test_failover_refuses_what_redis_refuses(lab, node, oracle):
    replicas = [attach(lab, node), attach(lab, oracle, "redis")]
    for request in ["FAILOVER TO 127.0.0.1 1", "FAILOVER FORCE", "FAILOVER FORCE TIMEOUT 9"]:
        ours, theirs = (it.client().reply(*request.split()) for it in (node, oracle))
        assert ours == theirs != "OK"
    assert replicas[0].client().reply("FAILOVER") == replicas[1].client().reply("FAILOVER")


def test_client_pause_keeps_the_offset_still(lab):
    primary = lab.node("repl-ping-replica-period 1")
    replica, client = attach(lab, primary), primary.client()
    client.pipeline(
        [("MULTI",), ("SET", "brief", 1, "PX", 1), ("CLIENT", "PAUSE", 600_000, "WRITE"), ("EXEC",)]
    )
    before = offset(primary)
    client.send("SET", "key", 1)
    assert not client.has_input(within=1.3)
    assert (primary("GET", "brief"), primary("DBSIZE"), offset(primary)) == (None, 1, before)
    primary("CLIENT", "UNPAUSE")
    assert client.read() == "OK"
    wait_for("the write and the expiry", lambda: replica("DBSIZE") == replica("EXISTS", "key") == 1)


def test_client_pause_on_a_replica_holds_the_stream_back(lab, node, client):
    replica = attach(lab, node)
    replica("CLIENT", "PAUSE", 600_000, "WRITE")
    assert client.pipeline([("SET", "key", 1), ("WAIT", 1, 200)]) == ["OK", 0]
    assert replica("GET", "key") is None
    replica("CLIENT", "UNPAUSE")
    assert client("WAIT", 1, 0) == 1


def test_client_kill_on_either_side_ends_in_a_partial_resync(lab, node):
    replica = attach(lab, node)
    assert b"flags=S" in node("CLIENT", "LIST", "TYPE", "replica")
    assert b"flags=M" in replica("CLIENT", "LIST", "TYPE", "master")
    for count, (side, kind) in enumerate([(node, "replica"), (node, "slave"), (replica, "master")]):
        assert side("CLIENT", "KILL", "TYPE", kind) == 1
        node("INCR", "key")
        assert_replicated(node, replica)
        assert resyncs(node) == (1, count + 1)


def test_info_and_role_read_as_in_redis(lab):
    def observe(kind):
        lines = ["repl-ping-replica-period 600", "min-replicas-to-write 1"]
        primary = getattr(lab, kind)(*lines)
        replica = attach(lab, primary, kind)
        client = primary.client()
        wait_for("a write", lambda: client("SET", "key", 1))
        wait_for("its ack", lambda: int(replica_entries(primary)[0]["offset"]) == offset(primary))
        seen = [describe(it, primary, replica) for it in (primary, replica)]
        primary.kill()
        wait_info(replica, "master_link_status", "down")
        return [*seen, [name for name in replica.info("replication") if name not in ADDED_TO_INFO]]

    def describe(server, primary, replica):
        info = server.info("replication") | {
            name: value for name, value in server.info("stats").items() if name.startswith("sync_")
        }
        info["slave0"] = info.get("slave0", "").partition(",lag=")[0]
        info["master_last_io_seconds_ago"] = "some"
        text = repr([[it for it in info.items() if it[0] not in ADDED_TO_INFO], server("ROLE")])
        for own, name in [(info["master_replid"], "ID"), (primary.port, "P"), (replica.port, "R")]:
            text = text.replace(str(own), name)
        return text

    assert observe("node") == observe("redis")


def test_lag_is_shown_in_milliseconds(lab, node, client):
    replica = attach(lab, node)
    replica.freeze()
    started = time.monotonic()
    client("SET", "key", 1)
    wait_for("lag to build up", lambda: int(replica_entries(node)[0]["lag_ms"]) >= 300)
    assert time.monotonic() - started >= 0.25
    replica.thaw()
    wait_for("the lag to go", lambda: replica_entries(node)[0]["lag_ms"] == "0")


def test_digests_equal_those_of_redis(lab, oracle):
    Traffic(2).send(oracle)
    one_of_each = [
        "SET a 1 EX 999",
        "HSET b c d",
        "RPUSH c d",
        "SADD d e",
        "ZADD e 0.1 f",
        "XADD f * g h",
    ]
    oracle.client().pipeline(map(str.split, one_of_each))
    replica = attach(lab, oracle)
    oracle("CLIENT", "PAUSE", 600_000, "WRITE")
    replica.wait_caught_up(oracle)
    keys = [*oracle("KEYS", "*"), b"missing"]
    assert replica("DEBUG", "DIGEST-VALUE", *keys) == oracle("DEBUG", "DIGEST-VALUE", *keys)
    assert replica.digest() == oracle.digest() != "0" * 40


def test_debug_reload_keeps_the_data_and_the_links(lab, node):
    replica = attach(lab, node)
    with Traffic(3).running(node):
        assert node("DEBUG", "RELOAD") == replica("DEBUG", "RELOAD") == "OK"
    assert_replicated(node, replica)
    assert resyncs(node) == (1, 0)


@pytest.mark.parametrize("side", [0, 1], ids=["primary", "replica"])
def test_going_back_to_an_older_file_is_no_silent_divergence(lab, node, side):
    nodes = [node, attach(lab, node)]
    node.client().pipeline([("SET", "saved", 1), ("WAIT", 1, 0)])
    nodes[side]("SAVE")
    node.client().pipeline([("SET", "not-saved", 1), ("WAIT", 1, 0)])
    nodes[side]("DEBUG", "RELOAD", "NOSAVE")
    assert_replicated(*nodes)
    assert resyncs(node) == (2, 0)


def test_debug_sleep_stops_the_node_and_debug_is_off_by_default(lab, node):
    started = time.monotonic()
    assert node("DEBUG", "SLEEP", 0.2) == "OK"
    assert time.monotonic() - started >= 0.2
    plain = lab.node(start=False)
    plain.lines.remove("enable-debug-command yes")
    plain.start()
    for request in ["DIGEST", "DIGEST-VALUE key", "RELOAD", "SLEEP 0"]:
        with pytest.raises(ReplyError, match="enable-debug-command"):
            plain("DEBUG", *request.split())
