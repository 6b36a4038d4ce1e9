"""A small application for RQ and for Celery. Each job that runs appends its number to a ledger."""

from __future__ import annotations

import time
from collections.abc import Sequence
from pathlib import Path

LOOPBACK = "127.0.0.1"
LONG_JOB = 10
"""This one does not end while the file that `brake` names exists."""


def record(ledger: str, number: int) -> int:
    with open(ledger, "a") as file:
        file.write(f"{number}\n")
    while number == LONG_JOB and brake(Path(ledger)).exists():
        time.sleep(0.01)
    return number


def recorded(ledger: Path) -> set[int]:
    return set(map(int, ledger.read_text().split("\n")[:-1]))


def brake(ledger: Path) -> Path:
    return ledger.with_suffix(".brake")


def addresses(ports: Sequence[int | str]) -> list[tuple[str, int]]:
    return [(LOOPBACK, int(port)) for port in ports]
