"""Seeded random writes of every type, on so few keys that they run into each other."""

from __future__ import annotations

import contextlib
import random
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from .client import Client, ReplyError
from .server import Server
from .waiting import wait_for

_BATCH = 25
_PACE = 0.005
_KEYS_PER_TYPE = 6

_SCRIPT = (
    "redis.call('RPUSH', KEYS[1], redis.call('TIME')[2]);"
    "redis.call('SPOP', KEYS[2]); return redis.call('SADD', KEYS[2], ARGV[1])"
)
# The write keeps PFCOUNT off a stock replica, where it would change the value's cached count.
_RECOUNT = "redis.call('PFADD', KEYS[1], 'x'); return redis.call('PFCOUNT', KEYS[1])"
_LIBRARY = (
    "#!lua name=traffic\n-- %d\nredis.register_function('stamp', "
    "function(keys) return redis.call('HSET', keys[1], 'at', redis.call('TIME')[2]) end)"
)

_WRITES = """
SET $string $text; SET $string $text EX $long; SET $string $text KEEPTTL; SETNX $string $text
SETEX $string $long $text; MSET $string $text $string $text; APPEND $string $text; GETDEL $string
GETSET $string $text; GETEX $string PX 9000000; GETEX $string PERSIST; SETRANGE $string $small $text
INCR $counter; DECRBY $counter $small; INCRBYFLOAT $real $score
SETBIT $string $long 1; BITOP XOR $string $string $string; BITFIELD $string INCRBY u8 $small 3
HSET $hash $member $text; HSET $hash $pairs; HDEL $hash $member; HSETNX $hash $member $text
HINCRBY $hash count $small; HINCRBYFLOAT $hash sum $score
LPUSH $list $text; RPUSH $list $members; LPOP $list; RPOP $list $small; LTRIM $list 1 400
LMOVE $list $list LEFT RIGHT; LSET $list 0 $text; LREM $list 0 $member; BLPOP $list $list 0.001
LINSERT $list BEFORE $member $text; LMPOP 2 $list $list LEFT COUNT 2; SORT $list ALPHA STORE $list
BLMOVE $list $list RIGHT LEFT 0.001
SADD $set $member; SADD $set $members; SADD $set $small; SREM $set $member; SPOP $set
SPOP $set $small; SMOVE $set $set $member; SUNIONSTORE $set $set $set; SDIFFSTORE $set $set $set
ZADD $zset $score $member; ZADD $zset $scored; ZADD $zset GT $score $member; ZREM $zset $member
ZINCRBY $zset $score $member; ZPOPMIN $zset 2; BZPOPMAX $zset 0.001; ZREMRANGEBYRANK $zset 300 -1
ZUNIONSTORE $zset 2 $zset $zset AGGREGATE MAX; ZRANGESTORE $zset $zset 0 200; ZMPOP 1 $zset MAX
GEOADD $geo $score $score $member; GEOSEARCHSTORE $geo $geo FROMLONLAT 0 0 BYRADIUS 5000 km
PFADD $hll $members; PFMERGE $hll $hll; EVAL $recount 1 $hll
XADD $stream * $member $text; XADD $stream MAXLEN ~ 120 * a 1 b 2; XADD $stream * a 1
XTRIM $stream MAXLEN 150; XGROUP CREATE $stream $group 0 MKSTREAM; XGROUP SETID $stream $group 0
XREADGROUP GROUP $group $consumer COUNT 3 STREAMS $stream >
XREADGROUP GROUP $group $consumer NOACK COUNT 1 STREAMS $stream >
XAUTOCLAIM $stream $group $consumer 0 0 COUNT 2; XGROUP DELCONSUMER $stream $group $consumer
SET $brief 1 PX $small; INCR $brief; PEXPIRE $brief $small; APPEND $brief 1
EXPIRE $any $long; PERSIST $any; EXPIRE $string -1; UNLINK $string $counter; DEL $any
RENAME $hash $hash; COPY $zset $zset REPLACE; COPY $stream $stream DB $db; MOVE $set $db
SELECT $db; SWAPDB $db $db; PUBLISH channel $text
EVAL $script 2 $list $set $member; FUNCTION LOAD REPLACE $library; FCALL stamp 1 $hash
"""
_TEMPLATES = [write.split() for line in _WRITES.strip().splitlines() for write in line.split(";")]
_MISTAKES = ("ERR unknown", "ERR syntax", "ERR wrong number", "WRONGTYPE")


class Traffic:
    def __init__(self, seed: int | str) -> None:
        self._random = random.Random(seed)
        self._batches = 0

    def send(self, server: Server, batches: int = 40) -> None:
        with server.connect() as client:
            for _ in range(batches):
                self._send_batch(client)

    @contextlib.contextmanager
    def running(self, server: Server) -> Iterator[None]:
        """Writes in the background, from before the block begins until after it has ended."""
        stopping = threading.Event()

        def work() -> None:
            while not stopping.is_set():
                # A node that becomes a replica closes the clients that are blocked.
                with server.connect() as client, contextlib.suppress(ConnectionError):
                    while not stopping.wait(_PACE):
                        self._send_batch(client)

        with ThreadPoolExecutor(1) as pool:
            worker = pool.submit(work)
            try:
                self.wait_progress()
                yield
                self.wait_progress()
            finally:
                stopping.set()
                worker.result()

    def wait_progress(self, batches: int = 3) -> None:
        goal = self._batches + batches
        wait_for("more random writes", lambda: self._batches >= goal)

    def _send_batch(self, client: Client) -> None:
        commands = [self._command() for _ in range(_BATCH)]
        commands[-5:] = [["MULTI"], *commands[-5:], ["EXEC"]]
        for command, reply in zip(commands, client.pipeline(commands)):
            is_mistake = isinstance(reply, ReplyError) and str(reply).startswith(_MISTAKES)
            assert not is_mistake, (command, reply)
        self._batches += 1

    def _command(self) -> list[object]:
        return [arg for word in self._random.choice(_TEMPLATES) for arg in self._expand(word)]

    def _expand(self, word: str) -> list[object]:
        pick = self._random
        match word:
            case "$text":
                return [
                    pick.choice([pick.randbytes(pick.choice([0, 5, 100])), pick.randrange(999)])
                ]
            case "$small":
                return [pick.randrange(1, 30)]
            case "$long":
                return [pick.randrange(5_000, 9_000)]
            case "$score":
                # Never -0: whether Redis keeps that sign depends on a sorted set's encoding.
                return [round(pick.uniform(-50, 50), pick.randrange(3)) + 0.0]
            case "$member":
                return [f"m{pick.randrange(pick.choice([10, 1000]))}"]
            case "$members" | "$pairs" | "$scored":
                parts = {"$pairs": "$member $text", "$scored": "$score $member"}.get(
                    word, "$member"
                )
                words = parts.split() * pick.choice([2, 5, 150])
                return [arg for part in words for arg in self._expand(part)]
            case "$db":
                return [pick.choice([0, 0, 9])]
            case "$group" | "$consumer":
                return [f"{word[1:]}{pick.randrange(2)}"]
            case "$script":
                return [_SCRIPT]
            case "$recount":
                return [_RECOUNT]
            case "$library":
                return [_LIBRARY % pick.randrange(1000)]
            case "$any":
                return self._expand(pick.choice("$string $hash $list $set $zset $stream".split()))
            case _ if word.startswith("$"):
                return [f"{word[1:]}:{pick.randrange(_KEYS_PER_TYPE)}"]
        return [word]
