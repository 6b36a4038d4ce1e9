"""Mistaken commands, odd settings and damaged files neither end a node nor fill its memory."""

import pytest

from harness import encode, wait_for
from harness.disks import aof_folder, refused_start

NO_LIMIT = f"proto-max-bulk-len {2**63 - 1}"
HUGE_WRITES = [
    (["SETRANGE", "k", 2**55, "x"], "string exceeds maximum allowed size"),
    (["SETBIT", "k", 2**62, 1], "bit offset is not an integer or out of range"),
    (["BITFIELD", "k", "SET", "u8", 2**62, 1], "bit offset is not an integer or out of range"),
]


@pytest.mark.parametrize(("command", "cause"), HUGE_WRITES)
def test_a_huge_offset_is_refused_whatever_the_settings_allow(lab, command, cause):
    client = lab.node(NO_LIMIT).client()
    assert cause in str(client.reply(*command))
    assert client("EXISTS", "k") == 0


def test_an_argument_of_4_gib_is_refused_whatever_the_settings_allow(lab):
    client = lab.node(NO_LIMIT).client()
    client.send_bytes(b"*3\r\n$3\r\nSET\r\n$%d\r\n" % 2**32)
    assert b"invalid bulk length" in client.read_until_closed()


@pytest.mark.parametrize(("command", "cause"), HUGE_WRITES)
def test_a_huge_offset_in_the_append_only_file_is_named(lab, command, cause):
    node = lab.node("appendonly yes")
    node("SET", "k", "v")
    node.terminate()
    [commands] = aof_folder(node).glob("*.incr.aof")
    commands.write_bytes(commands.read_bytes() + encode(*command))
    assert f"{command[0]} cannot be executed: ERR {cause}" in refused_start(node)


def test_invalidations_redirected_to_a_replica_do_not_pile_up(lab):
    node = lab.node("repl-diskless-sync-delay 1000")
    replica, client = node.client(3), node.client()
    replica_id = replica("CLIENT", "ID")
    replica("REPLCONF", "capa", "eof")
    replica.send("PSYNC", "?", -1)
    wait_for("the replica's link", lambda: b"flags=S" in client("CLIENT", "LIST"))
    client("CLIENT", "TRACKING", "ON", "BCAST", "REDIRECT", replica_id)
    client("SET", "k", "v")
    assert b" omem=0 " in client("CLIENT", "LIST", "ID", replica_id)
