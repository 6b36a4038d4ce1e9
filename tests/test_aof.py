"""The append-only file on one node: what it holds, how it is rewritten, and how it is switched."""

import os
import shutil

import pytest

from harness import encode, run, wait_for
from harness.disks import aof_folder, aof_parts, refused_start, wait_persistence, wait_rewritten
from harness.replication import following
from harness.samples import populate, run_all

AOF = "appendonly yes"
LIBRARY = "#!lua name=kept\nredis.register_function('one', function() return 1 end)"
# Commands that are not logged as they came, or whose effects have to stay together.
REWORDED = [
    ["SET", "soon", "v", "EX", 5000],
    ["INCRBYFLOAT", "float", "0.1"],
    ["SADD", "drawn", *range(20)],
    ["SPOP", "drawn", 5],
    ["XADD", "stream now", "*", "f", "v"],
    ["RPUSH", "queue", "a", "b"],
    ["BLPOP", "queue", 0],
    ["EVAL", "redis.call('set', 'time', redis.call('time')[2]) redis.call('incr', 'n')", 0],
    ["FUNCTION", "LOAD", "REPLACE", LIBRARY],
    ["MULTI"],
    ["SELECT", 3],
    ["INCR", "n"],
    ["MOVE", "n", 4],
    ["EXEC"],
    ["SWAPDB", 4, 5],
]


def contents(server):
    client = server.client()
    deadlines = {key: client("PEXPIRETIME", key) for key in client("KEYS", "*")}
    pending = client("XPENDING", "stream", "group")
    return server.digest(), deadlines, pending, client("FCALL", "one", 0)


def fill(server, rewrite):
    populate(server)
    if rewrite:
        server("BGREWRITEAOF")
        wait_rewritten(server)
    run_all(server, REWORDED)


def start_from_aof_of(source, server):
    shutil.rmtree(aof_folder(server), ignore_errors=True)
    shutil.copytree(aof_folder(source), aof_folder(server))
    server.start()
    return server


@pytest.mark.parametrize("rewrite", [False, True], ids=["commands", "base"])
def test_redis_and_baton_open_what_baton_wrote(lab, rewrite):
    node = lab.node(AOF, "aof-timestamp-enabled yes")
    # A replica gives the file Baton's notes.
    lab.node(following(node)).wait_caught_up(node)
    fill(node, rewrite)
    expected = contents(node)
    node.kill()
    assert b"#baton 1 " in aof_parts(node)[-1].read_bytes()
    assert b"#TS:" in aof_parts(node)[-1].read_bytes()
    assert "are valid" in run("redis-check-aof", aof_folder(node) / "appendonly.aof.manifest")
    assert contents(start_from_aof_of(node, lab.redis(AOF, start=False))) == expected
    node.start()
    assert contents(node) == expected


@pytest.mark.parametrize("preamble", ["yes", "no"])
def test_the_files_pass_from_redis_to_baton_and_back(lab, preamble):
    redis = lab.redis(AOF, f"aof-use-rdb-preamble {preamble}", "aof-timestamp-enabled yes")
    fill(redis, rewrite=True)
    expected = contents(redis)
    redis.terminate()
    node = start_from_aof_of(redis, lab.node(AOF, start=False))
    assert contents(node) == expected
    node("SET", "from", "baton")
    expected = contents(node)
    node.kill()
    assert contents(start_from_aof_of(node, redis)) == expected


@pytest.mark.parametrize("preamble", [False, True])
def test_an_old_single_file_is_converted(lab, oracle, preamble):
    node = lab.node(AOF, start=False)
    head = b""
    if preamble:
        oracle("SET", "in", "preamble")
        oracle("SAVE")
        head = oracle.saved_rdb()
    commands = [["SELECT", 2], ["HMSET", "h", "f", 1], ["EVAL", "redis.call('incr', 'n')", 0]]
    oracle.client().pipeline(commands)
    old = head + b"".join(encode(*command) for command in commands)
    (node.folder / "appendonly.aof").write_bytes(old)
    for _ in range(2):
        node.restart()
        assert node.digest() == oracle.digest()
    assert (node.folder / "appendonly.aof.imported").read_bytes() == old


def test_only_writes_are_logged_and_a_key_expires_only_where_it_did(lab):
    node = lab.node(AOF)
    client = node.client()
    client("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    client("PUBLISH", "channel", "message")
    in_time = [["SET", "n", 5, "PX", 1], ["INCR", "n"], ["PERSIST", "n"]]
    client.pipeline([["MULTI"], *in_time, ["EXEC"]])
    client("SET", "gone", 5, "PX", 1)
    wait_for("the key to expire", lambda: client("GET", "gone") is None)
    client("INCR", "gone")
    assert b"channel" not in aof_parts(node)[-1].read_bytes()
    node.restart()
    assert node("MGET", "n", "gone") == [b"6", b"1"]


@pytest.mark.parametrize(
    "tail",
    [b"*3\r\n$3\r\nSET\r\n$1\r\nk", encode("MULTI") + encode("SET", "k", "lost"), bytes(5000)],
    ids=["command", "transaction", "zeros"],
)
def test_a_torn_tail_is_repaired_with_a_warning_unless_that_is_off(lab, tail):
    node = lab.node(AOF, "aof-load-truncated no")
    node("SET", "k", "whole")
    node.kill()
    last = aof_parts(node)[-1]
    whole = last.read_bytes()
    last.write_bytes(whole + tail)
    assert f"cut short after offset {len(whole)}" in refused_start(node)
    assert last.read_bytes() == whole + tail

    node.lines.pop()
    node.start()
    assert "torn tail" in node.log()
    assert (aof_folder(node) / "appendonly.aof.torn").read_bytes() == tail
    node("APPEND", "k", "!")
    node.restart()
    assert node("GET", "k") == b"whole!"


@pytest.mark.parametrize(
    ("part", "damage", "message"),
    [
        ("1.incr.aof", lambda data: data.replace(b"$3\r\nSET", b"?3\r\nSET"), "(offset 23)"),
        ("1.incr.aof", lambda data: data.replace(b"SET", b"SIT"), "unknown command 'SIT'"),
        ("1.incr.aof", lambda data: data + encode("LPUSH", "k", 1), "WRONGTYPE"),
        ("1.incr.aof", lambda data: data + encode("SHUTDOWN"), "no place in this file"),
        ("1.incr.aof", None, "No such file"),
        ("1.base.rdb", lambda data: data[:-9], "truncated"),
        ("1.base.rdb", lambda data: encode("SET", "a", 1)[:-1], "not the last file"),
        ("manifest", lambda data: data.replace(b"type i", b"type x"), "line 2"),
        ("manifest", None, "missing"),
    ],
)
def test_a_damaged_file_stops_the_start_and_is_left_alone(lab, part, damage, message):
    node = lab.node(AOF)
    node("SET", "k", "v")
    node.kill()
    path = aof_folder(node) / f"appendonly.aof.{part}"
    if damage:
        path.write_bytes(damage(path.read_bytes()))
    else:
        path.unlink()
    before = {file: file.read_bytes() for file in aof_folder(node).iterdir()}
    error = refused_start(node)
    assert str(path) in error and message in error
    assert {file: file.read_bytes() for file in aof_folder(node).iterdir()} == before


def test_the_file_is_rewritten_once_it_has_grown(lab):
    node = lab.node(AOF, "auto-aof-rewrite-min-size 100kb", "auto-aof-rewrite-percentage 0")
    node.client().pipeline(["SET", "k", f"{n:01000}"] for n in range(200))
    info = node.info("persistence")
    assert int(info["aof_current_size"]) == sum(map(os.path.getsize, aof_parts(node))) > 200_000
    node("CONFIG", "SET", "auto-aof-rewrite-percentage", 100)
    wait_persistence(node, aof_rewrites=int(info["aof_rewrites"]) + 1, aof_rewrite_in_progress=0)
    info = node.info("persistence")
    assert int(info["aof_current_size"]) == int(info["aof_base_size"]) < 2000
    names = {path.name.removeprefix("appendonly.aof.") for path in aof_folder(node).iterdir()}
    assert names == {"2.base.rdb", "2.incr.aof", "manifest", "lock"}
    node.restart()
    assert int(node("GET", "k")) == 199


def test_rewriting_and_saving_take_turns(lab):
    node = lab.node(AOF)
    node("DEBUG", "POPULATE", 1000)
    # One read is one turn at the engine, so nothing ends in between.
    commands = [["BGREWRITEAOF"], ["BGREWRITEAOF"], ["BGSAVE"], ["BGSAVE", "SCHEDULE"]]
    started, again, save, scheduled = node.client().pipeline(commands)
    assert started == "Background append only file rewriting started"
    assert "already in progress" in str(again) and "BGSAVE SCHEDULE" in str(save)
    assert scheduled == "Background saving scheduled"
    wait_persistence(node, rdb_saves=1, aof_rewrites=2, aof_rewrite_in_progress=0)
    assert node.client().pipeline([["BGSAVE"], ["BGREWRITEAOF"]])[1].endswith("scheduled")
    wait_persistence(node, rdb_saves=2, aof_rewrites=3, aof_rewrite_in_progress=0)


def test_a_rewrite_with_the_file_off_writes_it_once(node):
    node("SET", "k", "then")
    node("BGREWRITEAOF")
    wait_rewritten(node)
    node("SET", "k", "later")
    node.lines.append(AOF)
    node.restart()
    assert node("GET", "k") == b"then"


def test_it_is_switched_on_and_off_while_running(node, client):
    client("SET", "k", "before")
    on = ["CONFIG", "SET", "appendonly", "yes"]
    client.pipeline([["MULTI"], ["INCR", "n"], on, ["INCR", "n"], ["EXEC"], ["INCR", "n"]])
    wait_rewritten(node)
    client("CONFIG", "SET", "appendonly", "no")
    client("INCR", "n")
    client.pipeline([on, ["INCR", "n"], ["CONFIG", "SET", "appendonly", "no"], on])
    wait_rewritten(node)
    client("INCR", "n")
    client("CONFIG", "SET", "appendonly", "no")
    assert client.info("persistence")["aof_enabled"] == "0"
    client("SET", "k", "after")
    node.lines.append(AOF)
    node.restart()
    assert node("MGET", "k", "n") == [b"before", b"6"]


def test_a_shutdown_finishes_the_first_base(node, client):
    client("DEBUG", "POPULATE", 20_000)
    client.send_bytes(encode("CONFIG", "SET", "appendonly", "yes") + encode("SHUTDOWN", "NOW"))
    assert node.wait_exit() == 0
    node.lines.append(AOF)
    node.start()
    assert node("DBSIZE") == 20_000


def test_debug_loadaof_gives_what_the_file_holds(lab):
    node = lab.node(AOF)
    client, waiter = node.client(), node.client()
    client.pipeline([["RPUSH", "list", "a"], ["LPOP", "list"], ["INCR", "n"]])
    waiter.send("BLPOP", "list", 0)
    client("EVAL", "redis.set_repl(redis.REPL_NONE) redis.call('set', 'unlogged', 1)", 0)
    assert client("DEBUG", "LOADAOF") == "OK"
    assert client("KEYS", "*") == [b"n"]
    client("RPUSH", "list", "b")
    assert waiter.read() == [b"list", b"b"]
    client("INCR", "n")
    node.restart()
    assert node("KEYS", "*") == [b"n"] and node("GET", "n") == b"2"


def test_a_script_can_write_to_the_file_and_not_to_replicas(lab):
    node = lab.node(AOF)
    replica = lab.node(following(node))
    replica.wait_caught_up(node)
    for mode in ["NONE", "AOF", "REPLICA", "ALL"]:
        node("EVAL", f"redis.set_repl(redis.REPL_{mode}) redis.call('set', '{mode}', 1)", 0)
    replica.wait_caught_up(node)
    assert sorted(replica("KEYS", "*")) == [b"ALL", b"REPLICA"]
    node.restart()
    assert sorted(node("KEYS", "*")) == [b"ALL", b"AOF", b"REPLICA"]


def test_names_with_spaces_and_quotes_reach_redis(lab):
    lines = [AOF, "appenddirname 'a folder'", "appendfilename 'a \"file\"'"]
    node, redis = lab.node(*lines), lab.redis(*lines, start=False)
    node("SET", "k", "v")
    shutil.copytree(node.folder / "a folder", redis.folder / "a folder")
    for server in node, redis:
        server.restart()
        assert server("GET", "k") == b"v"


def test_waitaof_refuses_what_cannot_happen(lab, node, client):
    assert client("WAITAOF", 0, 0, 0) == [0, 0]
    assert "appendonly is disabled" in str(client.reply("WAITAOF", 1, 0, 0))
    assert "between 0 and 1" in str(client.reply("WAITAOF", 2, 0, 0))
    assert "must be positive" in str(client.reply("WAITAOF", 0, -1, 0))
    replica = lab.node(AOF, following(node))
    assert "cannot be used with replica" in str(replica.client().reply("WAITAOF", 0, 0, 0))
