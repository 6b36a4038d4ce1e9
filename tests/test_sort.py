"""SORT and SORT_RO, compared with Redis."""

import itertools

import pytest

FILL = {
    "list": "RPUSH k 3 10 1 2.5 -7",
    "set": "SADD k 3 10 1 2 -7",
    "zset": "ZADD k 1 3 2 10 3 1 4 2.5 5 -7",
    "missing": "DEL k",
}


@pytest.mark.parametrize("kind", FILL)
def test_every_option(same, kind):
    same(FILL[kind], "MSET w_3 1 w_10 1 w_1 -2 w_-7 9", "HSET h_3 f c", "HSET h_1 f a", "HSET h_10 f b")
    orders = ["", "DESC", "ALPHA", "ALPHA DESC ASC", "BY w_*", "BY w_* DESC", "BY none", "BY none DESC"]
    limits = ["", "LIMIT 1 2", "LIMIT -1 -1", "LIMIT 9 1", "LIMIT 0 0", "LIMIT 3 99"]
    gets = ["", "GET h_*->f GET '#' GET w_* GET plain GET h_* GET w_*->f GET h_*->"]
    for options in map(" ".join, itertools.product(orders, limits, gets)):
        same(f"SORT_RO k {options}", f"SORT k {options} STORE out", "LRANGE out 0 -1")


def test_sorting_by_text_puts_missing_values_first(same):
    same("RPUSH k 1 2 3 4", "HSET h_3 f c", "HSET h_1 f d", "HSET h_2 f b")
    same("SORT k BY h_*->f ALPHA", "SORT k BY h_*->f ALPHA DESC")


def test_errors(same):
    same("RPUSH k 1 a", "SET text v", "RPUSH loose ' 2' '' 0x10 1e1")
    same("SORT k", "SORT k STORE text", "GET text", "SORT text", "SORT loose")
    same("SORT k LIMIT 1", "SORT k LIMIT a 1", "SORT k BY", "SORT_RO k ALPHA STORE out")
