"""The list commands, compared with Redis."""

import pytest

from harness import NULL_ARRAY

INDEXES = (-9223372036854775808, -6, -5, -1, 0, 2, 4, 5, 9223372036854775807)


def test_pushes_and_pops(same):
    same("LPUSHX l a", "RPUSHX l a", "LPUSH l c b a", "RPUSH l 1 02 -3", "LPUSHX l x", "RPUSHX l y z")
    for key in "lx":
        for count in ("", "0", "2", "-1", "x", "1 1"):
            same(f"LPOP {key} {count}", f"RPOP {key} {count}", f"LLEN {key}")
    same("RPOP l 100", "EXISTS l")


def test_indexes_and_ranges(same):
    for start in INDEXES:
        for stop in INDEXES:
            same("DEL l", "RPUSH l a b c d e", f"LRANGE l {start} {stop}")
            same(f"LTRIM l {start} {stop}", "LRANGE l 0 -1", "EXISTS l")
    same("DEL l", "RPUSH l a b c d e")
    for index in (*INDEXES[1:], "x"):
        same(f"LINDEX l {index}", f"LSET l {index} new{index}", f"LINDEX x {index}", f"LSET x {index} v")
    same("LRANGE l 0 -1", "LRANGE x 0 x", "LTRIM x 0 1")


def test_searches(same):
    same("RPUSH l a 1 b 1 c 1 1 a")
    for options in (
        *("", "RANK 2", "RANK -1", "RANK 9", "RANK 0", "RANK", "COUNT 0", "COUNT 2 RANK -2"),
        *("COUNT -1", "COUNT x", "MAXLEN 1", "MAXLEN 4 COUNT 0", "MAXLEN 2 RANK -1", "MAXLEN -1"),
    ):
        same(f"LPOS l 1 {options}", f"LPOS l z {options}", f"LPOS x 1 {options}")
    same("LINSERT l BEFORE a 0", "LINSERT l after c d", "LINSERT l AFTER z y", "LINSERT l NEAR a b")
    same("LINSERT x AFTER a b", "LREM x 0 a", "LREM l x a")
    for count, element in ((1, "a"), (-2, 1), (0, "z"), (0, 1)):
        same(f"LREM l {count} {element}", "LRANGE l 0 -1")


def test_moves(same):
    same("RPUSH l a b c d e f", "SET text v", "RPUSH one only", "PEXPIREAT one 99999999999999")
    for ends in ("LEFT LEFT", "LEFT RIGHT", "right left", "RIGHT RIGHT", "UP LEFT"):
        same(f"LMOVE l m {ends}", f"BLMOVE l l {ends} 0", "LRANGE l 0 -1", "LRANGE m 0 -1")
    same("RPOPLPUSH l text", "RPOPLPUSH x text", "RPOPLPUSH one one", "PEXPIRETIME one")
    same("RPOPLPUSH l m", "BRPOPLPUSH l m 0", "EXISTS l", "BRPOPLPUSH l m 0.01")


def test_pops_from_the_first_of_several_keys(same):
    same("RPUSH l a b c d e f g h i", "SET text v")
    for rest in (
        *("2 x l LEFT", "2 l text RIGHT COUNT 2", "2 text l LEFT", "0 l LEFT", "x l LEFT"),
        *("2 l LEFT", "1 l UP", "1 l LEFT COUNT 0", "1 l LEFT COUNT 1 COUNT 1", "1 x LEFT"),
    ):
        same(f"LMPOP {rest}", f"BLMPOP 0.01 {rest}")
    same("BLPOP x l 0", "BRPOP l text 0", "BLPOP text l 0", "BLPOP x 0.01", "BLPOP l -1", "BLPOP l x")


def test_blocking_commands_do_not_block_in_a_transaction(same):
    same("MULTI", "BLPOP x 0", "BLMOVE x y LEFT LEFT 0", "BLMPOP 0 1 x LEFT", "BZPOPMIN x 0", "EXEC")


def test_a_long_list_with_elements_of_all_sizes(same):
    elements = [b"x" * (n * n % 9001) if n % 50 == 0 else n for n in range(5000)]
    same(["RPUSH", "l", *elements], "LINSERT l AFTER 2501 mid", ["LSET", "l", 1234, b"y" * 20000])
    same("LREM l 0 ''", "LTRIM l 700 -900", "LPOP l 600", "RPOP l 600", "LRANGE l 0 -1")


def test_waiters_are_served_in_the_order_they_came(node, client):
    first = node.blocked_client("BLPOP", "other", "l", 0)
    second = node.blocked_client("BLMPOP", 0, 1, "l", "RIGHT", "COUNT", 2)
    third = node.blocked_client("BRPOP", "l", 0)
    assert client("RPUSH", "l", "a", "b", "c") == 3
    assert (first.read(), second.read()) == ([b"l", b"a"], [b"l", [b"c", b"b"]])
    assert node.info("clients")["blocked_clients"] == "1"
    client("RPUSH", "l", "d")
    assert third.read() == [b"l", b"d"]


def test_a_move_wakes_those_who_wait_on_its_destination(node, client):
    popper = node.blocked_client("BLPOP", "end", 0)
    mover = node.blocked_client("BLMOVE", "start", "end", "LEFT", "LEFT", 0)
    client("RPUSH", "start", "job")
    assert (mover.read(), popper.read()) == (b"job", [b"end", b"job"])
    assert client("DBSIZE") == 0


@pytest.mark.parametrize("command", [("SET", "l", "v"), ("ZADD", "l", 1, "m")])
def test_a_key_of_another_type_wakes_no_one(node, client, command):
    waiter = node.blocked_client("BLPOP", "l", 0)
    client(*command)
    client("DEL", "l")
    client("RPUSH", "l", "a")
    assert waiter.read() == [b"l", b"a"]


def test_a_key_count_beyond_the_arguments_is_refused(client):
    assert str(client.reply("LMPOP", 2**63 - 1, "l", "LEFT")) == "ERR syntax error"
    assert client("LMPOP", 1, "l", "LEFT") is NULL_ARRAY


def test_a_move_breaks_a_watch_only_once_it_happens(node, client):
    mover = node.blocked_client("BRPOPLPUSH", "start", "end", 0)
    client("WATCH", "end")
    assert client.pipeline([["MULTI"], ["EXEC"]])[-1] == []
    client("WATCH", "end")
    node("RPUSH", "start", "job")
    assert mover.read() == b"job"
    assert client.pipeline([["MULTI"], ["EXEC"]])[-1] is NULL_ARRAY
