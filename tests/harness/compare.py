"""Sends the same commands to Baton and to Redis, and demands the same replies."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Sequence
from typing import Any

from .client import Client, Set

Command = str | Sequence[object]
"""Arguments, or one line that is split as a shell would split it."""


def canonical(reply: Any) -> Any:
    """A form that is equal only for equal values of equal wire types.

    Maps and sets have no order, so theirs does not count.
    """
    if isinstance(reply, dict):
        value: Any = sorted(([canonical(k), canonical(v)] for k, v in reply.items()), key=repr)
    elif isinstance(reply, Set):
        value = sorted(map(canonical, reply), key=repr)
    elif isinstance(reply, list):
        value = [canonical(item) for item in reply]
    else:
        value = repr(reply)
    return type(reply).__name__, value


class Comparison:
    def __init__(self, baton: Client, redis: Client) -> None:
        self.baton = baton
        self.redis = redis

    def __call__(
        self, *commands: Command, normalize: Callable[[Any], Any] = lambda reply: reply
    ) -> list[Any]:
        """Runs the commands in order, reports every difference, and returns Baton's replies."""
        replies, differences = [], []
        for command in commands:
            args = shlex.split(command) if isinstance(command, str) else command
            ours, theirs = self.baton.reply(*args), self.redis.reply(*args)
            if canonical(normalize(ours)) != canonical(normalize(theirs)):
                differences.append(f"{command!r}\n  Baton: {_show(ours)}\n  Redis: {_show(theirs)}")
            replies.append(ours)
        assert not differences, "replies differ:\n" + "\n".join(differences)
        return replies

    def unordered(self, *commands: Command) -> list[Any]:
        """For replies such as that of KEYS, whose outermost array is in no particular order."""
        return self(*commands, normalize=_sorted)


def _sorted(reply: Any) -> Any:
    return sorted(reply, key=repr) if type(reply) is list else reply


def _show(reply: Any) -> str:
    return f"{reply!r:.1000} ({type(reply).__name__})"
