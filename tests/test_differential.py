"""Random sequences from every family get Redis's replies, events and data, on replicas too.

DIFFERENTIAL_SEEDS=FIRST-LAST chooses other seeds. Even ones run in RESP2, odd ones in RESP3.
"""

import os

import pytest

from differential import Rig, episode

FIRST, LAST = map(int, os.environ.get("DIFFERENTIAL_SEEDS", "0-254").split("-"))


@pytest.mark.timeout(300 + LAST - FIRST)
@pytest.mark.parametrize("protocol", [2, 3])
def test_baton_does_what_redis_does(lab, protocol):
    rig = Rig(lab, protocol)
    for seed in range(FIRST + (FIRST + protocol) % 2, LAST + 1, 2):
        steps = episode(seed)
        if found := rig.difference(steps):
            steps, found = rig.shortest(steps, found)
            lines = [f"DIFFERENTIAL_SEEDS={seed}-{seed} comes down to:", *steps, "", found]
            pytest.fail("\n".join(map(str, lines)), pytrace=False)
    assert rig.full_resyncs() == 0
