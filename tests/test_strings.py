"""Strings and counters, against Debian's Redis."""

import itertools


def test_set_with_every_pair_of_options(same):
    options = ["", "NX", "XX", "GET", "KEEPTTL", "EX 100", "PX 100000", "EXAT 9999999999", "EX"]
    options += ["EX 0", "PX x", "EX 9223372036854775807", "PERSIST"]
    for first, second in itertools.product(options, repeat=2):
        for before in ["DEL k", "SET k old EX 500"]:
            same(before, f"SET k new {first} {second}", "GET k", "TTL k" if "AT" not in first + second else "EXPIRETIME k",
                 normalize=lambda reply: round(reply, -1) if type(reply) is int and reply > 9 else reply)


def test_getting_and_changing(same):
    same(
        "SETNX a 1", "SETNX a 2", "GETSET a 3", "GETSET fresh 1", "GETDEL a", "GETDEL a",
        "SETEX a 100 v", "TTL a", "SETEX a 0 v", "PSETEX a -1 v", "SETEX a x v",
        "GETEX a", "GETEX a PERSIST", "TTL a", "GETEX a EX 50", "TTL a", "GETEX a EX 5 PERSIST",
        "GETEX a KEEPTTL", "GETEX missing EX 0", "GETEX a EX 0", "GETEX a PXAT 1", "EXISTS a",
        "MSET a 1 b 2 a 3", "MSET a 1 b", "MSETNX b 1 c 1", "MSETNX c 1 d 1", "MSETNX c",
        "MGET a b c missing", "STRLEN a", "STRLEN missing",
    )


def test_ranges(same):
    same("APPEND s ''", "EXISTS s", "APPEND s Hello", "APPEND s World")
    bounds = [-100, -10, -3, -1, 0, 3, 9, 10, 2**63 - 1, -(2**63)]
    same(*(["GETRANGE", key, a, b] for key in ("s", "missing") for a in bounds for b in bounds))
    same(
        "SETRANGE s 5 There", "SETRANGE s 12 !", "GET s", "SETRANGE s -1 x", "SETRANGE s 536870912 x",
        "SETRANGE none 5 ''", "EXISTS none", "SETRANGE s 9999999999 ''", "SUBSTR s 0 x",
        ["APPEND", "s", b"x" * 10_000], "GET s",
    )


def test_counters(same):
    same(
        "INCR n", "INCRBY n 41", "DECR n", "DECRBY n 50", "INCRBY n 1.5", "EXPIRE n 100", "INCR n", "TTL n",
        "SET n 9223372036854775807", "INCR n", "DECRBY n -9223372036854775808", "SET n ' 1'", "INCR n",
        "INCRBYFLOAT f 0.1", "INCRBYFLOAT f 0.2", "INCRBYFLOAT f 5e3", "INCRBYFLOAT f inf", "INCRBYFLOAT f x",
    )


def test_other_types_are_left_alone(same):
    same("RPUSH l a")
    same(
        "GET l", "GETSET l v", "GETDEL l", "GETEX l", "SET l v GET", "MGET l", "STRLEN l", "APPEND l v",
        "GETRANGE l 0 1", "SETRANGE l 0 v", "INCR l", "INCRBYFLOAT l 1", "SETNX l v", "TYPE l", "SET l v", "TYPE l",
    )
