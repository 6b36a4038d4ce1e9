"""Records what concurrent clients saw of a few keys, and checks that one order explains it all.

Each key is a register, and every value is written once. The check walks the history in time and
keeps each state that the register could be in, along with the open operations that have then
already taken effect. The history is linearizable if a state is left at the end.
"""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .client import Client, ReplyError
from .workers import Workers

UNKNOWN = math.inf
"""The end of a write that got no reply. It may take effect at any later time, or never."""

_REFUSALS = {"READONLY", "MASTERDOWN", "NOREPLICAS", "LOADING"}


@dataclass(frozen=True)
class Operation:
    """A read, a write, or both in one step. A key that was never written reads as b""."""

    start: float
    end: float
    read: bytes | None = None
    wrote: bytes | None = None


_State = tuple[bytes, frozenset[Operation]]


def first_violation(history: Sequence[Operation]) -> Operation | None:
    """The earliest operation on one key whose outcome no order can explain."""
    seen = {op.read for op in history}
    # An unanswered write that nobody saw can always be taken never to have happened.
    relevant = [op for op in history if op.end != UNKNOWN or op.wrote in seen]
    starts = [(op.start, False, op) for op in relevant]
    ends = [(op.end, True, op) for op in relevant if op.end != UNKNOWN]

    states: set[_State] = {(b"", frozenset())}
    open_ops: set[Operation] = set()
    for _, is_end, op in sorted(starts + ends, key=lambda event: event[:2]):
        if not is_end:
            open_ops.add(op)
            continue
        states = {(value, done - {op}) for value, done in _until(op, states, open_ops)}
        open_ops.remove(op)
        if not states:
            return op
        settled = frozenset.intersection(*(done for _, done in states))
        settled = frozenset(each for each in settled if each.end == UNKNOWN)
        states = {(value, done - settled) for value, done in states}
        open_ops -= settled
    return None


def _until(goal: Operation, states: set[_State], open_ops: set[Operation]) -> Iterator[_State]:
    """Every state in which `goal` has taken effect, after any of the open operations."""
    frontier, visited = list(states), set(states)
    while frontier:
        value, done = frontier.pop()
        if goal in done:
            yield value, done
            continue
        for op in open_ops - done:
            state = (op.wrote or value, done | {op})
            if op.read in (None, value) and state not in visited:
                visited.add(state)
                frontier.append(state)


class Recorders(Workers):
    """Clients that read, write and swap at random, and keep a history for each key."""

    def __init__(self, group: str, sentinel_ports: Sequence[int], count: int, keys: int) -> None:
        super().__init__(group, sentinel_ports, count)
        self.histories: dict[str, list[Operation]] = {f"register:{n}": [] for n in range(keys)}
        self._clock = itertools.count()

    def step(self, worker: int, client: Client) -> None:
        key, history = random.choice(list(self.histories.items()))
        command = random.choice(["GET", "GET", "SET", "GETSET"])
        start = next(self._clock)
        wrote = None if command == "GET" else b"%d" % start
        try:
            reply = client(command, key, wrote) if wrote else client(command, key)
        except (OSError, ReplyError) as error:
            # A refused write is left out, so the check fails if anyone ever sees it.
            if wrote and not (isinstance(error, ReplyError) and error.code in _REFUSALS):
                history.append(Operation(start, UNKNOWN, wrote=wrote))
            raise
        read = None if command == "SET" else reply or b""
        history.append(Operation(start, next(self._clock), read, wrote))
