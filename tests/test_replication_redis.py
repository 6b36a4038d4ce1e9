"""Baton among Debian's redis-server and redis-sentinel, and the guide to moving between them."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import ROOT, run, wait_for
from harness.replication import assert_replicated, follow, following, resyncs
from harness.traffic import Traffic

ROOMY = "repl-backlog-size 64mb"


def start(lab, kind, *lines):
    """A stock replica would skip a command that fails. This one exits."""
    if kind == "redis":
        return lab.redis(ROOMY, "propagation-error-behavior panic", *lines)
    return lab.node(ROOMY, *lines)


@pytest.mark.parametrize("diskless", ["yes", "no"], ids=["diskless", "disk"])
@pytest.mark.parametrize("kinds", ["redis-baton", "baton-redis", "redis-baton-redis"])
def test_digests_are_equal_after_full_and_partial_resyncs_under_writes(lab, kinds, diskless):
    nodes = [start(lab, kind, f"repl-diskless-sync {diskless}") for kind in kinds.split("-")]
    primary, traffic = nodes[0], Traffic(f"{kinds} {diskless}")
    traffic.send(primary)
    with traffic.running(primary):
        for upstream, replica in zip(nodes, nodes[1:]):
            follow(replica, upstream)
            replica.wait_caught_up(primary)
    assert_replicated(*nodes)

    with traffic.running(primary):
        for upstream in nodes[:-1]:
            assert upstream("CLIENT", "KILL", "TYPE", "replica") == 1
            traffic.send(primary)
    assert_replicated(*nodes)
    assert {resyncs(node) for node in nodes[:-1]} == {(1, 1)}

    with traffic.running(primary):
        new_history = ["MULTI", "DEBUG CHANGE-REPL-ID", "CLIENT KILL TYPE replica", "EXEC"]
        primary.client().pipeline(map(str.split, new_history))
        nodes[-1].wait_caught_up(primary)
    assert_replicated(*nodes)
    assert {resyncs(node) for node in nodes[:-1]} == {(2, 1)}


@pytest.mark.parametrize("by", ["replicaof", "failover"])
def test_a_redis_and_a_baton_node_swap_roles_without_a_full_resync(lab, by):
    primary, traffic = start(lab, "redis"), Traffic(by)
    replica = start(lab, "baton", following(primary))
    nodes = [primary, replica]
    for _ in range(3):
        replica.wait_caught_up(primary)
        traffic.send(primary, batches=20)
        if by == "failover":
            wait_for("FAILOVER to be taken", lambda: primary("FAILOVER"))
            wait_for("the swap", lambda: primary.follows(replica))
        else:
            primary("CLIENT", "PAUSE", 600_000, "WRITE")
            replica.wait_caught_up(primary)
            replica("REPLICAOF", "NO", "ONE")
            follow(primary, replica)
            primary("CLIENT", "UNPAUSE")
        primary, replica = replica, primary
        assert_replicated(primary, replica)
    assert [resyncs(node) for node in nodes] == [(1, 1), (0, 2)]


def test_messages_reach_subscribers_down_a_mixed_chain(lab, node):
    middle = lab.redis(following(node))
    leaf = lab.node(following(middle))
    leaf.wait_caught_up(node)
    subscriber = leaf.client()
    subscriber("SUBSCRIBE", "news")
    node("PUBLISH", "news", "hello")
    assert subscriber.read() == [b"message", b"news", b"hello"]


def test_redis_sentinel_monitors_three_nodes_and_fails_them_over(lab):
    old = lab.node(ROOMY)
    other = lab.node(ROOMY, following(old), "replica-priority 20")
    preferred = lab.node(ROOMY, following(old), "replica-priority 10")
    Traffic(1).send(old)
    assert_replicated(old, preferred, other)
    lines = [f"sentinel monitor main 127.0.0.1 {old.port} 2", "sentinel failover-timeout main 5000"]
    sentinels = [lab.redis_sentinel(*lines) for _ in range(3)]
    for sentinel in sentinels:
        sentinel("SENTINEL", "DEBUG", "info-period", 1000, "publish-period", 500)

    def knows_everyone(sentinel):
        links = [it["master-link-status"] for it in sentinel.entries("REPLICAS", "main")]
        return links == ["ok", "ok"] and len(sentinel.entries("SENTINELS", "main")) == 2

    wait_for("discovery", lambda: all(map(knows_everyone, sentinels)))
    old("CLIENT", "PAUSE", 600_000, "WRITE")
    for replica in (preferred, other):
        replica.wait_caught_up(old)
    old.kill()
    for sentinel in sentinels:
        sentinel("SENTINEL", "SET", "main", "down-after-milliseconds", 2000)
    wait_for(
        "a failover", lambda: {it.primary_port("main") for it in sentinels} == {preferred.port}
    )
    wait_for("the other replica to follow", lambda: other.follows(preferred))
    assert resyncs(preferred) == (0, 1)
    assert f"replicaof 127.0.0.1 {preferred.port}" in other.config_path.read_text()

    old.start()
    wait_for("the old primary to be made a replica", lambda: old.follows(preferred))
    Traffic(2).send(preferred)
    assert_replicated(preferred, old, other)


def perform(heading, **variables):
    """Runs the shell blocks under that heading of the guide."""
    guide = (ROOT / "docs/migration.md").read_text()
    section = guide.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    blocks = re.findall(r"```sh\n(.*?)```", section, re.DOTALL)
    assert blocks, heading
    run("bash", "-euc", "\n".join(blocks), env={name: str(it) for name, it in variables.items()})


def test_the_migration_guide_leads_from_redis_and_back_and_loses_no_write(lab):
    redis, baton = start(lab, "redis"), start(lab, "baton")
    Traffic(3).send(redis)
    old_replica = start(lab, "redis", following(redis))
    hosts = {"OLD_HOST": "127.0.0.1", "NEW_HOST": "127.0.0.1"}
    with CountingClient(redis, baton) as counter:
        perform("Move the primary", OLD_PORT=redis.port, NEW_PORT=baton.port, **hosts)
        counter.wait_progress()
        assert_replicated(baton, redis, old_replica)

        second = start(lab, "baton", following(baton))
        group = lab.monitor([baton, second], name="mymaster", sentinels=1)
        assert group.wait_settled() is baton
        counter.wait_progress()

        sentinel = {"SENTINEL_HOST": "127.0.0.1", "SENTINEL_PORT": group.sentinels[0].port}
        perform("Go back to Redis", OLD_PORT=baton.port, **hosts, **sentinel)
        perform("Move the primary", OLD_PORT=baton.port, NEW_PORT=redis.port, **hosts)
        counter.wait_progress()
    assert_replicated(redis, baton, second, old_replica)
    assert int(redis("GET", "acknowledged")) == counter.acknowledged
    assert [resyncs(node)[0] for node in (redis, baton)] == [2, 1]


def test_the_migration_guide_moves_a_file_each_way(lab):
    source = start(lab, "redis")
    Traffic(4).send(source)
    for make in (lab.node, lab.redis):
        target = make(start=False)
        perform("Move a file", OLD_HOST="127.0.0.1", OLD_PORT=source.port, NEW_DIR=target.folder)
        target.start()
        wait_for("equal data", lambda: target.digest() == source.digest() != "0" * 40)
        source = target


class CountingClient:
    """Counts up on the first of two nodes, and turns to the other at each READONLY."""

    def __init__(self, *nodes):
        self.acknowledged = 0
        self._clients = [node.client() for node in nodes]
        self._stopping = threading.Event()
        self._pool = ThreadPoolExecutor(1)

    def __enter__(self):
        self._worker = self._pool.submit(self._work)
        try:
            self.wait_progress()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._worker.result()
        self._pool.shutdown()

    def wait_progress(self):
        goal = self.acknowledged + 10
        wait_for("more writes", lambda: self.acknowledged >= goal)

    def _work(self):
        while not self._stopping.wait(0.002):
            reply = self._clients[0].reply("INCR", "acknowledged")
            if isinstance(reply, int):
                self.acknowledged += 1
            else:
                assert reply.code == "READONLY"
                self._clients.reverse()
