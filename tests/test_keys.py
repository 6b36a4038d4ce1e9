"""Commands for any key, databases, scanning and expiry."""

from harness import wait_for


def test_renaming_copying_and_moving(same):
    same(
        "SET a 1 EX 100", "SET b 2", "RPUSH l x y", "RENAME a a", "RENAMENX a a", "RENAME none x",
        "RENAMENX a b", "RENAME a b", "TTL b", "EXISTS a b b", "RENAME l b", "TYPE b", "TTL b",
        "COPY b b", "COPY b c", "COPY b c", "RPUSH c z", "LLEN b", "COPY c b REPLACE", "LLEN b",
        "COPY b b DB 1", "COPY b b DB 16", "COPY b b DB", "COPY none x", "MOVE b 1", "MOVE c 1",
        "MOVE b 0", "MOVE b x", "MOVE b 99", "TOUCH b c", "DBSIZE", "SELECT 1", "DBSIZE",
        "SWAPDB 0 1", "DBSIZE", "SWAPDB 0 16", "SWAPDB x 0", "SWAPDB 0 x", "SELECT 16", "SELECT x",
        "UNLINK b c", "FLUSHDB LATER", "FLUSHDB ASYNC", "DEBUG DIGEST", "FLUSHALL", "RANDOMKEY",
    )


def test_deadlines(same):
    conditions = ["", "NX", "XX", "GT", "LT", "NX XX", "GT LT", "XX GT", "NOW"]
    for before in ["DEL k", "SET k v", "SET k v EXAT 9000000000"]:
        for condition in conditions:
            for when in [1, 8000000000, 9000000000, 9500000000]:
                same(before, f"EXPIREAT k {when} {condition}", "PEXPIRETIME k")
    same(
        "SET k v", "EXPIRE k 9223372036854775807", "PEXPIRE k 9223372036854775807", "EXPIRE k x",
        "EXPIRE k -9223372036854775807", "PERSIST k", "EXPIRE k 100", "TTL k", "PERSIST k", "PTTL k",
        "PEXPIRE k -1", "TTL k",
    )


def test_object(same):
    same(
        "SET i 12345678", "SET s text", ["SET", "r", "x" * 45], "OBJECT ENCODING i", "OBJECT ENCODING s",
        "OBJECT ENCODING r", "OBJECT ENCODING none", "OBJECT REFCOUNT s", "OBJECT FREQ s", "OBJECT WHAT s",
        "CONFIG SET maxmemory-policy allkeys-lfu", "SET new v", "OBJECT FREQ new", "OBJECT IDLETIME new",
    )


def test_keys_and_scan_filter(same):
    same("MSET one 1 two 2 three 3", "RPUSH tally x", "SCAN x", "SCAN 0 COUNT 0", "SCAN 0 COUNT x", "SCAN 0 MATCH")
    same.unordered("KEYS *", "KEYS t[wh]*", "KEYS ???", "KEYS ''")
    same("SCAN 0 COUNT 99 MATCH t*", "SCAN 0 COUNT 99 TYPE list", normalize=lambda reply: sorted(reply[1]))


def test_a_scan_sees_every_key_while_the_keyspace_grows(client):
    client("DEBUG", "POPULATE", 3000, "old")
    seen, cursor, rounds = set(), 0, 0
    while True:
        cursor, keys = client("SCAN", cursor, "COUNT", 100)
        seen.update(keys)
        if cursor == b"0":
            break
        rounds += 1
        if rounds < 20:
            client("DEBUG", "POPULATE", 1000, f"new{rounds}")
    assert seen >= {b"old:%d" % n for n in range(3000)}


def test_keys_expire_without_being_read(client):
    client("SET", "lasting", "v", "EX", 1000)
    client.pipeline([("SET", n, "v", "PX", 1 + n % 50) for n in range(5000)])
    wait_for("expiry", lambda: client("DBSIZE") == 1)
    assert client.info("stats")["expired_keys"] == "5000"


def test_an_expired_key_is_gone_for_every_command(client):
    client("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    for command, reply in [
        (["GET", "k"], None), (["EXISTS", "k"], 0), (["DEL", "k"], 0), (["TTL", "k"], -2),
        (["KEYS", "*"], []), (["SCAN", 0], [b"0", []]), (["RANDOMKEY"], None), (["SETNX", "k", 1], 1),
        (["INCR", "k"], 1), (["APPEND", "k", "x"], 1), (["LPUSH", "k", "x"], 1), (["PERSIST", "k"], 0),
    ]:
        client("SET", "k", 41, "PXAT", 1)
        assert client(*command) == reply, command
        assert client("TTL", "k") < 0
