"""What sentinels do with nodes between failovers: adoption, chains, handovers and release."""

import json
import shutil

import pytest

from harness import ReplyError, run_baton, wait_for
from harness.replication import following

MANAGED = "sentinel-managed yes"


def wait_follows(replica, upstream):
    wait_for(f"{replica} to follow {upstream}", lambda: replica.follows(upstream))


def history(group):
    return json.dumps(json.loads(group.cli("history", "--json").stdout))


def test_a_running_group_is_adopted_without_closing_a_client_and_remembers_it(lab):
    primary = lab.node()
    replica = lab.node(following(primary))
    client = primary.client()
    client("SET", "before", 1)
    replica.wait_caught_up(primary)
    group = lab.monitor([primary, replica])
    assert group.wait_settled() is primary
    assert client("INCR", "before") == 2
    assert primary.info("stats")["sync_full"] == "1"

    for sentinel in group.sentinels:
        sentinel.kill()
    primary.restart()
    assert primary.client().reply("SET", "after", 1).code == "READONLY"
    assert replica("GET", "before") == b"2"


def test_a_lone_node_is_adopted_with_its_data(lab):
    node = lab.node()
    node("SET", "kept", 1)
    group = lab.monitor([node])
    assert group.wait_settled() is node
    assert node("INCR", "kept") == 2
    assert group.status()["verdict"] == "No replica answers."


def test_an_empty_node_is_not_made_primary_over_replicas_with_data(lab):
    primary = lab.node(MANAGED)
    replica = lab.node('save "3600 1"')
    replica("SET", "kept", 1)
    assert replica.terminate() == 0
    replica.lines += [MANAGED, following(primary)]
    replica.start()
    group = lab.monitor([primary, replica])
    wait_for("a warning", lambda: "would erase" in (group.status()["waiting_for"] or ""))
    assert not primary.is_primary()


def test_a_declared_chain_is_kept_and_its_orphan_is_reattached(lab):
    primary = lab.node(MANAGED)
    other = lab.node(MANAGED, following(primary), "replica-priority 1")
    middle = lab.node(MANAGED, following(primary))
    leaf = lab.node(MANAGED, following(middle))
    group = lab.monitor([primary, other, middle, leaf])
    wait_follows(leaf, middle)
    wait_for("two in-sync replicas", lambda: all(group.node_status(n).get("in_sync") for n in (other, middle)))
    primary("SET", "key", 1)

    primary.kill()
    assert group.primary(other_than=primary) is other
    wait_follows(middle, other)
    wait_follows(leaf, middle)

    middle.kill()
    wait_follows(leaf, other)
    middle.start()
    wait_follows(leaf, middle)
    other("INCR", "key")
    leaf.wait_caught_up(other)
    assert leaf("GET", "key") == b"2"


def test_replicaof_moves_a_managed_replica_only_within_its_group(lab, group):
    primary, first, second = group.nodes
    refused = [
        (first, ("NO", "ONE"), "baton failover --to"),
        (primary, ("127.0.0.1", first.port), "baton failover"),
        (first, ("127.0.0.1", first.port), "SENTINEL REMOVE"),
        (first, ("127.0.0.1", lab.ports.take()), "SENTINEL REMOVE"),
    ]
    for node, target, advice in refused:
        with pytest.raises(ReplyError, match=advice):
            node("REPLICAOF", *target)
    assert primary("REPLICAOF", "NO", "ONE") == "OK"

    assert second("REPLICAOF", "127.0.0.1", first.port) == "OK"
    wait_follows(second, first)
    assert not group.node_status(second)["in_sync"]
    assert second("REPLICAOF", "127.0.0.1", primary.port) == "OK"
    assert group.wait_settled() is primary


def test_a_long_command_is_busy_and_not_dead(lab):
    group = lab.group(sentinel_lines=["sentinel down-after-milliseconds main 1500"])
    primary, epoch = group.nodes[0], group.status()["epoch"]
    sleeper = primary.client()
    sleeper.send("DEBUG", "SLEEP", 3)
    wait_for("busy in the status", lambda: group.node_status(primary)["health"] == "busy")
    assert sleeper.read() == "OK"
    assert group.wait_settled() is primary
    assert group.status()["epoch"] == epoch


def test_a_primary_that_cannot_save_hands_over_once(lab):
    group = lab.group(node_lines=['save "3600 1"'])
    old, preferred, last = group.nodes
    old("SET", "kept", 1)
    for node in (last, preferred, old):
        (node.folder / "dump.rdb").unlink(missing_ok=True)
        (node.folder / "dump.rdb" / "in-the-way").mkdir(parents=True)
    for node in (preferred, old):
        node("BGSAVE")
        wait_for("the problem to show", lambda node=node: group.node_status(node)["problem"])
    assert group.primary(other_than=old) is last
    assert last("INCR", "kept") == 2
    assert "cannot write to its disk" in history(group)

    last("BGSAVE")
    wait_for("the problem to show", lambda: group.node_status(last)["problem"])
    shutil.rmtree(preferred.folder / "dump.rdb")
    assert group.wait_settled() is last
    preferred("SAVE")
    assert group.primary(other_than=last) is preferred


def test_a_paused_group_says_why_it_waits_and_fails_over_once_resumed(group):
    old, preferred, other = group.nodes
    assert group.cli("pause").returncode == 0
    old.kill()
    wait_for("the reason", lambda: "paused" in (group.status()["waiting_for"] or ""))
    assert group.cli("resume").returncode == 0
    assert group.wait_settled() is preferred
    told = history(group)
    for reason in ("has exited or restarted", "it did not answer", "priority 20 comes after 10"):
        assert reason in told
    assert other.address in told


def test_replicas_that_need_a_full_resync_take_turns(lab):
    group = lab.group(replicas=3)
    old, heir, *empty = group.nodes
    old("SET", "kept", 1)
    for node in empty:
        node.wipe()
        wait_for("its removal", lambda node=node: not group.node_status(node)["in_sync"])
    heir("CONFIG", "SET", "repl-diskless-sync-delay", 3600)
    assert group.cli("pause").returncode == 0
    old.kill()
    for node in empty:
        node.start()
        wait_for("its return", lambda node=node: group.node_status(node)["health"] == "up")
    assert group.cli("resume").returncode == 0
    assert group.primary(other_than=old) is heir

    def roles():
        return sorted(group.node_status(node)["role"] for node in empty)

    wait_for("one resync to be asked for", lambda: heir.info("stats")["sync_full"] == "1")
    wait_for("the other to wait", lambda: roles() == ["fenced", "replica"])
    heir("CONFIG", "SET", "repl-diskless-sync-delay", 0)
    group.assert_equal_data()


def test_a_removed_group_goes_on_without_sentinels(group):
    primary, replica, _ = group.nodes
    assert group.sentinels[0]("SENTINEL", "REMOVE", group.name) == "OK"
    for sentinel in group.sentinels:
        sentinel.kill()
    assert replica("REPLICAOF", "NO", "ONE") == "OK"
    group.nodes[2].kill()
    assert primary("SET", "key", 1) == "OK"
    assert replica("SET", "key", 2) == "OK"


def test_a_group_that_is_managed_already_is_not_taken_over(lab, group):
    rival = lab.monitor(group.nodes)
    wait_for("a refusal", lambda: "managed already" in (rival.status()["waiting_for"] or ""))
    assert group.wait_settled() is group.nodes[0]


def test_wiped_sentinels_wait_for_every_node_if_all_have_restarted(group):
    first, second, third = group.nodes
    first("SET", "key", "old")
    first("SAVE")
    first.kill()
    assert group.wait_settled() is second
    second("SET", "key", "new")
    second("SAVE")
    for process in group.sentinels:
        process.wipe()
    second.kill()
    third.kill()
    for process in (first, third, *group.sentinels):
        process.start()
    wait_for("the reason", lambda: f"for {second.address}" in (group.status()["waiting_for"] or ""))
    second.start()
    assert group.wait_settled()("GET", "key") == b"new"


def test_a_replica_without_the_password_says_so_in_the_status(lab):
    passwords = ["requirepass secret", "masterauth secret"]
    primary = lab.node(MANAGED, "requirepass secret", password="secret")
    replica = lab.node(MANAGED, following(primary), *passwords, password="secret")
    group = lab.monitor([primary, replica], "sentinel auth-pass main secret")
    group.wait_settled()
    assert "`masterauth` is not" in primary.log()
    assert group.cli("failover").returncode == 0
    wait_for("the cause", lambda: "masterauth" in (group.node_status(primary)["problem"] or ""))
    primary("CONFIG", "SET", "masterauth", "secret")
    assert group.wait_settled() is replica


def test_a_damaged_state_file_stops_the_start_and_is_left_alone(group):
    node = group.nodes[2]
    node.kill()
    state = node.folder / "dump.rdb.state"
    damaged = state.read_bytes().replace(b"epoch", b"epic")
    state.write_bytes(damaged)
    done = run_baton("server", node.config_path)
    assert done.returncode != 0
    assert "dump.rdb.state is damaged" in done.stderr
    assert state.read_bytes() == damaged


def test_a_stranger_that_calls_a_new_replica_does_not_keep_its_group_from_forming(lab):
    others = lab.group(replicas=1, sentinels=1)
    stranger, freed = others.nodes
    stranger("SET", "owner", "theirs")
    others.sentinels[0].kill()
    freed.kill()
    primary = lab.node(MANAGED)
    replica = lab.node(MANAGED, following(primary), port=freed.port)
    group = lab.monitor([primary, replica], sentinels=1)
    assert group.wait_settled() is primary
    assert primary("DBSIZE") == 0
    assert group.node_status(stranger) == {}
    assert stranger.info("keyspace")["db0"].startswith("keys=1,")


def test_a_lag_of_zero_turns_the_minimum_of_replicas_off(lab):
    primary = lab.group(replicas=1, node_lines=["min-replicas-to-write 2"]).primary()
    assert primary.client().reply("SET", "k", "v").code == "NOREPLICAS"
    primary("CONFIG", "SET", "min-replicas-max-lag", 0)
    assert wait_for("a write", lambda: primary("SET", "k", "v")) == "OK"
