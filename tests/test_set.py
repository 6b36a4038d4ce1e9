"""The set commands, compared with Redis."""

import itertools
from collections import Counter

import pytest


def test_members_are_added_tested_and_removed(same):
    same("SADD s 300 -1 5 5 70000", "SMEMBERS s", "SSCAN s 0", "SSCAN s 0 MATCH *0", "SADD s 5 05 a")
    for key in "sx":
        same(f"SCARD {key}", f"SISMEMBER {key} 05", f"SMISMEMBER {key} a 005 5", f"SREM {key} a a z")
        same.unordered(f"SMEMBERS {key}")
    same("SREM s 300 -1 5 05 70000", "EXISTS s")


def test_moves(same):
    same("SADD s a b", "SADD t b", "SET text v")
    same("SMOVE s text a", "SMOVE x text a", "SMOVE text s a", "SMOVE s s a", "SMOVE s s z")
    same("SMOVE s new z", "EXISTS new", "SMOVE s new a", "SMOVE s t b", "EXISTS s", "SCARD t")


@pytest.mark.parametrize("operation", ["SINTER", "SUNION", "SDIFF"])
def test_algebra(same, operation):
    same("SADD ints 1 2 3 700", "SADD words 2 3 a b", ["SADD", "large", "a", *range(2, 600)], "SET text v")
    for keys in itertools.product(["ints", "words", "large", "missing", "text"], repeat=2):
        same("SET out old PXAT 99999999999999", [f"{operation}STORE", "out", *keys], "PEXPIRETIME out")
        same.unordered([operation, *keys], "SMEMBERS out")
    same(f"{operation}STORE large large ints words")
    same.unordered("SMEMBERS large")


def test_the_size_of_an_intersection(same):
    same("SADD s 1 2 3 4", "SADD t 2 3 4 5")
    for rest in ("2 s t", "1 s LIMIT 2", "2 s t LIMIT 0", "2 s x", "0 s", "3 s t", "1 s t", "1 s LIMIT -1"):
        same(f"SINTERCARD {rest}")


def test_random_members_have_the_shape_of_redis(same):
    for options in ("", "0", "1", "5", "-3", "x", "1 1"):
        same("SADD s m", f"SRANDMEMBER s {options}", f"SPOP s {options}", "EXISTS s")
        same(f"SRANDMEMBER x {options}", f"SPOP x {options}")


@pytest.mark.parametrize("members", [range(30), [f"m{n}" for n in range(30)], range(3000)])
def test_pops_take_each_member_once(client, members):
    client("SADD", "s", *members)
    popped = [client("SPOP", "s")]
    for count in (2, len(members) // 2, len(members)):
        popped += client("SPOP", "s", count)
        assert client("SCARD", "s") == len(members) - len(popped)
    assert sorted(popped) == sorted(str(member).encode() for member in members)


@pytest.mark.parametrize("prefix", ["", "m", "m" * 70])
def test_random_members_are_picked_evenly(client, prefix):
    client("SADD", "s", *(f"{prefix}{n}" for n in range(10)))
    repeated = Counter(client("SRANDMEMBER", "s", -6000))
    distinct = Counter(itertools.chain(*client.pipeline([("SRANDMEMBER", "s", 6)] * 1000)))
    for counts in (repeated, distinct):
        assert len(counts) == 10
        assert all(400 < count < 800 for count in counts.values())
