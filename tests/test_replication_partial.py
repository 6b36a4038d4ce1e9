"""Partial resyncs, the backlog behind them, chains, and the upkeep of a link."""

import ctypes
import os
import re
import socket

import pytest

from harness import encode, wait_for
from harness.replication import (
    assert_replicated,
    follow,
    following,
    offset,
    read_snapshot,
    read_status,
    resyncs,
    wait_info,
    wait_link_error,
)
from harness.traffic import Traffic

SAVING = 'save "3600 1"'
ROOMY = "repl-backlog-size 64mb"


def linked(lab, *primary_lines, replica_lines=()):
    primary = lab.node(*primary_lines)
    proxy = lab.proxy(primary)
    replica = lab.node(following(proxy), *replica_lines)
    replica.wait_caught_up(primary)
    return primary, proxy, replica


def chain(lab, length, *lines):
    nodes = [lab.node(*lines)]
    while len(nodes) < length:
        nodes.append(lab.node(following(nodes[-1]), *lines))
        nodes[-1].wait_caught_up(nodes[0])
    return nodes


def socket_of(server, fd):
    """A second handle on one of the server's sockets, to read its options."""
    pidfd_getfd, process = 438, os.pidfd_open(server.pid)
    copy = ctypes.CDLL(None, use_errno=True).syscall(pidfd_getfd, process, fd, 0)
    os.close(process)
    assert copy >= 0, os.strerror(ctypes.get_errno())
    return socket.socket(fileno=copy)


def miss(primary, proxy, replica, size):
    """Has the replica miss a write of that size."""
    proxy.cut()
    wait_info(primary, "connected_slaves", 0)
    primary("SET", "missed", bytes(size))
    proxy.heal()
    assert_replicated(primary, replica)


def test_a_lost_link_costs_no_full_resync_wherever_it_is_cut(lab):
    primary, proxy, replica = linked(lab, ROOMY)
    with Traffic(1).running(primary):
        for cuts in range(1, 11):
            proxy.hold(after_bytes=997 * cuts)
            wait_for("the stream to be held", lambda: proxy.holding)
            proxy.cut()
            proxy.heal()
            wait_for("a partial resync", lambda: resyncs(primary)[1] == cuts)
            replica.wait_caught_up(primary)
    assert_replicated(primary, replica)
    assert resyncs(primary) == (1, 10)


def test_the_backlog_can_be_resized_and_keeps_what_it_has(lab):
    primary, proxy, replica = linked(lab, "repl-backlog-size 64kb")
    miss(primary, proxy, replica, 200_000)
    assert (resyncs(primary), primary.info()["sync_partial_err"]) == ((2, 0), "1")

    proxy.cut()
    primary("SET", "before-resizing", 1)
    primary("CONFIG", "SET", "repl-backlog-size", "1mb")
    miss(primary, proxy, replica, 900_000)
    assert resyncs(primary) == (2, 1)

    primary("CONFIG", "SET", "repl-backlog-size", "32kb")
    info = {name: int(value) for name, value in primary.info().items() if value.isdigit()}
    assert info["repl_backlog_size"] == 32768 <= info["repl_backlog_histlen"] < 65536
    last = info["repl_backlog_first_byte_offset"] + info["repl_backlog_histlen"] - 1
    assert last == info["master_repl_offset"]


def test_psync_continues_from_exactly_the_offsets_that_the_backlog_holds(lab):
    primary, _, _ = linked(lab, "repl-backlog-size 16kb", "repl-ping-replica-period 600")
    primary("SET", "filler", bytes(100_000))
    wait_for("a trim", lambda: int(primary.info()["repl_backlog_histlen"]) < 50_000)
    primary("SET", "last", 1)
    info, last = primary.info(), encode("SET", "last", 1)
    history, first = info["master_replid"], int(info["repl_backlog_first_byte_offset"])
    end = offset(primary) + 1

    def ask(history, next_byte):
        link = primary.client()
        link.send("PSYNC", history, next_byte)
        return read_status(link).split()[0], link

    assert ask(history, end - len(last))[1].read_bytes(len(last)) == last
    assert {ask(history, at)[0] for at in (first, end)} == {b"+CONTINUE"}
    refused = [(history, at) for at in (first - 1, end + 1, 0, -5, 2**63 - 1)] + [("0" * 40, end)]
    assert {ask(*claim)[0] for claim in refused} == {b"+FULLRESYNC"}


def test_a_primary_frees_its_backlog_after_the_ttl_and_a_replica_does_not(lab):
    ttl = "repl-backlog-ttl 1"
    primary, proxy, replica = linked(lab, ttl, replica_lines=[ttl])
    proxy.cut()
    wait_info(primary, "repl_backlog_active", 0)
    assert replica.info()["repl_backlog_active"] == "1"
    miss(primary, proxy, replica, 1)
    assert resyncs(primary) == (2, 0)


def test_pings_move_the_offset_down_a_chain(lab):
    primary, _, leaf = nodes = chain(lab, 3)
    before = offset(primary)
    primary("CONFIG", "SET", "repl-ping-replica-period", 1)
    wait_for("two pings", lambda: offset(leaf) >= before + 2 * len(encode("PING")))
    assert_replicated(*nodes)


def test_each_side_drops_a_silent_link_after_repl_timeout(lab):
    primary, proxy, replica = linked(lab)
    proxy.hold()
    for side in (primary, replica):
        side("CONFIG", "SET", "repl-timeout", 1)
    wait_link_error(replica, "did not answer in time")
    wait_info(primary, "connected_slaves", 0)
    assert int(replica.info()["master_link_down_since_seconds"]) >= 0
    for side in (primary, replica):
        side("CONFIG", "SET", "repl-timeout", 60)
    primary("SET", "meanwhile", 1)
    proxy.heal()
    assert_replicated(primary, replica)
    assert resyncs(primary)[0] == 1


def test_a_replica_that_never_acknowledges_its_snapshot_is_dropped(lab):
    primary = lab.node("repl-timeout 1")
    link = primary.client()
    link("REPLCONF", "capa", "eof")
    link.send("PSYNC", "?", -1)
    assert b"$EOF:" in link.read_until_closed()
    assert "silent for longer than repl-timeout" in primary.log()


@pytest.mark.parametrize("disabled", ["yes", "no"])
def test_tcp_nodelay_is_off_on_a_replicas_link_only_if_asked_for(lab, disabled):
    primary, _, replica = linked(lab, f"repl-disable-tcp-nodelay {disabled}")
    Traffic(2).send(primary, batches=5)
    assert_replicated(primary, replica)
    fd = re.search(rb" fd=(\d+) ", primary("CLIENT", "LIST", "TYPE", "replica"))[1]
    with socket_of(primary, int(fd)) as link:
        assert link.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY) == (disabled == "no")


@pytest.mark.parametrize("limit", ["1mb 0 0", "0 1mb 1"], ids=["hard", "soft"])
def test_a_replica_that_stops_reading_is_dropped_at_its_output_limit(lab, limit):
    primary, proxy, replica = linked(lab, f"client-output-buffer-limit replica {limit}")
    client = primary.client()
    assert (client("SET", "streaming", 1), client("WAIT", 1, 0)) == ("OK", 1)
    proxy.hold()
    for _ in range(24):
        client("SET", "big", bytes(1_000_000))
    wait_info(primary, "client_output_buffer_limit_disconnections", 1)
    wait_for("memory", lambda: int(primary.info()["mem_total_replication_buffers"]) < 2 << 20)
    proxy.heal()
    assert_replicated(primary, replica)


def test_all_replicas_share_one_buffer(lab):
    primary = lab.node("repl-diskless-sync no")
    for link in [primary.client() for _ in range(4)]:
        link.send("PSYNC", "?", -1)
        read_status(link)
        read_snapshot(link)
    primary("SET", "big", bytes(24 << 20))
    assert 8 << 20 < int(primary.info()["mem_total_replication_buffers"]) < 25 << 20
    listed = primary("CLIENT", "LIST", "TYPE", "replica").decode().split()
    unsent = [int(field[5:]) for field in listed if field.startswith("omem=")]
    assert len(unsent) == 4 and min(unsent) > 8 << 20


@pytest.mark.parametrize("restarted", [0, 1, 2], ids=["primary", "middle", "leaf"])
def test_a_clean_restart_costs_no_full_resync(lab, restarted):
    nodes = chain(lab, 3, SAVING, ROOMY)
    traffic, full_resyncs = Traffic(3), [1, 1, 0]
    traffic.send(nodes[0])
    if restarted == 0:
        assert nodes[0].terminate() == 0
        nodes[0].start()
        traffic.send(nodes[0])
    else:
        with traffic.running(nodes[0]):
            assert nodes[restarted].terminate() == 0
            nodes[restarted].start()
    assert_replicated(*nodes)
    full_resyncs[restarted] = 0
    assert [resyncs(node)[0] for node in nodes] == full_resyncs


def test_a_replica_in_a_chain_lets_its_own_replica_catch_up_before_it_stops(lab):
    primary, middle = chain(lab, 2, SAVING)
    proxy = lab.proxy(middle)
    leaf = lab.node(following(proxy))
    leaf.wait_caught_up(primary)
    proxy.hold()
    primary("SET", "in-flight", 1)
    middle.wait_caught_up(primary)
    stopping = middle.client()
    stopping.send("SHUTDOWN")
    assert not stopping.has_input(within=0.3)
    primary("SET", "later", 1)
    proxy.heal()
    assert middle.wait_exit() == 0
    middle.start()
    assert_replicated(primary, middle, leaf)
    assert resyncs(middle) == (0, 1)


def test_a_restarted_replica_knows_which_database_the_stream_had_selected(lab):
    primary, _, replica = linked(lab, replica_lines=[SAVING])
    client = primary.client()
    client.pipeline([("SELECT", 5), ("SET", "before", 1), ("WAIT", 1, 0)])
    assert replica.terminate() == 0
    client("SET", "after", 1)
    replica.start()
    assert_replicated(primary, replica)
    assert resyncs(primary) == (1, 1)


def test_a_primary_that_crashed_back_to_an_older_file_does_not_continue_its_history(lab):
    primary, proxy, replica = linked(lab)
    primary.client().pipeline([("SET", "saved", 1), ("SAVE",), ("SET", "lost", 1), ("WAIT", 1, 0)])
    proxy.cut()
    primary.restart()
    primary.client().pipeline([("SET", "next", 1), ("SET", "more", 1)])
    proxy.heal()
    assert_replicated(primary, replica)
    assert resyncs(primary) == (1, 0)


def test_after_a_promotion_all_follow_by_partial_resync_but_one_that_is_ahead(lab):
    old, proxy, successor = linked(lab, "repl-ping-replica-period 600", replica_lines=[ROOMY])
    sibling, ahead = lab.node(following(proxy)), lab.node(following(old))
    old("DEBUG", "POPULATE", 100)
    assert_replicated(old, successor, sibling, ahead)
    proxy.cut()
    old("SET", "only-on-two", 1)
    ahead.wait_caught_up(old)

    history, branch = old.info()["master_replid"], offset(successor)
    successor("REPLICAOF", "NO", "ONE")
    info = successor.info()
    assert (info["master_replid2"], int(info["second_repl_offset"])) == (history, branch + 1)
    Traffic(5).send(successor)
    follow(sibling, successor)
    assert_replicated(successor, sibling)
    assert resyncs(successor) == (0, 1)
    follow(ahead, successor)
    assert_replicated(successor, ahead)
    assert resyncs(successor) == (1, 1)


def test_roles_swap_without_a_full_resync_even_at_offset_zero(lab):
    first = lab.node("repl-ping-replica-period 600")
    first("SET", "before-any-stream", 1)
    second = lab.node(following(first))
    assert_replicated(first, second)
    second("REPLICAOF", "NO", "ONE")
    follow(first, second)
    assert_replicated(second, first)
    assert resyncs(second) == (0, 1)


def test_a_chain_has_the_same_offsets_all_the_way_down(lab):
    primary, middle = chain(lab, 2, ROOMY)
    client = primary.client()
    client.pipeline([("SELECT", 7), ("SET", "before", 1), ("WAIT", 1, 0)])
    third = lab.node(following(middle))
    third.wait_caught_up(primary)
    client("SET", "without-a-new-select", 1)
    with Traffic(6).running(primary):
        fourth = lab.node(following(third))
        fourth.wait_caught_up(primary)
    assert_replicated(primary, middle, third, fourth)
    assert [resyncs(node) for node in (primary, middle, third)] == [(1, 0)] * 3


def test_the_orphans_of_a_chain_keep_their_data_and_reattach_by_partial_resync(lab):
    primary, middle, third, fourth = chain(lab, 4, ROOMY)
    with Traffic(7).running(primary):
        middle.kill()
        wait_info(third, "master_link_status", "down")
        follow(third, primary)
    assert_replicated(primary, third, fourth)
    assert (resyncs(primary), resyncs(third)) == ((1, 1), (1, 0))


def test_a_new_history_and_new_data_both_travel_down_a_chain(lab):
    primary, middle, third, fourth = chain(lab, 4)
    Traffic(8).send(primary, batches=10)
    middle("REPLICAOF", "NO", "ONE")
    Traffic(9).send(middle, batches=10)
    assert_replicated(middle, third, fourth)
    assert [resyncs(node)[0] for node in (middle, third)] == [1, 1]

    follow(middle, stranger := lab.node())
    assert_replicated(stranger, middle, third, fourth)
    assert fourth("DBSIZE") == 0
