"""CLIENT, and the commands that show what a node is doing."""

import re

from harness import NULL_ARRAY, wait_for


def fields(line):
    return dict(field.split("=", 1) for field in line.decode().split())


def test_a_client_is_listed_with_its_state(node, client):
    client.pipeline([["CLIENT", "SETNAME", "app"], ["CLIENT", "SETINFO", "lib-name", "x"], ["SELECT", 3]])
    own = fields(client("CLIENT", "INFO"))
    client.pipeline([["MULTI"], ["PING"]])
    listed = fields(node("CLIENT", "LIST", "ID", own["id"]))
    assert {"name": "app", "lib-name": "x", "db": "3", "flags": "x", "multi": "1", "cmd": "ping"}.items() <= listed.items()


def test_argument_errors(same):
    same(*(f"CLIENT {rest}" for rest in [
        "SETNAME 'a b'", "LIST TYPE nope", "LIST ID x", "LIST x", "KILL 127.0.0.1:1", "KILL ID 0", "KILL ID 999",
        "KILL TYPE nope", "KILL USER nope", "KILL SKIPME maybe", "PAUSE x", "PAUSE -1", "PAUSE 1 SOME",
        "UNBLOCK 999", "UNBLOCK 1 WHY", "REPLY MAYBE", "NO-EVICT ON", "NO-EVICT MAYBE",
    ]))


def test_kill(node, client):
    victim = node.client()
    victim("SUBSCRIBE", "news")
    assert client("CLIENT", "KILL", "TYPE", "pubsub") == 1
    assert client("PUBLISH", "news", "x") == 0
    assert victim.read_until_closed() == b""
    assert client("CLIENT", "KILL", "ID", client("CLIENT", "ID"), "SKIPME", "no") == 1
    assert client.read_until_closed() == b""


def test_replies_can_be_turned_off(client):
    for command in ["CLIENT REPLY OFF", "INCR n", "CLIENT REPLY ON", "CLIENT REPLY SKIP", "INCR n", "INCR n"]:
        client.send(*command.split())
    assert [client.read(), client.read()] == ["OK", 3]


def test_a_blocked_client_can_be_released_or_leave(node, client):
    waiter = node.client()
    waiter_id = waiter("CLIENT", "ID")
    for reason, is_right in [("TIMEOUT", lambda it: it is NULL_ARRAY), ("ERROR", lambda it: it.code == "UNBLOCKED")]:
        waiter.send("BLPOP", "jobs", 0)
        wait_for("it to block", lambda: client("CLIENT", "UNBLOCK", waiter_id, reason))
        assert is_right(waiter.read())
    waiter.send("BLPOP", "jobs", 0)
    wait_for("it to block", lambda: client.info("clients")["blocked_clients"] == "1")
    waiter.close()
    wait_for("it to leave", lambda: client.info("clients")["blocked_clients"] == "0")
    assert client.pipeline([["RPUSH", "jobs", "x"], ["LLEN", "jobs"]]) == [1, 1]


def test_monitor_and_slowlog_show_commands_without_secrets(node, client):
    monitor = node.client()
    monitor("MONITOR")
    client("CONFIG", "SET", "slowlog-log-slower-than", 0, "masterauth", "hidden")
    client.reply("AUTH", "hidden")
    client.reply("HELLO", 2, "AUTH", "someone", "hidden")
    client("SET", "k", b"a\n" + b"x" * 200)
    lines = [monitor.read() for _ in range(3)]
    assert re.fullmatch(r'\d+\.\d{6} \[0 127\.0\.0\.1:\d+\] "SET" "k" "a\\nx{200}"', lines[2])
    log = client("SLOWLOG", "GET", -1)
    assert log[0][3] == [b"SET", b"k", b"a\n" + b"x" * 126 + b"... (74 more bytes)"]
    assert len(log) == 4
    assert "hidden" not in repr([lines, log])


def test_info_counts_commands_and_errors(client):
    client("CONFIG", "RESETSTAT")
    client.pipeline([["SET", "k", "v"], ["GET", "k"], ["GET", "none"], ["GET"], ["INCR", "k"]])
    info = client.info("everything")
    assert re.fullmatch(r"calls=2,.*,rejected_calls=1,failed_calls=0", info["cmdstat_get"])
    assert info["cmdstat_incr"].endswith("failed_calls=1")
    assert (info["errorstat_ERR"], info["keyspace_hits"], info["keyspace_misses"]) == ("count=2", "1", "1")
    assert info["db0"] == "keys=1,expires=0,avg_ttl=0"
    assert "cmdstat_get" not in client.info()


def test_lolwut_names_the_versions(client):
    info = client.info("server")
    expected = f"Baton ver. {info['baton_version']}, as Redis ver. {info['redis_version']}\n"
    assert client("LOLWUT") == expected.encode()
