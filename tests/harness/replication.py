"""What tests of replication say again and again: link, wait, compare, and act as a replica."""

from __future__ import annotations

from typing import Any

from .client import LOOPBACK, Client
from .fake_primary import FakePrimary
from .proxy import Proxy
from .server import Server
from .waiting import wait_for

BRIEF = b"brief:"
"""Keys that start with this may expire while they are being compared."""


def following(primary: Server | Proxy | FakePrimary) -> str:
    """The line of a configuration file that makes a replica."""
    return f"replicaof {LOOPBACK} {primary.port}"


def follow(replica: Server, primary: Server | Proxy | FakePrimary) -> None:
    assert replica("REPLICAOF", LOOPBACK, primary.port).startswith("OK")


def wait_info(server: Server, field: str, value: object) -> None:
    wait_for(f"{field} of {server} to be {value}", lambda: server.info().get(field) == str(value))


def wait_link_error(replica: Server, text: str) -> None:
    """Waits until both INFO and the log give `text` as the reason why a link has failed."""
    wait_for(
        f"{replica} to report {text!r}",
        lambda: text in replica.info("replication").get("master_link_last_error", ""),
    )
    replica.wait_log(text)


def offset(server: Server) -> int:
    return int(server.info("replication")["master_repl_offset"])


def resyncs(primary: Server) -> tuple[int, int]:
    """How many full and how many partial resyncs it has served."""
    stats = primary.info("stats")
    return int(stats["sync_full"]), int(stats["sync_partial_ok"])


def replica_entries(primary: Server) -> list[dict[str, str]]:
    """The `slaveN` lines of INFO."""
    info = primary.info("replication")
    lines = [info[f"slave{index}"] for index in range(int(info["connected_slaves"]))]
    return [dict(pair.split("=") for pair in line.split(",")) for line in lines]


def assert_replicated(primary: Server, *replicas: Server) -> None:
    """With the primary paused, every replica has to reach its very offset and hold its data."""
    primary("CLIENT", "PAUSE", 600_000, "WRITE")
    expected = contents(primary)
    for replica in replicas:
        replica.wait_caught_up(primary)
        # A paused Redis still pings.
        wait_for(f"the same offset on {replica}", lambda it=replica: offset(it) == offset(primary))
        assert contents(replica) == expected, (
            f"{replica} differs in {sorted(_key_digests(replica) ^ _key_digests(primary))[:10]}"
        )
    primary("CLIENT", "UNPAUSE")


def contents(server: Server) -> dict[object, Any]:
    """The digest, and what it leaves out: deadlines, consumer groups and functions."""
    with server.connect() as client:
        found: dict[object, Any] = {
            "digest": client("DEBUG", "DIGEST"),
            "functions": sorted(library[-1] for library in client("FUNCTION", "LIST", "WITHCODE")),
        }
        for name, counts in client.info("keyspace").items():
            client("SELECT", name.removeprefix("db"))
            if ",expires=0," not in counts:
                keys = [key for key in client("KEYS", "*") if not key.startswith(BRIEF)]
                deadlines = client.pipeline(("PEXPIRETIME", key) for key in keys)
                found |= {(name, key): at for key, at in zip(keys, deadlines) if at != -1}
            for key in client("KEYS", "stream:*"):
                found[name, key, "groups"] = _groups(client, key)
    return found


def _key_digests(server: Server) -> set[tuple[str, bytes, str]]:
    found = set()
    with server.connect() as client:
        for name in client.info("keyspace"):
            client("SELECT", name.removeprefix("db"))
            keys = client("KEYS", "*")
            found |= {(name, *it) for it in zip(keys, client("DEBUG", "DIGEST-VALUE", *keys))}
    return found


def _groups(client: Client, key: bytes) -> list[object]:
    def describe(group: dict[bytes, Any]) -> object:
        pending = client("XPENDING", key, group[b"name"], "-", "+", 10_000)
        return group[b"name"], group[b"last-delivered-id"], [entry[:2] for entry in pending]

    return [describe(dict(zip(it[::2], it[1::2]))) for it in client("XINFO", "GROUPS", key)]


def read_status(link: Client) -> bytes:
    """A line from a primary, without the newlines that it sends as signs of life."""
    return link.read_line().lstrip(b"\n")


def read_snapshot(link: Client) -> bytes:
    """A snapshot that is framed by its length."""
    header = read_status(link)
    assert header.startswith(b"$"), header
    return link.read_bytes(int(header[1:]))


def read_write(link: Client) -> list[bytes]:
    """The next command of a replication stream that is not just for the link's upkeep."""
    while (command := link.read())[0].upper() in (b"PING", b"SELECT", b"REPLCONF"):
        pass
    return list(command)
