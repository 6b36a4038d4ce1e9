"""The fixtures that all black-box tests share."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from pathlib import Path

import pytest

pytest.register_assert_rewrite("harness")

from harness import Client, Comparison, Group, Lab, Server
from harness.replication import following

LOG_LINES_SHOWN = 60
LAB = pytest.StashKey[Lab]()


@pytest.fixture
def lab(request: pytest.FixtureRequest, tmp_path: Path) -> Iterator[Lab]:
    lab = request.node.stash[LAB] = Lab(tmp_path)
    yield lab
    lab.close()


@pytest.fixture
def node(lab: Lab) -> Server:
    """A Baton node on its own."""
    return lab.node()


@pytest.fixture
def client(node: Server) -> Client:
    """A RESP2 connection to `node`."""
    return node.client()


@pytest.fixture
def replica(lab: Lab, node: Server) -> Server:
    """A Baton node that has synced with `node`."""
    replica = lab.node(following(node))
    replica.wait_caught_up(node)
    return replica


@pytest.fixture
def oracle(lab: Lab) -> Server:
    """Debian's redis-server."""
    return lab.redis()


@pytest.fixture(params=[2, 3], ids=["resp2", "resp3"])
def same(request: pytest.FixtureRequest, node: Server, oracle: Server) -> Comparison:
    """Compares `node` with `oracle`. A test that uses it runs once in each protocol."""
    return Comparison(node.client(request.param), oracle.client(request.param))


@pytest.fixture
def group(lab: Lab) -> Group:
    """A primary, two replicas and three sentinels, with the default settings."""
    return lab.group()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item,
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    """Adds the end of each process's log to the report of a failure."""
    report = yield
    if report.failed and LAB in item.stash:
        # A test that fails only in its teardown has had its folder removed by then.
        for process in filter(lambda it: it.log_path.exists(), item.stash[LAB].processes):
            tail = process.log().splitlines()[-LOG_LINES_SHOWN:]
            report.sections.append((f"{process}: {process.log_path}", "\n".join(tail)))
    return report
