"""Plays steps to Baton and to Redis, each with replicas, and finds the first difference."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from harness import PATIENCE, Client, Lab, Server, wait_for
from harness.replication import following

from .episodes import LIBRARY, Step, show
from .grammar import STREAM_KEYS, Command
from .judge import agree
from .versions import change_behind

MAX_REPLAYS = 150
_SETTINGS = ("notify-keyspace-events KA", "stream-node-max-entries 3")
# The digest leaves out consumer groups.
_STATE = (
    [b"DEBUG", b"DIGEST"],
    *([b"XINFO", b"STREAM", key.encode(), b"FULL", b"COUNT", b"0"] for key in STREAM_KEYS),
)


@dataclass(frozen=True)
class Difference:
    where: str
    command: Command
    ours: Any
    theirs: Any

    def __str__(self) -> str:
        return f"{self.where}: {show(self.command)}\n  {self.ours!r:.600}\n  {self.theirs!r:.600}"


@dataclass
class Transcript:
    """Commands with their replies. Those of a transaction or a script are listed one by one."""

    replies: list[tuple[Command, Any]] = field(default_factory=list)
    waits: set[int] = field(default_factory=set)
    """Which of them could block. They are listed where they began."""
    events: list[Any] = field(default_factory=list)


class Rig:
    def __init__(self, lab: Lab, protocol: int) -> None:
        self._protocol = protocol
        self._baton = lab.node(*_SETTINGS)
        self._redis = lab.redis(*_SETTINGS, env={"LC_ALL": "C"})
        pairs = [
            (primary, start(following(primary), *_SETTINGS))
            for primary in (self._baton, self._redis)
            for start in (lab.node, lab.redis)
        ]
        for primary in (self._baton, self._redis):
            primary("FUNCTION", "LOAD", LIBRARY)
        for primary, replica in pairs:
            replica.wait_caught_up(primary)
        self._primary = self._baton.client()
        self._replicas = [replica.client() for _, replica in pairs]

    def full_resyncs(self) -> int:
        """Those after the first. One would hide that a replica could not follow."""
        counts = (int(primary.info("stats")["sync_full"]) for primary in (self._baton, self._redis))
        return sum(counts) - len(self._replicas)

    def difference(self, steps: Sequence[Step]) -> Difference | None:
        ours, theirs = (self._play(server, steps) for server in (self._baton, self._redis))
        return _compare(ours, theirs) or next(self._replica_differences(), None)

    def shortest(self, steps: list[Step], found: Difference) -> tuple[list[Step], Difference]:
        """Leaves out ever smaller runs of steps while the same kind of difference remains."""
        size, replays = len(steps), 0
        while (size := (size + 1) // 2 if size > 1 else 0) and replays < MAX_REPLAYS:
            for start in reversed(range(0, len(steps), size)):
                fewer = steps[:start] + steps[start + size :]
                again, replays = self.difference(fewer), replays + 1
                if again and (again.where, again.command) == (found.where, found.command):
                    steps, found = fewer, again
        return steps, found

    def _play(self, server: Server, steps: Sequence[Step]) -> Transcript:
        transcript = Transcript()
        with ExitStack() as connections:
            client = connections.enter_context(server.connect(self._protocol))
            listener = connections.enter_context(server.connect())
            client("FLUSHALL")
            listener("PSUBSCRIBE", "*")
            waiters = {}
            compared = [step for step in steps if step.kind != "unpredictable"]
            for is_waiter, run in groupby(compared, lambda step: step.kind == "waiter"):
                if not is_waiter:
                    transcript.replies += _send(client, list(run))
                    continue
                for step in run:
                    waiter = connections.enter_context(server.connect(self._protocol))
                    waiters[len(transcript.replies)] = waiter, _wait(waiter, step, client)
                    transcript.replies.append((step.commands[0], None))
            for at, (waiter, waiter_id) in waiters.items():
                client("CLIENT", "UNBLOCK", waiter_id)
                transcript.replies[at] = transcript.replies[at][0], waiter.read()
            transcript.waits = set(waiters)
            transcript.replies += _send(client, [Step("plain", _STATE)])
            transcript.events = listener.read_pending()
            _send(client, [step for step in steps if step.kind == "unpredictable"])
            client("SET", "end", "")
            assert client("WAIT", 2, int(PATIENCE * 500)) == 2, f"a replica of {server} is stuck"
        return transcript

    def _replica_differences(self) -> Iterator[Difference]:
        """Baton's replicas must equal it. Redis leaves some counters of consumer groups out of its
        stream, so there Baton has to do as well as a Redis replica does."""
        own, foreign, guest, native = (replica.pipeline(_STATE) for replica in self._replicas)
        primary = self._primary.pipeline(_STATE)
        for where, first, second in [
            ("a Baton replica and its Baton primary", own, primary),
            ("Baton and its Redis replica", primary, foreign),
            ("a Baton and a Redis replica of Redis", guest, native),
        ]:
            for command, ours, theirs in zip(_STATE, first, second):
                if not agree(command, ours, theirs):
                    yield Difference(where, command, ours, theirs)


def _send(client: Client, steps: list[Step]) -> list[tuple[Command, Any]]:
    replies = iter(client.pipeline(request for step in steps for request in step.requests()))
    pairs: list[tuple[Command, Any]] = []
    for step in steps:
        if step.kind != "transaction":
            pairs += [(command, next(replies)) for command in step.commands]
            continue
        pairs += [(request, next(replies)) for request in step.requests()]
        if type(pairs[-1][1]) is list:
            request, results = pairs.pop()
            pairs += [(request, len(results)), *zip(step.commands, results, strict=True)]
    return pairs


def _wait(waiter: Client, step: Step, observer: Client) -> int:
    """Returns the waiter's id, once its command has ended or blocked."""
    waiter_id: int = waiter("CLIENT", "ID")
    waiter.send(*step.commands[0])
    wait_for(
        f"{step} to block",
        lambda: waiter.has_input() or b" flags=b " in observer("CLIENT", "LIST", "ID", waiter_id),
    )
    return waiter_id


def _compare(ours: Transcript, theirs: Transcript) -> Difference | None:
    """Once a known difference has set the data apart, what follows says nothing. Neither does the
    reply to a command that may still have been blocked then."""
    of_waiter = None
    for at, ((command, reply), (_, expected)) in enumerate(zip(ours.replies, theirs.replies)):
        if agree(command, reply, expected):
            continue
        change = change_behind(
            [b"waiter", *command] if at in ours.waits else command, reply, expected
        )
        if change and change.diverges:
            return None
        if not change:
            found = Difference("Baton and Redis", command, reply, expected)
            if at not in ours.waits:
                return of_waiter or found
            of_waiter = of_waiter or found
    if of_waiter:
        return of_waiter
    for event, expected in zip([*ours.events, None], [*theirs.events, None]):
        if event != expected:
            return Difference("Baton and Redis", [b"PSUBSCRIBE", b"*"], event, expected)
    return None
