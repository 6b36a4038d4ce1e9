"""However badly their first start goes, nodes and sentinels end up as one working group."""

import itertools
import os
import random
import time

import pytest

from harness import Group, wait_for
from harness.disks import Syncs
from harness.replication import following
from harness.sentinels import peer_line

SEEDS = int(os.environ.get("BATON_FIRST_STARTS", 4))


def planned_group(lab, size):
    """That many nodes and sentinels, none of which has started."""
    lines = ["sentinel-managed yes", "appendonly yes"]
    primary = lab.node(*lines, start=False)
    follow = following(primary)
    nodes = [primary] + [lab.node(*lines, follow, start=False) for _ in range(size - 1)]
    monitor = f"sentinel monitor main 127.0.0.1 {primary.port} {size // 2 + 1}"
    sentinels = [lab.sentinel(monitor, start=False) for _ in range(size)]
    for sentinel in sentinels:
        sentinel.lines += map(peer_line, sentinels)
    return Group("main", nodes, sentinels)


def settle(group):
    """Starts whatever is not running, and returns the primary once it has taken a write."""
    members = group.nodes + group.sentinels
    for member in members:
        member.thaw() if member.running else member.spawn()
    for member in members:
        member.wait_ready()
    primary = group.wait_settled()
    wait_for("a write", lambda: primary("SET", "k", "v"))
    return primary


def test_disks_that_take_longer_to_sync_than_a_lease_lasts(lab):
    group = planned_group(lab, 3)
    for member in group.nodes + group.sentinels:
        Syncs(member, delay_ms=400)
    old = settle(group)
    group.leader().kill()
    old.kill()
    new = group.primary(other_than=old)
    assert wait_for("a read", lambda: new("GET", "k")) == b"v"


@pytest.mark.parametrize("kind", ["nodes", "sentinels"])
def test_a_crash_in_any_write_to_the_disk(lab, kind):
    """Each round crashes one sync later, until the group serves before that sync has come."""
    for fatal in itertools.count(1):
        group = planned_group(lab, 1)
        [node], [sentinel], [victim] = group.nodes, group.sentinels, getattr(group, kind)
        syncs = Syncs(victim)
        syncs.crash_in(fatal)
        node.spawn()
        sentinel.spawn()
        wait_for("a crash or a write", lambda: not victim.running or node("SET", "k", "v"))
        has_crashed = not victim.running
        victim.kill()
        syncs.crash_in(None)
        settle(group)
        node.kill()
        sentinel.kill()
        if not has_crashed:
            break
    assert fatal > 3


@pytest.mark.parametrize("seed", range(SEEDS))
def test_late_starts_stalls_and_crashes(lab, seed):
    rng, group = random.Random(seed), planned_group(lab, 3)
    members = group.nodes + group.sentinels
    for member in members:
        Syncs(member, delay_ms=rng.choice([0, 0, 20, 100]))
    for _ in range(rng.randint(8, 24)):
        member = rng.choice(members + group.sentinels)
        if not member.running:
            member.spawn()
        elif member.frozen:
            member.thaw()
        else:
            rng.choice([member.freeze, member.freeze, member.kill])()
        # The length of a fault, on the scale of either a disk write or a timeout.
        time.sleep(rng.uniform(0, rng.choice([0.1, 0.1, 0.5, 3])))
    settle(group)
    group.assert_equal_data()
