"""How scripts and functions are loaded, admitted, killed and replicated."""

import hashlib

import pytest

from harness import ReplyError, wait_for


def library(name, *registrations):
    return "\n".join([f"#!lua name={name}", *registrations])


def load(*args):
    return ["FUNCTION", "LOAD", *args]


def function(name, body, *flags):
    return (
        f"redis.register_function{{function_name='{name}', flags={{{', '.join(map(repr, flags))}}},"
        f" callback=function(keys, args) {body} end}}"
    )


def test_the_script_cache(same):
    script = "return {KEYS, ARGV}"
    sha = hashlib.sha1(script.encode()).hexdigest()
    same(
        *(f"EVALSHA {sha} 0", ["SCRIPT", "LOAD", script], f"EVALSHA {sha.upper()} 1 k a b"),
        *(f"EVALSHA_RO {sha} 0", f"SCRIPT EXISTS {sha} short", "EVALSHA short 0"),
        *("SCRIPT FLUSH NOW", "SCRIPT FLUSH ASYNC", f"SCRIPT EXISTS {sha}", "SCRIPT KILL"),
    )


def test_a_script_selects_a_database_only_for_itself(same):
    same("SELECT 1", ["EVAL", "redis.call('select', 2) return redis.call('incr', 'n')", 0])
    same(
        "GET n", "SELECT 2", "GET n", "MULTI", ["EVAL", "return redis.call('incr', 'n')", 0], "EXEC"
    )


def wait_busy(client):
    def is_busy():
        reply = client.reply("PING")
        return isinstance(reply, ReplyError) and reply.code == "BUSY"

    wait_for("BUSY", is_busy)


@pytest.mark.parametrize(
    "loop",
    [
        "while true do end",
        "while true do pcall(function() while true do redis.call('ping') end end) end",
        "local function f() while true do end end while true do xpcall(f, f) end",
        "while true do coroutine.resume(coroutine.create(function() while true do end end)) end",
    ],
)
@pytest.mark.parametrize("threads", [1, 2])
def test_a_script_that_has_not_written_can_be_killed(lab, loop, threads):
    node = lab.node("busy-reply-threshold 10", f"io-threads {threads}")
    runner, other = node.client(), node.client()
    runner.send("EVAL", loop, 0)
    wait_busy(other)
    assert other.reply("FUNCTION", "KILL").code == "BUSY"
    assert node("SCRIPT", "KILL") == "OK"
    assert "killed by user" in str(runner.read())
    assert other("PING") == "PONG"


def test_a_script_that_has_written_ends_only_with_the_process(lab):
    node = lab.node("busy-reply-threshold 10")
    runner, other = node.client(), node.client()
    runner.send("EVAL", "redis.call('set', 'k', 1) while true do end", 0)
    wait_busy(other)
    assert other.reply("SCRIPT", "KILL").code == "UNKILLABLE"
    other.send("SHUTDOWN", "NOSAVE")
    assert node.wait_exit() == 0


def test_a_busy_function_shows_in_the_stats_and_can_be_killed(lab):
    node = lab.node("busy-reply-threshold 10")
    runner, other = node.client(), node.client(protocol=3)
    runner("FUNCTION", "LOAD", library("lib", function("spin", "while true do end")))
    runner.send("FCALL", "spin", 0, "x")
    wait_busy(other)
    running = other("FUNCTION", "STATS")[b"running_script"]
    assert (running[b"name"], running[b"command"]) == (b"spin", [b"FCALL", b"spin", b"0", b"x"])
    assert other("FUNCTION", "KILL") == "OK"
    assert "killed by user" in str(runner.read())


SHEBANGS = ["", "#!lua", "#!lua flags=no-writes", "#!lua flags=no-writes,allow-stale"]


def echo_read_and_write(shebangs):
    calls = ["'echo', 'x'", "'exists', 'k'", "'set', 'k', 1"]
    return [["EVAL", f"{it}\nreturn redis.call({call})", 0] for it in shebangs for call in calls]


def test_flags_decide_what_may_run(same):
    scripts = echo_read_and_write([*SHEBANGS, "#!lua flags=allow-oom"])
    for enter, leave in [
        ("CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0"),
        ("CONFIG SET min-replicas-to-write 1", "CONFIG SET min-replicas-to-write 0"),
    ]:
        same(enter, *scripts, leave)


def test_flags_decide_what_may_run_on_a_replica(lab, same):
    same(f"REPLICAOF 127.0.0.1 {lab.ports.take()}")
    for stale in ("yes", "no"):
        same(f"CONFIG SET replica-serve-stale-data {stale}")
        same(*echo_read_and_write(SHEBANGS))


def test_functions(same):
    first = library("one", function("Echo", "return {keys, args}", "no-writes"))
    second = library("two", function("put", "return redis.call('incr', keys[1])"))
    same(
        *(load(first), load(first), load("REPLACE", first), "FUNCTION LIST WITHCODE", load(second)),
        *(
            "FCALL echo 1 k a",
            "FCALL_RO ECHO 0",
            "FCALL put 1 n",
            "FCALL_RO put 1 n",
            "FCALL put 0",
        ),
        *("FCALL none 0", "FCALL put x", "FCALL put 2 n", "FUNCTION STATS", "FUNCTION KILL"),
        *("FUNCTION LIST LIBRARYNAME T*", "FUNCTION LIST LIBRARYNAME", "FUNCTION LIST WHAT"),
        *(load("return 1"), load("#!lua\n"), load("#!js name=x\n"), load("WHAT", first)),
        load(library("x", "return 1")),
        load(library("x", "return +")),
        load(library("x", "redis.call('ping')")),
        load(library("x", "while true do end")),
        load(library("x", function("f", "", "what"))),
        load(library("x", function("f", ""), function("f", ""))),
        load("REPLACE", library("one", function("put", ""))),
        *("FCALL echo 0", "FUNCTION DELETE one", "FUNCTION DELETE one", "FCALL echo 0"),
        *("FLUSHALL", "FCALL put 1 n", "FUNCTION FLUSH", "FUNCTION LIST"),
    )


def test_function_dumps_move_between_baton_and_redis(node, oracle):
    for source, target in [(node, oracle), (oracle, node)]:
        source("FUNCTION", "FLUSH")
        source("FUNCTION", "LOAD", library("lib", function("f", f"return {source.port}")))
        payload = source("FUNCTION", "DUMP")
        assert target("FUNCTION", "RESTORE", payload, "REPLACE") == "OK"
        assert target("FCALL", "f", 0) == source.port
    for args, message in [([payload], "already exists"), ([payload[:-1], "FLUSH"], "checksum")]:
        with pytest.raises(ReplyError, match=message):
            node("FUNCTION", "RESTORE", *args)
    assert node("FCALL", "f", 0) == oracle.port


def test_functions_survive_a_restart(node):
    node("FUNCTION", "LOAD", library("lib", function("f", "return 1")))
    node("SAVE")
    node.restart()
    assert node("FCALL", "f", 0) == 1


@pytest.mark.parametrize(
    "kinds", [("node", "node"), ("node", "redis"), ("redis", "node")], ids="-".join
)
def test_effects_and_libraries_replicate(lab, kinds):
    primary, replica = (getattr(lab, kind)() for kind in kinds)
    primary("FUNCTION", "LOAD", library("early", function("early", "return 1", "no-writes")))
    replica("REPLICAOF", "127.0.0.1", primary.port)
    replica.wait_caught_up(primary)

    primary("FUNCTION", "LOAD", library("late", function("late", "return 2", "no-writes")))
    script = """
        redis.call('sadd', 'set', 1, 2, 3, 4, 5, 6, 7, 8)
        redis.call('select', 3)
        redis.call('set', 'time', redis.call('time')[2] .. math.random(), 'ex', 1000)
        redis.call('select', 0)
        redis.call('spop', 'set', 4)
        error('after the writes')"""
    with pytest.raises(ReplyError, match="after the writes"):
        primary("EVAL", script, 0)
    replica.wait_caught_up(primary)
    assert replica.digest() == primary.digest()
    assert [replica("FCALL", name, 0) for name in ("early", "late")] == [1, 2]

    primary("EVAL", "redis.set_repl(redis.REPL_NONE) redis.call('set', 'local', 1)", 0)
    primary("FUNCTION", "DELETE", "early")
    replica.wait_caught_up(primary)
    assert replica("EXISTS", "local") == 0
    assert len(replica("FUNCTION", "LIST")) == 1


def test_a_script_gets_round_no_guarantee_of_a_managed_group(lab):
    group = lab.group(replicas=1, sentinels=1)
    primary = group.primary()
    with pytest.raises(ReplyError, match="can't skip the replicas"):
        primary("EVAL", "redis.set_repl(redis.REPL_NONE)", 0)

    read = "#!lua flags=no-writes,allow-stale\nreturn redis.call('exists', 'k')"
    assert primary("EVAL_RO", read, 0) == 0
    for grantor in [*group.replicas(), *group.sentinels]:
        grantor.kill()

    def is_refused():
        try:
            primary("EVAL_RO", read, 0)
        except (ReplyError, ConnectionError):
            return True
        return False

    wait_for("the lease to end", is_refused)
    with pytest.raises(ReplyError, match="MASTERDOWN"):
        primary("EVAL_RO", read, 0)
