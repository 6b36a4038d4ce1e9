"""Starts the servers under measurement, loads them, and reads what they cost."""

from __future__ import annotations

import json
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from harness import Server, wait_for
from harness.ports import Ports
from harness.server import Sentinel

SERVER_CORE, CLIENT_CORE = "0", "1"
SLOW = 900
"""Seconds that loading or saving the largest data set may take."""


@dataclass(frozen=True)
class Contender:
    binary: str
    is_baton: bool


@dataclass(frozen=True)
class Figure:
    name: str
    more_is_better: bool = False


class Rig:
    """Everything that it starts ends with it."""

    def __init__(self, contender: Contender, folder: Path, baton: Path) -> None:
        self.contender = contender
        self._folder = folder
        self._generator = baton.with_name("baton-load")
        self._ports = Ports()
        self._servers: list[Server] = []

    def __enter__(self) -> Rig:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._ports.release()

    def stop(self) -> None:
        while self._servers:
            self._servers.pop().close()

    def node(self, *lines: str, core: str | None = SERVER_CORE) -> Server:
        program = [*_pinned(core), self.contender.binary] + ["server"] * self.contender.is_baton
        lines = ('save ""', "repl-diskless-sync-delay 0", "repl-backlog-size 64mb", *lines)
        node = Server("node", program, self._new_folder(), self._ports.take(), lines)
        self._servers.append(node)
        node.start()
        return node

    def groups(self, count: int = 1) -> tuple[list[list[Server]], list[Sentinel]]:
        """Groups of a primary and two replicas, under three sentinels, sharing all cores."""
        managed = ["sentinel-managed yes"] * self.contender.is_baton
        groups, lines = [], []
        for number in range(count):
            primary = self.node(*managed, core=None)
            follow = f"replicaof 127.0.0.1 {primary.port}"
            groups.append([primary] + [self.node(follow, *managed, core=None) for _ in range(2)])
            lines.append(f"sentinel monitor {number} 127.0.0.1 {primary.port} 2")
            lines.append(f"sentinel down-after-milliseconds {number} 1000")
        ports = [self._ports.take() for _ in range(3)]
        if self.contender.is_baton:
            program, flags = [self.contender.binary, "sentinel"], []
            lines += [f"sentinel peer 127.0.0.1 {port}" for port in ports]
        else:
            program, flags = [self.contender.binary], ["--sentinel"]
        sentinels = [
            Sentinel("sentinel", program, self._new_folder(), port, lines, flags) for port in ports
        ]
        self._servers += sentinels
        for sentinel in sentinels:
            sentinel.start()
        for number, nodes in enumerate(groups):
            wait_for("a group", lambda: all(_sees_everyone(it, number) for it in sentinels))
            wait_for("both replicas", lambda: nodes[0]("WAIT", 2, 100) == 2)
        return groups, sentinels

    def load(self, server: Server, *commands: str, **options: object) -> dict[str, float]:
        """`options` are the flags of baton-load, and `core`."""
        done = subprocess.run(self._argv(server, commands, options), check=True, stdout=subprocess.PIPE)
        result: dict[str, float] = json.loads(done.stdout)
        return result

    @contextmanager
    def loading(self, server: Server, *commands: str, **options: object) -> Iterator[dict[str, float]]:
        """A load that lasts as long as the block. Its figures are there afterwards."""
        argv = self._argv(server, commands, {"requests": 10**9, **options}) + ["--until-end-of-input"]
        result: dict[str, float] = {}
        with subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as generator:
            yield result
            result.update(json.loads(generator.communicate()[0]))

    def _argv(self, server: Server, commands: Sequence[str], options: dict[str, object]) -> list[str]:
        core = options.pop("core", CLIENT_CORE)
        flags = [f"--{name}={value}" for name, value in options.items()]
        return [*_pinned(core), str(self._generator), f"--port={server.port}", *flags, *commands]

    def _new_folder(self) -> Path:
        return self._folder / str(len(list(self._folder.iterdir())))


def cpu_seconds(server: Server) -> float:
    """The time that all its threads have been running."""
    # What clock_getcpuclockid(3) returns on Linux.
    return time.clock_gettime(~server.pid << 3 | 2)


def memory(server: Server) -> int:
    """The proportional set size in bytes, together with that of a forked child."""
    children = Path(f"/proc/{server.pid}/task/{server.pid}/children").read_text().split()
    return sum(map(_proportional_size, [str(server.pid), *children]))


def _proportional_size(pid: str) -> int:
    try:
        lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
    except OSError:
        return 0
    return sum(int(line.split()[1]) * 1024 for line in lines if line.startswith("Pss:"))


def _pinned(core: object) -> list[str]:
    return [] if core is None else ["taskset", "--cpu-list", str(core)]


def _sees_everyone(sentinel: Sentinel, group: int) -> bool:
    replicas = sentinel.entries("REPLICAS", group)
    linked = [replica for replica in replicas if replica.get("master-link-status") == "ok"]
    return len(linked) == 2 and len(sentinel.entries("SENTINELS", group)) == 2
