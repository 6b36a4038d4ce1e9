"""Random commands on hashes, lists, sets and sorted sets, and what else they must cause."""

import random
import re

import pytest

from harness import Comparison, ReplyError
from harness.replication import following

# Each {word} is replaced with one of its choices. Keys are mostly of the right type.
CHOICES = {
    "h": ["h1", "h2"] * 9 + ["l1"],
    "l": ["l1", "l2"] * 9 + ["s1"],
    "s": ["s1", "s2", "s3"] * 6 + ["z1"],
    "z": ["z1", "z2", "z3"] * 6 + ["h1", "s1"],
    "e": ["a", "b", "c", "1", "2", "-300", "01", "''", "x" * 70],
    "i": ["0", "1", "2", "3", "-1", "-2", "-9"] * 3 + ["x"],
    "f": ["0", "1", "2", "0.5", "-3", "inf", "-inf"] * 3 + ["x"],
    "b": ["-inf", "+inf", "1", "(1", "(2", "0"],
    "end": ["LEFT", "RIGHT"],
    "side": ["MIN", "MAX"],
    "flags": ["", "", "NX", "XX CH", "GT CH", "LT"],
    "op": ["UNION", "INTER", "DIFF"],
}
COMMANDS = """
    HSET {h} {e} {e} {e} {e}; HSETNX {h} {e} {e}; HDEL {h} {e} {e} {e}; HINCRBY {h} {e} {i}
    HINCRBYFLOAT {h} {e} 0.{i}; HMGET {h} {e} {e}; HLEN {h}; HSTRLEN {h} {e}
    LPUSH {l} {e} {e} {e}; RPUSH {l} {e} {e}; RPUSHX {l} {e}; LPOP {l}; RPOP {l} {i}; LREM {l} {i} {e}
    LSET {l} {i} {e}; LINSERT {l} AFTER {e} {e}; LTRIM {l} {i} {i}; LRANGE {l} {i} {i}; LINDEX {l} {i}
    LMOVE {l} {l} {end} {end}; RPOPLPUSH {l} {l}; LMPOP 2 {l} {l} {end} COUNT {i}; LPOS {l} {e} RANK {i}
    SADD {s} {e} {e} {e}; SADD {s} {i}; SREM {s} {e} {e}; SMOVE {s} {s} {e}; SMISMEMBER {s} {e} {e}
    S{op}STORE {s} {s} {s}; SINTERCARD 2 {s} {s} LIMIT {i}; SPOP {s} 99; SORT {s} BY none LIMIT {i} 1 STORE {l}
    ZADD {z} {flags} {f} {e} {f} {e}; ZADD {z} {f} {e} {f} {e}; ZADD {z} {flags} INCR {f} {e}
    ZINCRBY {z} {f} {e}; ZREM {z} {e} {e}; ZPOP{side} {z} {i}; ZMPOP 2 {z} {z} {side}; ZRANK {z} {e}
    ZREMRANGEBYRANK {z} {i} {i}; ZREMRANGEBYSCORE {z} {b} {b}; ZRANGE {z} {i} {i} WITHSCORES
    ZRANGESTORE {z} {z} {b} {b} BYSCORE; Z{op}STORE {z} 2 {z} {z}; ZUNION 2 {z} {z} AGGREGATE {side}
"""
BLOCKING = """
    BLPOP {l} {l} 0; BRPOP {l} 0; BLMOVE {l} {l} {end} {end} 0; BRPOPLPUSH {l} {l} 0
    BLMPOP 0 1 {l} {end} COUNT {i}; BZPOP{side} {z} {z} 0; BZMPOP 0 1 {z} {side} COUNT {i}
"""
NOT_COMPARABLE = """
    SPOP {s}; SPOP {s} {i}; SORT {l} BY {h}*->f ALPHA STORE {l}; GEOADD {z} {i} {i} {e}
    GEOSEARCHSTORE {z} {z} FROMLONLAT 0 0 BYRADIUS 300 km COUNT 2
"""


def random_commands(seed, count, *tables):
    rng = random.Random(seed)
    templates = [part for table in tables for part in re.split(r"[;\n]", table) if part.strip()]
    for _ in range(count):
        line = re.sub(r"{(\w+)}", lambda word: rng.choice(CHOICES[word[1]]), rng.choice(templates))
        yield [word.strip("'") for word in line.split()]


@pytest.mark.parametrize("protocol", [2, 3])
def test_replies_events_and_data_equal_those_of_redis(lab, protocol):
    servers = [start("notify-keyspace-events KA") for start in (lab.node, lab.redis)]
    subscribers = [server.client() for server in servers]
    for subscriber in subscribers:
        subscriber("PSUBSCRIBE", "*")
    same = Comparison(*(server.client(protocol) for server in servers))
    for command in random_commands(protocol, 3000, COMMANDS, BLOCKING):
        if command[0].startswith("B"):
            same("MULTI", command, "EXEC")
        else:
            (same.unordered if command[0] == "SPOP" else same)(command)
        ours, theirs = (subscriber.read_pending() for subscriber in subscribers)
        assert ours == theirs, command
    same("DEBUG DIGEST")


def test_replicas_of_both_kinds_end_with_the_same_data(lab, node, client):
    replicas = [start(following(node)) for start in (lab.node, lab.redis)]
    for replica in replicas:
        replica.wait_caught_up(node)
    for seed in range(40):
        client.pipeline([["MULTI"], *random_commands(seed, 50, COMMANDS, BLOCKING, NOT_COMPARABLE), ["EXEC"]])
        for replica in replicas:
            replica.wait_caught_up(node)
            assert replica.digest() == node.digest(), f"{replica}, seed {seed}"
    assert node.info("stats")["sync_full"] == "2"


def test_each_element_counts_towards_the_save_rules(node, oracle):
    same = Comparison(node.client(), oracle.client())
    for command in random_commands(5, 1000, COMMANDS):
        same.unordered(command)
        ours, theirs = (c.info("persistence") for c in (same.baton, same.redis))
        assert ours["rdb_changes_since_last_save"] == theirs["rdb_changes_since_last_save"], command


def test_only_a_change_breaks_a_watch(node, oracle):
    same, other = (Comparison(node.client(), oracle.client()) for _ in range(2))
    for command in random_commands(4, 1500, COMMANDS):
        same("WATCH h1 h2 l1 l2 s1 s2 s3 z1 z2 z3")
        other(command, normalize=lambda reply: isinstance(reply, ReplyError))
        same("MULTI", ["ECHO", " ".join(command)], "EXEC")
