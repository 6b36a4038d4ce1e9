"""The primary is linearizable through faults, and the checker that says so can fail."""

import itertools
import os
import random

import pytest

from harness import wait_for
from harness.linearizability import UNKNOWN, Operation, Recorders, first_violation


def write(start, end, value):
    return Operation(start, end, wrote=value)


def read(start, end, value):
    return Operation(start, end, read=value)


GOOD = {
    "a read during a write sees either value": [
        write(0, 9, b"a"), read(1, 2, b""), read(3, 4, b"a"),
    ],
    "overlapping writes take either order": [
        write(0, 5, b"a"), write(1, 4, b"b"), read(6, 7, b"a"),
    ],
    "an unanswered write never happens": [write(0, UNKNOWN, b"a"), read(1, 2, b"")],
    "an unanswered write happens late": [
        write(0, UNKNOWN, b"a"), write(1, 2, b"b"), read(3, 4, b"b"), read(5, 6, b"a"),
    ],
}

# In each of these, the last operation is the one that cannot be explained.
BAD = {
    "an acknowledged write is lost": [write(0, 1, b"a"), read(2, 3, b"")],
    "a read is stale": [write(0, 1, b"a"), write(2, 3, b"b"), read(4, 5, b"a")],
    "a refused write is seen": [read(0, 1, b"a")],
    "a value is read before it is written": [write(2, 3, b"a"), read(0, 1, b"a")],
    "a write that a read saw is rolled back": [
        write(0, UNKNOWN, b"a"), read(1, 2, b"a"), read(3, 4, b""),
    ],
    "an unanswered write happens twice": [
        write(0, UNKNOWN, b"a"), read(1, 2, b"a"), write(3, 4, b"b"), read(5, 6, b"a"),
    ],
    "two primaries swap out the same value": [
        Operation(0, 2, read=b"", wrote=b"a"), Operation(1, 3, read=b"", wrote=b"b"),
    ],
    "readers disagree on the order of two writes": [
        write(0, 20, b"a"), write(1, 21, b"b"),
        read(2, 3, b"a"), read(4, 5, b"b"), read(6, 7, b"a"),
    ],
}


@pytest.mark.parametrize("name", GOOD)
def test_the_checker_accepts(name):
    assert first_violation(GOOD[name]) is None


@pytest.mark.parametrize("name", BAD)
def test_the_checker_catches(name):
    assert first_violation(BAD[name]) == BAD[name][-1]


def explained_by_some_order(history):
    """The definition itself. An unanswered write that never happens is one that comes last."""

    def explains(order):
        value = b""
        for index, op in enumerate(order):
            if op.read not in (None, value) or any(o.end < op.start for o in order[index:]):
                return False
            value = op.wrote or value
        return True

    return any(map(explains, itertools.permutations(history)))


def test_the_checker_agrees_with_trying_every_order():
    rng = random.Random(1)
    values = [b"a", b"b", b"c", b"d", b"e"]
    verdicts = []
    for _ in range(1500):
        times = rng.sample(range(10), 10)
        history = []
        for value in values:
            start, end = sorted([times.pop(), times.pop()])
            seen = rng.choice([b"", *values[:3]])
            kinds = [write(start, end, value), write(start, UNKNOWN, value), read(start, end, seen)]
            history.append(rng.choice([*kinds, Operation(start, end, seen, value)]))
        verdicts.append(explained_by_some_order(history))
        assert (first_violation(history) is None) == verdicts[-1], history
    assert 100 < sum(verdicts) < len(verdicts) - 100


def crash(group, primary, clients):
    primary.kill()
    clients.wait_progress()
    primary.start()


def freeze(group, primary, clients):
    primary.freeze()
    group.primary(other_than=primary)
    primary.thaw()


def restart_empty(group, primary, clients):
    primary.wipe()
    primary.start()


def switch_over(group, primary, clients):
    assert group.cli("failover").returncode == 0


def terminate(group, primary, clients):
    assert primary.terminate() == 0
    primary.start()


def crash_with_the_leader(group, primary, clients):
    leader = group.leader()
    leader.kill()
    crash(group, primary, clients)
    leader.start()


def crash_while_a_replica_is_behind(group, primary, clients):
    replica = group.replicas()[0]
    replica.freeze()
    wait_for("the replica to drop out", lambda: not group.node_status(replica)["in_sync"])
    clients.wait_progress()
    primary.kill()
    replica.thaw()
    clients.wait_progress()
    primary.start()


FAULTS = [
    crash,
    freeze,
    restart_empty,
    switch_over,
    terminate,
    crash_with_the_leader,
    crash_while_a_replica_is_behind,
]


@pytest.mark.timeout(3600)
def test_concurrent_clients_see_one_order_through_every_fault(group):
    """BATON_FAULT_ROUNDS repeats the faults, each time in a new order."""
    with Recorders(group.name, group.sentinel_ports, count=6, keys=3) as clients:
        for _ in range(int(os.environ.get("BATON_FAULT_ROUNDS", "1"))):
            for fault in random.sample(FAULTS, len(FAULTS)):
                print(fault.__name__)
                fault(group, group.wait_settled(), clients)
                clients.wait_progress(20)

    histories = clients.histories.values()
    assert any(op.end == UNKNOWN for history in histories for op in history)
    for key, history in clients.histories.items():
        violation = first_violation(history)
        before = [op for op in history if violation and op.start < violation.end][-20:]
        assert violation is None, f"on {key}, after {before}"
    group.assert_equal_data()
