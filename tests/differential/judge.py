"""Whether two replies agree, as far as Redis defines them."""

from __future__ import annotations

from typing import Any

from harness import ReplyError, canonical

from . import versions
from .grammar import YEAR_2100, Command

_UNORDERED = {b"HKEYS", b"HVALS", b"KEYS", b"SMEMBERS", b"SUNION", b"SINTER", b"SDIFF"}
_RANDOM = {b"HRANDFIELD", b"SRANDMEMBER", b"ZRANDMEMBER", b"RANDOMKEY"}
_SEARCHES = (b"GEORADIUS", b"GEOSEARCH")
_MILLIS_PER_UNIT = {b"TTL": 1000, b"PTTL": 1, b"EXPIRETIME": 1000, b"PEXPIRETIME": 1}
# Clock readings, and the shape of Redis's index.
_VARYING_FIELDS = {b"idle", b"seen-time", b"radix-tree-nodes"}
_CLOCK_SLACK_MILLIS = 120_000


def agree(command: Command, ours: Any, theirs: Any) -> bool:
    if canonical(ours) == canonical(theirs):
        return True
    if command[0] in _MILLIS_PER_UNIT and type(ours) is type(theirs) is int:
        return _are_near(command[0], ours, theirs)
    ours, theirs = _defined(command, ours), _defined(command, theirs)
    return canonical(ours) == canonical(versions.respelled(theirs, like=ours))


def _are_near(name: bytes, ours: int, theirs: int) -> bool:
    """Only a deadline that was given as a date is the same on both servers."""
    ours, theirs = (time * _MILLIS_PER_UNIT[name] for time in (ours, theirs))
    is_date = name.endswith(b"TIME") and theirs >= YEAR_2100 * 1000
    return min(ours, theirs) > 0 and not is_date and abs(ours - theirs) < _CLOCK_SLACK_MILLIS


def _defined(command: Command, reply: Any) -> Any:
    """The part of a reply that chance, time and the order of a hash table have no say in."""
    name = command[0]
    if isinstance(reply, ReplyError):
        return reply
    if name in _RANDOM:
        return _shape(reply)
    if name == b"XINFO":
        return without_fields(reply, _VARYING_FIELDS | versions.NEW_FIELDS)
    if type(reply) is not list:
        return reply
    if name in _UNORDERED:
        return sorted(reply)
    if name == b"COMMAND":
        return [[key[0], sorted(key[1])] if type(key) is list else key for key in reply]
    if name == b"HGETALL":
        return _sorted_pairs(reply)
    if name.endswith(b"SCAN"):
        cursor, found = reply
        return [cursor, _sorted_pairs(found) if name in (b"HSCAN", b"ZSCAN") else sorted(found)]
    if name.startswith(_SEARCHES):
        # Members at the same distance come in any order.
        distances = [item[1] for item in reply] if b"WITHDIST" in command else []
        is_sorted = b"ASC" in command or b"DESC" in command
        return [sorted(reply, key=repr), distances if is_sorted else []]
    if name == b"XPENDING" and len(command) > 3:
        return [[entry, consumer, deliveries] for entry, consumer, _, deliveries in reply]
    return reply


def _shape(reply: Any) -> Any:
    return [_shape(item) for item in reply] if type(reply) is list else type(reply).__name__


def _sorted_pairs(flat: list[Any]) -> list[Any]:
    return sorted(map(list, zip(flat[::2], flat[1::2])))


def without_fields(reply: Any, fields: set[bytes]) -> Any:
    """An `XINFO` reply, in either protocol, without those fields and without delivery times."""
    if type(reply) is list and (b"length" in reply[::2] or b"name" in reply[::2]):
        return ["flat", without_fields(dict(zip(reply[::2], reply[1::2])), fields)]
    if type(reply) is list:
        return [without_fields(item, fields) for item in reply]
    if not isinstance(reply, dict):
        return reply
    kept = {key: without_fields(value, fields) for key, value in reply.items() if key not in fields}
    if type(kept.get(b"pending")) is list:
        kept[b"pending"] = [[*entry[:-2], "time", entry[-1]] for entry in kept[b"pending"]]
    return kept
