"""The MEMORY command, and freeing in the background."""

from harness import wait_for


def test_memory_stats_account_for_the_data(node):
    client = node.client(3)
    before = client("MEMORY", "STATS")
    client.pipeline(["SETRANGE", f"key:{n}", 1 << 20, "x"] for n in range(20))
    after = client("MEMORY", "STATS")
    assert after[b"keys.count"] == 20
    assert 19 << 20 < after[b"dataset.bytes"] - before[b"dataset.bytes"] < 50 << 20
    assert after[b"dataset.bytes"] + after[b"overhead.total"] == after[b"total.allocated"]
    assert b"jemalloc" in client("MEMORY", "MALLOC-STATS")


def test_purging_gives_freed_memory_back(client):
    def resident():
        return int(client.info("memory")["used_memory_rss"])

    client.pipeline(["SET", f"key:{n}", "x" * 10_000] for n in range(5000))
    full = resident()
    client("FLUSHALL")
    wait_for("the keys to be freed", lambda: client.info()["lazyfree_pending_objects"] == "0")
    assert client.info()["lazyfreed_objects"] == "5000"
    assert client("MEMORY", "PURGE") == "OK"
    assert resident() < full - (40 << 20)


def test_the_doctor_finds_a_client_that_hoards(node, client):
    assert b"Nothing else" in client("MEMORY", "DOCTOR")
    node.client().pipeline([["MULTI"], *[["SET", "key", "x" * (1 << 20)]] * 40])
    assert b"in clients' buffers" in client("MEMORY", "DOCTOR")
