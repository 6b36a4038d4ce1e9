"""The append-only file in a group: resuming from it, acknowledging by it, and losing nothing."""

import random

import pytest

from harness import Writers, encode, wait_for
from harness.disks import (
    Counting,
    SmallDisk,
    Syncs,
    aof_parts,
    wait_persistence,
    wait_rewritten,
)
from harness.replication import following, offset, resyncs

AOF = "appendonly yes"
ALWAYS = "appendfsync always"
FORCE = ["failover", "--force", "--yes"]


def uptime(node):
    return int(node.info("server")["uptime_in_seconds"])


def wait_noted(node, goal):
    """Waits until the file ends with that offset or a later one."""

    def noted():
        last_note = aof_parts(node)[-1].read_bytes().rpartition(b"#baton")[2].split()
        return last_note and int(last_note[4]) >= goal

    wait_rewritten(node)
    wait_for(f"{node} to store offset {goal}", noted)


def prepared_group(lab, prepare, *lines):
    """A group, and what `prepare` has made of each node before its start."""
    lines = ["sentinel-managed yes", AOF, *lines]
    nodes = [lab.node(*lines, start=False)]
    nodes += [lab.node(*lines, following(nodes[0]), start=False) for _ in range(2)]
    prepared = [prepare(node) for node in nodes]
    for node in nodes:
        node.start()
    group = lab.monitor(nodes)
    group.wait_settled()
    return group, prepared


@pytest.mark.parametrize("kind", ["node", "redis"])
def test_a_killed_replica_resumes_by_partial_resync(lab, kind):
    primary = getattr(lab, kind)("repl-ping-replica-period 1")
    replica = lab.node(AOF, following(primary), "replica-read-only no")
    replica.wait_caught_up(primary)
    client = primary.client()
    client("SELECT", 5)

    def ping():
        before = offset(primary)
        wait_for("a ping", lambda: offset(primary) > before)

    for last_event in [
        lambda: client("PUBLISH", "channel", "message"),
        ping,
        lambda: replica("BGREWRITEAOF"),
        lambda: replica("SET", "local", 1),
    ]:
        client("INCR", "n")
        replica.wait_caught_up(primary)
        last_event()
        wait_noted(replica, offset(primary))
        replica.kill()
        # The stream goes on in its database without saying so again.
        client("INCR", "n")
        replica.start()
        replica.wait_caught_up(primary)
    assert replica("DEL", "local") == 1
    assert replica.digest() == primary.digest()
    assert resyncs(primary)[0] == 1


def test_a_killed_primary_serves_its_replica_by_partial_resync(lab):
    primary = lab.node(AOF)
    replica = lab.node(following(primary))
    replica.wait_caught_up(primary)
    primary("INCR", "n")
    replica.wait_caught_up(primary)
    primary.restart()
    primary("INCR", "n")
    replica.wait_caught_up(primary)
    assert (replica("GET", "n"), resyncs(primary)[0]) == (b"2", 0)


def test_a_position_is_not_trusted_once_redis_has_written_to_the_file(lab, node):
    replica = lab.node(AOF, following(node))
    node("SET", "k", "primary's")
    replica.wait_caught_up(node)
    wait_noted(replica, offset(node))
    replica.kill()
    redis = lab.redis(AOF, f'dir "{replica.folder}"')
    redis("SET", "k", "Redis's")
    redis.terminate()
    replica.start()
    replica.wait_caught_up(node)
    assert (replica("GET", "k"), resyncs(node)[0]) == (b"primary's", 2)


def test_a_replica_that_loses_power_under_writes_resumes_exactly(lab):
    primary = lab.node("repl-backlog-size 64mb")
    replica = lab.node(AOF, following(primary), start=False)
    syncs, rng = Syncs(replica), random.Random(1)
    replica.start()
    replica.wait_caught_up(primary)
    wait_rewritten(replica)
    with Counting(primary) as counting:
        for _ in range(6):
            replica.client().reply("BGREWRITEAOF")
            counting.wait_progress(rng.randint(1, 200))
            syncs.cut_power(rng)
            replica.start()
    replica.wait_caught_up(primary)
    assert (replica.digest(), resyncs(primary)[0]) == (primary.digest(), 1)


@pytest.mark.parametrize("load", ["disabled", "flush-before-load"])
def test_a_replica_killed_in_a_full_resync_has_the_old_data_or_the_new(lab, load):
    primaries, rng = [lab.node(), lab.node()], random.Random(load)
    for number, primary in enumerate(primaries):
        primary("DEBUG", "POPULATE", 5000, number)
    replica = lab.node(AOF, f"repl-diskless-load {load}")
    replica("REPLICAOF", "127.0.0.1", primaries[0].port)
    replica.wait_caught_up(primaries[0])
    wait_rewritten(replica)
    digests = [primary.digest() for primary in primaries]
    for moment in ["full resync", "snapshot is loaded", "AOF is rewritten"] * 2:
        target = primaries[1 - digests.index(replica.digest())]
        times = replica.log().count(moment) + 1
        replica("REPLICAOF", "127.0.0.1", target.port)
        replica.wait_log(moment, times)
        for _ in range(rng.randint(0, 5)):
            replica.client().reply("PING")
        replica.restart()
        assert replica.digest() in (digests if moment != "AOF is rewritten" else [target.digest()])


def test_a_replica_with_always_acknowledges_only_what_is_synced(lab, node, client):
    replica = lab.node(AOF, ALWAYS, "repl-diskless-load swapdb", start=False)
    syncs = Syncs(replica)
    replica.start()
    # First the base that follows a full resync is held up, then a plain write.
    for times in range(1, 3):
        with syncs.stalling():
            replica.client().send("REPLICAOF", "127.0.0.1", node.port)
            wait_for("the link", lambda: "online" in node.info("replication").get("slave0", ""))
            client("INCR", "n")
            wait_for("the write to arrive", lambda: replica("GET", "n") == b"%d" % times)
            assert client("WAIT", 1, 200) == 0
        assert client("WAIT", 1, 0) == 1
    syncs.cut_power()
    replica.start()
    assert replica("GET", "n") == b"2"


def test_waitaof_counts_the_replicas_that_have_synced(lab):
    primary = lab.node(AOF, ALWAYS)
    keeper = lab.node(AOF, following(primary), start=False)
    syncs = Syncs(keeper)
    keeper.start()
    for replica in keeper, lab.node(following(primary)):
        replica.wait_caught_up(primary)
    wait_rewritten(keeper)
    client = primary.client()
    with syncs.stalling():
        client("INCR", "n")
        assert client("WAIT", 2, 0) == 2
        assert client("WAITAOF", 1, 1, 100) == [1, 0]
    assert client("WAITAOF", 1, 1, 0) == [1, 1]
    assert client("WAITAOF", 0, 2, 100) == [1, 1]


def test_waitaof_takes_a_fack_as_redis_spells_it(node, client):
    link = node.client()
    link.send("PSYNC", "?", -1)
    assert b"FULLRESYNC" in link.read_line()
    client("INCR", "n")
    client.send("WAITAOF", 0, 1, 0)
    link.send_bytes(encode("REPLCONF", "ACK", 10**6, "FACK", 0))
    assert not client.has_input(0.1)
    link.send_bytes(encode("REPLCONF", "ACK", 10**6, "FACK", 10**6))
    assert client.read() == [0, 1]


def test_a_power_cut_of_the_whole_group_loses_no_acknowledged_write(lab):
    group, syncs = prepared_group(lab, Syncs, ALWAYS)
    rng, everyone = random.Random(1), [*group.nodes, *group.sentinels]
    with Writers(group.name, group.sentinel_ports) as writers:
        # The last time, the primary's disk is lost as well, and the replicas' have to do.
        for loses_disk in [False, False, True]:
            primary = group.wait_settled()
            primary.client().reply("BGREWRITEAOF")
            writers.wait_progress(rng.randint(5, 30))
            for process in everyone:
                process.child.kill()
            for process in everyone:
                process.wait_exit()
            for each in syncs:
                each.cut_power(rng)
            if loses_disk:
                primary.wipe()
            for process in everyone:
                process.spawn()
            for process in everyone:
                process.wait_ready()
            if loses_disk:
                wait_for("a forced failover", lambda: not group.cli(*FORCE).returncode)
            writers.wait_progress()
    assert writers.lost() == []
    group.assert_equal_data()


def test_a_full_disk_hands_over_to_a_healthy_replica_and_never_to_a_full_one(lab):
    group, disks = prepared_group(lab, lambda node: SmallDisk(lab, node), ALWAYS)
    disk_of = dict(zip(group.nodes, disks))

    def shows_failing(node):
        return "disk" in (group.node_status(node)["problem"] or "")

    def fill(primary):
        disk_of[primary].fill()
        primary.client().send("SET", "large", "x" * 100_000)
        wait_persistence(primary, aof_last_write_status="err")

    with Writers(group.name, group.sentinel_ports) as writers:
        first = group.primary()
        fill(first)
        second = group.primary(other_than=first)
        writers.wait_progress()
        (third,) = set(group.nodes) - {first, second}
        disk_of[third].fill()
        second("SET", "large", "y" * 100_000)
        wait_for("the sentinels to know", lambda: shows_failing(third))
        fill(second)
        wait_for("the sentinels to know", lambda: shows_failing(second))
        epoch = group.status()["epoch"]
        for node in group.nodes:
            node("BGREWRITEAOF")
            wait_persistence(node, aof_last_bgrewrite_status="err")
        # Nothing shows a decision against a failover, so the sentinels get the time for one.
        later = uptime(second) + 2
        wait_for("a second or two to pass", lambda: uptime(second) >= later)
        assert (group.primary(), group.status()["epoch"]) == (second, epoch)

        disk_of[first].make_room()
        assert group.primary(other_than=second) is first
        writers.wait_progress()
    assert writers.lost() == []
