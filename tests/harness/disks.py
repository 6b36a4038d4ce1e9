"""Disks that fill up, stall, fail and lose power, and what tests need to know of a node's files."""

from __future__ import annotations

import errno
import os
import random
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from .client import ReplyError
from .lab import Lab
from .process import run
from .server import Server
from .waiting import wait_for


class SmallDisk:
    """Gives a node that has not started a tmpfs as its folder, in a mount namespace."""

    def __init__(self, lab: Lab, node: Server, size: str = "4m") -> None:
        script = 'mount -t tmpfs -o size="$1" none "$2" && echo mounted && exec sleep infinity'
        keeper = lab.spawn("disk", "unshare", "-rm", "sh", "-c", script, "sh", size, node.folder)
        keeper.wait_log("mounted")
        node.argv[:0] = ["nsenter", "-t", str(keeper.pid), "-U", "-m", "--preserve-credentials"]
        self._ballast = Path(f"/proc/{keeper.pid}/root{node.folder}/ballast")

    def fill(self) -> None:
        """Takes every free block. A file can still grow to the end of its last one."""
        with self._ballast.open("ab", buffering=0) as ballast:
            try:
                while True:
                    ballast.write(bytes(1 << 20))
            except OSError as error:
                assert error.errno == errno.ENOSPC

    def make_room(self) -> None:
        self._ballast.unlink()


class Syncs:
    """Stands between a node that has not started and its calls of fsync."""

    def __init__(self, node: Server, delay_ms: int = 0) -> None:
        self._node = node
        self._folder = node.folder.with_name(f"{node.name}-syncs")
        self._folder.mkdir()
        library = node.folder.with_name("syncs.so")
        if not library.exists():
            run("cc", "-shared", "-fPIC", "-o", library, Path(__file__).with_name("syncs.c"))
        node.env.update(LD_PRELOAD=str(library), SYNCS=str(self._folder), SYNC_MS=str(delay_ms))
        self.crash_in(None)

    def crash_in(self, sync: int | None) -> None:
        """From its next start on, the node dies in its sync of that number, counted from 1."""
        self._node.env["FATAL_SYNC"] = str(sync or 0)

    @contextmanager
    def stalling(self) -> Iterator[None]:
        (self._folder / "stalled").unlink(missing_ok=True)
        with self._flag("stall"):
            yield

    @contextmanager
    def failing(self) -> Iterator[None]:
        with self._flag("fail"):
            yield

    def wait_stalled(self) -> None:
        wait_for(f"{self._node} to sync", (self._folder / "stalled").exists)

    def count(self) -> int:
        return len(self._synced())

    def cut_power(self, rng: random.Random | None = None) -> None:
        """Kills the node, and takes from each file what was not synced, or a random end of that."""
        self._node.kill()
        sizes = dict(self._synced())
        for path in filter(Path.is_file, self._node.folder.rglob("*")):
            size = path.stat().st_size
            safe = min(size, sizes.get(path.stat().st_ino, 0))
            os.truncate(path, rng.randint(safe, size) if rng else safe)

    def _synced(self) -> list[tuple[int, int]]:
        lines = (self._folder / "synced").read_text().splitlines()
        return [(int(inode), int(size)) for inode, size in map(str.split, lines)]

    @contextmanager
    def _flag(self, name: str) -> Iterator[None]:
        (self._folder / name).touch()
        try:
            yield
        finally:
            (self._folder / name).unlink()


class Counting:
    """Inside a `with` block, threads count up on one node until it fails them.

    Each step is a transaction that raises a counter and adds to a list, so a write that is lost,
    applied twice or applied in part shows in `check`.
    """

    def __init__(self, node: Server, count: int = 2) -> None:
        self._node = node
        self.acknowledged = [0] * count
        self._stopping = threading.Event()

    def __enter__(self) -> Counting:
        self._stopping.clear()
        pool = ThreadPoolExecutor(len(self.acknowledged))
        self._threads = [pool.submit(self._count, n) for n in range(len(self.acknowledged))]
        pool.shutdown(wait=False)
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        for thread in self._threads:
            thread.result()

    def wait_progress(self, steps: int) -> None:
        goal = sum(self.acknowledged) + steps
        wait_for("writes to be acknowledged", lambda: sum(self.acknowledged) >= goal)

    def check(self, node: Server) -> None:
        for worker, acknowledged in enumerate(self.acknowledged):
            counter = int(node("GET", f"counter:{worker}") or 0)
            assert counter == node("LLEN", f"list:{worker}")
            assert acknowledged <= counter <= acknowledged + 1
            self.acknowledged[worker] = counter

    def _count(self, worker: int) -> None:
        step = [["INCR", f"counter:{worker}"], ["RPUSH", f"list:{worker}", "x" * 100]]
        try:
            with self._node.connect() as client:
                while not self._stopping.is_set():
                    reply = client.pipeline([["MULTI"], *step, ["EXEC"]])[-1]
                    if isinstance(reply, ReplyError):
                        return
                    self.acknowledged[worker] = reply[0]
        except OSError:
            return


def aof_folder(node: Server) -> Path:
    return node.folder / "appendonlydir"


def aof_parts(node: Server) -> list[Path]:
    """The files that the manifest lists, in their order."""
    lines = (aof_folder(node) / "appendonly.aof.manifest").read_text().splitlines()
    return [aof_folder(node) / line.split()[1] for line in lines]


def wait_persistence(node: Server, **fields: object) -> None:
    wanted = {name: str(value) for name, value in fields.items()}
    wait_for(f"{node} to show {wanted}", lambda: wanted.items() <= node.info("persistence").items())


def wait_rewritten(node: Server) -> None:
    wait_persistence(
        node, aof_rewrite_in_progress=0, aof_rewrite_scheduled=0, aof_last_bgrewrite_status="ok"
    )


def refused_start(node: Server) -> str:
    """Starts a node that has to give up, and returns the last line that it prints."""
    node.spawn()
    assert node.wait_exit() == 1
    return node.log().splitlines()[-1]
