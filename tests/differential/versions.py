"""Each way in which Redis 7.0, the oracle, differs from Redis 7.2, which Baton follows."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from harness import ReplyError

from .grammar import Command

NEW_FIELDS = {b"inactive", b"active-time"}
"""7.2 has added these to what `XINFO` says of a consumer."""


@dataclass(frozen=True)
class Change:
    """Patterns for the whole of a command, its reply in 7.2, and its reply in 7.0.

    A command that was free to block is preceded by `waiter`.
    `diverges` says that the two servers may hold different data afterwards.
    """

    what: str
    command: str
    new: str
    old: str
    diverges: bool = False


CHANGES = [
    Change(
        "ZRANK and ZREVRANK take WITHSCORE",
        r"Z(REV)?RANK \S* \S* .*",
        r".*",
        r"ERR [Ww]rong number of arg.*",
        diverges=True,
    ),
    Change(
        "the error for unpaired streams and ids names the command",
        r"(waiter )?XREAD.*",
        r"ERR Unbalanced 'xread(group)?' list.*",
        r"ERR Unbalanced XREAD list.*",
    ),
    Change(
        "a timeout that overflows is out of range",
        r"(waiter )?(B[LRZ]|XREAD).*",
        r"ERR timeout is out of range.*",
        r"ERR timeout is negative.*|NULL_ARRAY|None|\[.*|{.*",
        diverges=True,
    ),
    Change(
        "a woken command runs again from the start, so an earlier key may now decide",
        r"waiter (B(LPOP|RPOP|ZPOPMIN|ZPOPMAX)|B[LZ]MPOP 0 2|XREAD .*STREAMS) \S* \S* \S.*",
        r"WRONGTYPE .*|\[.*|{.*",
        r"\[.*|{.*",
        diverges=True,
    ),
    Change(
        "a blocked XREAD goes on waiting if the new entries are gone already",
        r"waiter XREAD.*",
        r".*",
        r"\[\[b'\w+', \[\]\]\]|{b'\w+': \[\]}",
        diverges=True,
    ),
    Change(
        "a blocked XREADGROUP that loses its group gets the error that a new one would",
        r"waiter XREADGROUP .*",
        r"NOGROUP No such key .*|WRONGTYPE .*",
        r"NOGROUP the consumer group .*|UNBLOCKED the stream key no longer exists",
    ),
    Change(
        "XSETID refuses to go below a deleted id",
        r"XSETID .*",
        r"ERR The ID specified in XSETID is smaller than current max_deleted_entry_id.*",
        r".*",
        diverges=True,
    ),
]

DEPARTURES = [
    Change(
        "an error goes on past a NUL byte",
        r".*\x00.*",
        r"(ERR|NOGROUP) .*\x00.*",
        r"(ERR|NOGROUP) .*",
    ),
    Change("the pattern * matches the empty channel", r"PUBLISH  .*", "1", "0", diverges=True),
    Change(
        "a blocked command wakes when a value of its type replaces one of another",
        r"waiter .*",
        r"\[?b.*|\[\[.*|{.*",
        r"NULL_ARRAY|None",
        diverges=True,
    ),
    Change(
        "COMMAND GETKEYS refuses a count that only begins like a number",
        r"COMMAND GETKEYS\w* ZUNIONSTORE \S* (1\.5|\+1| 1|1-x) .*",
        r"ERR Invalid arguments specified for command.*",
        r"\[.*",
    ),
]
"""Where Baton differs from both versions. docs/compatibility.md has these too."""


def change_behind(command: Command, ours: Any, theirs: Any) -> Change | None:
    texts = [b" ".join(command).decode("latin-1"), _text(ours), _text(theirs)]
    for change in CHANGES + DEPARTURES:
        patterns = (change.command, change.new, change.old)
        if all(re.fullmatch(pattern, text, re.DOTALL) for pattern, text in zip(patterns, texts)):
            return change
    return None


def _text(reply: Any) -> str:
    return str(reply) if isinstance(reply, ReplyError) else repr(reply)


def respelled(old: Any, like: Any) -> Any:
    """7.0 prints a score with 17 digits, and 7.2 with no more than it needs."""
    if type(old) is type(like) is list and len(old) == len(like):
        return [respelled(*pair) for pair in zip(old, like)]
    if type(old) is type(like) is bytes and re.fullmatch(rb"-?[\d.]+(e[-+]\d+)?", like):
        return like if like.count(b".") < 2 and b"%.17g" % float(like) == old else old
    return old


def preparation(command: Command) -> list[Command]:
    """What has to come first, so that a difference which no reply shows does not arise."""
    match command:
        # Redis grows the string for a write that then overflows, and tells no one. Baton does.
        case [b"BITFIELD", key, *rest] if b"FAIL" in rest:
            return [[b"BITFIELD", key, b"INCRBY", b"u1", b"300", b"0"]]
        # 7.2 creates the consumer that reads or claims, and 7.0 only if it gets an entry.
        case [b"XCLAIM" | b"XAUTOCLAIM", key, group, consumer, *_]:
            return [[b"XGROUP", b"CREATECONSUMER", key, group, consumer]]
        case [b"XREADGROUP", b"GROUP", group, consumer, *rest] if b"STREAMS" in rest:
            keys = rest[rest.index(b"STREAMS") + 1 :][:1]
            return [[b"XGROUP", b"CREATECONSUMER", key, group, consumer] for key in keys]
    return []
