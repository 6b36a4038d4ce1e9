"""Bitmaps, BITFIELD and LCS answer as Redis does."""

import random

from harness.replication import following

WIDTHS = ["u1", "u7", "u8", "u33", "u63", "i1", "i5", "i8", "i32", "i63", "i64"]
NUMBERS = [0, 1, -1, 127, 128, -129, 255, 2**31, 2**62, -(2**62), 2**63 - 1, -(2**63)]


def test_setbit_grows_the_string_and_keeps_its_deadline(same):
    same("GETBIT k 5", "SETBIT k 7 1", "SETBIT k 7 1", "SETBIT k 100 0", "GET k", "GETBIT k 7")
    same("PEXPIREAT k 99999999999999", "SETBIT k 99999 1", "PEXPIRETIME k", "GET k")
    same("SET n 12", "SETBIT n 6 1", "GET n", "GETBIT n 4294967295", "INCR n")


def test_bad_arguments_and_wrong_types(same):
    same("RPUSH list a", "SET s abc")
    for key in ["list", "s", "missing"]:
        for command in [
            "SETBIT {} -1 1",
            "SETBIT {} 4294967296 1",
            "SETBIT {} 1 2",
            "SETBIT {} x 1",
            "GETBIT {} #1",
            "GETBIT {} 0",
            "BITCOUNT {} 0",
            "BITCOUNT {} a 1",
            "BITCOUNT {} 0 1 WORD",
            "BITCOUNT {} 0 1 BIT BIT",
            "BITPOS {} 2",
            "BITPOS {} x",
            "BITPOS {} 0",
            "BITPOS {} 1 0 x",
            "BITPOS {} 1 0 x WORD",
            "BITPOS {} 1 0 1 BIT BIT",
            "BITOP NAND out {}",
            "BITOP NOT out {} s",
            "BITOP OR out s {}",
            "BITFIELD {}",
            "BITFIELD {} GET u64 0",
            "BITFIELD {} GET i0 0",
            "BITFIELD {} GET x8 0",
            "BITFIELD {} GET u8",
            "BITFIELD {} GET u8 #-1",
            "BITFIELD {} SET u8 0 x",
            "BITFIELD {} SET u8 0 1 OVERFLOW MAYBE",
            "BITFIELD_RO {} GET u8 0",
            "BITFIELD_RO {} INCRBY u8 0 1",
            "LCS s {}",
            "LCS s {} LEN IDX",
            "LCS s {} MINMATCHLEN x",
            "LCS s {} MINMATCHLEN",
        ]:
            same(command.format(key))
    same("EXISTS missing", "GET s")


def test_counting_and_searching_in_ranges(same):
    rng = random.Random(1)
    for _ in range(40):
        runs = [rng.choice([b"\0", b"\xff", rng.randbytes(1)]) * rng.randrange(12) for _ in "abc"]
        same(["SET", "k", b"".join(runs)], "BITCOUNT k", "BITPOS k 0", "BITPOS k 1")
        for unit, reach in [("", 30), ("BYTE", 30), ("BIT", 240)] * 3:
            start, end = rng.randint(-reach, reach), rng.randint(-reach, reach)
            bit = rng.randrange(2)
            same(
                f"BITCOUNT k {start} {end} {unit}",
                f"BITPOS k {bit} {start}",
                f"BITPOS k {bit} {start} {end} {unit}",
            )
    same(f"BITCOUNT k {-(2**63)} {2**63 - 1} BIT", f"BITPOS k 1 {2**63 - 1}")


def test_bitop_pads_with_zeros_and_replaces_the_target(same):
    rng = random.Random(2)
    same(*(["SET", f"k{size}", rng.randbytes(size)] for size in [0, 3, 70, 200]))
    for sources in ["k3", "k3 k200 k70", "k200 missing", "k0 missing", "out k70"]:
        for operation in ["AND", "or", "XOR", "NOT"]:
            same("SET out old PXAT 99999999999999", f"BITOP {operation} out {sources}")
            same("GET out", "PEXPIRETIME out")


def test_bitfield_with_every_kind_of_overflow(same):
    rng = random.Random(3)
    for _ in range(300):
        words = []
        for _ in range(rng.randint(1, 4)):
            field = f"{rng.choice(WIDTHS)} {rng.choice(['', '#'])}{rng.randrange(12)}"
            change = f"{rng.choice(['SET', 'INCRBY'])} {field} {rng.choice(NUMBERS)}"
            overflow = f"OVERFLOW {rng.choice(['WRAP', 'SAT', 'FAIL'])}"
            words.append(rng.choice([f"GET {field}", change, f"{overflow} {change}"]))
        same(f"BITFIELD k {' '.join(words)}", "GET k")


def test_a_write_that_changes_no_bit_does_not_abort_a_transaction(node):
    watcher = node.client()
    node("SETBIT", "k", 3, 1)
    watcher("WATCH", "k")
    node("SETBIT", "k", 3, 1)
    node("BITFIELD", "k", "SET", "u1", 3, 1)
    assert watcher.pipeline([["MULTI"], ["PING"], ["EXEC"]])[-1] == ["PONG"]


def test_a_bitfield_that_only_grows_the_string_reaches_the_replica(lab, node):
    replica = lab.redis(following(node))
    replica.wait_caught_up(node)
    assert node("BITFIELD", "k", "OVERFLOW", "FAIL", "SET", "u2", 40, 9) == [None]
    node("SETBIT", "b", 9, 1)
    node("BITOP", "XOR", "x", "k", "b")
    replica.wait_caught_up(node)
    assert replica.digest() == node.digest()


def test_lcs(same):
    rng = random.Random(4)
    for _ in range(30):
        same(*(["SET", key, "".join(rng.choices("abc", k=rng.randrange(25)))] for key in "ab"))
        same("LCS a b", "LCS a b LEN", "LCS a b IDX", "LCS b a IDX MINMATCHLEN 2 WITHMATCHLEN")


def test_lcs_refuses_a_table_larger_than_a_value_may_be(client):
    client("SET", "a", "x" * 20_000)
    assert "exceeds proto-max-bulk-len" in str(client.reply("LCS", "a", "a"))
