"""The hash commands, compared with Redis."""

import pytest


def test_fields_are_set_read_and_deleted(same):
    same(
        "HSET h b 1 a 02 c ''",
        "HSET h a x d -9223372036854775808",
        "HMSET h e 5",
        "HSETNX h e 6",
        "HSETNX h f 6",
        "HSET h odd 1 more",
        "HMSET h odd 1 more",
        *(f"{name} {key}" for name in ("HGETALL", "HKEYS", "HVALS", "HLEN") for key in "hx"),
        *(f"{name} {key} {field}" for name in ("HGET", "HEXISTS", "HSTRLEN") for key in "hx" for field in "acdz"),
        "HMGET h a z b",
        "HMGET x a b",
        "HDEL h a a z",
        "HDEL x a",
        "HDEL h b c d e f",
        "EXISTS h x",
    )


def test_increments(same):
    same(
        "HINCRBY h n 9223372036854775806",
        "HINCRBY h n 1",
        "HINCRBY h n 1",
        "HINCRBY h n 1.5",
        "HSET h text ' 1' big 1e4932",
        "HINCRBY h text 1",
        *(f"HINCRBYFLOAT h f {by}" for by in ("0.1", "0.2", "-0.3", "1000", "1.8", "5e-18", "0x1p4", "1e30")),
        "HINCRBYFLOAT h n 0.5",
        "HINCRBYFLOAT h f nan",
        "HINCRBYFLOAT h text 1",
        "HINCRBYFLOAT h big 1e4932",
        "HINCRBYFLOAT h big 1",
        "HINCRBY fresh f x",
        "HINCRBYFLOAT fresh f x",
        "EXISTS fresh",
    )


def test_an_infinite_increment_creates_no_key(client):
    assert str(client.reply("HINCRBYFLOAT", "h", "f", "inf")) == "ERR value is NaN or Infinity"
    assert client("EXISTS", "h") == 0


def test_random_fields_have_the_shape_of_redis(same):
    same("HSET h f v")
    for key in "hx":
        for options in ("", "0", "1", "5", "-3", "2 WITHVALUES", "-2 withvalues", "x", "1 junk"):
            same(f"HRANDFIELD {key} {options}")
    same("HRANDFIELD h -9223372036854775807 WITHVALUES", "HRANDFIELD h -9223372036854775808")


@pytest.mark.parametrize("size", [20, 2000])
def test_random_fields_are_distinct_unless_the_count_is_negative(client, size):
    client("HSET", "h", *(part for n in range(size) for part in (n, -n - 1)))
    for count in (2, size // 4, size - 1, size + 1, -2 * size):
        reply = [int(part) for part in client("HRANDFIELD", "h", count, "WITHVALUES")]
        fields = reply[::2]
        assert reply[1::2] == [-field - 1 for field in fields]
        assert len(fields) == (min(count, size) if count > 0 else -count)
        assert len(set(fields)) == len(fields) if count > 0 else len(set(fields)) > size // 2


def test_a_small_hash_is_scanned_whole(same):
    same("HSET h ab 1 b 2 ac 3")
    for key in "hx":
        for options in ("0", "7 COUNT 1", "0 MATCH a*", "x", "0 COUNT 0", "0 MATCH", "0 TYPE hash"):
            same(f"HSCAN {key} {options}")


def test_a_scan_finds_all_fields_of_a_growing_hash(client):
    client("HSET", "h", *(part for n in range(1000) for part in (f"old{n}", n)))
    found, cursor, added = {}, 0, 0
    while cursor != b"0":
        cursor, page = client("HSCAN", "h", cursor, "MATCH", "old*", "COUNT", 100)
        found.update(zip(page[::2], page[1::2]))
        added += client("HSET", "h", *(part for n in range(50) for part in (added + n, "")))
    assert found == {b"old%d" % n: b"%d" % n for n in range(1000)}
