"""MULTI, EXEC and WATCH."""

import pytest

from harness import NULL_ARRAY, wait_for
from harness.replication import following


def test_queueing_and_errors(same):
    same(
        "EXEC", "DISCARD", "MULTI", "EXEC",
        "MULTI", "MULTI", "WATCH k", "SET k v", "INCR k", "SELECT 1", "SET k w", "EXEC", "GET k",
        "MULTI", "SET a 1", "NOPE", "SET b 1", "EXEC", "EXISTS a b",
        "MULTI", "GET", "EXEC", "MULTI", "SAVE", "EXEC", "MULTI", "SET a 1", "EXEC now", "EXEC",
        "MULTI", "SET a 1", "DISCARD", "GET a", "MULTI", "BLPOP none 0", "EXEC", "MULTI", "RESET", "EXEC",
    )


@pytest.mark.parametrize(
    ("change", "aborts"),
    [("SET k w", True), ("DEL k", True), ("EXPIRE k 100", True), ("FLUSHALL", True), ("SWAPDB 0 1", True),
     ("RENAME k j", True), ("SET other v", False), ("GET k", False), ("SETNX k w", False), ("SWAPDB 1 2", False)],
)
def test_a_watched_key_that_changes_aborts(node, client, change, aborts):
    client("SET", "k", "v")
    client("WATCH", "k")
    node(*change.split())
    assert client.pipeline([["MULTI"], ["PING"], ["EXEC"]])[-1] == (NULL_ARRAY if aborts else ["PONG"])
    assert client.pipeline([["MULTI"], ["PING"], ["EXEC"]])[-1] == ["PONG"]


def test_a_watched_key_that_expires_aborts(node, client):
    client("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    client.pipeline([["SET", "k", "v", "PX", 200], ["WATCH", "k"]])
    wait_for("the deadline", lambda: node("KEYS", "k") == [])
    assert client.pipeline([["MULTI"], ["EXEC"]])[-1] is NULL_ARRAY


def test_the_gate_judges_a_transaction_again_at_exec(node, client):
    client.pipeline([["MULTI"], ["SET", "k", "v"]])
    node("CONFIG", "SET", "min-replicas-to-write", 1)
    assert str(client.reply("EXEC")).startswith("EXECABORT Transaction discarded because of: NOREPLICAS")
    assert client("GET", "k") is None


def test_a_blocked_client_sees_only_the_end_of_a_transaction(node, client):
    waiter = node.blocked_client("BLPOP", "jobs", 0)
    client.pipeline([["MULTI"], ["RPUSH", "jobs", "a"], ["DEL", "jobs"], ["RPUSH", "jobs", "b"], ["EXEC"]])
    assert waiter.read() == [b"jobs", b"b"]


def test_a_write_after_replicaof_in_one_transaction_is_not_mistaken_for_the_primarys(lab, node):
    replica = lab.node(following(node))
    replica.wait_caught_up(node)
    replica("REPLICAOF", "NO", "ONE")
    demotion = ["REPLICAOF", "127.0.0.1", replica.port]
    assert node.client().pipeline([["MULTI"], demotion, ["SET", "stray", 1], ["EXEC"]])[-1] == ["OK"] * 2
    node.wait_caught_up(replica)
    assert node("GET", "stray") is None
