"""Applications on other client libraries follow a failover, with nothing in them about Baton."""

import re
from pathlib import Path

import pytest

from harness import BATON, wait_for

PROGRAMS = {
    "redis-rs": [BATON.parents[1] / "libraries/debug/redis-rs-client"],
    "ruby-redis": ["ruby", Path(__file__).with_name("libraries") / "ruby_redis.rb"],
}


@pytest.mark.parametrize("library", PROGRAMS)
def test_counting_goes_on_after_a_crash_and_a_switchover(lab, group, library):
    application = lab.spawn(library, *PROGRAMS[library], group.name, *group.sentinel_ports)

    def counts():
        return [int(count) for count in re.findall(r"^count (\d+)\n", application.log(), re.M)]

    def wait_progress():
        goal = len(counts()) + 5
        wait_for("more acknowledged writes", lambda: len(counts()) >= goal)

    wait_progress()
    group.nodes[0].kill()
    second = group.primary(other_than=group.nodes[0])
    wait_progress()
    group.wait_settled()
    assert group.cli("failover").returncode == 0
    third = group.primary(other_than=second)
    wait_progress()
    seen = counts()
    assert seen == sorted(set(seen)), "a lost write would repeat a count"
    assert int(third("GET", "count")) >= seen[-1]
