"""When a node saves, which file it starts from, and who may write to its files."""

import gzip
import random
import shutil
from pathlib import Path

import pytest

from harness import BATON, run, wait_for
from harness.disks import (
    Counting,
    SmallDisk,
    Syncs,
    aof_folder,
    refused_start,
    wait_persistence,
    wait_rewritten,
)

AOF = "appendonly yes"
SELDOM = "save 3600 1"
MOVABLE = "enable-protected-configs yes"
STORED_GROUP = Path(__file__).parent / "fixtures" / "group-1"


def test_a_save_rule_needs_its_time_and_its_changes(lab):
    node, patient = lab.node("save 1 3"), lab.node(SELDOM)
    for server in node, patient:
        server("MSET", "a", 1, "b", 2)
    wait_for("time to pass", lambda: int(patient.info("server")["uptime_in_seconds"]) >= 3)
    for server in node, patient:
        wait_persistence(server, rdb_saves=0, rdb_changes_since_last_save=2)
    node("SET", "c", 3)
    wait_persistence(node, rdb_saves=1, rdb_changes_since_last_save=0)
    node.restart()
    assert node("DBSIZE") == 3


@pytest.mark.parametrize(
    ("rule", "stop", "saves"),
    [
        (SELDOM, None, True),
        (SELDOM, ["SHUTDOWN"], True),
        (SELDOM, ["SHUTDOWN", "NOSAVE"], False),
        ('save ""', None, False),
        ('save ""', ["SHUTDOWN", "SAVE"], True),
    ],
)
def test_saving_at_shutdown(lab, rule, stop, saves):
    node = lab.node(rule)
    node("SET", "k", "v")
    if stop:
        node.client().send(*stop)
    else:
        node.child.terminate()
    assert node.wait_exit() == 0
    node.start()
    assert node("EXISTS", "k") == saves


def test_a_full_disk_keeps_the_last_snapshot_and_stops_writes_and_shutdown(lab):
    node = lab.node(SELDOM, start=False)
    disk = SmallDisk(lab, node)
    node.start()
    client = node.client()
    client.pipeline([["SET", "k", "saved"], ["SAVE"], ["SET", "k", "unsaved"]])
    disk.fill()
    client("BGSAVE")
    wait_persistence(node, rdb_last_bgsave_status="err")
    assert client.reply("SET", "k", "refused").code == "MISCONF"
    assert client("GET", "k") == b"unsaved"
    assert "Errors trying to SHUTDOWN" in str(client.reply("SHUTDOWN"))
    client("CONFIG", "SET", "stop-writes-on-bgsave-error", "no")
    assert client("SET", "k", "taken") == "OK"
    node.restart()
    assert node("GET", "k") == b"saved"

    node("BGSAVE")
    wait_persistence(node, rdb_last_bgsave_status="err")
    disk.make_room()
    wait_for("a save to let writes in again", lambda: node("SET", "k", "again"))


def test_a_power_cut_at_any_moment_of_a_save_leaves_a_whole_snapshot(lab):
    node, rng = lab.node(start=False), random.Random(1)
    syncs = Syncs(node)
    node.start()
    node("DEBUG", "POPULATE", 10_000)
    for _ in range(8):
        saved = node("INCR", "n")
        node("SAVE")
        with Counting(node, 1) as counting:
            node.client().pipeline([["INCR", "n"], ["BGSAVE"]])
            counting.wait_progress(int(node("GET", "counter:0") or 0) + rng.randint(0, 100))
            syncs.cut_power(rng)
        node.start()
        assert int(node("GET", "n")) in (saved, saved + 1)
        assert int(node("GET", "counter:0") or 0) == node("LLEN", "list:0")
        assert node("EXISTS", "key:0", "key:9999") == 2
    assert not list(node.folder.glob("*draft*"))


def test_a_snapshot_is_loaded_when_the_aof_was_just_switched_on(node):
    node("SET", "k", "saved")
    node("SAVE")
    node.lines.append(AOF)
    node.restart()
    node("APPEND", "k", " and logged")
    (node.folder / "dump.rdb").unlink()
    node.restart()
    assert node("GET", "k") == b"saved and logged"


def test_a_blank_aof_does_not_hide_a_backup_but_a_flush_does(lab, node):
    node("SET", "k", "backed up")
    node("SAVE")
    fresh = lab.node(AOF)
    fresh.kill()
    shutil.copy2(node.folder / "dump.rdb", fresh.folder)
    fresh.start()
    assert fresh("GET", "k") == b"backed up"
    for command in [["FLUSHALL"], ["BGREWRITEAOF"]]:
        fresh(*command)
        wait_rewritten(fresh)
        fresh.restart()
        assert fresh("DBSIZE") == 0


def test_a_node_does_not_start_empty_beside_an_aof(node):
    node("CONFIG", "SET", "appendonly", "yes")
    node("SET", "k", "logged")
    wait_rewritten(node)
    node.kill()
    assert "appendonly.aof.manifest holds data, but `appendonly` is off" in refused_start(node)
    shutil.move(aof_folder(node), node.folder / "away")
    (node.folder / "appendonly.aof").write_bytes(b"*1\r\n")
    assert "appendonly.aof holds data" in refused_start(node)


def test_starting_empty_beside_a_file_of_another_name_is_logged(node):
    node("SAVE")
    node.lines.append("dbfilename other.rdb")
    node.restart()
    assert "starting empty" in node.log()


def test_two_processes_cannot_share_data_files(lab):
    owner = lab.node(AOF)
    beside = f'dir "{owner.folder}"'
    assert "dump.rdb is in use" in refused_start(lab.node(beside, start=False))
    rival = lab.node(beside, "dbfilename other.rdb", AOF, start=False)
    assert "appendonly.aof is in use" in refused_start(rival)
    rival.lines.pop()
    rival.start()
    assert "is in use" in str(rival.client().reply("CONFIG", "SET", "appendonly", "yes"))
    assert "is in use" in str(rival.client().reply("BGREWRITEAOF"))
    assert rival("CONFIG", "GET", "appendonly") == [b"appendonly", b"no"]


@pytest.mark.parametrize("setting", ["dir", "dbfilename"])
def test_the_lock_and_the_files_follow_config_set(lab, tmp_path, setting):
    mover = lab.node(MOVABLE, *([AOF] if setting == "dir" else []))
    value = tmp_path if setting == "dir" else "moved.rdb"
    at_old_place = [f'dir "{mover.folder}"']
    at_new_place = [*at_old_place, f'{setting} "{value}"']
    mover("SET", "k", "moved")

    occupant = lab.node(*at_new_place)
    assert "is in use" in str(mover.client().reply("CONFIG", "SET", setting, value))
    occupant.kill()
    mover("CONFIG", "SET", setting, value)
    wait_rewritten(mover)
    assert "is in use" in refused_start(occupant)
    mover("APPEND", "k", "!")
    mover("SAVE")
    shutil.rmtree(aof_folder(mover), ignore_errors=True)
    assert lab.node(*at_old_place)("DBSIZE") == 0
    mover.lines += at_new_place
    mover.restart()
    assert mover("GET", "k") == b"moved!"


def test_a_managed_node_keeps_its_files_where_they_are(lab):
    node = lab.node(MOVABLE, "sentinel-managed yes")
    assert "state file" in str(node.client().reply("CONFIG", "SET", "dbfilename", "other.rdb"))


def test_a_failover_is_remembered_without_writing_to_any_config(lab):
    group = lab.group(node_lines=[AOF])
    old, everyone = group.primary(), [*group.nodes, *group.sentinels]
    old("SET", "k", "v")
    configs = [(it.config_path.read_bytes(), it.config_path.stat().st_mtime_ns) for it in everyone]
    old.kill()
    new = group.primary(other_than=old)
    new("APPEND", "k", "!")
    for process, config in zip(everyone, configs):
        process.kill()
        assert (process.config_path.read_bytes(), process.config_path.stat().st_mtime_ns) == config
    for process in everyone:
        process.spawn()
    assert group.wait_settled() is new
    assert old("GET", "k") == b"v!"


def test_an_aof_that_an_earlier_build_wrote_still_opens(lab):
    node = lab.node(AOF, f"replicaof 127.0.0.1 {lab.ports.take()}", start=False)
    shutil.copytree(STORED_GROUP / "node" / "appendonlydir", aof_folder(node))
    node.start()
    assert node("MGET", "base", "n") == [b"text", b"2"]
    assert node.client().pipeline([["SELECT", 9], ["LRANGE", "list", 0, -1]])[1] == [b"a", b"b"]
    info = node.info("replication")
    assert info["master_replid"] == "f02f0a7c9f8d6dbb9305c331d9400c4c23896122"
    assert info["master_repl_offset"] == "255"


def test_a_group_that_an_earlier_build_stored_comes_back(lab, tmp_path):
    """Its files name ports 7001 and 7002, so it runs in a network namespace of its own."""
    stored = shutil.copytree(STORED_GROUP, tmp_path / "stored")
    raft = stored / "sentinel" / "sentinel-7002.raft"
    raft.write_bytes(gzip.decompress(raft.with_suffix(".raft.gz").read_bytes()))
    inside = lab.private_network()
    config = tmp_path / "sentinel.conf"
    config.write_text(f"port 7002\ndir {raft.parent}\nsentinel monitor main 127.0.0.1 7001 1\n")
    flags = ["--port", 7001, "--dir", stored / "node", "--appendonly", "yes"]
    node = lab.spawn("node", *inside, BATON, "server", *flags)
    node.wait_log("fenced until the sentinels give this node a role node=f75cb081bf94bc58")
    lab.spawn("sentinel", *inside, BATON, "sentinel", config)
    node.wait_log("now a primary")

    def ask(port, *command):
        return run(*inside, "redis-cli", "-p", port, *command).split()

    wait_for("a write to be taken", lambda: ask(7001, "INCR", "n") == ["3"])
    assert ask(7002, "SENTINEL", "MYID") == ["f8b4711bc6424755df93a35af04d0420cfd9ecab"]
    assert ask(7002, "SENTINEL", "CONFIG", "GET", "loglevel") == ["loglevel", "verbose"]
    entry = " ".join(ask(7002, "SENTINEL", "MASTER", "main"))
    assert "config-epoch 2 " in entry and "parallel-syncs 3" in entry
