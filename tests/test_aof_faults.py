"""What each fsync policy keeps through kills, power cuts, and disks that stall, fail or fill."""

import random
import resource

import pytest

from harness import encode, wait_for
from harness.disks import (
    Counting,
    SmallDisk,
    Syncs,
    aof_folder,
    aof_parts,
    wait_persistence,
    wait_rewritten,
)

AOF = "appendonly yes"
ALWAYS = "appendfsync always"
# More than the last block of a file has room for.
LARGE = "x" * 100_000


def watched(lab, *lines):
    node = lab.node(AOF, *lines, start=False)
    syncs = Syncs(node)
    node.start()
    return node, syncs


@pytest.mark.parametrize("policy", ["always", "everysec", "no"])
def test_no_acknowledged_write_is_lost_at_any_moment_of_a_rewrite(lab, policy):
    """Every policy outlives its process, and `always` a power cut too."""
    node, syncs = watched(lab, f"appendfsync {policy}")
    node("DEBUG", "POPULATE", 3000)
    rng, counting = random.Random(policy), Counting(node)
    for _ in range(8):
        with counting:
            for _ in range(rng.randint(1, 3)):
                node.client().reply("BGREWRITEAOF")
                counting.wait_progress(rng.randint(0, 40))
            if policy == "always":
                syncs.cut_power(rng)
            else:
                node.kill()
        node.start()
        counting.check(node)
        assert node("EXISTS", "key:0", "key:2999") == 2
    assert not list(aof_folder(node).glob("*draft*"))


def test_always_holds_replies_until_one_sync_has_covered_them_all(lab):
    node, syncs = watched(lab, ALWAYS)
    first, *others = [node.client() for _ in range(10)]
    reader = node.client()
    before = syncs.count()
    with syncs.stalling():
        first.send("INCR", "n")
        syncs.wait_stalled()
        for client in others:
            client.send("INCR", "n")
        reader.send("GET", "n")
        assert not first.has_input(0.3)
        assert not any(client.has_input() for client in [*others, reader])
        # The engine goes on all the while.
        node.client().send("BGSAVE")
        wait_for("a save to begin", lambda: list(node.folder.glob("dump.rdb.draft-*")))
    assert sorted(client.read() for client in [first, *others]) == list(range(1, 11))
    assert int(reader.read()) >= 1
    assert syncs.count() - before < 10


def test_always_holds_the_reply_of_a_woken_client(lab):
    node, syncs = watched(lab, ALWAYS)
    waiter = node.blocked_client("BLPOP", "list", 0)
    with syncs.stalling():
        node.client().send("RPUSH", "list", "a")
        syncs.wait_stalled()
        assert not waiter.has_input(0.2)
    assert waiter.read() == [b"list", b"a"]


def test_everysec_answers_during_a_sync_and_waitaof_after_it(lab):
    node, syncs = watched(lab)
    client = node.client()
    with syncs.stalling():
        client("INCR", "n")
        syncs.wait_stalled()
        assert client("INCR", "n") == 2
        assert client("WAITAOF", 1, 0, 50) == [0, 0]
    assert client("WAITAOF", 1, 0, 0) == [1, 0]
    syncs.cut_power()
    node.start()
    assert node("GET", "n") == b"2"


def test_no_syncs_only_for_a_change_of_policy_and_a_shutdown(lab):
    node, syncs = watched(lab, "appendfsync no")
    client, before = node.client(), syncs.count()
    client("INCR", "n")
    assert client("WAITAOF", 1, 0, 100) == [0, 0]
    assert syncs.count() == before
    client("CONFIG", "SET", "appendfsync", "everysec")
    assert client("WAITAOF", 1, 0, 0) == [1, 0]
    client("CONFIG", "SET", "appendfsync", "no")
    client("INCR", "n")
    assert node.terminate() == 0
    syncs.cut_power()
    node.start()
    assert node("GET", "n") == b"2"


def test_writes_wait_for_a_slow_disk_and_do_not_pile_up(lab):
    node, syncs = watched(lab, ALWAYS, "auto-aof-rewrite-percentage 0")
    clients, value = [node.client() for _ in range(8)], bytes(16 << 20)
    with syncs.stalling():
        node.client().send("INCR", "n")
        syncs.wait_stalled()
        node.client().send("CONFIG", "SET", "appendfsync", "no")
        wait_for("the policy to change", lambda: node.client(timeout=0.5)("PING"))
        for client in clients:
            client.send("SET", "k", value)
        wait_for("writes to wait", lambda: int(node.info("clients")["blocked_clients"]) == 4)
        assert int(node.info("persistence")["aof_buffer_length"]) < 5 * len(value)
    assert [client.read() for client in clients] == ["OK"] * 8


def test_a_disk_that_stays_silent_fails_the_write_and_then_refuses_others(lab):
    node, syncs = watched(lab, ALWAYS)
    writer = node.client()
    with syncs.stalling():
        writer.send("INCR", "n")
        assert writer.read_until_closed() == b""
        node.wait_log("the disk has not answered")
        assert node.client().reply("INCR", "n").code == "MISCONF"
    wait_for("writes to be taken", lambda: node("SET", "k", "v"))


def test_a_file_whose_sync_has_failed_is_replaced(lab):
    node, syncs = watched(lab, ALWAYS)
    client, writer, untrusted = node.client(), node.client(), aof_parts(node)
    client("SET", "k", "acknowledged")
    with syncs.failing():
        with syncs.stalling():
            writer.send("INCR", "n")
            syncs.wait_stalled()
            client.send("GET", "k")
            assert not client.has_input(0.1)
        assert client.read() == b"acknowledged"
        node.wait_log("cannot rewrite the AOF")
        assert "Input/output error" in str(client.reply("SET", "k", "refused"))
        assert not writer.has_input()
    client("BGREWRITEAOF")
    assert writer.read() == 1
    wait_persistence(node, aof_last_write_status="ok")
    assert not set(aof_parts(node)) & set(untrusted)
    syncs.cut_power()
    node.start()
    assert node("MGET", "k", "n") == [b"acknowledged", b"1"]


@pytest.mark.parametrize("policy", ["always", "everysec"])
def test_a_full_disk_refuses_writes_until_there_is_room(lab, policy):
    node = lab.node(AOF, f"appendfsync {policy}", start=False)
    disk = SmallDisk(lab, node)
    node.start()
    client, writer = node.client(), node.client()
    client("SET", "k", "acknowledged")
    disk.fill()
    writer.send("SET", "large", LARGE)
    node.wait_log("cannot write the AOF")
    error = client.reply("SET", "k", "refused")
    assert str(error).startswith("MISCONF Errors writing to the AOF file: No space left")
    assert client("GET", "k") == b"acknowledged"
    client("BGREWRITEAOF")
    wait_persistence(node, aof_last_bgrewrite_status="err", aof_last_write_status="err")
    assert not writer.has_input()

    disk.make_room()
    assert writer.read() == "OK"
    wait_for("writes to be taken", lambda: client("APPEND", "k", "!"))
    disk.fill()
    writer.send("SET", "unacknowledged", LARGE)
    node.wait_log("cannot write the AOF", times=2)
    node.restart()
    assert node("MGET", "k", "large", "unacknowledged") == [b"acknowledged!", LARGE.encode(), None]


def test_a_limit_on_file_size_is_an_error_that_a_rewrite_or_switching_off_ends(lab):
    node = lab.node(AOF)
    resource.prlimit(node.pid, resource.RLIMIT_FSIZE, (250_000, 250_000))
    writer = node.client()
    for times, cure in enumerate([["BGREWRITEAOF"], ["CONFIG", "SET", "appendonly", "no"]], 1):
        writer.pipeline([["SET", "k", LARGE]] * 2)
        writer.send_bytes(encode("SET", "k", LARGE))
        node.wait_log("File too large", times)
        node(*cure)
        assert writer.read() == "OK"
        wait_rewritten(node)
        assert writer("SET", "small", 1) == "OK"
