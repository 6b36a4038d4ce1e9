"""Clients that keep a group busy while a test does things to it."""

from __future__ import annotations

import random
import threading
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from .client import Client, ReplyError
from .waiting import wait_for

_TIMEOUT = 1.0
_RETRY_PAUSE = 0.01
_PACE = 0.002


def connect_to_primary(group: str, sentinel_port: int) -> Client:
    """Does what a Sentinel client does: asks one sentinel, connects, and checks the role."""
    with Client(sentinel_port, timeout=_TIMEOUT) as sentinel:
        address = sentinel("SENTINEL", "GET-MASTER-ADDR-BY-NAME", group)
    if not address:
        raise ConnectionError(f"the sentinel does not know {group}")
    client = Client(int(address[1]), host=address[0].decode(), timeout=_TIMEOUT)
    try:
        if client("ROLE")[0] != b"master":
            raise ConnectionError("the node that was named is not a primary")
    except (OSError, ReplyError):
        client.close()
        raise
    return client


class Workers:
    """Threads that each repeat `step` on the primary, and look for it anew after any failure.

    They run inside a `with` block, which begins once each of them has succeeded.
    """

    def __init__(self, group: str, sentinel_ports: Sequence[int], count: int = 3) -> None:
        self.count = count
        self._group = group
        self._sentinel_ports = sentinel_ports
        self._successes = [0] * count
        self._stopping = threading.Event()
        self._threads: list[Future[None]] = []

    def step(self, worker: int, client: Client) -> None:
        raise NotImplementedError

    def __enter__(self) -> Self:
        pool = ThreadPoolExecutor(self.count)
        self._threads = [pool.submit(self._work, worker) for worker in range(self.count)]
        pool.shutdown(wait=False)
        try:
            self.wait_progress()
        except BaseException:
            self._stopping.set()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        for thread in self._threads:
            thread.result()

    def wait_progress(self, steps: int = 10) -> None:
        """Waits until every worker has succeeded that many more times."""
        goals = [done + steps for done in self._successes]
        wait_for(
            "every client to make progress",
            lambda: all(done >= goal for done, goal in zip(self._successes, goals)),
        )

    def _work(self, worker: int) -> None:
        while not self._stopping.wait(_RETRY_PAUSE):
            try:
                with connect_to_primary(self._group, random.choice(self._sentinel_ports)) as client:
                    while not self._stopping.wait(_PACE):
                        self.step(worker, client)
                        self._successes[worker] += 1
            except (OSError, ReplyError):
                continue


class Writers(Workers):
    """Each write marks a byte of its own in a string, so no later write hides a lost one."""

    def __init__(self, group: str, sentinel_ports: Sequence[int], count: int = 3) -> None:
        super().__init__(group, sentinel_ports, count)
        self.acknowledged: list[list[int]] = [[] for _ in range(count)]
        self._sent = [0] * count

    def step(self, worker: int, client: Client) -> None:
        position = self._sent[worker]
        self._sent[worker] += 1
        client("SETRANGE", f"writer:{worker}", position, "x")
        self.acknowledged[worker].append(position)

    def lost(self) -> list[tuple[int, int]]:
        """The acknowledged writes that the primary does not have, as (worker, position)."""
        expected = [list(positions) for positions in self.acknowledged]

        def read() -> list[bytes | None]:
            with connect_to_primary(self._group, random.choice(self._sentinel_ports)) as client:
                return [client("GET", f"writer:{worker}") for worker in range(self.count)]

        marks = wait_for("the primary to answer", read)
        return [
            (worker, position)
            for worker, positions in enumerate(expected)
            for position in positions
            if (marks[worker] or b"")[position : position + 1] != b"x"
        ]
