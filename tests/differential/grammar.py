"""What the random commands look like.

Templates end at `;` or a line break. `{name}` is one of `WORDS[name]`, `<a|b>` is one of its
alternatives, and `[a]` is there half of the time. `''` is the empty argument, and
`{script}` one of the scripts.
"""

from __future__ import annotations

import random
import re

Command = list[bytes]

INT_MAX, INT_MIN = str(2**63 - 1), str(-(2**63))
YEAR_2100 = 4_102_444_800

_KEYS = {
    "str": ["a1", "a2"],
    "bits": ["b1", "b2"],
    "hash": ["h1", "h2"],
    "list": ["l1", "l2"],
    "set": ["s1", "s2", "s3"],
    "zset": ["z1", "z2", "z3"],
    "lex": ["w1"],
    "geo": ["g1", "g2"],
    "hll": ["p1", "p2", "p3"],
    "stream": ["x1", "x2"],
}
STREAM_KEYS = _KEYS["stream"]
_ANY_KEY = [key for kind, keys in _KEYS.items() if kind not in ("lex", "geo") for key in keys]
_ONE_OF_EACH_TYPE = ["a1", "h1", "l1", "s1", "z1", "x1"]

WORDS: dict[str, list[str]] = {
    # One key in ten or twenty is of a wrong type.
    **{kind: keys * 30 + _ONE_OF_EACH_TYPE for kind, keys in _KEYS.items()},
    # Ranges by name are defined only among equal scores, and places only for valid ones.
    "lex": ["w1"] * 30 + ["a1", "l1"],
    "geo": ["g1", "g2"] * 20 + ["a1", "l1"],
    "key": _ANY_KEY,
    "word": ["a", "b", "c", "d", "1", "2", "-300", "01", "1.5", "''", "\xff\x00", "x" * 70],
    "number": ["0", "1", "7", "-4", "1000", "70000", "5000000000", INT_MAX, INT_MIN],
    "index": ["0", "1", "2", "3", "9", "-1", "-2", "-3", "-20"],
    "count": ["0", "1", "1", "2", "3", "10"],
    "float": ["0", "1", "2", "-3", "0.5", "0.1", "2.5e3", "1e-5", "1e17", "0x10", "inf", "-inf"],
    "bound": ["-inf", "+inf", "0", "1", "(1", "2", "(2", "0.5", "(-3", "3000"],
    "name": ["-", "+", "[a", "(a", "[c", "(d", "[1", "["],
    "glob": ["*", "a*", "?", "[a-c]*", "[^a]*", "*1", "\\*"],
    "offset": ["0", "1", "7", "8", "13", "64", "200"],
    "field": ["u1", "u4", "i5", "u8", "i8", "i32", "u63", "i64"],
    "slot": ["0", "3", "8", "60", "#0", "#2"],
    "unit": ["m", "km", "ft", "MI"],
    "place": ["13.36 38.11", "15.08 37.5", "13.58 37.31", "0 0", "-179.9 60.2", "179.8 60.1"],
    "reach": ["1", "90", "200", "5000", "170000"],
    "id": ["0", "1", "1-1", "2-0", "2-1", "3", "4-0", "5-0", "6-1", "9-9"],
    "edge": ["-", "+", "0", "2", "(2-0", "3-1", "(5", "9"],
    "group": ["g", "g", "g", "h"],
    "new": [">"],
    "lookup": ["o*->f"],
    "consumer": ["c", "d"],
    "seconds": ["2000000", "3000000", "0", "-1"],
    "millis": ["2000000000", "3000000000", "0", "-1"],
    "second": [str(YEAR_2100), str(YEAR_2100 + 5), "1"],
    "milli": [f"{YEAR_2100}000", f"{YEAR_2100}499", f"{YEAR_2100 + 9}500", "1"],
    "db": ["0", "0", "0", "1"],
    "many": [" ".join(map(str, range(start, start + 600))) for start in (0, 400)],
}

BAD_ARGUMENTS = [
    *["", "x", "-1", "0", "1.5", "+1", " 1", "nan", "inf", "(", "*", "1-x"],
    *["COUNT", "LIMIT", "NX", "WITHSCORES", INT_MAX, INT_MIN, str(2**63), str(2**64)],
]

FAMILIES = {
    "strings": """
        SET {str} <{word}|{number}|{float}> [<NX|XX>] [GET]; SET {str} {word} [NX] [GET] KEEPTTL
        SET {str} {number} [XX] [GET] <EX {seconds}|PX {millis}|EXAT {second}|PXAT {milli}>
        GET {str}; GETSET {str} {word}; GETDEL {str}; SETNX {str} {word}; STRLEN {str}
        GETEX {str} [<EX {seconds}|PX {millis}|EXAT {second}|PXAT {milli}|PERSIST>]
        SETEX {str} {seconds} {word}; PSETEX {str} {millis} {word}; MGET {str} {str} {key}
        <MSET|MSETNX> {str} {word} [{str} {number}]; APPEND {str} {word}
        <GETRANGE|SUBSTR> {str} {index} {index}; SETRANGE {str} {offset} {word}
        <INCR|DECR> {str}; <INCRBY|DECRBY> {str} {number}; INCRBYFLOAT {str} {float}
        LCS {str} {str} [LEN] [IDX] [MINMATCHLEN {count}] [WITHMATCHLEN]
    """,
    "bitmaps": """
        SETBIT {bits} {offset} <0|1|1>; GETBIT {bits} {offset}; SET {bits} {word}; GET {bits}
        BITCOUNT {bits} [{index} {index} [<BYTE|BIT>]]
        BITPOS {bits} <0|1> [{index} [{index} [<BYTE|BIT>]]]
        BITOP <AND|OR|XOR> {bits} {bits} [{bits}] [{str}]; BITOP NOT {bits} {bits}
        BITFIELD {bits} [OVERFLOW <WRAP|SAT|FAIL>] <SET|INCRBY> {field} {slot} {number} [GET u8 0]
        <BITFIELD|BITFIELD_RO> {bits} GET {field} {slot} [GET {field} {slot}]
    """,
    "hashes": """
        <HSET|HSET|HMSET> {hash} {word} <{word}|{number}> [{word} {float}]; HSET {hash} {many}
        HSETNX {hash} {word} {word}; HDEL {hash} {word} [{word}]; HMGET {hash} {word} {word}
        <HGET|HEXISTS|HSTRLEN> {hash} {word}; <HLEN|HGETALL|HKEYS|HVALS> {hash}
        HINCRBY {hash} {word} {number}; HINCRBYFLOAT {hash} {word} {float}
        HRANDFIELD {hash} [{index} [WITHVALUES]]; HSCAN {hash} 0 [MATCH {glob}] COUNT 9000
    """,
    "lists": """
        <LPUSH|RPUSH> {list} {word} {word} [{word}]; <LPUSHX|RPUSHX> {list} {word}
        RPUSH {list} <{count} {index} {float}|{count} {count}|{many}>; <LPOP|RPOP> {list} [{count}]
        LLEN {list}; LINDEX {list} {index}; <LRANGE|LRANGE|LTRIM> {list} {index} {index}
        LSET {list} {index} {word}; LINSERT {list} <BEFORE|AFTER> {word} {word}
        LREM {list} {index} {word}; LPOS {list} {word} [RANK {index}] [COUNT {count}] [MAXLEN 3]
        LMOVE {list} {list} <LEFT|RIGHT> <LEFT|RIGHT>; RPOPLPUSH {list} {list}
        LMPOP <1|2 {list}> {list} <LEFT|RIGHT> [COUNT {count}]
        <BLPOP|BRPOP> {list} [{list}] 0; BRPOPLPUSH {list} {list} 0
        BLMOVE {list} {list} <LEFT|RIGHT> <LEFT|RIGHT> 0
        BLMPOP 0 <1|2 {list}> {list} <LEFT|RIGHT> [COUNT {count}]
    """,
    "sets": """
        SADD {set} {word} {word} [{word}]; SADD {set} <{number} {index}|{count} {index}|{many}>
        SREM {set} {word} [{index}]; SMOVE {set} {set} {word}; <SCARD|SMEMBERS> {set}
        SISMEMBER {set} {word}; SMISMEMBER {set} {word} {index}; SRANDMEMBER {set} [{index}]
        <SUNION|SINTER|SDIFF> {set} [{set}] [{set}]; SSCAN {set} 0 [MATCH {glob}] COUNT 9000
        <SUNIONSTORE|SINTERSTORE|SDIFFSTORE> {set} {set} [{set}]
        SINTERCARD <1|2 {set}> {set} [LIMIT {count}]
    """,
    "sorted sets": """
        ZADD {zset} {float} {word} {float} {word} [{float} {word}]; ZADD {zset} {many}
        ZADD {zset} [<NX|XX>] [<GT|LT>] [CH] [INCR] {float} {word}; ZINCRBY {zset} {float} {word}
        ZREM {zset} {word} [{word}]; ZCARD {zset}; ZSCORE {zset} {word}; ZMSCORE {zset} {word} a
        <ZRANK|ZREVRANK> {zset} {word}; ZRANDMEMBER {zset} [{index} [WITHSCORES]]
        <ZCOUNT|ZREMRANGEBYSCORE> {zset} {bound} {bound}; ZREMRANGEBYRANK {zset} {index} {index}
        <ZRANGE|ZREVRANGE> {zset} {index} {index} [WITHSCORES]; ZRANGE {zset} {index} {index} REV
        ZRANGE {zset} {bound} {bound} BYSCORE [REV] [LIMIT {index} {index}] [WITHSCORES]
        <ZRANGEBYSCORE|ZREVRANGEBYSCORE> {zset} {bound} {bound} [WITHSCORES] [LIMIT {count} {index}]
        ZRANGESTORE {zset} {zset} <{index} {index}|{bound} {bound} BYSCORE [LIMIT 1 2]> [REV]
        <ZPOPMIN|ZPOPMAX> {zset} [{count}]; ZMPOP <1|2 {zset}> {zset} <MIN|MAX> [COUNT {count}]
        <BZPOPMIN|BZPOPMAX> {zset} [{zset}] 0; BZMPOP 0 1 {zset} <MIN|MAX> [COUNT {count}]
        <ZUNION|ZINTER> 2 {zset} <{zset}|{set}> [WEIGHTS {float} 2] [AGGREGATE <MIN|MAX>] [WITHSCORES]
        <ZUNIONSTORE|ZINTERSTORE> {zset} 2 {zset} {zset} [WEIGHTS 2 {float}] [AGGREGATE <SUM|MAX>]
        ZDIFF 2 {zset} <{zset}|{set}> [WITHSCORES]; ZDIFFSTORE {zset} <1|2 {zset}> {zset}
        ZINTERCARD 2 {zset} {zset} [LIMIT {count}]; ZSCAN {zset} 0 [MATCH {glob}] COUNT 9000
    """,
    "ranges by name": """
        ZADD {lex} 0 {word} 0 {word} 0 {word}; <ZLEXCOUNT|ZREMRANGEBYLEX> {lex} {name} {name}
        <ZRANGEBYLEX|ZREVRANGEBYLEX> {lex} {name} {name} [LIMIT {index} {index}]
        <ZRANGE|ZRANGESTORE z1> {lex} {name} {name} BYLEX [REV] [LIMIT {count} {index}]
    """,
    "geo": """
        GEOADD {geo} [<NX|XX>] [CH] {place} {word}; GEOADD {geo} {place} a {place} b {place} c
        <GEOPOS|GEOHASH> {geo} {word} [a]; GEODIST {geo} {word} a [{unit}]
        <GEORADIUS|GEORADIUS_RO> {geo} {place} {reach} {unit} [WITHCOORD] [WITHDIST] [WITHHASH]
        <GEORADIUSBYMEMBER|GEORADIUSBYMEMBER_RO> {geo} {word} {reach} {unit} [WITHDIST] [<ASC|DESC>]
        <GEORADIUS {geo} {place}|GEORADIUSBYMEMBER {geo} a> {reach} km STORE {geo}
        GEOSEARCH {geo} <FROMMEMBER a|FROMLONLAT {place}> BYRADIUS {reach} {unit} [ASC] [WITHDIST]
        GEOSEARCH {geo} FROMLONLAT {place} BYBOX {reach} {reach} {unit} [COUNT 20 [ANY]] [WITHCOORD]
        GEOSEARCHSTORE {geo} {geo} FROMMEMBER {word} <BYRADIUS {reach}|BYBOX 300 {reach}> km
        GEOSEARCHSTORE z1 {geo} FROMLONLAT {place} BYRADIUS {reach} km STOREDIST
    """,
    "hyperloglog": """
        PFADD {hll} [{word}] [{number}] [{float}]; PFADD {hll} {many}; PFCOUNT {hll} [{hll}]
        PFMERGE {hll} [{hll}] [{hll}]; GET {hll}; PFDEBUG <ENCODING|TODENSE> {hll}
    """,
    "streams": """
        XADD {stream} <{id}|{count}-*|9-*> {word} {word} [f {number}]; XADD {stream} 9-* f {word}
        XADD {stream} [NOMKSTREAM] <MAXLEN [=] {count}|MINID {id}> <{id}|9-*> f v; XLEN {stream}
        XTRIM {stream} <MAXLEN [=] {count}|MINID {id}|MAXLEN ~ {count} [LIMIT {count}]>
        XDEL {stream} {id} [{id}]; <XRANGE|XREVRANGE> {stream} {edge} {edge} [COUNT {count}]
        XSETID {stream} {id} [ENTRIESADDED 20] [MAXDELETEDID {id}]
        XREAD [COUNT {count}] [BLOCK 0] STREAMS <{stream} {id}|x1 x2 {id} $>
        XINFO STREAM {stream} [FULL [COUNT {count}]]
    """,
    "consumer groups": """
        XADD {stream} <1|2|2|4|5|9>-* f {word}; XADD {stream} 9-* f v; XDEL {stream} {id}
        XGROUP CREATE {stream} {group} <0|0|$|{id}> MKSTREAM [ENTRIESREAD {count}]
        XGROUP <SETID {stream} {group} {id} [ENTRIESREAD 1]|DESTROY {stream} h|CREATE {stream} g 0>
        XGROUP <CREATECONSUMER|DELCONSUMER> {stream} {group} {consumer}
        XREADGROUP GROUP {group} {consumer} [COUNT {count}] [BLOCK 0] STREAMS {stream} {new}
        XREADGROUP GROUP {group} {consumer} [COUNT 1] [NOACK] STREAMS {stream} <{new}|{id}>
        XACK {stream} {group} {id} [{id}]; XPENDING {stream} {group} [{edge} + {count} [{consumer}]]
        XCLAIM {stream} {group} {consumer} 0 {id} [{id}] [RETRYCOUNT {count}] [FORCE] [JUSTID]
        XAUTOCLAIM {stream} {group} {consumer} <0|0|9000000> {id} [COUNT {count}] [JUSTID]
        XINFO <GROUPS {stream}|CONSUMERS {stream} {group}|STREAM {stream} FULL>
    """,
    "keys": """
        <DEL|UNLINK|EXISTS|TOUCH> {key} [{key}]; TYPE {key}; <RENAME|RENAMENX> {key} {key}
        COPY {key} {key} [DB {db}] [REPLACE]; MOVE {key} {db}; KEYS {glob}; DBSIZE; RANDOMKEY
        <EXPIRE {key} {seconds}|PEXPIRE {key} {millis}> [<NX|XX>]; PERSIST {key}
        <EXPIREAT {key} {second}|PEXPIREAT {key} {milli}> [<NX|XX|GT|LT|XX GT>]
        <TTL|PTTL|EXPIRETIME|PEXPIRETIME> {key}; <WATCH {key} {key}|UNWATCH>
        SCAN 0 [MATCH {glob}] COUNT 9000 [TYPE <string|list|zset>]
        <SELECT {db}|SWAPDB {db} {db}|FLUSHDB [ASYNC]|OBJECT FREQ {key}|RESTORE {key} 0 {word}>
    """,
    "sort": """
        <RPUSH {list}|SADD {set}> {count} {index} {index}; ZADD {zset} {float} {count}
        MSET w{count} {index} w{count} {float}; HSET o{count} f {index}
        <SORT|SORT_RO> <{list}|{set}|{zset}> [LIMIT {index} {index}] [<ASC|DESC>] [ALPHA]
        SORT <{list}|{set}> [BY <w*|{lookup}>] [GET #] [GET <w*|{lookup}>] [DESC] [STORE {list}]
        SORT <{list}|{zset}> BY nosort [LIMIT {count} {index}] [DESC] STORE {list}
    """,
    "server": """
        PING [{word}]; ECHO {word}; <PUBLISH|SPUBLISH> news {word}; PUBSUB <NUMPAT|NUMSUB news>
        CLIENT <SETNAME {word}|GETNAME>; <DISCARD|EXEC>; NOSUCH {word}
        COMMAND <GETKEYS|GETKEYSANDFLAGS> <SET a b [GET]|ZUNIONSTORE a {count} b c|LMOVE a b c d>
    """,
    "scripts": """
        EVAL {script} 2 {key} {key} <{word}|{number}>; EVAL_RO {script} 2 {key} {key} {word}
        <FCALL|FCALL_RO> <relay|look|none> 0 <GET|DEL> {str}; EVALSHA {word} 0
    """,
}

_SCRIPTS = [
    "return redis.call('restore', KEYS[2], 0, redis.call('dump', KEYS[1]) or '', 'replace')",
    "redis.call('set', KEYS[1], ARGV[1]) return redis.call('incr', KEYS[1])",
    "redis.call('lpush', KEYS[1], ARGV[1]) redis.call('select', 1) redis.call('sadd', KEYS[2], 1)",
    "redis.call('set', KEYS[1], 1, 'pxat', 1) return redis.call('rpush', KEYS[1], #ARGV)",
    "return {1, 2.7, 'x', true, false, {ok = KEYS[1]}, {#ARGV[1]}, nil, 9}",
    "redis.setresp(3) return {{double = #ARGV[1]}, {map = {a = true}}, {set = {b = true}}}",
    "return cjson.encode({ARGV[1], tonumber(ARGV[1]), cjson.decode('[1.5,null]')})",
    "return {cmsgpack.pack(ARGV), cmsgpack.unpack(cmsgpack.pack(KEYS, 300))}",
    "return {struct.pack('>I2s', #ARGV[1], KEYS[1]), bit.tohex(#ARGV[1]), redis.sha1hex(ARGV[1])}",
    "return redis.error_reply('OWN ' .. KEYS[1])",
]

UNPREDICTABLE = """
    SPOP {set} [{count}]; XADD {stream} [MAXLEN ~ 1] * f v
    XCLAIM {stream} g c 0 {id} IDLE 5000 FORCE LASTID {id}
    GEOSEARCHSTORE z1 {geo} FROMMEMBER a BYRADIUS 900 km COUNT 1 ANY
"""
"""Their outcome differs from server to server, but a replica must share its primary's."""

_INNERMOST = re.compile(r"<([^<>\[\]]*)>|\[([^<>\[\]]*)\]")


def templates(table: str) -> list[str]:
    return [part.strip() for part in re.split(r"[;\n]", table) if part.strip()]


def expand(template: str, rng: random.Random) -> Command:
    def choose(match: re.Match[str]) -> str:
        return rng.choice(["", match[2]] if match[1] is None else match[1].split("|"))

    while _INNERMOST.search(template):
        template = _INNERMOST.sub(choose, template)
    line = re.sub(r"{(\w+)}", lambda name: rng.choice(WORDS.get(name[1], [name[0]])), template)
    whole = {"''": "", "{script}": rng.choice(_SCRIPTS)}
    return [whole.get(word, word).encode("latin-1") for word in line.split(" ") if word]
