"""maxmemory and its policies."""

import pytest

from harness import wait_for
from harness.replication import following

VALUE = b"x" * 4000
ROOM = 4 << 20


def limit(client, policy):
    most = int(client.info("memory")["used_memory"]) + ROOM
    client("CONFIG", "SET", "maxmemory", most, "maxmemory-policy", policy)
    return most


def fill(client, prefix, count, *options):
    return [client.reply("SET", f"{prefix}{n}", VALUE, *options) for n in range(count)]


def surviving(client, prefix):
    return len(client("KEYS", f"{prefix}*"))


def test_without_eviction_writes_are_refused_and_deletes_are_not(client):
    limit(client, "noeviction")
    replies = fill(client, "k", 2000)
    assert replies[0] == "OK" and replies[-1].code == "OOM"
    assert surviving(client, "k") == replies.count("OK")
    client("FLUSHALL")
    wait_for("memory to be freed", lambda: client("SET", "k", VALUE))


@pytest.mark.parametrize("policy", ["lru", "lfu", "random"])
def test_any_key_may_go(client, policy):
    most = limit(client, f"allkeys-{policy}")
    assert set(fill(client, "k", 3000)) == {"OK"}
    assert 300 < surviving(client, "k") <= ROOM // len(VALUE) + 100
    assert int(client.info("memory")["used_memory"]) < most + ROOM // 4


@pytest.mark.parametrize("policy", ["lru", "lfu", "random", "ttl"])
def test_only_keys_with_a_deadline_go(client, policy):
    limit(client, f"volatile-{policy}")
    fill(client, "lasting", 200)
    assert set(fill(client, "volatile", 2000, "EX", 1000)) == {"OK"}
    assert surviving(client, "lasting") == 200
    assert fill(client, "more", 2000)[-1].code == "OOM"
    assert surviving(client, "volatile") == 0


def test_the_nearest_deadline_goes_first(client):
    limit(client, "volatile-ttl")
    fill(client, "late", 100, "EX", 9000)
    fill(client, "soon", 2000, "EX", 1000)
    assert surviving(client, "late") == 100


@pytest.mark.parametrize("policy", ["allkeys-lru", "allkeys-lfu"])
def test_keys_in_use_stay(client, policy):
    client("CONFIG", "SET", "lfu-log-factor", 0, "maxmemory-samples", 10)
    limit(client, policy)
    fill(client, "hot", 50)
    fill(client, "cold", 600)
    if policy.endswith("lru"):
        wait_for("the keys to age", lambda: client("OBJECT", "IDLETIME", "cold599") > 0)
    client("MGET", *[f"hot{n}" for n in range(50)] * 5)
    fill(client, "new", 600)
    assert int(client.info("stats")["evicted_keys"]) > 100
    assert surviving(client, "hot") >= 48


def test_evictions_replicate_and_a_stalled_replica_causes_none(lab, node, client):
    replica = lab.node(following(node), "maxmemory 1")
    replica.wait_caught_up(node)
    limit(client, "allkeys-random")
    fill(client, "k", 100)
    replica.freeze()
    for _ in range(100):
        fill(client, "k", 100)
    assert int(client.info("memory")["mem_total_replication_buffers"]) > ROOM
    assert client.info("stats")["evicted_keys"] == "0"
    replica.thaw()
    fill(client, "k", 2000)
    assert client.info("stats")["evicted_keys"] != "0"
    client("CONFIG", "SET", "maxmemory", 0)
    replica.wait_caught_up(node)
    assert replica.digest() == node.digest()
