"""Five nodes are rewired into random trees, under writes and link cuts, and must end up equal.

BATON_SEED tries another seed. It fixes the trees, cuts and writes, but not how they interleave.
"""

import os
import random

import pytest

from harness.replication import assert_replicated, follow, resyncs
from harness.traffic import Traffic

SEED = int(os.environ.get("BATON_SEED", "1"))


def random_tree(pick, nodes, root):
    """Each node's upstream, which is None for the root."""
    tree = {root: None}
    for node in pick.sample(nodes, len(nodes)):
        if node is not root:
            tree[node] = pick.choice(list(tree))
    return tree


@pytest.mark.parametrize(("stock", "rounds"), [(0, 18), (2, 9)], ids=["baton", "mixed"])
def test_random_trees_end_with_equal_data(lab, stock, rounds):
    print(f"BATON_SEED={SEED}")
    pick, traffic = random.Random(SEED), Traffic(SEED)
    nodes = [
        (lab.redis if index < stock else lab.node)(
            f"repl-backlog-size {pick.choice(['16kb', '1mb', '8mb'])}",
            f"repl-diskless-sync {pick.choice(['yes', 'no'])}",
            f"repl-diskless-load {pick.choice(['disabled', 'swapdb'])}",
            "repl-ping-replica-period 1",
        )
        for index in range(5)
    ]
    proxies = {node: lab.proxy(node) for node in nodes}
    root = nodes[0]
    for round_ in range(1, rounds + 1):
        old_root, root = root, pick.choice([root, pick.choice(nodes)])
        tree = random_tree(pick, nodes, root)
        # The old root takes writes until it is told otherwise, so some histories fork.
        with traffic.running(old_root):
            for node in pick.sample(nodes, len(nodes)):
                if tree[node]:
                    follow(node, proxies[tree[node]])
                else:
                    node("REPLICAOF", "NO", "ONE")
        with traffic.running(root):
            for node in pick.sample(nodes, pick.randrange(3)):
                proxies[node].cut()
                traffic.wait_progress(pick.randrange(1, 6))
                proxies[node].heal()
        if round_ % 3 == 0:
            assert_replicated(root, *(node for node in nodes if node is not root))
    full, partial = map(sum, zip(*map(resyncs, nodes)))
    assert full > 4 and partial > 0
    assert not any("cannot be executed" in node.log() or "CRITICAL" in node.log() for node in nodes)
