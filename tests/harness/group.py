"""Data nodes together with the sentinels that manage them."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from subprocess import CompletedProcess
from typing import Any, TypeVar

from .client import ReplyError
from .process import run_baton
from .server import Sentinel, Server
from .waiting import wait_for

S = TypeVar("S", bound=Server)


@dataclass
class Group:
    """`nodes[0]` starts as the primary, and `nodes[1]` is the preferred replica.

    A frozen process does not count as running here.
    """

    name: str
    nodes: list[Server]
    sentinels: list[Sentinel]

    @property
    def sentinel_ports(self) -> list[int]:
        return [sentinel.port for sentinel in self.sentinels]

    def cli(self, *args: object, stdin: str = "") -> CompletedProcess[str]:
        """Runs the operator's client against this group's sentinels."""
        return _cli(self.sentinels, *args, stdin=stdin)

    def status(self, sentinel: Sentinel | None = None) -> dict[str, Any]:
        """The group as `baton status --json` shows it."""
        asked = [sentinel] if sentinel else self.sentinels
        view: dict[str, Any] = _deployment(asked, self.name)["groups"][0]
        return view

    def node_status(self, node: Server) -> dict[str, Any]:
        """That node's part of `status`, or nothing if the sentinels do not know it."""
        return next((it for it in self.status()["nodes"] if it["address"] == node.address), {})

    def leader(self) -> Sentinel:
        """Waits until a running sentinel leads the others, and returns it."""

        def leads(sentinel: Sentinel) -> bool:
            views = _deployment([sentinel])["sentinels"]
            return any(view["leader"] and view["answering"] for view in views)

        return wait_for("a leader", lambda: next(filter(leads, _running(self.sentinels)), None))

    def primary(self, other_than: Server | None = None) -> Server:
        """Waits until a sentinel names a node that answers as primary, and returns that node."""

        def named() -> Server | None:
            for sentinel in _running(self.sentinels):
                node = self._named_by(sentinel)
                if node and node is not other_than and node.running and node.is_primary():
                    return node
            return None

        return wait_for(f"a primary of {self.name} other than {other_than}", named)

    def replicas(self) -> list[Server]:
        """The running nodes that are not the primary."""
        primary = self.primary()
        return [node for node in _running(self.nodes) if node is not primary]

    def wait_settled(self) -> Server:
        """Waits until every running sentinel sees every running node in sync with one primary,
        and returns that."""

        def settled() -> Server | None:
            primary = self.primary()
            replicas = [node for node in _running(self.nodes) if node is not primary]
            done = all(replica.follows(primary) for replica in replicas) and all(
                _shows(self.status(sentinel), primary, replicas)
                for sentinel in _running(self.sentinels)
            )
            return primary if done else None

        try:
            return wait_for(f"{self.name} to settle", settled)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.cli('status').stdout}") from None

    def remove(self, kind: str, member: Server) -> None:
        """Runs `baton remove` until it is done. A call that timed out may still take effect."""

        def gone() -> bool:
            self.cli("remove", kind, member.address)
            shown = self.cli("status").stdout
            return self.name in shown and member.address not in shown

        wait_for(f"{member} to be removed", gone)

    def assert_equal_data(self) -> None:
        primary = self.wait_settled()
        for replica in self.replicas():
            replica.wait_caught_up(primary)
            assert replica.digest() == primary.digest(), f"{replica} differs from {primary}"

    def _named_by(self, sentinel: Sentinel) -> Server | None:
        try:
            port = sentinel.primary_port(self.name)
        except ReplyError:
            return None
        return next((node for node in self.nodes if node.port == port), None)


def _running(servers: Sequence[S]) -> list[S]:
    return [server for server in servers if server.running and not server.frozen]


def _shows(status: dict[str, Any], primary: Server, replicas: Sequence[Server]) -> bool:
    in_sync = {
        node["address"]
        for node in status["nodes"]
        if node["in_sync"] and node["link_up"] and node["health"] == "up"
    }
    return (
        status["primary_address"] == primary.address
        and status["failover"] is None
        and status["waiting_for"] is None
        and {replica.address for replica in replicas} <= in_sync
    )


def _cli(sentinels: Sequence[Sentinel], *args: object, stdin: str = "") -> CompletedProcess[str]:
    env = {"BATON_SENTINEL": ",".join(sentinel.address for sentinel in sentinels)}
    if password := sentinels[0].password:
        env["BATON_PASSWORD"] = password
    return run_baton(*args, stdin=stdin, env=env)


def _deployment(sentinels: Sequence[Sentinel], *group: str) -> Any:
    done = _cli(sentinels, "status", "--json", *group)
    if not done.stdout:
        raise ConnectionError(done.stderr)
    return json.loads(done.stdout)
