"""HyperLogLogs have the same counts, and the same bytes, as in Redis."""

import random

import pytest

from harness.replication import following


def elements(rng, count):
    return [rng.randbytes(rng.randrange(20)) for _ in range(count)]


def test_the_bytes_match_from_empty_through_sparse_to_dense(same):
    rng = random.Random(1)
    same("PFCOUNT h", "PFADD h", "PFADD h", "GET h", "PFCOUNT h", "GET h")
    for batch in [1, 2, 5, 30, 200, 400, 400, 400, 400, 3000, 20_000]:
        same(["PFADD", "h", *elements(rng, batch)], "GET h", "PFDEBUG DECODE h")
        same("PFCOUNT h", "GET h", "PFDEBUG ENCODING h")
    assert same("PFDEBUG ENCODING h") == ["dense"]


def test_a_crowded_sparse_sketch_joins_runs_as_redis_does(same):
    rng = random.Random(2)
    same("CONFIG SET hll-sparse-max-bytes 100000")
    same(["PFADD", "h", *elements(rng, 6000)], "PFDEBUG DECODE h", "PFCOUNT h")
    same("PFDEBUG TODENSE h", "PFDEBUG TODENSE h", "GET h", "PFDEBUG GETREG h")


def test_unions(same):
    rng = random.Random(3)
    for key, count in [("a", 10), ("b", 900), ("c", 1000), ("d", 5000)]:
        same(["PFADD", key, *elements(rng, count)])
    for sources in ["", "missing", "a", "a b", "b c", "a d"]:
        same("DEL out", f"PFMERGE out {sources}", "GET out", f"PFCOUNT a missing {sources}")
    same("PEXPIREAT a 99999999999999", "PFMERGE a b", "GET a", "PEXPIRETIME a", "PFCOUNT a")


def test_strings_that_are_not_sketches(same):
    header = b"HYLL\x01\0\0\0\0\0\0\0\0\0\0\x80"
    same("RPUSH list a", "SET number 5", "PFADD good a", "PFDEBUG GETREG missing")
    same(["SET", "short", header + b"\x00"], ["SET", "long", header + b"\x7f\xff\x80"])
    same(["SET", "dense", b"HYLL" + bytes(20)], ["SET", "other", b"HYLL\x02" + bytes(20)])
    for key in ["list", "number", "short", "long", "dense", "other"]:
        same(f"PFCOUNT {key}", f"PFCOUNT good {key}", f"PFMERGE out {key}", f"PFMERGE {key} good")
        same(f"PFDEBUG TODENSE {key}", f"PFADD {key} a", "EXISTS out")
    same("PFDEBUG WHAT good")


def test_the_self_test_passes(client):
    assert client("PFSELFTEST") == "OK"


@pytest.mark.parametrize("kind", ["node", "redis"])
def test_a_replica_ends_with_the_same_bytes(lab, node, kind):
    replica = getattr(lab, kind)(following(node))
    replica.wait_caught_up(node)
    node("PFADD", "a", *elements(random.Random(4), 500))
    node("PFMERGE", "b", "a")
    node("PFDEBUG", "TODENSE", "b")
    count = node("PFCOUNT", "a")
    replica.wait_caught_up(node)
    assert replica("PFCOUNT", "b") == count
    assert replica("GET", "a") == node("GET", "a")
