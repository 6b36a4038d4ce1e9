"""Whatever happens to the sentinels, no write is lost and the group comes back under management."""

import json

import pytest

from harness import ReplyError, Writers, wait_for
from harness.sentinels import id_of


def assert_managed(group, writers):
    """The proof of management is a failover."""
    old = group.wait_settled()
    old.kill()
    group.primary(other_than=old)
    writers.wait_progress()
    old.start()
    group.wait_settled()
    assert writers.lost() == []


def voters(group):
    sentinels = json.loads(group.cli("status", "--json").stdout or "{}").get("sentinels", [])
    return {each["id"] for each in sentinels if each["voter"]}


@pytest.mark.parametrize("fault", ["crash", "switchover"])
def test_the_leader_dies_at_any_step_of_a_failover(group, fault):
    """Each round lets the leader publish one more event, until it gets as far as the last."""
    with Writers(group.name, group.sentinel_ports) as writers:
        events = []
        while b"+switch-master" not in events:
            old, leader = group.wait_settled(), group.leader()
            subscriber = leader.client()
            subscriber("PSUBSCRIBE", "+*")
            if fault == "crash":
                old.kill()
            else:
                leader.client().send("SENTINEL", "FAILOVER", group.name)
            events = [subscriber.read()[2] for _ in range(len(events) + 1)]
            leader.kill()

            wait_for("the others to finish", lambda: group.status()["failover"] is None)
            writers.wait_progress()
            assert writers.lost() == [], f"after {events}"
            leader.start()
            if not old.running:
                old.start()
    group.assert_equal_data()


def test_a_sentinel_with_an_empty_disk_replaces_its_old_self(group):
    with Writers(group.name, group.sentinel_ports) as writers:
        wiped = group.leader()
        old_id = id_of(wiped)
        others = voters(group) - {old_id}
        wiped.wipe()
        wiped.start()
        new_id = id_of(wiped)
        assert new_id != old_id
        wait_for("it to take the old one's place", lambda: voters(group) == others | {new_id})

        # Without another sentinel, the majority needs the new one's vote.
        next(each for each in group.sentinels if each is not wiped).kill()
        assert_managed(group, writers)
    group.assert_equal_data()


def test_a_healthy_group_serves_with_every_sentinel_down(group):
    primary = group.nodes[0]
    client = primary.client()
    lease_ms = group.status()["options"]["lease_ms"]
    with Writers(group.name, group.sentinel_ports) as writers:
        for sentinel in group.sentinels:
            sentinel.kill()
        client("SET", "eight leases", 1, "PX", 8 * lease_ms)
        while client("EXISTS", "eight leases"):
            client("INCR", "counter")
            writers.wait_progress()

        for sentinel in group.sentinels:
            sentinel.start()
        assert group.wait_settled() is primary
        assert_managed(group, writers)
    group.assert_equal_data()


def test_a_primary_lost_while_the_sentinels_are_down_is_replaced_when_they_return(group):
    with Writers(group.name, group.sentinel_ports) as writers:
        for process in *group.sentinels, group.nodes[0]:
            process.kill()
        lone, second, _ = group.sentinels
        lone.start()
        with pytest.raises(ReplyError):
            lone.primary_port(group.name)
        assert not any(replica.is_primary() for replica in group.nodes[1:])
        second.start()
        writers.wait_progress()
    assert writers.lost() == []
    group.assert_equal_data()


def test_sentinels_that_all_lost_their_disks_adopt_the_group_as_it_is(group):
    with Writers(group.name, group.sentinel_ports) as writers:
        # Their configuration then names a node that is no longer the primary.
        assert group.cli("failover").returncode == 0
        primary, before = group.wait_settled(), group.status()
        for sentinel in group.sentinels:
            sentinel.wipe()
        for sentinel in group.sentinels:
            sentinel.start()
        assert group.wait_settled() is primary
        after = group.status()
        assert after["id"] == before["id"] and after["epoch"] >= before["epoch"]
        assert_managed(group, writers)
    group.assert_equal_data()
