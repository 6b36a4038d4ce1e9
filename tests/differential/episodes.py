"""Draws a sequence of steps from a seed."""

from __future__ import annotations

import random
from dataclasses import dataclass
from typing import Literal

from .grammar import BAD_ARGUMENTS, FAMILIES, UNPREDICTABLE, Command, expand, templates
from .versions import preparation

STEPS = 120
SPOILED_SHARE = 0.15

LIBRARY = """#!lua name=differential
local function relay(keys, args) return redis.call(unpack(args)) end
redis.register_function('relay', relay)
redis.register_function{function_name = 'look', callback = relay, flags = {'no-writes'}}
"""
_RELAYS = [
    [b"EVAL", b"return redis.call(unpack(ARGV))", b"0"],
    [b"EVAL", b"return redis.pcall(unpack(ARGV))", b"0"],
    [b"EVAL", b"redis.setresp(3) return redis.call(unpack(ARGV))", b"0"],
    [b"FCALL", b"relay", b"0"],
]
_BLOCKING = (b"BLPOP", b"BRPOP", b"BLMOVE", b"BLMPOP", b"BZ")
_FAMILIES = {name: templates(table) for name, table in FAMILIES.items()}
_EVERYTHING = [template for family in _FAMILIES.values() for template in family]


@dataclass(frozen=True)
class Step:
    """`commands` go one by one, as a transaction, or on a new connection where the last may block.

    Each is sent behind `relay`, which is the start of a request that has a script run it.
    """

    kind: Literal["plain", "transaction", "waiter", "unpredictable"]
    commands: tuple[Command, ...]
    relay: tuple[bytes, ...] = ()

    def requests(self) -> list[Command]:
        requests = [[*self.relay, *command] for command in self.commands]
        return [[b"MULTI"], *requests, [b"EXEC"]] if self.kind == "transaction" else requests

    def __str__(self) -> str:
        text = "; ".join(map(show, self.requests()))
        return f"{text}  (on another connection)" if self.kind == "waiter" else text


def show(command: Command) -> str:
    words = [word.decode() if word.isalnum() else repr(word)[1:] for word in command[:24]]
    return " ".join(words) + (f" ... ({len(command)} words)" if command[24:] else "")


def episode(seed: int) -> list[Step]:
    """Most steps are from two families, so that they get to build on each other."""
    rng = random.Random(seed)
    families = list(_FAMILIES.values())
    focus = families[seed % len(families)] + rng.choice(families)

    def draw() -> Command:
        while True:
            command = expand(rng.choice(focus if rng.random() < 0.8 else _EVERYTHING), rng)
            if rng.random() < SPOILED_SHARE:
                _spoil(command, rng)
            if _is_playable(command):
                return command

    steps = [step for _ in range(STEPS) for step in _steps([draw() for _ in range(3)], rng)]
    ending = (expand(rng.choice(templates(UNPREDICTABLE)), rng) for _ in range(6))
    return [*steps, Step("unpredictable", tuple(ending))]


def _steps(drawn: list[Command], rng: random.Random) -> list[Step]:
    first, chance = drawn[0], rng.random()
    before = [Step("plain", (command,)) for command in preparation(first)]
    if chance < 0.1:
        queued = [c for each in drawn for c in (*preparation(each), each) if not _is_control(c)]
        return [Step("transaction", tuple(queued))]
    if first[0].startswith(_BLOCKING) or b"BLOCK" in first:
        return [*before, Step("waiter" if chance < 0.6 else "transaction", (first,))]
    return [*before, Step("plain", (first,), tuple(rng.choice(_RELAYS)) if chance < 0.25 else ())]


def _is_control(command: Command) -> bool:
    return command[0] in (b"EXEC", b"DISCARD", b"WATCH")


def _spoil(command: Command, rng: random.Random) -> None:
    """Replaces, adds, drops or repeats an argument."""
    at, bad = rng.randint(1, min(len(command), 12)), rng.choice(BAD_ARGUMENTS).encode()
    command[at : at + 1] = rng.choice(
        [[bad], [bad], [bad], [bad, *command[at : at + 1]], [], command[at : at + 1] * 2]
    )


def _is_playable(command: Command) -> bool:
    """False if the outcome would depend on the clock, or be undefined, or be endless."""
    name, args = command[0], command[1:]
    if name in (b"SETEX", b"PSETEX", b"EXPIRE", b"PEXPIRE"):
        return not any(map(_is_short_time, args[1:2]))
    if name in (b"SET", b"GETEX"):
        # SET keeps a key that is past its deadline until someone notices.
        timed = (b"EX", b"PX", b"EXAT", b"PXAT") if name == b"SET" else (b"EX", b"PX")
        return not any(a in timed and _is_short_time(b) for a, b in zip(args, args[1:]))
    if name.endswith(b"SCAN"):
        cursor = args[:1] if name == b"SCAN" else args[1:2]
        return not any(word.strip(b" +-").isdigit() and word != b"0" for word in cursor)
    if name == b"XADD":
        return b"*" not in args
    if name in (b"XCLAIM", b"XAUTOCLAIM"):
        return not any(map(_is_short_time, args[3:4]))
    if name == b"ZADD" and args[:1] == [b"w1"]:
        return set(args[1::2]) == {b"0"}
    return True


def _is_short_time(word: bytes) -> bool:
    return word.isdigit() and 0 < int(word) < 1_000_000
