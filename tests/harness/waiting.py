"""Waiting on conditions, which is the only way that tests synchronise."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import TypeVar

from .client import ReplyError

T = TypeVar("T")

PATIENCE = 60.0
"""Seconds after which a condition is given up. Long, because test machines are busy."""


def wait_for(what: str, condition: Callable[[], T | None], timeout: float = PATIENCE) -> T:
    """Polls until `condition` returns something true, and returns that.

    A connection error or an error reply counts as "not yet".
    """
    deadline = time.monotonic() + timeout
    pause = 0.005
    while True:
        last: object
        try:
            if last := condition():
                return last
        except (OSError, ReplyError) as error:
            last = error
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting for {what}; last saw {last!r}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
