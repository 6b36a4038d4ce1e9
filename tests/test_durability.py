"""In `sync`, nobody learns of a write before every in-sync replica has it.

One replica is frozen, and a long lease keeps it in the in-sync set. The other replica shows when
the primary has executed a write: whatever the primary would tell too early, it has told by then.
"""

import pytest

from harness import NULL_ARRAY, ReplyError, wait_for

PATIENT = ["sentinel down-after-milliseconds main 30000"]
LONG_LEASE_MS = 15_000
SILENCE = 0.2


@pytest.fixture
def group(lab):
    group = lab.group(sentinel_lines=PATIENT, node_lines=["notify-keyspace-events KEA"])
    group.sentinels[0]("SENTINEL", "SET", group.name, "lease-milliseconds", LONG_LEASE_MS)
    group.wait_settled()
    return group


def wait_executed(group, key):
    wait_for(f"{key} to reach the other replica", lambda: group.nodes[2]("EXISTS", key))


def assert_silent(clients):
    next(iter(clients.values())).has_input(SILENCE)
    assert [name for name, client in clients.items() if client.has_input()] == []


def test_replies_wait_for_the_replicas(group):
    primary, slow, _ = group.nodes
    writes = {
        "plain": [["SET", "plain", 1]],
        "multi": [["MULTI"], ["SET", "multi", 1], ["EXEC"]],
        "script": [["EVAL", "return redis.call('INCR', KEYS[1])", 1, "script"]],
    }
    clients = {key: primary.client() for key in writes}
    slow.freeze()
    for key, (*preparation, write) in writes.items():
        clients[key].pipeline(preparation)
        clients[key].send(*write)
        wait_executed(group, key)
    assert_silent(clients)
    slow.thaw()
    assert [client.read() for client in clients.values()] == ["OK", ["OK"], 1]


def test_reads_wait_for_the_write_that_they_saw(group):
    primary, slow, _ = group.nodes
    reads = {
        "get": (["GET", "k"], b"v"),
        "keys": (["KEYS", "*"], [b"k"]),
        "size": (["DBSIZE"], 1),
        "script": (["EVAL_RO", "return redis.call('GET', KEYS[1])", 1, "k"], b"v"),
        "multi": (["EXEC"], [b"v"]),
        "watch": (["EXEC"], NULL_ARRAY),
        "write that does nothing": (["SETNX", "k", "other"], 0),
    }
    clients = {name: primary.client() for name in reads}
    clients["multi"].pipeline([["MULTI"], ["GET", "k"]])
    clients["watch"].pipeline([["WATCH", "k"], ["MULTI"]])
    slow.freeze()
    primary.client().send("SET", "k", "v")
    wait_executed(group, "k")
    for name, (command, _) in reads.items():
        clients[name].send(*command)
    assert_silent(clients)
    slow.thaw()
    assert [client.read() for client in clients.values()] == [reply for _, reply in reads.values()]


def test_woken_clients_and_notifications_wait_for_the_write_that_caused_them(group):
    primary, slow, _ = group.nodes
    clients = {name: primary.client() for name in ["pop", "stream", "keyspace", "channel"]}
    clients["tracking"] = primary.client(protocol=3)
    clients["pop"].send("BLPOP", "list", 0)
    clients["stream"].send("XREAD", "BLOCK", 0, "STREAMS", "stream", "$")
    clients["keyspace"]("SUBSCRIBE", "__keyspace@0__:k")
    clients["channel"]("SUBSCRIBE", "channel")
    clients["tracking"].pipeline([["CLIENT", "TRACKING", "ON"], ["GET", "k"]])
    wait_for("both to block", lambda: primary.info("clients")["blocked_clients"] == "2")

    writer = primary.client()
    slow.freeze()
    writer.send("RPUSH", "list", "item")
    writer.send("XADD", "stream", "1-1", "field", "value")
    primary.client().send("EVAL", "server.call('SET','k',1) server.call('PUBLISH','channel',1)", 0)
    wait_executed(group, "k")
    assert_silent(clients)
    slow.thaw()
    assert [client.read() for client in clients.values()] == [
        [b"list", b"item"],
        [[b"stream", [[b"1-1", [b"field", b"value"]]]]],
        [b"message", b"__keyspace@0__:k", b"set"],
        [b"message", b"channel", b"1"],
        [b"invalidate", [b"k"]],
    ]


def test_a_managed_replica_takes_no_writes_of_its_own(lab):
    group = lab.group(node_lines=["replica-read-only no"])
    primary, replica, _ = group.nodes
    primary("SET", "k", "v")
    with pytest.raises(ReplyError, match="^READONLY"):
        replica("DEL", "k")
    assert replica.info("replication")["slave_read_only"] == "1"
    group.assert_equal_data()


def test_a_managed_replica_evicts_nothing_by_itself(lab):
    group = lab.group(node_lines=["replica-ignore-maxmemory no", "maxmemory-policy allkeys-random"])
    primary, replica, _ = group.nodes
    primary("SET", "k", "v")
    replica("CONFIG", "SET", "maxmemory", 1)
    assert replica("GET", "k") == b"v"
    group.assert_equal_data()


def test_durability_can_be_switched_while_running(group):
    primary, slow, _ = group.nodes
    client = primary.client()

    def reply_waits():
        slow.freeze()
        client.send("INCR", "counter")
        waits = not client.has_input(SILENCE)
        slow.thaw()
        client.read()
        return waits

    assert reply_waits()
    group.sentinels[1]("SENTINEL", "SET", group.name, "durability", "async")
    wait_for("replies not to wait", lambda: not reply_waits())
    group.sentinels[2]("SENTINEL", "SET", group.name, "durability", "sync")
    wait_for("replies to wait again", reply_waits)
    assert group.wait_settled() is primary


def test_a_silent_replica_leaves_the_in_sync_set_and_returns(lab):
    group = lab.group()
    primary, slow, _ = group.nodes
    slow.freeze()
    assert primary("SET", "k", "v") == "OK"
    wait_for("status to show it", lambda: not group.node_status(slow)["in_sync"])
    slow.thaw()
    group.assert_equal_data()


def test_a_write_that_too_few_replicas_confirm_is_never_acknowledged(lab):
    group = lab.group(replicas=1, node_lines=["min-replicas-to-write 1", "min-replicas-max-lag 1"])
    primary, replica = group.nodes
    client = primary.client()
    replica.freeze()
    client.send("SET", "k", "v")
    try:
        assert client.read().code == "NOREPLICAS"
    except ConnectionError:
        pass
    with pytest.raises(ReplyError, match="^NOREPLICAS"):
        primary("SET", "k", "v")
    replica.thaw()
    wait_for("writes to resume", lambda: primary("SET", "k", "v"))


@pytest.mark.parametrize("durability", ["sync", "async"])
def test_a_primary_that_nobody_answers_stops_serving(lab, durability):
    group = lab.group(sentinel_lines=[f"sentinel durability main {durability}"])
    primary, *replicas = group.nodes
    for process in group.sentinels + replicas:
        process.freeze()

    def refuses(*command):
        try:
            primary(*command)
        except (ReplyError, ConnectionError):
            return True

    wait_for("the lease to run out", lambda: refuses("GET", "k"))
    assert refuses("SET", "k", "v")
    for process in group.sentinels + replicas:
        process.thaw()
    wait_for("writes to resume", lambda: group.primary()("SET", "later", 1))
    assert group.primary()("GET", "k") is None


@pytest.mark.parametrize("returns", [False, True])
def test_a_command_that_outlasts_the_lease_is_answered_only_under_a_new_one(lab, returns):
    patience = 30_000 if returns else 1000
    lines = ["sentinel durability main async", f"sentinel down-after-milliseconds main {patience}"]
    group = lab.group(sentinel_lines=lines)
    primary, others = group.nodes[0], group.nodes[1:] + group.sentinels
    writer, probe = primary.client(), primary.client()
    writer.pipeline([["MULTI"], ["SET", "k", "v"], ["DEBUG", "SLEEP", 3]])
    writer.send("EXEC")

    def is_running():
        probe.send("ECHO", "there")
        return not (probe.has_input(0.3) and probe.read())

    wait_for("the transaction to run", is_running)
    for process in others:
        process.freeze()
    if returns:
        assert probe.read() == b"there"
        assert not writer.has_input(0.3)
        for process in others:
            process.thaw()
        assert writer.read() == ["OK", "OK"]
    else:
        assert writer.read_until_closed() == b""
