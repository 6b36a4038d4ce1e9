"""Making and unmaking replicas, and the settings of replication."""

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
