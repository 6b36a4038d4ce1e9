"""Full resyncs: on the wire, from disk and diskless, shared, and beside clients."""

import time

import pytest

from harness import ReplyError, encode, run, wait_for
from harness.replication import (
    assert_replicated,
    follow,
    following,
    offset,
    read_snapshot,
    read_status,
    read_write,
    replica_entries,
    resyncs,
    wait_info,
)
from harness.traffic import Traffic

MB = 1 << 20
BOTH_WAYS = pytest.mark.parametrize("diskless", ["yes", "no"], ids=["diskless", "disk"])


def fill(server, megabytes, prefix="key"):
    server("DEBUG", "POPULATE", megabytes * 64, prefix, MB // 64)


def redis_from(lab, rdb):
    return lab.redis(start=False).start_from(rdb)


def snapshot_files(server):
    return [path.name for path in server.folder.glob("dump.rdb*") if path.suffix != ".lock"]


def held_resync(lab, primary, replica, after=8 * MB):
    """Starts a full resync, and stops it on the wire when that much has arrived."""
    proxy = lab.proxy(primary)
    proxy.hold(after_bytes=after)
    follow(replica, proxy)
    wait_for(
        "a part of the snapshot to arrive",
        lambda: int(replica.info().get("master_sync_read_bytes", 0)) > after - 1000,
    )
    return proxy


@pytest.mark.parametrize("request_line", [b"SYNC\r\n", b"PSYNC ? -1\r\n"])
def test_a_typed_request_gives_the_snapshot_and_then_the_live_commands(lab, node, request_line):
    node("SET", "before", 1)
    expected = node.digest()
    link = node.client()
    link.send_bytes(request_line)
    if request_line.startswith(b"P"):
        status = read_status(link).decode()
        assert status == f"+FULLRESYNC {node.info()['master_replid']} 0"
    assert redis_from(lab, read_snapshot(link)).digest() == expected
    for value in (b"1", b"2"):
        node("SET", "after", value)
        assert read_write(link) == [b"SET", b"after", value]


@pytest.mark.parametrize("before", ["MONITOR", "SUBSCRIBE channel", "CLIENT TRACKING ON"])
def test_a_connection_that_gets_messages_cannot_become_a_replica(node, before):
    client = node.client(protocol=3)
    client(*before.split())
    assert "can't be a replica" in str(client.reply("SYNC"))


@BOTH_WAYS
def test_redis_cli_fetches_a_snapshot(lab, diskless):
    node = lab.node(f"repl-diskless-sync {diskless}")
    Traffic(1).send(node)
    node("CLIENT", "PAUSE", 600_000, "WRITE")
    for option, name in [("--rdb", "all.rdb"), ("--functions-rdb", "functions.rdb")]:
        run("redis-cli", "-p", node.port, option, lab.folder / name)
        assert "RDB looks OK" in run("redis-check-rdb", lab.folder / name)
    functions = redis_from(lab, (lab.folder / "functions.rdb").read_bytes())
    assert functions("DBSIZE") == 0
    assert functions("FUNCTION", "LIST") == node("FUNCTION", "LIST") != []
    whole = redis_from(lab, (lab.folder / "all.rdb").read_bytes())
    assert sorted(whole("KEYS", "[hlz]*")) == sorted(node("KEYS", "[hlz]*")) != []
    wait_info(node, "connected_slaves", 0)


def test_redis_cli_replica_prints_the_stream_for_longer_than_repl_timeout(lab):
    node = lab.node("repl-timeout 1", "repl-ping-replica-period 1")
    cli = lab.spawn("redis-cli", "stdbuf", "-oL", "redis-cli", "-p", node.port, "--replica")
    cli.wait_log('"ping"', times=3)
    node("SET", "key", "value")
    cli.wait_log('"SET","key","value"')


@BOTH_WAYS
@pytest.mark.parametrize("load", ["disabled", "on-empty-db", "swapdb", "flush-before-load"])
def test_a_resync_under_writes_leaves_the_files_that_the_settings_ask_for(lab, diskless, load):
    primary = lab.node(f"repl-diskless-sync {diskless}")
    replica = lab.node(f"repl-diskless-load {load}")
    replica("SET", "old", 1)
    primary("DEBUG", "POPULATE", 5000)
    with Traffic(2).running(primary):
        follow(replica, primary)
        replica.wait_caught_up(primary)
    assert_replicated(primary, replica)
    assert resyncs(primary) == (1, 0)
    assert snapshot_files(primary) == ([] if diskless == "yes" else ["dump.rdb"])
    assert snapshot_files(replica) == (["dump.rdb"] if load in ("disabled", "on-empty-db") else [])


@pytest.mark.parametrize("save", ['""', '"3600 1"'], ids=["no-persistence", "saving"])
def test_rdb_del_sync_files_leaves_no_file_on_nodes_without_persistence(lab, save):
    lines = ["repl-diskless-sync no", "rdb-del-sync-files yes", f"save {save}"]
    primary = lab.node(*lines)
    primary("SET", "key", 1)
    replica = lab.node(following(primary), *lines)
    assert_replicated(primary, replica)
    expected = [] if save == '""' else ["dump.rdb"]
    assert snapshot_files(primary) == snapshot_files(replica) == expected
    primary("BGSAVE")
    wait_info(primary, "rdb_saves", 2)
    assert snapshot_files(primary) == ["dump.rdb"]


def test_on_empty_db_stores_nothing_when_the_replica_is_empty(lab, node):
    node("SET", "key", 1)
    replica = lab.node("repl-diskless-load on-empty-db", following(node))
    assert_replicated(node, replica)
    assert snapshot_files(replica) == []


def test_the_replica_stores_what_a_primary_without_persistence_sent(lab, node):
    node("DEBUG", "POPULATE", 1000)
    replica = lab.node(following(node))
    assert_replicated(node, replica)
    expected = node.digest()
    node.kill()
    replica.restart()
    assert replica.digest() == expected
    assert "RDB looks OK" in run("redis-check-rdb", replica.folder / "dump.rdb")


def test_a_late_replica_shares_the_file_that_is_being_written(lab):
    primary = lab.node("repl-diskless-sync no")
    primary("SET", "early", 1)
    expected = primary.digest()
    assert_replicated(primary, lab.node(following(primary)))
    late = primary.client()
    # One read is run in one go, so the snapshot cannot end before PSYNC has come.
    late.send_bytes(encode("BGSAVE") + encode("SET", "late", 1) + encode("PSYNC", "?", -1))
    assert [late.read(), late.read()] == ["Background saving started", "OK"]
    assert int(read_status(late).split()[2]) < offset(primary)
    assert redis_from(lab, read_snapshot(late)).digest() == expected
    assert read_write(late) == [b"SET", b"late", b"1"]
    assert primary.info()["total_snapshots"] == "2"


def test_one_file_serves_all_replicas_that_ask_at_once(lab):
    primary = lab.node("repl-diskless-sync no")
    primary("DEBUG", "POPULATE", 200_000)
    links = [primary.client() for _ in range(5)]
    assert [link("PING") for link in links] == ["PONG"] * 5
    primary.freeze()
    for link in links:
        link.send("SYNC")
    primary.thaw()
    assert len({read_snapshot(link) for link in links}) == 1
    assert primary.info()["total_snapshots"] == "1"


def test_one_diskless_snapshot_serves_all_replicas_that_ask_within_the_delay(lab):
    primary = lab.node("repl-diskless-sync-delay 600", "repl-diskless-sync-max-replicas 4")
    with Traffic(3).running(primary):
        replicas = [start(following(primary)) for start in (lab.node, lab.redis, lab.node)]
        wait_info(primary, "connected_slaves", 3)
        assert {entry["state"] for entry in replica_entries(primary)} == {"wait_bgsave"}
        replicas.append(lab.node(following(primary)))
    assert_replicated(primary, *replicas)
    assert (resyncs(primary), primary.info()["total_snapshots"]) == ((4, 0), "1")


def test_the_delay_ends_by_itself_and_the_waiting_replica_does_not_time_out(lab):
    primary = lab.node("repl-diskless-sync-delay 4")
    started = time.monotonic()
    replica = lab.node("repl-timeout 3", following(primary))
    replica.wait_caught_up(primary)
    assert time.monotonic() - started >= 4
    assert resyncs(primary) == (1, 0)


def test_a_replica_that_leaves_a_shared_snapshot_does_not_spoil_it_for_the_other(lab):
    primary = lab.node("repl-diskless-sync-delay 600", "repl-diskless-sync-max-replicas 2")
    fill(primary, 40)
    staying, leaving = lab.node(following(primary)), lab.node()
    held_resync(lab, primary, leaving, after=MB).cut()
    assert_replicated(primary, staying)
    assert primary.info()["total_snapshots"] == "1"


def test_both_sides_serve_while_the_snapshot_is_loaded_as_it_arrives(lab):
    primary, replica = lab.node(), lab.node()
    fill(primary, 48)
    replica("SET", "old", "data")
    memory_before = int(replica.info()["used_memory"])
    proxy = held_resync(lab, primary, replica)

    assert primary.info()["rdb_bgsave_in_progress"] == "1"
    assert replica_entries(primary)[0]["state"] == "send_bulk"
    primary.client().pipeline(("APPEND", f"key:{n}", "changed") for n in range(0, 3000, 7))
    Traffic(4).send(primary)
    assert replica("MGET", "old", "key:0") == [b"data", None]
    assert replica("ROLE")[3] == b"sync"
    wait_for(
        "what has arrived to be in memory",
        lambda: int(replica.info()["used_memory"]) > memory_before + 6 * MB,
    )
    replica("CONFIG", "SET", "replica-serve-stale-data", "no")
    assert replica.client().reply("GET", "old").code == "MASTERDOWN"
    assert replica.info()["master_sync_in_progress"] == "1"

    proxy.heal()
    assert_replicated(primary, replica)
    assert replica("GET", "old") is None
    assert resyncs(primary) == (1, 0)


def test_flush_first_never_holds_both_sets_of_data(lab):
    primary, replica = lab.node(), lab.node("repl-diskless-load flush-before-load")
    fill(primary, 24)
    fill(replica, 24, "old")
    memory_before = int(replica.info()["used_memory"])
    proxy = held_resync(lab, primary, replica)
    wait_for("the old data to go", lambda: int(replica.info()["used_memory"]) < memory_before)
    assert replica.client().reply("GET", "old:0").code == "LOADING"
    assert replica.client().reply("REPLICAOF", "NO", "ONE").code == "LOADING"
    proxy.heal()
    assert_replicated(primary, replica)


def test_a_long_resync_shows_its_progress_in_info_and_in_the_log(lab):
    primary, replica = lab.node("repl-diskless-sync no"), lab.node()
    fill(primary, 8)
    proxy = held_resync(lab, primary, replica, after=2 * MB)
    info = replica.info()
    total, read = int(info["master_sync_total_bytes"]), int(info["master_sync_read_bytes"])
    assert total == (primary.folder / "dump.rdb").stat().st_size
    assert int(info["master_sync_left_bytes"]) == total - read
    assert 24 < float(info["master_sync_perc"]) < 26
    wait_for("a stall", lambda: int(replica.info()["master_sync_last_io_seconds_ago"]) >= 5)
    proxy.heal()
    replica.wait_log("still receiving the snapshot")
    assert_replicated(primary, replica)
    assert int(replica.info()["total_net_repl_input_bytes"]) >= total
    wait_for("the count", lambda: int(primary.info()["total_net_repl_output_bytes"]) >= total)


@BOTH_WAYS
@pytest.mark.parametrize("kind", ["node", "redis"])
def test_heavy_writes_go_to_disk_and_the_resync_succeeds_the_first_time(lab, diskless, kind):
    limit = "client-output-buffer-limit replica 2mb 1mb 1"
    primary = lab.node(f"repl-diskless-sync {diskless}", limit)
    fill(primary, 24)
    proxy = held_resync(lab, primary, replica := getattr(lab, kind)(), after=MB)
    client = primary.client()
    for number in range(320):
        client("SET", f"heavy:{number % 10}", b"%d" % number * 40_000)
    wait_for(
        "the writes to leave memory",
        lambda: int(primary.info()["mem_total_replication_buffers"]) < 2 * MB,
    )
    with Traffic(5).running(primary):
        proxy.heal()
        replica.wait_caught_up(primary)
    assert_replicated(primary, replica)
    assert resyncs(primary) == (1, 0)
    assert "goes to disk" in primary.log()


def test_a_replica_that_loads_for_long_is_kept_while_it_gives_signs_of_life(lab):
    primary = lab.node("repl-timeout 2", "client-output-buffer-limit replica 2mb 0 0")
    link, client = primary.client(), primary.client()
    link.send("PSYNC", "?", -1)
    read_status(link)
    read_snapshot(link)
    until, count = time.monotonic() + 3, 0
    while count < 200 or time.monotonic() < until:
        link.send_bytes(b"\n")
        client("SET", count, bytes(100_000 if count < 200 else 1))
        count += 1
    for number in range(count):
        link.send_bytes(b"\n")
        assert read_write(link)[1] == b"%d" % number
    primary.wait_log("silent for longer than repl-timeout")
    wait_info(primary, "connected_slaves", 0)


def test_a_primary_that_cannot_write_its_file_says_so_and_serves_the_replica_later(lab):
    primary = lab.node("repl-diskless-sync no")
    primary("SET", "key", 1)
    (primary.folder / "dump.rdb").mkdir()
    replica = lab.node(following(primary))
    primary.wait_log("cannot save")
    replica.wait_log("no snapshot came")
    with pytest.raises(ReplyError, match="NOMASTERLINK"):
        replica("SYNC")
    (primary.folder / "dump.rdb").rmdir()
    assert_replicated(primary, replica)
