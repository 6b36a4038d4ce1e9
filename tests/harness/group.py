"""Data nodes together with the sentinels that manage them."""

from __future__ import annotations

from dataclasses import dataclass

from .server import Sentinel, Server
from .waiting import wait_for


@dataclass
class Group:
    """`nodes[0]` starts as the primary, and `nodes[1]` is the preferred replica."""

    name: str
    nodes: list[Server]
    sentinels: list[Sentinel]

    def primary(self, other_than: Server | None = None) -> Server:
        """Waits until a sentinel names a node that answers as primary, and returns that node."""

        def named() -> Server | None:
            for sentinel in self.sentinels:
                if sentinel.running and (node := self._named_by(sentinel)) is not other_than:
                    if node is not None and node.info("replication")["role"] == "master":
                        return node
            return None

        return wait_for(f"a primary of {self.name} other than {other_than}", named)

    def replicas(self) -> list[Server]:
        """The running nodes that are not the primary."""
        primary = self.primary()
        return [node for node in self.nodes if node.running and node is not primary]

    def wait_settled(self) -> Server:
        """Waits until all running nodes follow one primary and all sentinels know. Returns it."""

        def settled() -> Server | None:
            primary = self.primary()
            replicas = [node for node in self.nodes if node.running and node is not primary]
            ports = {replica.port for replica in replicas}
            agreed = all(
                self._named_by(sentinel) is primary and ports <= self._healthy_replicas(sentinel)
                for sentinel in self.sentinels
                if sentinel.running
            )
            return primary if agreed and all(each.follows(primary) for each in replicas) else None

        return wait_for(f"{self.name} to settle", settled)

    def assert_equal_data(self) -> None:
        primary = self.wait_settled()
        for replica in self.replicas():
            replica.wait_caught_up(primary)
            assert replica.digest() == primary.digest(), f"{replica} differs from {primary}"

    def _named_by(self, sentinel: Sentinel) -> Server | None:
        port = sentinel.primary_port(self.name)
        return next((node for node in self.nodes if node.port == port), None)

    def _healthy_replicas(self, sentinel: Sentinel) -> set[int]:
        entries = sentinel.entries("REPLICAS", self.name)
        return {int(entry["port"]) for entry in entries if entry["flags"] == "slave"}
