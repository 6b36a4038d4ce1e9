"""A group survives the loss of its primary, however that comes about."""

import os
import time

import pytest
import redis

from harness import UNHURRIED, ReplyError, Writers, wait_for


def assert_refuses_writes(node):
    assert not node.is_primary()
    with pytest.raises(ReplyError, match="^READONLY"):
        node("SET", "written-to-a-deposed-primary", 1)


@pytest.mark.parametrize("protocol", [2, 3])
def test_redis_py_follows_a_failover(request, lab, protocol):
    group = lab.group(sentinel_lines=UNHURRIED)
    old, preferred, other = group.nodes
    sentinels = redis.Sentinel(
        [("127.0.0.1", port) for port in group.sentinel_ports],
        sentinel_kwargs={"protocol": protocol},
        protocol=protocol,
    )
    client = sentinels.master_for(group.name)
    request.addfinalizer(sentinels.close)
    request.addfinalizer(client.close)
    for n in range(100):
        client.set(f"before:{n}", n)

    old.kill()

    def write():
        try:
            return client.set("after", 1)
        except (redis.ConnectionError, redis.TimeoutError):
            return False

    wait_for("writes to resume", write)
    assert group.wait_settled() is preferred
    assert sentinels.discover_master(group.name) == ("127.0.0.1", preferred.port)
    assert client.mget(f"before:{n}" for n in range(100)) == [b"%d" % n for n in range(100)]
    assert other.follows(preferred)
    assert preferred.info("stats")["sync_full"] == "0"
    assert preferred.info("stats")["sync_partial_ok"] != "0"

    old.start()
    group.assert_equal_data()
    assert old.follows(preferred)
    assert old("DBSIZE") == 101


def test_every_sentinel_announces_the_new_primary(lab):
    group = lab.group(sentinel_lines=UNHURRIED)
    old, new, _ = group.nodes
    subscribers = [sentinel.client() for sentinel in group.sentinels]
    for subscriber in subscribers:
        subscriber("SUBSCRIBE", "+switch-master")
    old.kill()
    news = f"{group.name} 127.0.0.1 {old.port} 127.0.0.1 {new.port}".encode()
    for subscriber in subscribers:
        assert subscriber.read() == [b"message", b"+switch-master", news]


def test_a_crash_is_noticed_without_waiting_for_down_after(lab):
    group = lab.group(sentinel_lines=["sentinel down-after-milliseconds main 3600000"])
    group.nodes[0].kill()
    assert group.primary() in group.nodes[1:]


def test_a_replica_of_priority_zero_is_never_promoted(group):
    old, barred, other = group.nodes
    barred("CONFIG", "SET", "replica-priority", 0)
    old.kill()
    assert group.primary() is other


def test_a_frozen_primary_wakes_up_to_serve_nothing(group):
    old = group.nodes[0]
    reader, writer = old.client(), old.client()
    writer("SET", "k", "old")
    assert reader("GET", "k") == b"old"
    old.freeze()
    new = group.primary(other_than=old)
    new("SET", "k", "new")

    reader.send("GET", "k")
    writer.send("SET", "k", "from the past")
    old.thaw()
    for client in reader, writer:
        assert client.read_until_closed()[:1] in (b"", b"-")
    group.assert_equal_data()
    assert old("GET", "k") == b"new"


def test_a_primary_that_restarts_empty_does_not_empty_its_replicas(group):
    old = group.nodes[0]
    with Writers(group.name, group.sentinel_ports) as writers:
        old.wipe()
        old.start()
        assert_refuses_writes(old)
        writers.wait_progress()
    assert group.primary() is not old
    assert writers.lost() == []
    group.assert_equal_data()


def test_a_preferred_replica_that_lags_costs_no_write(group):
    old, preferred, _ = group.nodes
    with Writers(group.name, group.sentinel_ports) as writers:
        preferred.freeze()
        writers.wait_progress()
        # More than the sockets between them hold, so the replica really lacks some of it.
        for _ in range(16):
            old("SET", "ballast", b"x" * (1 << 20))
        writers.wait_progress()
        old.kill()
        preferred.thaw()
        writers.wait_progress()
    assert writers.lost() == []
    group.assert_equal_data()


@pytest.mark.parametrize("moved", [False, True], ids=["same address", "new address"])
def test_the_old_primary_rejoins_from_its_original_config(lab, group, moved):
    old = group.nodes[0]
    old("SET", "k", "old")
    old("SAVE")
    old.kill()
    new = group.primary(other_than=old)
    new("SET", "k", "new")

    if moved:
        old.port = lab.ports.take()
    old.start()
    assert_refuses_writes(old)
    assert old.client().reply("GET", "k") != b"old"
    group.assert_equal_data()
    assert old.follows(new)
    assert {node["address"] for node in group.status()["nodes"]} == {n.address for n in group.nodes}


def test_a_node_of_another_group_on_a_freed_address_is_left_alone(lab, group):
    others = lab.group(replicas=1, sentinels=1)
    group.primary()("SET", "owner", "ours")
    others.primary()("SET", "owner", "theirs")
    freed, stranger = group.nodes[0], others.nodes[1]
    stranger("SAVE")
    stranger.kill()

    # Frozen, the sentinels cannot repoint the replicas before those have met the stranger.
    for sentinel in group.sentinels:
        sentinel.freeze()
    freed.kill()
    stranger.port = freed.port
    stranger.start()
    others.wait_settled()
    wait_for("a replica to meet it", lambda: "group" in str(group.nodes[1].info("replication")))
    for sentinel in group.sentinels:
        sentinel.thaw()

    group.primary(other_than=freed)("SET", "later", 1)
    group.assert_equal_data()
    others.assert_equal_data()
    assert group.primary()("GET", "owner") == b"ours"
    assert stranger("MGET", "owner", "later") == [b"theirs", None]
    wait_for("status to say why", lambda: "group" in (group.node_status(freed)["problem"] or ""))


def test_a_replica_in_the_middle_of_a_full_resync_is_not_promoted(lab):
    group = lab.group(sentinel_lines=["sentinel down-after-milliseconds main 3600000"])
    old, preferred, other = group.nodes
    old("SET", "k", "old")
    preferred("SAVE")
    preferred.kill()
    for n in range(8):  # more than the backlog holds
        old("SET", f"ballast:{n}", os.urandom(1 << 19))
    old("SET", "k", "new")

    # From here on, everybody reaches the primary through a proxy, which stalls the snapshot.
    link = lab.proxy(old)
    old("CONFIG", "SET", "replica-announce-port", link.port)
    wait_for("the other replica to move", lambda: other.follows(link))
    wait_for("it to be in sync", lambda: group.status()["survives_primary_loss"])
    link.hold(after_bytes=1 << 20)
    preferred.start()
    wait_for("the snapshot to be under way", lambda: link.holding)
    assert preferred.info("replication")["master_sync_in_progress"] == "1"
    assert preferred.info("keyspace")["db0"].startswith("keys=1,")
    old.kill()
    link.close()

    new = group.primary(other_than=old)
    assert new("GET", "k") == b"new"
    assert new("DBSIZE") == 9
    group.assert_equal_data()


def test_a_demoted_primary_closes_its_clients(group):
    old = group.nodes[0]
    writer, subscriber = old.client(), old.client()
    writer("SET", "k", 1)
    subscriber("SUBSCRIBE", "news")
    blocked = old.blocked_client("BLPOP", "queue", 0)
    assert group.cli("failover").returncode == 0
    for client in writer, blocked, subscriber:
        assert client.read_until_closed()[:1] in (b"", b"-")


def stop_everything_and_restart_the_sentinels(group):
    for process in group.sentinels + group.nodes:
        process.kill()
    for sentinel in group.sentinels:
        sentinel.start()


def test_after_everything_stopped_the_most_advanced_node_wins(group):
    old, _, advanced = group.nodes
    old("SET", "k", "early")
    for node in group.nodes:
        node("SAVE")
    old("SET", "k", "late")
    advanced("SAVE")
    stop_everything_and_restart_the_sentinels(group)
    for node in group.nodes:
        node.start()
    assert group.primary()("GET", "k") == b"late"
    group.assert_equal_data()


def test_a_lone_survivor_waits_until_it_is_forced_and_then_stays_primary(group):
    old, missing, survivor = group.nodes
    old("SET", "k", "on every disk")
    survivor("SAVE")
    old("SET", "k", "not on the survivor's")
    old("SAVE")
    stop_everything_and_restart_the_sentinels(group)
    survivor.start()

    def sees_the_survivor(sentinel):
        nodes = group.status(sentinel)["nodes"]
        return any(it["address"] == survivor.address and it["health"] == "up" for it in nodes)

    wait_for("every sentinel to see it", lambda: all(map(sees_the_survivor, group.sentinels)))
    wait_for("status to say why", lambda: old.address in (group.status()["waiting_for"] or ""))
    assert group.cli("status").returncode == 4
    assert group.cli("failover").returncode == 1
    for answer in "n\n", "":
        declined = group.cli("failover", "--force", stdin=answer)
        assert declined.returncode == 1
        assert "lost" in declined.stderr and "[y/N]" in declined.stderr
    assert_refuses_writes(survivor)

    forced = group.cli("failover", "--force", stdin="yes\n")
    assert forced.returncode == 0, forced.stderr
    assert survivor("GET", "k") == b"on every disk"
    survivor("SET", "after", 1)
    old.start()
    missing.start()
    assert group.wait_settled() is survivor
    group.assert_equal_data()
    assert old("MGET", "k", "after") == [b"on every disk", b"1"]


@pytest.mark.timeout(3600)
def test_failovers_in_a_row_under_load_lose_nothing(group):
    """BATON_FAILOVERS sets how many."""
    rounds = int(os.environ.get("BATON_FAILOVERS", "6"))
    first_epoch, started = group.status()["epoch"], time.monotonic()
    with Writers(group.name, group.sentinel_ports) as writers:
        for number in range(rounds):
            old = group.wait_settled()
            if number % 3 == 2:
                old.wipe()
            old.kill()
            writers.wait_progress()
            old.start()
            assert writers.lost() == [], f"in failover {number + 1}"
    group.assert_equal_data()
    assert writers.lost() == []
    assert group.status()["epoch"] >= first_epoch + rounds
    writes, seconds = sum(map(len, writers.acknowledged)), time.monotonic() - started
    print(f"{rounds} failovers in {seconds:.0f} s kept all {writes} acknowledged writes")
