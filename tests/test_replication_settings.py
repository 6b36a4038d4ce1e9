"""Making and unmaking replicas, their settings, and what a replica does with writes and expiry."""

import pytest

from harness import ReplyError, wait_for
from harness.fake_primary import FakePrimary
from harness.replication import (
    assert_replicated,
    follow,
    following,
    offset,
    replica_entries,
    resyncs,
    wait_info,
    wait_link_error,
)


@pytest.fixture
def replica(lab, node):
    replica = lab.node(following(node))
    replica.wait_caught_up(node)
    return replica


@pytest.mark.parametrize("word", ["replicaof", "slaveof"])
def test_a_primary_is_set_from_file_flag_or_command(lab, node, word):
    node("SET", "key", 1)
    by_file = lab.node(f"{word} localhost {node.port}")
    by_flag = lab.node(args=[f"--{word}", "127.0.0.1", node.port])
    by_command = lab.node()
    assert by_command(word, "127.0.0.1", node.port) == "OK"
    assert_replicated(node, by_file, by_flag, by_command)
    assert by_command("CONFIG", "GET", word) == [
        word.encode(),
        node.address.replace(":", " ").encode(),
    ]
    assert by_command(word, "127.0.0.1", node.port) == "OK Already connected to specified master"


def test_replicaof_returns_at_once_and_the_data_stays_until_other_data_has_come(lab, node, replica):
    node("SET", "first", 1)
    replica.wait_caught_up(node)
    with FakePrimary(lab.ports.take()) as silent:
        follow(replica, silent)
        silent.accept()
        assert replica("ROLE")[2:] == [silent.port, b"connecting", -1]
    assert replica("REPLICAOF", "NO", "ONE") == "OK"
    assert (replica("INCR", "first"), replica("CONFIG", "GET", "replicaof")[1]) == (2, b"")

    other = lab.node()
    other("SET", "second", 1)
    follow(replica, other)
    assert_replicated(other, replica)
    assert replica("KEYS", "*") == [b"second"]


def test_a_replica_finds_a_primary_that_starts_later(lab):
    primary = lab.node(start=False)
    replica = lab.node(following(primary))
    wait_link_error(replica, "refused")
    primary.start()
    primary("SET", "key", 1)
    assert_replicated(primary, replica)


def test_a_node_that_follows_itself_keeps_its_data(node):
    node("SET", "key", 1)
    follow(node, node)
    wait_link_error(node, "NOMASTERLINK")
    assert node("GET", "key") == b"1"


def test_bad_requests_get_the_errors_of_redis(same):
    same(
        "REPLICAOF localhost 70000",
        "REPLICAOF localhost x",
        "REPLICAOF no one",
        "REPLCONF listening-port",
        "REPLCONF listening-port x",
        "REPLCONF nonsense 1",
        "REPLCONF capa unheard-of",
        "PSYNC ? x",
        "PSYNC abc 1 FAILOVER",
        "WAIT x 0",
        "WAIT 1 -1",
        "WAIT 0 0",
        "WAIT 1 1",
        "FAILOVER",
        "FAILOVER ABORT",
        "FAILOVER TIMEOUT 0",
        "FAILOVER TO localhost",
        "ROLE",
    )


def test_becoming_a_replica_releases_blocked_clients(lab, node):
    blocked, waiting = node.client(), node.client()
    blocked.send("BLPOP", "list", 0)
    waiting.send("WAIT", 1, 0)
    wait_info(node, "blocked_clients", 2)
    follow(node, lab.node())
    assert [blocked.read().code, waiting.read().code] == ["UNBLOCKED"] * 2


def test_a_managed_node_refuses_to_change_roles_and_names_the_command_to_use(lab):
    group = lab.group(replicas=1, sentinels=1)
    primary, (replica,) = group.primary(), group.replicas()
    for node, command in [
        (primary, ("REPLICAOF", "127.0.0.1", replica.port)),
        (primary, ("FAILOVER",)),
        (replica, ("REPLICAOF", "NO", "ONE")),
        (replica, ("PSYNC", replica.info()["master_replid"], offset(replica) + 1, "FAILOVER")),
    ]:
        with pytest.raises(ReplyError, match="baton failover"):
            node(*command)
    assert primary.is_primary() and replica.follows(primary)


@pytest.mark.parametrize("kind", ["node", "redis"])
def test_a_replica_says_what_is_wrong_with_its_password_until_it_is_right(lab, kind):
    primary = getattr(lab, kind)("requirepass right-secret", password="right-secret")
    primary("SET", "key", 1)
    replica = lab.node(following(primary))
    wait_link_error(replica, "set masterauth")
    replica("CONFIG", "SET", "masterauth", "wrong-secret")
    wait_link_error(replica, "WRONGPASS")
    replica("CONFIG", "SET", "masterauth", "right-secret")
    assert_replicated(primary, replica)
    assert "-secret" not in replica.log()


@pytest.mark.parametrize("kind", ["node", "redis"])
def test_masteruser_needs_only_the_rights_that_redis_documents(lab, kind):
    primary = getattr(lab, kind)(
        "requirepass other", "user copy on >secret +psync +replconf +ping", password="other"
    )
    primary("SET", "key", 1)
    lines = ["masteruser copy", "masterauth secret", "requirepass own"]
    replica = lab.node(following(primary), *lines, password="own")
    below = lab.redis(following(replica), "masteruser default", "masterauth own")
    assert_replicated(primary, replica, below)


def test_no_data_leaves_without_the_password(lab):
    node = lab.node("requirepass secret")
    for command in ["SYNC", "PSYNC ? -1", "REPLCONF capa eof", "REPLICAOF NO ONE"]:
        assert node.client().reply(*command.split()).code == "NOAUTH"


def test_renamed_commands_replicate(lab):
    both = ["rename-command FLUSHDB WIPE", 'rename-command DEL ""', 'rename-command MULTI ""']
    primary = lab.node(*both)
    replica = lab.node(following(primary), *both, 'rename-command SET ""')
    replica.wait_caught_up(primary)
    client = primary.client()
    client.pipeline(
        [("SET", "wiped", 1), ("WIPE",), ("SET", "kept", 1), ("SET", "gone", 1, "PX", 1)]
    )
    client("EVAL", "redis.call('INCR', 'a'); redis.call('INCR', 'b')", 0)
    wait_info(primary, "expired_keys", 1)
    assert_replicated(primary, replica)
    assert (replica("DBSIZE"), resyncs(primary)) == (3, (1, 0))
    assert "unknown command" in str(replica.client().reply("DEL", "kept"))


@pytest.mark.parametrize("kind", ["node", "redis"])
def test_a_replica_announces_the_address_that_it_is_told_to(lab, kind):
    primary = getattr(lab, kind)()
    lines = [
        "replica-announce-ip replica.test",
        "replica-announce-port 1234",
        "replica-announced no",
    ]
    replica = lab.node(following(primary), *lines)
    replica.wait_caught_up(primary)
    wait_for("it to be online", lambda: primary("ROLE")[2])
    assert primary("ROLE")[2][0][:2] == [b"replica.test", b"1234"]
    assert [(it["ip"], it["port"]) for it in replica_entries(primary)] == [("replica.test", "1234")]
    assert replica.info()["replica_announced"] == "0"


SETTINGS = [
    ("masterauth primaryauth", "secret"),
    ("masteruser primaryuser", "someone"),
    ("min-replicas-max-lag min-slaves-max-lag", "7"),
    ("min-replicas-to-write min-slaves-to-write", "2"),
    ("propagation-error-behavior", "panic"),
    ("rdb-del-sync-files", "yes"),
    ("repl-backlog-size", "2097152"),
    ("repl-backlog-ttl", "77"),
    ("repl-disable-tcp-nodelay", "yes"),
    ("repl-diskless-load", "swapdb"),
    ("repl-diskless-sync", "no"),
    ("repl-diskless-sync-delay", "3"),
    ("repl-diskless-sync-max-replicas", "4"),
    ("repl-ping-replica-period repl-ping-slave-period", "3"),
    ("repl-timeout", "33"),
    ("replica-announce-ip slave-announce-ip", "replica.test"),
    ("replica-announce-port slave-announce-port", "1234"),
    ("replica-announced", "no"),
    ("replica-ignore-disk-write-errors", "yes"),
    ("replica-ignore-maxmemory slave-ignore-maxmemory", "no"),
    ("replica-lazy-flush slave-lazy-flush", "yes"),
    ("replica-priority slave-priority", "5"),
    ("replica-read-only slave-read-only", "no"),
    ("replica-serve-stale-data slave-serve-stale-data", "no"),
]


def test_all_that_redis_can_change_can_be_changed_under_each_spelling(client, oracle):
    for spellings, value in SETTINGS:
        names = spellings.split()
        default = oracle("CONFIG", "GET", names[0])[1]
        for name in names:
            for each in (value.encode(), default):
                assert client("CONFIG", "SET", name, each) == "OK"
                assert {client("CONFIG", "GET", other)[1] for other in names} == {each}, name
    for kind in ("replica", "slave"):
        limit = ("CONFIG", "SET", "client-output-buffer-limit", f"{kind} 3mb 2mb {len(kind)}")
        assert client(*limit) == oracle(*limit)
        assert client("CONFIG", "GET", limit[2]) == oracle("CONFIG", "GET", limit[2])

    in_redis = oracle("CONFIG", "GET", "repl*", "slave*", "min-*", "master*")[::2]
    covered = {name for spellings, _ in SETTINGS for name in spellings.split()}
    assert {name.decode() for name in in_redis} - covered == {"replicaof", "slaveof"}


def test_a_replica_refuses_every_kind_of_write(replica):
    client = replica.client()
    assert client.reply("SET", "key", 1).code == "READONLY"
    assert "READONLY" in str(client.reply("EVAL", "redis.call('SET', 'key', 1)", 0))
    _, queued, done = client.pipeline([("MULTI",), ("SET", "key", 1), ("EXEC",)])
    assert (queued.code, done.code) == ("READONLY", "EXECABORT")


def test_local_writes_of_a_writable_replica_go_no_further_and_expire_there(lab, node, replica):
    below = lab.node(following(replica))
    below.wait_caught_up(node)
    replica("CONFIG", "SET", "replica-read-only", "no")
    client = replica.client()
    client.pipeline([("SELECT", 3), ("SET", "local", 1), ("SET", "brief", 1, "PX", 20)])
    node("SET", "shared", 1)
    assert_replicated(node, below)
    wait_for("the local key to expire", lambda: client("DBSIZE") == 1)
    assert (client("GET", "local"), replica("GET", "shared")) == (b"1", b"1")


def test_a_local_write_that_breaks_the_stream_is_undone_by_a_full_resync(node, replica):
    replica("CONFIG", "SET", "replica-read-only", "no")
    replica("SET", "key", "text")
    node("RPUSH", "key", 1)
    wait_link_error(replica, "WRONGTYPE")
    assert_replicated(node, replica)


def test_a_replica_hides_an_expired_key_and_deletes_it_only_when_told_to(lab, node):
    proxy = lab.proxy(node)
    replica = lab.node(following(proxy))
    replica.wait_caught_up(node)
    node("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    node("SET", "key", 1, "PX", 50)
    replica.wait_caught_up(node)
    client = replica.client()
    wait_for("the key to be hidden", lambda: client("GET", "key") is None)
    reads = ["EXISTS key", "TTL key", "TYPE key", "KEYS *", "SCAN 0", "MGET key", "DBSIZE"]
    assert client.pipeline(map(str.split, reads)) == [0, -2, "none", [], [b"0", []], [None], 1]
    assert client("EVAL", "return redis.call('GET', 'key')", 0) is None
    assert client("RANDOMKEY") in (None, b"key")
    assert replica.digest() == node.digest()

    node("DEBUG", "SET-ACTIVE-EXPIRE", 1)
    wait_for("the primary's DEL", lambda: client("DBSIZE") == 0)
    assert replica.info()["expired_keys"] == "0"


def test_a_late_stream_still_finds_the_keys_that_were_alive_on_the_primary(lab, node):
    proxy = lab.proxy(node)
    replica = lab.node(following(proxy))
    replica.wait_caught_up(node)
    proxy.hold()
    writes = ["MULTI", "SET key 1 PX 30", "INCR key", "PERSIST key", "SET clock 1 PX 30", "EXEC"]
    node.client().pipeline(map(str.split, writes))
    wait_info(node, "expired_keys", 1)
    proxy.heal()
    assert_replicated(node, replica)
    assert replica("GET", "key") == b"2"


def test_a_promoted_replica_expires_keys_itself(node, replica):
    node("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    node("SET", "key", 1, "PX", 1)
    replica.wait_caught_up(node)
    replica("REPLICAOF", "NO", "ONE")
    wait_info(replica, "expired_keys", 1)


def test_min_replicas_refuses_writes_while_too_few_have_acknowledged_lately(lab):
    primary = lab.node("min-replicas-to-write 1")
    client = primary.client()

    def takes_writes():
        return client.reply("SET", "key", 1) == "OK"

    assert client.reply("SET", "key", 1).code == "NOREPLICAS"
    assert "NOREPLICAS" in str(client.reply("EVAL", "redis.call('SET', 'key', 1)", 0))
    assert client("GET", "key") is None
    replica = lab.node(following(primary))
    wait_for("writes to be taken", takes_writes)
    assert primary.info()["min_slaves_good_slaves"] == "1"

    replica.freeze()
    client("CONFIG", "SET", "min-replicas-max-lag", 1)
    wait_for("writes to be refused", lambda: not takes_writes())
    assert primary.info()["connected_slaves"] == "1"
    client("CONFIG", "SET", "min-replicas-max-lag", 0)
    assert takes_writes()
    client("CONFIG", "SET", "min-replicas-max-lag", 1)
    replica.thaw()
    wait_for("writes to be taken again", takes_writes)
