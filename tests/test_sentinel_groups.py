"""What clients learn from sentinels about real groups: entries, events, scripts and addresses."""

import pytest
import redis

from harness import Group, ReplyError, wait_for
from harness.sentinels import Subscriber, groups_of, wait_united


def place(node):
    return f"127.0.0.1 {node.port}"


def about_replica(replica, primary):
    return f"slave {replica.address} {place(replica)} @ main {place(primary)}"


def test_entries_have_redis_sentinels_fields_in_its_order(lab, group):
    primary = lab.redis()
    lab.redis(f"replicaof {place(primary)}").wait_caught_up(primary)
    theirs, _ = [lab.redis_sentinel(f"sentinel monitor main {place(primary)} 2") for _ in range(2)]
    ours = group.sentinels[0]
    for subcommand in (["MASTERS"], ["REPLICAS", "main"], ["SLAVES", "main"], ["SENTINELS", "main"]):
        expected = wait_for("Redis to find it", lambda: theirs("SENTINEL", *subcommand))[0]
        entry = ours("SENTINEL", *subcommand)[0]
        assert entry[::2] == expected[::2]
        assert [value.isdigit() for value in entry] == [value.isdigit() for value in expected]

    node = group.nodes[0]
    entry = groups_of(ours)["main"]
    assert (entry["flags"], entry["runid"]) == ("master", node.info()["run_id"])
    assert (entry["num-slaves"], entry["num-other-sentinels"]) == ("2", "2")
    assert ours.info()["master0"] == f"name=main,status=ok,address={node.address},slaves=2,sentinels=3"
    replicas = {int(it["port"]): it for it in ours.entries("REPLICAS", "main")}
    favourite = replicas[group.nodes[1].port]
    assert (favourite["slave-priority"], favourite["master-port"]) == ("10", str(node.port))


def test_every_sentinel_publishes_a_failover_and_runs_its_scripts(lab, tmp_path):
    calls, script = tmp_path / "calls", tmp_path / "script.sh"
    script.write_text(f'#!/bin/sh\necho "$#: $*" >> {calls}\n')
    script.chmod(0o755)
    kinds = ("notification", "client-reconfig")
    group = lab.group(sentinel_lines=[f"sentinel {kind}-script main {script}" for kind in kinds])
    old, new, other = group.nodes
    subscribers = [Subscriber(each) for each in group.sentinels]

    old.kill()
    switch = f"+switch-master main {place(old)} {place(new)}"
    for subscriber in subscribers:
        subscriber.expect(
            f"+sdown master main {place(old)}",
            f"+elected-leader master main {place(old)}",
            switch,
            f"+slave-reconf-done {about_replica(other, new)}",
        )
    old.start()
    for subscriber in subscribers:
        subscriber.expect(*(f"{name} {about_replica(old, new)}" for name in ("-sdown", "+slave")))
        assert any(event.startswith("+failover-end master main") for event in subscriber.seen)

    for call in (f"2: {switch}\n", f" start {place(old)} {place(new)}\n"):
        wait_for(f"three times {call}", lambda: calls.read_text().count(call) == 3)
    assert "7: main observer start" in calls.read_text()


@pytest.mark.parametrize("protocol", [2, 3])
def test_redis_py_follows_sentinel_failover_with_passwords_everywhere(lab, protocol):
    lines = ["sentinel-managed yes", "requirepass nodes", "masterauth nodes"]
    old = lab.node(*lines, password="nodes")
    new = lab.node(*lines, f"replicaof {place(old)}", password="nodes")
    lines = [f"sentinel monitor main {place(old)} 2", "sentinel auth-pass main nodes"]
    sentinels = lab.sentinels(*lines, "requirepass guards", password="guards")
    group = Group("main", [old, new], sentinels)
    group.wait_settled()

    addresses = [("127.0.0.1", each.port) for each in sentinels]
    options = {"protocol": protocol, "password": "guards"}
    finder = redis.Sentinel(addresses, sentinel_kwargs=options, protocol=protocol, password="nodes")
    with finder, finder.master_for("main") as client:
        assert finder.discover_slaves("main") == [("127.0.0.1", new.port)]
        client.set("key", "kept")
        wait_for("the failover to be accepted", lambda: sentinels[2]("SENTINEL", "FAILOVER", "main"))
        group.primary(other_than=old)
        assert wait_for("redis-py to follow", lambda: read(client)) == b"kept"
        assert client.info()["tcp_port"] == new.port


def read(client):
    try:
        return client.get("key")
    except redis.ConnectionError:
        return None


def test_names_are_resolved_for_clients_unless_they_are_to_be_announced(lab):
    node = lab.node("sentinel-managed yes")
    sentinel = lab.sentinel(f"sentinel monitor main localhost {node.port} 1")
    address = lambda: sentinel("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main")
    assert wait_for("a primary", address) == [b"127.0.0.1", b"%d" % node.port]
    sentinel("SENTINEL", "CONFIG", "SET", "announce-hostnames", "yes")
    assert address() == [b"localhost", b"%d" % node.port]
    with pytest.raises(ReplyError, match="^NOGOODSLAVE"):
        sentinel("SENTINEL", "FAILOVER", "main")


def test_clients_get_the_addresses_that_nodes_announce_for_them(lab):
    mapped = lab.ports.take()
    primary = lab.node("sentinel-managed yes", f"client-announce-port {mapped}")
    follow = ["sentinel-managed yes", f"replicaof {place(primary)}"]
    lab.node(*follow, "replica-announced no")
    listed = lab.node(*follow, "client-announce-ip 127.0.0.9")
    sentinel = lab.sentinel(f"sentinel monitor main {place(primary)} 1")
    assert wait_for("a primary", lambda: sentinel.primary_port("main")) == mapped
    wait_for("both replicas", lambda: groups_of(sentinel)["main"]["num-slaves"] == "2")
    replicas = lambda: [it["name"] for it in sentinel.entries("REPLICAS", "main")]
    wait_for("the announced one alone", lambda: replicas() == [f"127.0.0.9:{listed.port}"])


def test_reset_forgets_only_the_dead(group):
    primary, live, dead = group.nodes
    sentinel = group.sentinels[1]
    dead.kill()

    def listed_after_reset():
        assert sentinel("SENTINEL", "RESET", "m*") == 1
        ports = [int(entry["port"]) for entry in sentinel.entries("REPLICAS", "main")]
        assert live.port in ports
        return ports

    wait_for("the dead replica to be forgotten", lambda: listed_after_reset() == [live.port])
    primary.kill()
    assert group.primary(other_than=primary) is live


def test_a_lone_sentinel_names_a_primary_only_while_it_sees_its_lease(group):
    last, primary = group.sentinels[0], group.nodes[0]
    for sentinel in group.sentinels[1:]:
        sentinel.kill()
    wait_for("the majority to go", lambda: last.info()["sentinel_has_majority"] == "0")
    assert wait_for("a primary", lambda: last.primary_port("main")) == primary.port
    primary.kill()
    reply = lambda: last.client().reply("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main")
    wait_for("a refusal", lambda: getattr(reply(), "code", None) == "MASTERDOWN")
    assert "s_down" in groups_of(last)["main"]["flags"]


def test_groups_added_at_run_time_all_fail_over_at_once(lab):
    sentinels, groups = lab.sentinels(), []
    for number in range(8):
        primary = lab.node("sentinel-managed yes")
        replica = lab.node("sentinel-managed yes", f"replicaof {place(primary)}")
        groups.append(Group(f"group-{number}", [primary, replica], sentinels))
        monitor = ("SENTINEL", "MONITOR", groups[-1].name, "127.0.0.1", primary.port, 2)
        wait_for("the group to be added", lambda: sentinels[number % 3](*monitor))
    wait_united(sentinels, group="group-0")
    for group in groups:
        group.wait_settled()("SET", "name", group.name)
    for group in groups:
        group.nodes[0].kill()
    for group in groups:
        primary = group.primary(other_than=group.nodes[0])
        assert wait_for("a read", lambda: primary("GET", "name")) == group.name.encode()
