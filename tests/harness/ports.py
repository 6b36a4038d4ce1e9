"""Loopback ports that stay free for the length of a test.

They lie below the kernel's ephemeral range, so no outgoing connection takes one while its server
restarts. An abstract Unix socket named after the port keeps concurrent test runs apart.
"""

from __future__ import annotations

import random
import socket
from collections.abc import Iterable

from .client import LOOPBACK

_RANGE = range(10_000, 26_000)
_ATTEMPTS = 1_000


class Ports:
    def __init__(self) -> None:
        self._claims: list[socket.socket] = []
        self._random = random.SystemRandom()

    def take(self, offsets: Iterable[int] = (0,), among: range = _RANGE) -> int:
        """A port that is free, together with those at the given offsets from it."""
        offsets = tuple(offsets)
        for _ in range(_ATTEMPTS):
            port = self._random.choice(among)
            if all(self._claim(port + offset) for offset in offsets):
                return port
        raise RuntimeError(f"found no free port in {among}")

    def release(self) -> None:
        while self._claims:
            self._claims.pop().close()

    def _claim(self, port: int) -> bool:
        claim = socket.socket(socket.AF_UNIX)
        self._claims.append(claim)
        try:
            claim.bind(f"\0baton-test-port-{port}")
            with socket.socket() as probe:
                probe.bind((LOOPBACK, port))
        except OSError:
            return False
        return True
