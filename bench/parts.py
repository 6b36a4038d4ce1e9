"""The measurements. Each runs once for each contender, and yields its figures, some repeatedly."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator

from harness import Server, wait_for
from rig import CLIENT_CORE, SLOW, Figure, Rig, cpu_seconds, memory

Figures = Iterator[tuple[Figure, float]]

KEYS = 3_000_000
VALUE = "v" * 32
RANDOM, SERIAL = "{__random__}", "{__serial__}"
SET, GET = f"SET key:{RANDOM} {VALUE}", f"GET key:{RANDOM}"
STEADY = {"clients": 1, "pipeline": 100, "every": 1000}
"""100,000 writes a second."""
BURSTS = 7
"""How many short turns a speed is measured in. A shared machine's speed drifts within seconds."""


def fill(rig: Rig, server: Server, keys: int = KEYS) -> dict[str, float]:
    """16-byte keys with 32-byte values."""
    command = f"SET key:{SERIAL} {VALUE}"
    return rig.load(server, command, requests=keys, clients=1, pipeline=200)


def per_cpu_second(rig: Rig, server: Server, name: str, command: str, **options: int) -> Figures:
    for _ in range(BURSTS):
        before = cpu_seconds(server)
        done = rig.load(server, command, **options)["requests"]
        yield Figure(f"{name}, k per CPU second", True), done / (cpu_seconds(server) - before) / 1000


def strings(rig: Rig) -> Figures:
    node = rig.node()
    empty = memory(node)
    fill(rig, node)
    yield Figure("bytes per key, of which 48 are payload"), (memory(node) - empty) / KEYS
    pipelined = {"requests": 300_000, "range": KEYS, "pipeline": 32}
    for name, command in [("GET", GET), ("SET", SET)]:
        yield from per_cpu_second(rig, node, name, command, requests=40_000, range=KEYS)
        yield from per_cpu_second(rig, node, f"{name}, pipeline 32", command, **pipelined)
    resync(rig, node)
    yield from per_cpu_second(rig, node, "SET, pipeline 32, one replica", SET, **pipelined)


def commands(rig: Rig) -> Figures:
    """All with pipeline 32, where the server's own work shows."""
    node = rig.node()
    node("RPUSH", "hundred", *[VALUE] * 100)
    script = node("SCRIPT", "LOAD", "return redis.call('SET', KEYS[1], ARGV[1])").decode()
    large = "v" * 16384
    for name, requests, keys, *request in [
        ("INCR", 200_000, 100_000, f"INCR counter:{RANDOM}"),
        ("HSET", 200_000, 100_000, f"HSET hash field:{RANDOM} {VALUE}"),
        ("LPUSH", 200_000, 1, f"LPUSH list {VALUE}"),
        ("LPOP", 200_000, 1, "LPOP list"),
        ("RPUSH", 200_000, 1, f"RPUSH list {VALUE}"),
        ("SADD", 200_000, 100_000, f"SADD set member:{RANDOM}"),
        ("ZADD", 100_000, 100_000, f"ZADD zset 1{RANDOM} member:{RANDOM}"),
        ("XADD", 100_000, 1, f"XADD stream * field {VALUE}"),
        ("LRANGE of 100", 20_000, 1, "LRANGE hundred 0 99"),
        ("EVALSHA of a SET", 60_000, 100_000, f"EVALSHA {script} 1 key:{RANDOM} {VALUE}"),
        ("SET of 16 KB", 12_000, 5000, f"SET large:{RANDOM} {large}"),
        ("GET of 16 KB", 12_000, 5000, f"GET large:{RANDOM}"),
    ]:
        yield from per_cpu_second(rig, node, name, *request, requests=requests, range=keys, pipeline=32)


def workers(rig: Rig) -> Figures:
    """The server shares all cores with the clients, and has one or two threads for them."""
    pipelined = {"requests": 500_000, "range": KEYS, "pipeline": 32, "core": None}
    plain = {"requests": 40_000, "range": KEYS, "core": None}
    nodes = {n: rig.node(f"io-threads {n}", "io-threads-do-reads yes", core=None) for n in (1, 2)}
    for node in nodes.values():
        fill(rig, node)
    for name, options in [("SET, pipeline 32", pipelined), ("SET", plain)]:
        for threads, node in [*nodes.items()] * BURSTS:
            node("CONFIG", "RESETSTAT")
            before, row = cpu_seconds(node), f"{name}, io-threads {threads}"
            result = rig.load(node, SET, **options)
            nanos = 1e9 * (cpu_seconds(node) - before) / result["requests"]
            stats = dict(it.split("=") for it in node.info("commandstats")["cmdstat_set"].split(","))
            yield Figure(f"{row}: k per second", True), result["per_second"] / 1000
            yield Figure(f"{row}: CPU time, ns each"), nanos
            yield Figure(f"{row}: in the command, ns each"), 1000 * int(stats["usec"]) / result["requests"]


def collections(rig: Rig) -> Figures:
    """Small ones have 10 elements, and the large one a million. An element is 16 bytes."""
    for kind, command, element in [
        ("hash", "HSET", f"{{}} val:{SERIAL}"),
        ("list", "RPUSH", "{}"),
        ("set", "SADD", "{}"),
        ("sorted set", "ZADD", f"1{RANDOM} {{}}"),
    ]:
        ten = " ".join(element.replace("{}", f"e{n:02}:{SERIAL}") for n in range(10))
        for size, key in [("small", f"key:{SERIAL}"), ("large", "key")]:
            node = rig.node()
            empty = memory(node)
            rig.load(node, f"{command} {key} {ten}", requests=100_000, range=10**6, clients=1, pipeline=50)
            yield Figure(f"{size} {kind}, bytes per element"), (memory(node) - empty) / 10**6
            node.kill()


def resync(rig: Rig, primary: Server) -> float:
    """Gives `primary` a replica, and returns the seconds until that has the data."""
    replica = rig.node("repl-diskless-load swapdb", core=CLIENT_CORE)
    with replica.connect(timeout=SLOW) as client:
        started = time.monotonic()
        client("REPLICAOF", "127.0.0.1", primary.port)
        wait_for("a resync", lambda: client.info("replication")["master_link_status"] == "up", SLOW)
        took = time.monotonic() - started
        assert client("DBSIZE") == primary("DBSIZE")
    return took


def save(node: Server) -> int:
    """Saves in the background, and returns the most memory that the node had meanwhile."""
    peak = memory(node)
    node("BGSAVE")
    while node.info("persistence")["rdb_bgsave_in_progress"] == "1":
        peak = max(peak, memory(node))
        time.sleep(0.1)
    assert node.info("persistence")["rdb_last_bgsave_status"] == "ok"
    return peak


def kill(node: Server) -> float:
    """The seconds until the process is gone. Its sockets close only once its memory is freed."""
    started = time.monotonic()
    node.kill()
    return time.monotonic() - started


def restart(node: Server) -> float:
    """The seconds from a start until the data is there."""
    node.kill()
    started = time.monotonic()
    node.spawn()
    wait_for("the data", lambda: node.info("persistence")["loading"] == "0", SLOW)
    return time.monotonic() - started


def snapshots(rig: Rig) -> Figures:
    node = rig.node()
    fill(rig, node)
    before = memory(node)
    with rig.loading(node, SET, range=KEYS, **STEADY) as waits:
        peak = save(node)
    yield Figure("peak memory in a snapshot under writes, % of before"), 100 * peak / before
    yield Figure("longest wait in that snapshot, ms"), waits["max_ms"]
    yield Figure("loading at start, ms"), 1000 * restart(node)
    yield Figure("full resync, ms"), 1000 * resync(rig, node)
    node = rig.node()
    rig.load(node, f"HSET huge {SERIAL} {VALUE}", requests=5_000_000, clients=1, pipeline=500)
    with rig.loading(node, f"HSET huge {RANDOM} {VALUE}", range=5_000_000, **STEADY) as waits:
        save(node)
    yield Figure("longest wait in a snapshot of one hash of 5 million, ms"), waits["max_ms"]


def failover(groups: list[list[Server]], sentinel: Server) -> float:
    """The seconds from killing all primaries until each group has acknowledged a write again."""

    def writes(number: int) -> bool:
        port = int(sentinel("SENTINEL", "GET-MASTER-ADDR-BY-NAME", number)[1])
        return any(node.port == port and node("SET", "probe", 1) for node in groups[number][1:])

    started = time.monotonic()
    for nodes in groups:
        nodes[0].child.kill()
    for number in range(len(groups)):
        wait_for("a write", lambda: writes(number))
    return time.monotonic() - started


def idle(*servers: Server) -> list[float]:
    """The share of a core that each takes, in per cent."""
    seconds, before = 10, list(map(cpu_seconds, servers))
    time.sleep(seconds)
    return [100 * (cpu_seconds(it) - then) / seconds for it, then in zip(servers, before)]


def group(rig: Rig) -> Figures:
    """Baton waits for both replicas before each reply. The other does only when told to WAIT."""
    [nodes], sentinels = rig.groups()
    primary, *others = idle(nodes[0], *sentinels)
    yield Figure("idle primary, % of a core"), primary
    yield Figure("the busiest idle sentinel, % of a core"), max(others)
    pipelined = Figure("SET, pipeline 32, k per second (Baton confirmed, the other not)", True)
    confirmed = [SET] if rig.contender.is_baton else [SET, "WAIT 2 0"]
    for _ in range(BURSTS):
        result = rig.load(nodes[0], SET, requests=300_000, range=100_000, pipeline=32, core=None)
        yield pipelined, result["per_second"] / 1000
        result = rig.load(nodes[0], *confirmed, requests=30_000, range=100_000, core=None)
        yield Figure("SET confirmed by two replicas, k per second", True), result["per_second"] / 1000
        yield Figure("its median latency, ms"), result["p50_ms"]
        yield Figure("its 99th percentile, ms"), result["p99_ms"]
    yield Figure("writes resume after kill -9 of the primary, ms"), 1000 * failover([nodes], sentinels[0])


def fleet(rig: Rig) -> Figures:
    groups, sentinels = rig.groups(50)
    yield Figure("50 groups: the busiest idle sentinel, % of a core"), max(idle(*sentinels))
    yield Figure("all write again after kill -9 of 50 primaries, ms"), 1000 * failover(groups, sentinels[0])


def scale(rig: Rig) -> Figures:
    """Baton alone, with 3 and with 30 million keys. It needs 8 GB."""
    if not rig.contender.is_baton:
        return
    for millions in (3, 30):
        keys, size = millions * 10**6, f"{millions} million keys"
        node = rig.node()
        yield Figure(f"{size}: longest wait while they are added, ms"), fill(rig, node, keys)["max_ms"]
        # The same load without any growth shows what pauses the machine itself makes.
        yield Figure(f"{size}: the same while they are overwritten, ms"), fill(rig, node, keys)["max_ms"]
        save(node)
        yield Figure(f"{size}: kill -9 until the kernel has ended the process, ms"), 1000 * kill(node)
        yield Figure(f"{size}: loading, ns per key"), 1e9 * restart(node) / keys
        yield Figure(f"{size}: full resync, ns per key"), 1e9 * resync(rig, node) / keys
        rig.stop()
        [nodes], sentinels = rig.groups()
        rig.load(nodes[0], f"SET key:{SERIAL} {VALUE}", requests=keys, pipeline=200, core=None)
        yield Figure(f"{size}: writes resume after kill -9, ms"), 1000 * failover([nodes], sentinels[0])
        rig.stop()


PARTS: dict[str, Callable[[Rig], Figures]] = {
    part.__name__: part
    for part in (strings, commands, workers, collections, snapshots, group, fleet, scale)
}
DEFAULT_PARTS = [name for name in PARTS if name != "scale"]
ALONE = {"fleet", "scale"}
"""The parts in which one contender's idle processes would disturb the other."""
