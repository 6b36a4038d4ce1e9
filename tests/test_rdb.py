"""RDB files and DUMP payloads pass between Baton and Redis, and damaged ones are refused."""

from pathlib import Path

import pytest

from harness import run
from harness.replication import following
from harness.samples import FAR_FUTURE, SMALL, populate, run_all

FIXTURE = Path(__file__).parent / "fixtures" / "version-10.rdb"


def contents(server):
    """The digest, and what it leaves out: deadlines, counters and consumer groups."""
    client = server.client(protocol=3)
    streams = {}
    for key in client("KEYS", "stream*"):
        streams[key] = info = client("XINFO", "STREAM", key, "FULL", "COUNT", 0)
        del info[b"radix-tree-nodes"], info[b"radix-tree-keys"]
        for group in info[b"groups"]:
            for consumer in group[b"consumers"]:
                consumer.pop(b"active-time", None)
    deadlines = {key: client("PEXPIRETIME", key) for key in client("KEYS", "*")}
    return server.digest(), deadlines, streams


def test_equal_data_has_the_digest_that_redis_gives_it(node, oracle):
    assert node.digest() == oracle.digest()
    populate(node)
    populate(oracle)
    keys = oracle("KEYS", "*")
    ours, theirs = (dict(zip(keys, s("DEBUG", "DIGEST-VALUE", *keys))) for s in (node, oracle))
    assert ours == theirs
    assert node.digest() == oracle.digest()


@pytest.mark.parametrize(("extras", "policy"), [("yes", "allkeys-lru"), ("no", "allkeys-lfu")])
def test_baton_opens_what_redis_saved(lab, extras, policy):
    """The policy makes Redis save each key's idle time or frequency."""
    lines = [f"rdbcompression {extras}", f"rdbchecksum {extras}", f"maxmemory-policy {policy}"]
    redis = lab.redis(*lines)
    redis("DEBUG", "QUICKLIST-PACKED-THRESHOLD", 5000)
    populate(redis)
    redis("SAVE")
    assert contents(lab.node(start=False).start_from(redis.saved_rdb())) == contents(redis)


def test_redis_opens_what_baton_saved(lab, node):
    populate(node)
    node("SAVE")
    run("redis-check-rdb", node.folder / "dump.rdb")
    strict = lab.redis("sanitize-dump-payload yes", start=False)
    assert contents(strict.start_from(node.saved_rdb())) == contents(node)
    assert contents(lab.node(start=False).start_from(node.saved_rdb())) == contents(node)


def test_a_file_that_an_earlier_build_wrote_still_opens(lab, oracle):
    run_all(oracle, [line.split() for line in SMALL])
    node = lab.node(start=False).start_from(FIXTURE.read_bytes())
    assert node.digest() == oracle.digest()
    assert node("PEXPIRETIME", "volatile") == FAR_FUTURE
    assert node("XPENDING", "stream", "group") == oracle("XPENDING", "stream", "group")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:150], "truncated"),
        (lambda data: data.replace(b"text", b"test"), "checksum"),
        (lambda data: data.replace(b"\x00\x06string", b"\x63\x06string"), "unknown value type 99"),
        (lambda data: data.replace(b"\x04\x04hash", b"\x18\x04hash"), "fields expire"),
        (lambda data: data.replace(b"REDIS0010", b"REDIS0099"), "version 99"),
        (lambda data: b"port 6379\n", "not an RDB file"),
    ],
    ids=["cut short", "changed", "unknown type", "field deadlines", "too new", "not an RDB"],
)
def test_a_bad_file_stops_the_start_and_is_left_alone(lab, damage, message):
    node = lab.node("save 1 1", start=False)
    path, data = node.folder / "dump.rdb", damage(FIXTURE.read_bytes())
    path.write_bytes(data)
    node.spawn()
    assert node.wait_exit() != 0
    assert message in node.log() and "offset" in node.log()
    assert path.read_bytes() == data


@pytest.mark.parametrize("kinds", [("node", "redis"), ("redis", "node")], ids="-to-".join)
def test_migrate_carries_every_type(lab, kinds):
    source, target = (getattr(lab, kind)("sanitize-dump-payload yes") for kind in kinds)
    populate(source)
    digest, deadlines, streams = contents(source)
    for db in (0, 9):
        client = source.client()
        client("SELECT", db)
        keys = client("KEYS", "*")
        assert client("MIGRATE", "127.0.0.1", target.port, "", db, 60_000, "KEYS", *keys) == "OK"
        assert client("DBSIZE") == 0
    new_digest, new_deadlines, new_streams = contents(target)
    assert (new_digest, new_streams) == (digest, streams)
    assert new_deadlines == pytest.approx(deadlines, abs=60_000)


def test_migrate_keeps_what_the_target_did_not_take(lab, node, client):
    target = lab.redis("requirepass secret", password="secret")
    replica = lab.redis(following(node))
    replica.wait_caught_up(node)
    client("MSET", "a", 1, "b", 2, "c", 3)
    target("SET", "b", "theirs")

    def migrate(key, *options, port=target.port, db=0, timeout=60_000):
        return str(client.reply("MIGRATE", "127.0.0.1", port, key, db, timeout, *options))

    assert migrate("missing") == "NOKEY"
    assert "must be set to the empty string" in migrate("a", "KEYS", "b")
    assert migrate("a", port=lab.ports.take()).startswith("IOERR")
    assert "NOAUTH" in migrate("a")
    assert "WRONGPASS" in migrate("a", "AUTH", "wrong")
    assert "out of range" in migrate("a", "AUTH", "secret", db=99)
    assert target("EXISTS", "a") == 0
    assert "BUSYKEY" in migrate("", "AUTH2", "default", "secret", "KEYS", "a", "b", "missing")
    assert client("MGET", "a", "b") == [None, b"2"]
    assert migrate("b", "COPY", "REPLACE", "AUTH", "secret") == "OK"
    assert (client("GET", "b"), target("MGET", "a", "b")) == (b"2", [b"1", b"2"])
    target.freeze()
    assert migrate("c", "AUTH", "secret", timeout=50).startswith("IOERR")
    replica.wait_caught_up(node)
    assert replica("MGET", "a", "b", "c") == client("MGET", "a", "b", "c") == [None, b"2", b"3"]


def test_restore(same):
    _, payload, _ = same("SET source 12345", "DUMP source", "DUMP missing")
    for arguments in [
        "0",
        "0",
        f"{FAR_FUTURE} REPLACE ABSTTL",
        "1 REPLACE ABSTTL",
        "1 ABSTTL",
        "-1",
        "x",
        "0 IDLETIME -1",
        "0 FREQ 256",
        "0 FREQ 1 IDLETIME 1",
        "0 WHAT",
    ]:
        ttl, *options = arguments.split()
        same(["RESTORE", "k", ttl, payload, *options], "GET k", "PEXPIRETIME k")
    same(["RESTORE", "k", 0, payload[1:]], ["RESTORE", "k", 0, ""], "EXISTS k")


def test_restore_sets_the_idle_time_and_the_frequency(client):
    client("SET", "k", "v")
    payload = client("DUMP", "k")
    client("RESTORE", "k", 0, payload, "REPLACE", "IDLETIME", 1000)
    assert 1000 <= client("OBJECT", "IDLETIME", "k") < 1100
    client("CONFIG", "SET", "maxmemory-policy", "allkeys-lfu", "lfu-decay-time", 0)
    client("RESTORE", "k", 0, payload, "REPLACE", "FREQ", 100)
    assert client("OBJECT", "FREQ", "k") == 100


def test_restore_replicates_with_an_absolute_deadline(lab, node):
    replica = lab.redis(following(node))
    replica.wait_caught_up(node)
    node("MSET", "source", "v", "replaced", "v")
    node("RESTORE", "k", 1_000_000, node("DUMP", "source"))
    node("RESTORE", "replaced", 1, node("DUMP", "source"), "REPLACE", "ABSTTL")
    replica.wait_caught_up(node)
    assert replica("PEXPIRETIME", "k") == node("PEXPIRETIME", "k")
    assert replica.digest() == node.digest()
