"""What a replica does with its clients' writes, and with keys that expire."""

from harness import wait_for
from harness.replication import assert_replicated, following, wait_info, wait_link_error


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
