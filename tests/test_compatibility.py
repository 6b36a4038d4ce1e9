"""The command table is Redis's, and docs/compatibility.md says where it is not."""

import os
import re
from itertools import groupby

from harness import ROOT, canonical

PAGE = ROOT / "docs/compatibility.md"
END_OF_PROSE = "-->\n"

# Flags about Redis's own machinery, which Baton does not report.
UNREPORTED = {"allow_busy", "no_async_loading", "no_mandatory_keys", "skip_monitor", "skip_slowlog"}
# What Redis 7.2 reports, where 7.0 does not yet.
ARITY_SINCE_7_2 = {
    "zrank": -3,
    "zrevrank": -3,
    "command|getkeys": -3,
    "command|getkeysandflags": -3,
}
FLAGS_CHANGED_IN_7_2 = {
    **dict.fromkeys("blmove blpop brpop brpoplpush bzpopmax bzpopmin wait".split(), {"noscript"}),
    **dict.fromkeys(["cluster|shards", "cluster|slots"], {"loading"}),
}
# The flags that Baton has and Redis has not, or the other way round.
OWN_FLAGS = {
    "debug": {"admin", "noscript", "loading", "stale", "@admin", "@dangerous"},
    "failover": {"no_multi"},
    "psync": {"stale"},
    "sync": {"stale"},
}


def table(server):
    commands = server.client(3)("COMMAND")
    return {row[0].decode(): row for command in commands for row in [command, *command[9]]}


def listed_as_missing():
    section = PAGE.read_text().split("## Missing commands")[1].split("\n## ")[0]
    cells = re.findall(r"^\| (`.*?`) \|", section, re.MULTILINE)
    return {name.lower().replace(" ", "|") for name in re.findall(r"`(.*?)`", " ".join(cells))}


def test_a_command_of_redis_is_there_or_listed_as_missing(node, oracle):
    ours, listed = table(node), listed_as_missing()
    missing = set(table(oracle)) - set(ours)
    assert {name for name in missing if not {name, name.split("|")[0]} & listed} == set()
    assert listed & set(ours) == set()


def test_arity_flags_and_keys_are_those_of_redis(node, oracle):
    def described(row):
        specs = [{**spec, b"notes": None} for spec in row[8]]
        return row[1], {*row[2], *row[6]} - UNREPORTED, row[3:6], canonical(specs)

    ours, theirs = table(node), table(oracle)
    actual, expected = {}, {}
    for name in ours.keys() & theirs.keys():
        arity, flags, keys, specs = described(theirs[name])
        flags ^= FLAGS_CHANGED_IN_7_2.get(name, set()) | OWN_FLAGS.get(name, set())
        actual[name] = described(ours[name])
        expected[name] = ARITY_SINCE_7_2.get(name, arity), flags, keys, specs
    assert len(actual) > 300
    assert actual == expected


def test_the_keys_of_a_request_are_those_that_redis_finds(same):
    requests = [
        "SET k v", "SET k v GET", "BITFIELD k GET u8 0", "BITFIELD k SET u8 0 1", "MSET a 1 b 2",
        "BITOP OR d a b", "LMOVE a b LEFT LEFT", "SORT a BY w* STORE d", "SORT_RO a", "EVAL x 1 a b",
        "BLMPOP 0 2 a b LEFT", "ZUNIONSTORE d 2 a b", "XREAD STREAMS a b 0 0", "XINFO STREAM a",
        "GEORADIUS a 0 0 1 m STORE d", "PING x", "NOSUCH x", "GET a b",
    ]  # fmt: skip
    same(*(f"COMMAND {verb} {it}" for verb in ("GETKEYS", "GETKEYSANDFLAGS") for it in requests))


def test_port_zero_makes_a_replica_of_nobody_that_can_restart(node, client):
    assert client("REPLICAOF", "127.0.0.1", 0) == "OK"
    assert client.reply("SET", "k", 1).code == "READONLY"
    client("CONFIG", "REWRITE")
    node.lines = [line for line in node.config_path.read_text().splitlines() if "replicaof" in line]
    node.restart()
    assert node.info("replication")["master_port"] == "0"


def reference(node):
    docs = node.client(3)("COMMAND", "DOCS")
    rows = sorted(
        (command[b"group"].decode(), name.decode(), entry)
        for parent, command in docs.items()
        for name, entry in command.get(b"subcommands", {parent: command}).items()
        if not name.endswith(b"|help") and parent != b"cluster"
    )
    text = ""
    for group, commands in groupby(rows, key=lambda row: row[0]):
        text += f"\n### {group.replace('-', ' ').capitalize()}\n\n```text\n"
        for _, name, entry in commands:
            syntax = [argument[b"name"].decode() for argument in entry[b"arguments"]]
            text += " ".join([name.upper().replace("|", " "), *syntax]) + "\n"
        text += "```\n"
    return text


def test_the_page_is_current(node):
    prose, _, _ = (page := PAGE.read_text()).partition(END_OF_PROSE)
    current = prose + END_OF_PROSE + reference(node)
    if os.environ.get("UPDATE_DOCS"):
        PAGE.write_text(page := current)
    assert page == current, "run: UPDATE_DOCS=1 tests/run -k test_the_page_is_current"
