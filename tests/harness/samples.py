"""Data of every type, for tests of the files and payloads that carry it."""

from __future__ import annotations

import random
from collections.abc import Iterable, Sequence

from .client import ReplyError
from .server import Server

FAR_FUTURE = 99_999_999_999_999

# What fixtures/version-10.rdb holds.
SMALL = [
    "SET string text",
    f"SET volatile -70000 PXAT {FAR_FUTURE}",
    "RPUSH list a 1 b",
    "SADD set a b 3",
    "ZADD zset 0.1 a -inf b 3 c",
    "HSET hash field value 1 2",
    "XADD stream 1-1 field value",
    "XADD stream 2-0 other 5",
    "XGROUP CREATE stream group 0",
    "XREADGROUP GROUP group consumer COUNT 1 STREAMS stream >",
    "SELECT 9",
    "PFADD sketch a b c",
]


def populate(server: Server) -> None:
    """Every type in every encoding that Redis has for it, with strings at each width's edges."""
    rng = random.Random(1)
    edges = [sign * 2**bits - d for bits in range(0, 64, 3) for sign in (1, -1) for d in (0, 1)]
    numbers = [n for n in dict.fromkeys(edges) if -(2**63) <= n < 2**63]
    texts = [rng.randbytes(n) for n in (0, 1, 63, 64, 4095, 4096, 16_378, 16_384, 70_000)]
    mixed = [*numbers, *texts, "007", "-0", "compressible " * 50]
    many = [f"member {n}" for n in range(700)]
    commands: list[Sequence[object]] = [["SET", f"string {n}", value] for n, value in enumerate(mixed)]
    for name, members in [("ints", numbers), ("few", many[:5]), ("many", many), ("mixed", mixed)]:
        scores = [rng.choice([n, rng.random(), 1e300 * n, 2**53 + n, "inf"]) for n in range(700)]
        commands += [
            ["RPUSH", f"list {name}", *members],
            ["SADD", f"set {name}", *members],
            ["HSET", f"hash {name}", *(part for m in members for part in (m, m))],
            ["ZADD", f"zset {name}", *(part for pair in zip(scores, members) for part in pair)],
            ["PFADD", f"sketch {name}", *members],
            ["PEXPIREAT", f"hash {name}", FAR_FUTURE],
        ]
    for n, value in enumerate(mixed + many):
        fields = ["f", value] if n % 7 else [value, n, "g", ""]
        commands.append(["XADD", "stream mixed", f"{n * n + 1}-{(1000 - n) * 2**54}", *fields])
    commands += [
        ["XGROUP", "CREATE", "stream mixed", "g", 0],
        ["XGROUP", "CREATECONSUMER", "stream mixed", "g", "idle"],
        ["XREADGROUP", "GROUP", "g", "a", "COUNT", 300, "STREAMS", "stream mixed", ">"],
        ["XCLAIM", "stream mixed", "g", "b", 0, f"101-{990 * 2**54}"],
        ["XDEL", "stream mixed", f"1-{1000 * 2**54}", f"26-{995 * 2**54}"],
        ["XGROUP", "CREATE", "stream empty", "g", "$", "MKSTREAM"],
        *(line.split() for line in SMALL),
    ]
    run_all(server, commands)


def run_all(server: Server, commands: Iterable[Sequence[object]]) -> None:
    """Sends the commands on one connection. None of them may fail."""
    replies = server.client().pipeline(commands)
    assert not [reply for reply in replies if isinstance(reply, ReplyError)]
