"""Makes the processes and proxies of one test, and ends them all afterwards."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from .client import LOOPBACK
from .group import Group
from .ports import Ports
from .process import BATON, Process
from .proxy import Proxy
from .server import Sentinel, Server

S = TypeVar("S", bound=Server)

NODE_DEFAULTS = ('save ""', "repl-diskless-sync-delay 0", "enable-debug-command yes")

UNHURRIED = ("sentinel down-after-milliseconds main 2000", "sentinel lease-milliseconds main 1000")
"""Sentinel lines for a test that predicts who is promoted. An election waits one lease for a node,
and on a busy machine the default can be over before the node has synced its new epoch to disk."""


class Lab:
    """The methods that make a server take lines of its configuration file, and these options:

    `port`, `args` (flags after the file), `password` (for the harness's own connections), `env`,
    and `start=False`.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.ports = Ports()
        self.processes: list[Process] = []
        self._proxies: list[Proxy] = []

    def node(self, *lines: str, **options: Any) -> Server:
        """A Baton data node."""
        # A small machine would choose one worker, and hide every race between two.
        lines = (*NODE_DEFAULTS, "io-threads 2", *lines)
        return self._server(Server, "node", [BATON, "server"], lines, **options)

    def redis(self, *lines: str, **options: Any) -> Server:
        """Debian's redis-server."""
        program = ["redis-server"]
        return self._server(Server, "redis", program, [*NODE_DEFAULTS, *lines], **options)

    def sentinel(self, *lines: str, **options: Any) -> Sentinel:
        """A Baton sentinel."""
        return self._server(Sentinel, "sentinel", [BATON, "sentinel"], lines, **options)

    def redis_sentinel(self, *lines: str, **options: Any) -> Sentinel:
        """Debian's redis-sentinel."""
        return self._server(Sentinel, "redis-sentinel", ["redis-sentinel"], lines, **options)

    def sentinels(self, *lines: str, count: int = 3, **options: Any) -> list[Sentinel]:
        """Baton sentinels that list each other as peers."""
        ports = [self.ports.take() for _ in range(count)]
        peers = [f"sentinel peer {LOOPBACK} {port}" for port in ports]
        made = [self.sentinel(*lines, *peers, port=port, start=False, **options) for port in ports]
        _start_together(made)
        return made

    def group(
        self,
        *,
        name: str = "main",
        replicas: int = 2,
        sentinels: int = 3,
        node_lines: Sequence[str] = (),
        sentinel_lines: Sequence[str] = (),
    ) -> Group:
        """A primary, its replicas and their sentinels, once they have settled."""
        lines = ["sentinel-managed yes", *node_lines]
        primary = self.node(*lines, start=False)
        follow = f"replicaof {LOOPBACK} {primary.port}"
        nodes = [primary] + [
            self.node(follow, f"replica-priority {10 * (rank + 1)}", *lines, start=False)
            for rank in range(replicas)
        ]
        _start_together(nodes)
        group = self.monitor(nodes, *sentinel_lines, name=name, sentinels=sentinels)
        group.wait_settled()
        return group

    def monitor(
        self, nodes: list[Server], *lines: str, name: str = "main", sentinels: int = 3
    ) -> Group:
        """Starts sentinels that are told of `nodes[0]`. The group may not have settled yet."""
        monitor = f"sentinel monitor {name} {LOOPBACK} {nodes[0].port} {sentinels // 2 + 1}"
        return Group(name, nodes, self.sentinels(monitor, *lines, count=sentinels))

    def proxy(self, target: Server | int) -> Proxy:
        port = target if isinstance(target, int) else target.port
        self._proxies.append(Proxy(self.ports.take(), port))
        return self._proxies[-1]

    def spawn(self, name: str, *argv: object, env: Mapping[str, str] | None = None) -> Process:
        """Any other program, in a folder of its own."""
        name = self._numbered(name)
        self.processes.append(Process(name, argv, self.folder / name, env))
        self.processes[-1].spawn()
        return self.processes[-1]

    def private_network(self, *addresses: str) -> list[object]:
        """A network namespace with no way out, whose loopback device has `addresses` too.

        Returns the start of a command line that runs a program in it.
        """
        steps = ["ip link set lo up", *(f"ip address add {it}/32 dev lo" for it in addresses)]
        script = " && ".join([*steps, "echo ready", "exec sleep infinity"])
        keeper = self.spawn("network", "unshare", "-rn", "sh", "-c", script)
        keeper.wait_log("ready")
        return ["nsenter", "-t", keeper.pid, "-U", "-n", "--preserve-credentials"]

    def close(self) -> None:
        for process in self.processes:
            if isinstance(process, Server):
                process.close()
            else:
                process.kill()
        for proxy in self._proxies:
            proxy.close()
        self.ports.release()
        for process in self.processes:
            _, panicked, message = process.log().partition("panicked at")
            assert not panicked, f"{process} panicked at{message[:1000]}"

    def _numbered(self, kind: str) -> str:
        return f"{kind}-{len(self.processes)}"

    def _server(
        self,
        server_type: type[S],
        kind: str,
        program: Sequence[object],
        lines: Sequence[str],
        *,
        port: int | None = None,
        start: bool = True,
        **options: Any,
    ) -> S:
        name = self._numbered(kind)
        port = port or self.ports.take()
        server = server_type(name, program, self.folder / name, port, lines, **options)
        self.processes.append(server)
        if start:
            server.start()
        return server


def _start_together(servers: Sequence[Server]) -> None:
    for server in servers:
        server.spawn()
    for server in servers:
        server.wait_ready()
