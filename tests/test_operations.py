"""The procedures in docs/operations.md work as they are written."""

import shutil

from harness import Writers, run, wait_for
from harness.replication import following


def test_back_up_and_restore(lab, group):
    first, replica, _ = group.nodes
    first("SET", "k", "backed up")
    backup = lab.folder / "backup.rdb"
    run("redis-cli", "-p", replica.port, "--rdb", backup)
    first("SET", "k", "a mistake")

    assert group.cli("remove", "group", group.name).returncode == 0
    for node in group.nodes:
        node.wipe()
    shutil.copy(backup, first.folder / "dump.rdb")
    for node in group.nodes:
        node.start()
    monitor = ["SENTINEL", "MONITOR", group.name, "127.0.0.1", first.port, 2]
    assert group.sentinels[0](*monitor) == "OK"
    assert group.primary()("GET", "k") == b"backed up"
    group.assert_equal_data()


def test_replace_the_host_of_the_primary(lab, group):
    old_node, old_sentinel = group.nodes[0], group.sentinels[0]
    with Writers(group.name, group.sentinel_ports[1:]) as writers:
        group.nodes.append(lab.node("sentinel-managed yes", following(old_node)))
        new_sentinel = lab.sentinel(*old_sentinel.lines)
        group.sentinels.append(new_sentinel)
        group.wait_settled()
        wait_for("it to vote", lambda: new_sentinel.info()["sentinel_voters"] == "4")

        for kind, member in ("node", old_node), ("sentinel", old_sentinel):
            assert member.terminate() == 0
            group.remove(kind, member)
        wait_for("three voters", lambda: new_sentinel.info()["sentinel_voters"] == "3")

        group.sentinels[1].kill()
        group.wait_settled().kill()
        writers.wait_progress()
    assert writers.lost() == []
    assert len(group.status()["nodes"]) == 3
    group.assert_equal_data()
