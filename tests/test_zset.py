"""The sorted set commands, compared with Redis.

Scores here are exact in binary, since Redis 7.0 prints others with more digits than 7.2 does.
"""

import itertools

import pytest

from harness import NULL_ARRAY

LONG = "x" * 70
"""A member that is too long for a packed sorted set."""


def test_adding_with_every_combination_of_flags(same):
    flags = ["NX", "XX", "GT", "LT", "CH", "INCR"]
    for chosen in itertools.chain(*(itertools.combinations(flags, n) for n in range(4))):
        same("DEL z x", "ZADD z 1 a 2 b 3 c")
        for pairs in ("5 a", "-5 b", "0 c", "1 new", "1 a 9 b 4 d 6 d"):
            same(f"ZADD z {' '.join(chosen)} {pairs}")
        same("ZRANGE z 0 -1 WITHSCORES", f"ZADD x {' '.join(chosen)} 1 a", "EXISTS x")


def test_bad_scores_change_nothing(same):
    same("ZADD z 1 a nan b", "ZADD z 1 a 2", "ZADD z NX CH", "ZADD z '' a", "ZADD z 1e999 a", "EXISTS z")
    same("ZINCRBY z inf a", "ZINCRBY z -inf a", "ZINCRBY z x a", "ZINCRBY z 0.5 b", "ZMSCORE z a b c")
    same("ZADD z 0x1.8p1 hex", "ZADD z 0x1p2000 hex", "ZADD z 1e-999 hex", "ZSCORE z hex")


@pytest.mark.parametrize("last", ["x", LONG])
def test_ranges_by_rank_and_score(same, last):
    same(f"ZADD z -inf a 1 b 1 c 2.5 d 4 e inf {last}")
    bounds = ["-inf", "(-inf", "1", "(1", "2.5", "-2", "0", "+inf", "(inf", "''", "(", "' 1'", "0x2", "nan", "x"]
    for low, high in itertools.product(bounds, repeat=2):
        same(f"ZRANGEBYSCORE z {low} {high} WITHSCORES", f"ZCOUNT z {low} {high}")
        same(f"ZREVRANGE z {low} {high}", f"ZRANGE z {low} {high} BYSCORE REV LIMIT 1 2")
    for member in ("a", "c", last, "none"):
        same(*(f"{name} {key} {member}" for name in ("ZRANK", "ZREVRANK", "ZSCORE") for key in "zy"))
    same("ZREMRANGEBYSCORE z (1 2.5", "ZREMRANGEBYRANK z -1 9", "ZREM z a none", "ZCARD z")
    same("ZRANGE z 0 -1 WITHSCORES", "ZREMRANGEBYRANK z 0 -1", "EXISTS z")


@pytest.mark.parametrize("last", ["x", LONG])
def test_ranges_by_member(same, last):
    same(f"ZADD z 0 '' 0 10 0 9 0 a 0 ab 0 {last}")
    for low, high in itertools.product(["-", "+", "[", "(", "[9", "(9", "[aa", "a", "+a"], repeat=2):
        same(f"ZRANGEBYLEX z {low} {high}", f"ZLEXCOUNT z {low} {high}")
        same(f"ZREVRANGEBYLEX z {low} {high} LIMIT 1 -1")
    same("ZREMRANGEBYLEX z (10 [a", "ZRANGE z - + BYLEX")


def test_range_options(same):
    same("ZADD z 1 a 2 b 3 c 4 d")
    for options in (
        *("", "REV", "REV REV", "BYSCORE BYLEX", "WITHSCORES", "BYLEX WITHSCORES", "LIMIT 1 1"),
        *("LIMIT 1 -1", "BYSCORE LIMIT -1 2", "BYSCORE LIMIT 0 0", "BYSCORE LIMIT 9 1", "LIMIT 1"),
    ):
        for name in ("ZRANGE", "ZREVRANGE", "ZRANGEBYSCORE", "ZREVRANGEBYSCORE", "ZRANGESTORE out"):
            same(f"{name} z 1 3 {options}", "ZRANGE out 0 -1 WITHSCORES", f"{name} x 1 3 {options}")


def test_a_rank_with_its_score(client):
    client("ZADD", "z", 0.1, "a", 1e21, "b")
    assert client("ZRANK", "z", "a", "WITHSCORE") == [0, b"0.1"]
    assert client("ZREVRANK", "z", "b", "withscore") == [0, b"1e+21"]
    assert client("ZRANK", "z", "c", "WITHSCORE") is NULL_ARRAY
    assert str(client.reply("ZRANK", "z", "a", "WITHSCORES")) == "ERR syntax error"


@pytest.mark.parametrize("operation", ["ZUNION", "ZINTER", "ZDIFF"])
def test_algebra(same, operation):
    same("ZADD y 1 a 2 b inf c", "ZADD z 4 b -inf c 8 d 1 e", "SADD s a b", "SET text v")
    for keys in ("1 y", "2 y z", "2 z s", "2 y y", "2 x y", "2 y text", "3 z y s", "0 y", "9 y"):
        for options in ("", "WEIGHTS 2 0.5", "WEIGHTS 1 x", "AGGREGATE MIN", "aggregate max", "AGGREGATE x"):
            same(f"{operation} {keys} {options} WITHSCORES", f"{operation}STORE out {keys} {options}")
            same("ZRANGE out 0 -1 WITHSCORES")
        same(f"ZINTERCARD {keys}", f"ZINTERCARD {keys} LIMIT 1", f"ZINTERCARD {keys} LIMIT -1")
    same(f"{operation} 2 y z", f"{operation}STORE out 1 y WITHSCORES", f"{operation} 1 y WEIGHTS 0 WITHSCORES")


def test_pops(same):
    same(["ZADD", "z", *(part for n in range(20) for part in (n, f"m{n}"))], "SET text v")
    for key in ("z", "x", "text"):
        for count in ("", "0", "1", "2", "-1", "1 1"):
            same(f"ZPOPMIN {key} {count}", f"ZPOPMAX {key} {count}")
    same("BZPOPMIN x z 0", "BZPOPMAX z text 0", "BZPOPMIN x 0.01", "BZPOPMIN text z 0")
    for rest in ("2 x z MIN", "1 z max COUNT 2", "1 z LEFT", "0 z MIN", "1 z MIN COUNT 0", "1 z MIN COUNT 99"):
        same(f"ZMPOP {rest}", f"BZMPOP 0.01 {rest}")


def test_a_waiter_gets_the_lowest_of_all_that_one_command_added(node, client):
    waiter = node.blocked_client("BZPOPMIN", "z", 0)
    client("ZADD", "z", 2, "b", 1, "a")
    assert waiter.read() == [b"z", b"a", b"1"]


def test_random_members_and_scans(same):
    same("ZADD z 1.5 m")
    for options in ("", "0", "5", "-3", "2 WITHSCORES", "-2 withscores", "x", "1 junk"):
        same(f"ZRANDMEMBER z {options}", f"ZRANDMEMBER x {options}")
    same("ZADD z -inf n 7 mm", "ZSCAN z 0", "ZSCAN z 0 MATCH m*", "ZSCAN x 0", "ZSCAN z x")


def test_a_large_set_with_many_ties(same):
    same(["ZADD", "z", *(part for n in range(9000) for part in (n * 7919 % 500, f"m{n}"))])
    same(["ZADD", "z", "CH", *(part for n in range(0, 9000, 3) for part in (n % 50, f"m{n}"))])
    same("ZREMRANGEBYRANK z 1000 5000", "ZPOPMAX z 300", ["ZREM", "z", *(f"m{n}" for n in range(2000))])
    same("ZRANK z m8997", "ZCOUNT z 10 (400", "ZREVRANGEBYSCORE z 450 3 LIMIT 700 300", "ZRANGE z 0 -1")
