"""Primaries that send bad data, die in a resync, or come back empty. The replica keeps its data."""

import random

import pytest

from harness import encode, wait_for
from harness.fake_primary import HISTORY, FakePrimary, full_resync, with_length, with_marks
from harness.replication import (
    assert_replicated,
    follow,
    following,
    offset,
    read_snapshot,
    resyncs,
    wait_info,
    wait_link_error,
)
from harness.traffic import Traffic

LOST_ITS_DATA = "restarted without its data"
START = 1000
HALF_FAILING = (
    encode("MULTI") + encode("INCR", "number") + encode("LPUSH", "text", 1) + encode("EXEC")
)


@pytest.fixture
def fake(lab):
    with FakePrimary(lab.ports.take()) as primary:
        yield primary


@pytest.fixture
def rdb(oracle):
    oracle.client().pipeline([("MSET", "text", "needle", "number", 1), ("RPUSH", "list", "a")])
    return snapshot_of(oracle)


@pytest.fixture
def link(node, fake, rdb):
    """The link on which `node` has synced with `fake`."""
    follow(node, fake)
    link, _ = fake.accept_psync()
    link.send_snapshot(rdb, START)
    link.wait_acknowledged(START)
    return link


def snapshot_of(server):
    with server.connect() as link:
        link.send("SYNC")
        return read_snapshot(link)


BAD_SNAPSHOTS = {
    "flipped-bit": (lambda rdb: with_length(rdb.replace(b"needle", b"needld")), "checksum"),
    "flipped-bit-diskless": (lambda rdb: with_marks(rdb.replace(b"needle", b"needld")), "checksum"),
    "cut-short": (lambda rdb: with_length(rdb[:-30]) + encode("PING") * 9, "truncated"),
    "too-long": (lambda rdb: with_length(rdb + b"more"), "its transfer does not"),
    "wrong-mark": (lambda rdb: with_marks(rdb, b"x" * 40), "its transfer does not"),
    "no-rdb": (lambda rdb: with_length(b"<html>hello</html>"), "not an RDB"),
    "empty": (lambda rdb: with_length(b""), "truncated"),
    "future-version": (lambda rdb: with_length(b"REDIS0099" + rdb[9:]), "version 99"),
    "unknown-type": (lambda rdb: with_length(rdb[:9] + b"\x63\x01k"), "type 99"),
    "far-database": (lambda rdb: with_length(rdb[:9] + b"\xfe\x20"), "database 32"),
    "huge-claim": (lambda rdb: with_length(rdb[:9] + b"\0\x01k\x80\x7f\xff\xff\xff"), "truncated"),
    "error": (lambda rdb: b"-ERR BGSAVE failed\r\n", "in place of a snapshot"),
    "negative-length": (lambda rdb: b"$-1\r\n", "in place of a snapshot"),
}


@pytest.mark.parametrize("fault", BAD_SNAPSHOTS)
def test_a_bad_snapshot_drops_the_link_and_leaves_memory_and_disk_alone(node, fake, rdb, fault):
    node.client().pipeline([("SET", "old", "data"), ("SAVE",)])
    digest, stored = node.digest(), node.saved_rdb()
    spoil, cause = BAD_SNAPSHOTS[fault]
    follow(node, fake)
    link, _ = fake.accept_psync()
    link.send(full_resync() + spoil(rdb))
    link.wait_closed()
    wait_link_error(node, cause)
    assert (node.info()["master_link_status"], node.digest()) == ("down", digest)
    assert node.saved_rdb() == stored
    assert list(node.folder.glob("*draft*")) == []


@pytest.mark.parametrize("diskless", [False, True], ids=["disk", "diskless"])
def test_no_damage_to_a_snapshot_gets_past_the_replica(node, oracle, fake, diskless):
    Traffic(1).send(oracle, batches=10)
    oracle("CLIENT", "PAUSE", 600_000, "WRITE")
    rdb, pick = snapshot_of(oracle), random.Random(1)
    node("SET", "old", "data")
    for attempt in range(40):
        at = pick.randrange(9, len(rdb))
        flipped = rdb[:at] + bytes([rdb[at] ^ 1 << pick.randrange(8)]) + rdb[at + 1 :]
        whole = (with_marks if diskless else with_length)(flipped if attempt % 2 else rdb)
        follow(node, fake)
        link, _ = fake.accept_psync()
        link.send(full_resync() + (whole if attempt % 2 else whole[: -pick.randrange(1, at)]))
        link.finish()
        wait_for("the failure", lambda: "master_link_last_error" in node.info("replication"))
        assert node("KEYS", "*") == [b"old"]
        node("REPLICAOF", "NO", "ONE")
    follow(node, fake)
    link, _ = fake.accept_psync()
    link.send_snapshot(rdb, diskless=diskless)
    link.wait_acknowledged(0)
    assert node.digest() == oracle.digest()


BAD_STREAMS = {
    "garbage": (b"\x00\x01garbage\r\n", "the stream is corrupt"),
    "inline": (b"SET text inline\r\n", "the stream is corrupt"),
    "short-length": (b"*3\r\n$3\r\nSET\r\n$4\r\ntext\r\n$2\r\nlonger\r\n", "the stream is corrupt"),
    "unknown-command": (encode("JSON.SET", "text", "$", 1), "unknown command 'JSON.SET'"),
    "wrong-arity": (encode("SET", "text"), "wrong number of arguments"),
    "wrong-type": (encode("LPUSH", "text", 1), "WRONGTYPE"),
    "far-database": (encode("SELECT", 99), "DB index is out of range"),
    "lone-exec": (encode("EXEC"), "EXEC without MULTI"),
    "unknown-in-transaction": (
        encode("MULTI") + encode("DEL", "text") + encode("NOSUCH") + encode("EXEC"),
        "unknown command 'NOSUCH'",
    ),
    "change-of-role": (encode("REPLICAOF", "NO", "ONE"), "no place in a replication stream"),
    "change-of-settings": (encode("CONFIG", "SET", "timeout", 1), "no place in a replication"),
}


@pytest.mark.parametrize("fault", BAD_STREAMS)
def test_a_bad_stream_drops_the_link_and_ends_in_a_full_resync(node, fake, link, rdb, fault):
    bad, cause = BAD_STREAMS[fault]
    good = encode("INCR", "number")
    link.send(good + bad + encode("DEL", "text", "number"))
    link.wait_closed()
    wait_link_error(node, cause)
    assert node("MGET", "text", "number") == [b"needle", b"2"]
    assert (node.info()["master_link_status"], offset(node)) == ("down", START + len(good))

    link, claim = fake.accept_psync()
    assert claim == ["?", "-1"]
    link.send_snapshot(rdb, 5000)
    link.wait_acknowledged(5000)
    assert node("GET", "number") == b"1"
    assert cause in node.info()["master_link_last_error"]


def test_a_stream_that_is_cut_anywhere_resumes_after_the_last_whole_write(node, fake, link):
    write = encode("MULTI") + encode("INCR", "number") + encode("INCR", "other") + encode("EXEC")
    for done, cut in enumerate(range(1, len(write), 3), start=1):
        link.send(write + write[:cut])
        link.finish()
        link, claim = fake.accept_psync()
        assert claim == [HISTORY, str(START + done * len(write) + 1)]
        assert node("MGET", "number", "other") == [b"%d" % (done + 1), b"%d" % done]
        link.send(b"+CONTINUE\r\n")


def test_a_diverged_replica_passes_nothing_on_and_saves_no_position(lab, node, link):
    below = lab.node(following(node))
    below.wait_caught_up(node)
    link.send(HALF_FAILING)
    wait_link_error(below, "NOMASTERLINK")
    assert below("GET", "number") == b"1"
    node("SAVE")
    assert b"repl-id" not in node.saved_rdb()
    node("REPLICAOF", "NO", "ONE")
    assert_replicated(node, below)
    assert resyncs(node) == (2, 0)


def test_a_restart_from_the_append_only_file_does_not_hide_a_divergence(lab, fake, rdb):
    node = lab.node("appendonly yes", "appendfsync always", following(fake))
    link, _ = fake.accept_psync()
    link.send_snapshot(rdb, START)
    link.wait_acknowledged(START)
    link.send(HALF_FAILING)
    wait_link_error(node, "WRONGTYPE")
    with FakePrimary(lab.ports.take()) as other:
        assert node.terminate() == 0
        node.lines.append(following(other))
        node.start()
        state = (other.accept_psync()[1], node("GET", "number"))
    assert state in [(["?", "-1"], b"2"), ([HISTORY, str(START + 1)], b"1")]


@pytest.mark.parametrize(
    "answer",
    [
        b"+CONTINUE",
        b"+FULLRESYNC short 0",
        b"+FULLRESYNC %s -5" % HISTORY.encode(),
        b"+FULLRESYNC %s 9223372036854775807" % HISTORY.encode(),
        b"-LOADING Redis is loading the dataset in memory",
    ],
)
def test_a_useless_answer_to_psync_is_reported_and_tried_again(node, fake, answer):
    follow(node, fake)
    link, claim = fake.accept_psync()
    link.send(answer + b"\r\n")
    wait_link_error(node, answer.decode())
    assert fake.accept_psync()[1] == claim


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (b"-BUSY Redis is busy running a script\r\n", "BUSY"),
        (b"-DENIED Redis is running in protected mode\r\n", "protected mode"),
        (b"x" * 100_000, "overlong line"),
    ],
    ids=["busy", "denied", "endless"],
)
def test_a_refused_handshake_goes_no_further(node, fake, answer, cause):
    follow(node, fake)
    link = fake.accept()
    link.send(answer)
    link.wait_closed()
    wait_link_error(node, cause)


def test_a_primary_that_dies_in_a_resync_leaves_the_replica_whole_and_promotable(lab):
    first, second = lab.node(), lab.node()
    replica = lab.node(following(first))
    first("DEBUG", "POPULATE", 500, "first")
    second("DEBUG", "POPULATE", 2000, "second", 1000)
    assert_replicated(first, replica)
    digest = first.digest()
    first.kill()

    proxy = lab.proxy(second)
    proxy.hold(after_bytes=1_000_000)
    follow(replica, proxy)
    wait_for("half", lambda: int(replica.info().get("master_sync_read_bytes", 0)) > 900_000)
    second.kill()
    proxy.cut()
    replica.wait_log("the snapshot broke off")
    assert replica.digest() == digest
    replica("REPLICAOF", "NO", "ONE")
    assert replica.digest() == digest


def test_a_promotion_in_the_middle_of_a_resync_keeps_the_old_data(node, fake, rdb):
    node("SET", "old", "data")
    follow(node, fake)
    link, _ = fake.accept_psync()
    link.send(full_resync() + with_length(rdb)[:-5])
    wait_info(node, "master_sync_in_progress", 1)
    node("REPLICAOF", "NO", "ONE")
    link.send(rdb[-5:])
    link.wait_closed()
    assert (node.is_primary(), node("KEYS", "*")) == (True, [b"old"])


@pytest.mark.parametrize(
    ("kind", "line"),
    [("node", "repl-diskless-sync yes"), ("node", "repl-diskless-sync no"), ("redis", "")],
    ids=["no-file", "empty-file", "redis"],
)
def test_a_primary_that_restarts_empty_is_followed_only_on_an_order(lab, kind, line):
    primary = getattr(lab, kind)(line)
    proxy = lab.proxy(primary)
    replica = lab.node(following(proxy), 'save "3600 1"')
    replica.wait_caught_up(primary)
    primary("SET", "precious", 1)
    replica.wait_caught_up(primary)
    proxy.cut()
    primary.restart()
    if kind == "node":
        primary("SET", "written-since", 1)
    proxy.heal()
    wait_link_error(replica, LOST_ITS_DATA)
    assert replica("KEYS", "*") == [b"precious"]

    assert replica.terminate() == 0
    replica.start()
    wait_link_error(replica, LOST_ITS_DATA)
    assert replica("KEYS", "*") == [b"precious"]

    follow(replica, proxy)
    assert_replicated(primary, replica)


def test_emptiness_does_not_travel_down_a_chain_that_restarts(lab):
    primary = lab.node()
    middle = lab.node(following(primary), "repl-diskless-load swapdb")
    leaf = lab.node(following(middle))
    primary("SET", "precious", 1)
    assert_replicated(primary, middle, leaf)
    middle.kill()
    primary.restart()
    middle.start()
    wait_link_error(leaf, LOST_ITS_DATA)
    assert leaf("GET", "precious") == b"1"


def test_a_primary_that_was_emptied_on_purpose_is_followed(lab, node):
    proxy = lab.proxy(node)
    replica = lab.node(following(proxy))
    node("SET", "key", 1)
    assert_replicated(node, replica)
    proxy.cut()
    node.client().pipeline([("FLUSHALL",), ("DEBUG", "CHANGE-REPL-ID")])
    proxy.heal()
    assert_replicated(node, replica)
    assert resyncs(node) == (2, 0)
