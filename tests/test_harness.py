"""The harness can tell right from wrong. These tests run on Debian's Redis alone."""

import pytest

from harness import NULL_ARRAY, Client, Comparison, ReplyError, Set, canonical, wait_for


def test_the_client_keeps_reply_types_apart(oracle):
    resp2, resp3 = oracle.client(), oracle.client(3)
    assert resp2("SET", "k", "OK") == "OK"
    assert resp2("GET", "k") == b"OK"
    assert resp2("GET", "missing") is None
    assert resp2("LPOP", "missing", 1) is NULL_ARRAY
    assert resp2.reply("LPOP", "k").code == "WRONGTYPE"
    with pytest.raises(ReplyError, match="WRONGTYPE"):
        resp2("LPOP", "k")
    assert type(resp3("SMEMBERS", "missing")) is Set
    kinds = ["integer", "double", "bignum", "true", "string", "verbatim", "array", "set", "map"]
    assert len({canonical(resp3("DEBUG", "PROTOCOL", kind))[0] for kind in kinds}) == len(kinds)


def test_a_comparison_notices_values_and_types(lab):
    first, second = lab.redis(), lab.redis()
    same = Comparison(first.client(), second.client())
    assert same("SET k 'a b'", ["GET", "k"], "HSET h f v") == ["OK", b"a b", 1]
    second("SET", "k", "c")
    with pytest.raises(AssertionError, match="replies differ"):
        same("GET k")
    with pytest.raises(AssertionError, match="replies differ"):
        Comparison(first.client(2), second.client(3))("SMEMBERS missing")


def test_the_proxy_holds_cuts_and_heals(lab, oracle):
    proxy = lab.proxy(oracle)
    with Client(proxy.port) as client:
        proxy.hold(after_bytes=3)
        client.send("PING")
        assert client.read_bytes(3) == b"+PO"
        assert proxy.holding and not client.has_input(0.05)
        proxy.heal()
        assert client.read_line() == b"NG"
        proxy.cut()
        assert client.read_until_closed() == b""
    with Client(proxy.port) as client:
        assert client.read_until_closed() == b""
    proxy.heal()
    with Client(proxy.port) as client:
        assert client("PING") == "PONG"


def test_faults_reach_the_process(oracle):
    client = oracle.client()
    oracle.freeze()
    client.send("SET", "k", "v")
    assert not client.has_input(0.05)
    oracle.thaw()
    assert client.read() == "OK"
    oracle("SAVE")
    oracle.restart()
    assert oracle("GET", "k") == b"v"
    oracle.wipe()
    oracle.start()
    assert oracle("GET", "k") is None
    assert oracle.terminate() == 0
    with pytest.raises(AssertionError, match="ConnectionRefusedError"):
        wait_for("an answer", lambda: oracle("PING"), timeout=0.05)
