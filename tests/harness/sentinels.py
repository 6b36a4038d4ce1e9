"""What tests ask of a set of sentinels: its members, its leader, its settings and its events."""

from __future__ import annotations

from collections.abc import Sequence

from .client import LOOPBACK
from .lab import Lab
from .server import Sentinel
from .waiting import wait_for


def vacant_group(lab: Lab, name: str = "main", quorum: int = 2) -> str:
    """A `sentinel monitor` line for a port where nothing listens, for tests that need no node."""
    return f"sentinel monitor {name} {LOOPBACK} {lab.ports.take()} {quorum}"


def peer_line(sentinel: Sentinel) -> str:
    return f"sentinel peer {LOOPBACK} {sentinel.port}"


def id_of(sentinel: Sentinel) -> str:
    identity: str = sentinel("SENTINEL", "MYID").decode()
    return identity


def groups_of(sentinel: Sentinel) -> dict[str, dict[str, str]]:
    return {entry["name"]: entry for entry in sentinel.entries("MASTERS")}


def wait_option(sentinels: Sequence[Sentinel], field: str, value: str, group: str = "main") -> None:
    """Waits until `SENTINEL MASTERS` shows `value` on each of `sentinels`."""
    wait_for(
        f"{field} of {group} to be {value}",
        lambda: all(groups_of(each).get(group, {}).get(field) == value for each in sentinels),
    )


def wait_united(sentinels: Sequence[Sentinel], absent: int = 0, group: str = "main") -> Sentinel:
    """Waits until the voters are `sentinels` and `absent` more, under one leader. Returns it."""
    by_id = {id_of(each): each for each in sentinels}
    size = len(sentinels) + absent

    def leader_for(sentinel: Sentinel) -> str | None:
        info, peers = sentinel.info("sentinel"), sentinel.entries("SENTINELS", group)
        live = {peer["runid"] for peer in peers if peer["flags"] == "sentinel"}
        is_whole = live | {id_of(sentinel)} == set(by_id) and len(peers) == size - 1
        is_working = (info["sentinel_has_majority"], info["sentinel_voters"]) == ("1", str(size))
        return info["sentinel_leader"] if is_whole and is_working else None

    def leader() -> Sentinel | None:
        leaders = {leader_for(each) for each in sentinels}
        return by_id.get(leaders.pop() or "") if len(leaders) == 1 else None

    return wait_for(f"{list(sentinels)} to agree on a leader", leader)


class Subscriber:
    """Listens to all of a sentinel's events."""

    def __init__(self, sentinel: Sentinel) -> None:
        self._client = sentinel.client()
        self._client("PSUBSCRIBE", "*")
        self.seen: list[str] = []

    def expect(self, *events: str) -> None:
        """Reads until each of `events`, written as `NAME PAYLOAD`, has been seen."""
        while missing := [event for event in events if event not in self.seen]:
            try:
                _, _, name, payload = self._client.read()
            except TimeoutError:
                raise AssertionError(f"{missing} are not among {self.seen}") from None
            self.seen.append(f"{name.decode()} {payload.decode()}")
