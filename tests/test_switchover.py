"""A planned change of primary loses nothing in either mode, and causes no full resync."""

import pytest

from harness import UNHURRIED, Writers, wait_for


def by_sentinel_command(group):
    assert group.sentinels[-1]("SENTINEL", "FAILOVER", group.name) == "OK"


def by_the_client(group):
    done = group.cli("failover")
    assert done.returncode == 0, done.stderr
    assert group.nodes[1].is_primary()


def by_sigterm(group):
    assert group.nodes[0].terminate() == 0
    assert group.nodes[1].is_primary()


def full_resyncs(nodes):
    return [node.info("stats")["sync_full"] for node in nodes]


@pytest.mark.parametrize("durability", ["sync", "async"])
@pytest.mark.parametrize("switch_over", [by_sentinel_command, by_the_client, by_sigterm])
def test_a_switchover_under_load(lab, switch_over, durability):
    group = lab.group(sentinel_lines=[*UNHURRIED, f"sentinel durability main {durability}"])
    old, *replicas = group.nodes
    before = full_resyncs(replicas)
    with Writers(group.name, group.sentinel_ports) as writers:
        switch_over(group)
        assert group.primary(other_than=old) is replicas[0]
        writers.wait_progress()
    assert writers.lost() == []
    group.assert_equal_data()
    assert full_resyncs(replicas) == before


def test_the_operator_can_choose_the_successor_by_address_or_id(lab):
    group = lab.group(sentinel_lines=UNHURRIED)
    first, _, last = group.nodes
    assert group.cli("failover", "--to", last.address).returncode == 0
    assert group.wait_settled() is last
    assert group.cli("failover", "--to", group.node_status(first)["id"][:8]).returncode == 0
    assert group.wait_settled() is first


def test_a_switchover_to_a_replica_that_hangs_is_undone(lab):
    group = lab.group(
        sentinel_lines=[
            "sentinel durability main async",
            "sentinel down-after-milliseconds main 3600000",
            "sentinel failover-timeout main 1000",
        ]
    )
    old, target, _ = group.nodes
    with Writers(group.name, group.sentinel_ports) as writers:
        target.freeze()
        assert group.cli("failover", "--to", target.address).returncode == 1
        writers.wait_progress()
        target.thaw()
    assert group.wait_settled() is old
    assert writers.lost() == []
    group.assert_equal_data()


def test_sigterm_ends_a_primary_that_has_nobody_to_hand_over_to(group):
    primary, *replicas = group.nodes
    for replica in replicas:
        replica.kill()
    wait_for("the loss to be seen", lambda: not group.status()["survives_primary_loss"])
    assert primary.terminate() == 0
