"""A node's settings: files as Debian and Redis write them, flags, and the CONFIG command."""

import json
from pathlib import Path

import pytest

from harness import ReplyError, run_baton

DEBIAN_CONF = Path("/etc/redis/redis.conf")

# The harness sets the first two, and Baton chooses its threads by itself.
OWN_DEFAULTS = {b"port", b"dir", b"io-threads"}


def settings(server, *patterns):
    with server.connect(protocol=3) as client:
        return client("CONFIG", "GET", *patterns)


def check(*args):
    return run_baton("server", *args, "--check")


def test_defaults_are_those_of_redis(node, oracle):
    ours, theirs = settings(node, "*"), settings(oracle, "*")
    shared = (ours.keys() & theirs.keys()) - OWN_DEFAULTS
    assert len(shared) > 90
    assert {name: ours[name] for name in shared} == {name: theirs[name] for name in shared}


def test_values_are_read_and_shown_as_in_redis(same):
    for name, values in {
        "maxmemory": ["1k", "1KB", "3gb", "0", "-1", "1.5gb", "1 mb"],
        "timeout": ["7", "-1", "2147483648", "x", "0"],
        "slave-read-only": ["NO", "true", "yes"],
        "maxmemory-policy": ["ALLKEYS-LFU", "lru", "noeviction"],
        "save": ["100 1 20 30", "100", "0 1", "a b", ""],
        "notify-keyspace-events": ["KEA", "Elg$", "Kg$lshzxetd", "Km", "Q", ""],
        "lua-time-limit": ["100", "-1"],
        "proto-max-bulk-len": ["2mb", "1"],
        "masterauth": ["two words", ""],
        "client-output-buffer-limit": [
            "pubsub 1mb 2k 3 replica 0 0 0",
            "normal 1 2",
            "master 0 0 0",
            "normal 1 1 1 pubsub x 0 0",
        ],
        "hash-max-ziplist-entries": ["5"],
        "databases": ["3"],
        "nonsense": ["1"],
    }.items():
        for value in values:
            same(["CONFIG", "SET", name, value], ["CONFIG", "GET", name])


def test_a_set_of_several_is_all_or_nothing(same):
    same(
        "CONFIG SET timeout 100 maxmemory-samples 7",
        "CONFIG SET timeout 200 maxmemory-samples 0",
        "CONFIG SET timeout 200 nonsense 1",
        "CONFIG SET timeout 200 TIMEOUT 300",
        "CONFIG SET timeout 200 maxmemory-samples",
        "CONFIG GET timeout",
        "CONFIG GET maxmemory-samples maxmemory-sample?",
        "CONFIG SET timeout 200 dir /",
        "CONFIG GET",
        "CONFIG NONSENSE",
    )


def test_what_baton_lacks_is_never_silently_accepted(client):
    for name, value, cause in [
        ("tls-key-file-pass", "x", "not encrypted"),
        ("maxmemory", "", "must be a memory value"),
    ]:
        with pytest.raises(ReplyError, match=cause):
            client("CONFIG", "SET", name, value)


def test_protected_settings_can_be_changed_where_that_is_allowed(lab, tmp_path):
    node = lab.node("enable-protected-configs local")
    node("CONFIG", "SET", "dir", tmp_path, "dbfilename", "moved.rdb")
    node("SAVE")
    assert (tmp_path / "moved.rdb").exists()
    with pytest.raises(ReplyError, match="can't be a path"):
        node("CONFIG", "SET", "dbfilename", "../x.rdb")


def test_resetstat(node):
    node("GET", "missing")
    assert node.info("stats")["keyspace_misses"] == "1"
    assert node("CONFIG", "RESETSTAT") == "OK"
    assert node.info("stats")["keyspace_misses"] == "0"


def test_debians_file_starts_a_node(lab):
    node = lab.node(start=False)
    node.lines = [f"include {DEBIAN_CONF}", f"port {node.port}", f"dir {node.folder}"]
    node.lines += ["daemonize no", 'pidfile ""', 'logfile ""']
    node.start()
    assert settings(node, "bind", "repl-diskless-sync-delay") == {
        b"bind": b"127.0.0.1 -::1",
        b"repl-diskless-sync-delay": b"5",
    }
    assert node.log().count("aof-use-rdb-preamble") == 1


@pytest.mark.parametrize("password", ["", "pass word"])
def test_a_file_that_redis_has_rewritten_loads(oracle, password):
    client = oracle.client()
    client("CONFIG", "SET", "requirepass", password, "save", "10 20 30 40", "maxmemory", "1gb")
    client("CONFIG", "REWRITE")
    assert "user default" in oracle.config_path.read_text()
    assert check(oracle.config_path).returncode == 0

    client("ACL", "SETUSER", "default", "resetpass", ">other")
    client("CONFIG", "REWRITE")
    checked = check(oracle.config_path)
    assert checked.returncode == 0
    assert ("`requirepass` has no effect" in checked.stdout) == bool(password)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("maxmemroy 1gb", "node.conf:2: unknown directive `maxmemroy`; did you mean `maxmemory`?"),
        ("port many", "node.conf:2: `port`: argument couldn't be parsed into an integer"),
        ("dir /no/such/folder", "node.conf:2: `dir`: /no/such/folder: No such file"),
        ("loadmodule x.so", "no modules"),
        ("cluster-enabled yes", "no cluster mode"),
        ("rename-command NOSUCH x", "nosuch"),
        ("requirepass=secret", "node.conf:2: unknown directive"),
        ("masterauth two secret words", "node.conf:2: `masterauth`"),
    ],
)
def test_a_bad_line_stops_the_start_and_shows_no_password(tmp_path, line, message):
    (tmp_path / "node.conf").write_text(f"# first\n{line}\nrequirepass secret\n")
    result = check(tmp_path / "node.conf")
    assert result.returncode != 0
    assert message in result.stderr
    assert "secret" not in result.stderr


def test_check_reports_and_touches_nothing(tmp_path):
    result = check("--dir", tmp_path, "--logfile", "node.log", "--activedefrag", "yes")
    assert result.returncode == 0
    assert "no effect: activedefrag" in result.stdout
    assert not list(tmp_path.iterdir())


def test_save_lines_add_up_and_flags_come_last(lab):
    node = lab.node("save 1000 2", "save 3000 4", "timeout 5", args=["--timeout", "600"])
    assert settings(node, "save", "timeout") == {b"save": b"1000 2 3000 4", b"timeout": b"600"}


def test_rewrite_keeps_comments_and_secrets_where_they_are(lab):
    lines = ["# why", "maxmemory 1gb", "requirepass env PASSWORD"]
    node = lab.node(*lines, env={"PASSWORD": "hunter2"}, password="hunter2")
    changes = ["maxmemory", "2gb", "save", "900 1 60 5", "masterauth", 'x"\nport 1']
    node("CONFIG", "SET", *changes, "client-output-buffer-limit", "normal 1mb 0 0")
    assert node("CONFIG", "REWRITE") == "OK"
    text = node.config_path.read_text()
    assert "# why\nmaxmemory 2gb\nrequirepass env PASSWORD\n" in text

    before = settings(node, "*")
    node.kill()
    node.lines = text.splitlines()
    node.start()
    assert settings(node, "*") == before


def test_rewrite_records_a_new_primary(lab, node):
    replica = lab.node()
    replica("REPLICAOF", "127.0.0.1", node.port)
    replica("CONFIG", "REWRITE")
    assert f"replicaof 127.0.0.1 {node.port}\n" in replica.config_path.read_text()
    replica("REPLICAOF", "NO", "ONE")
    replica("CONFIG", "REWRITE")
    assert "replicaof 127.0.0.1" not in replica.config_path.read_text()


def test_the_log_follows_its_settings(lab):
    node = lab.node("logfile node.log", "log-format json", "loglevel warning")
    notice = "redis.log(redis.LOG_NOTICE, ARGV[1])"
    node("EVAL", notice, 0, "too quiet")
    node("CONFIG", "SET", "loglevel", "notice")
    (node.folder / "node.log").rename(node.folder / "rotated.log")
    node("EVAL", notice, 0, "two\nlines")
    assert "too quiet" not in (node.folder / "rotated.log").read_text()
    lines = (node.folder / "node.log").read_text().splitlines()
    assert "two\nlines" in [json.loads(line)["message"] for line in lines]


def test_a_clients_text_cannot_forge_a_log_line(node):
    node("EVAL", "redis.log(redis.LOG_WARNING, ARGV[1])", 0, "one\nERROR two")
    assert "one\\nERROR two" in node.log()


@pytest.mark.parametrize(
    ("program", "text"),
    [
        ("server", 'save = [[900, 1], [60, 1000]]\nrename-command.KEYS = ""\nbind = ["::1"]'),
        ("sentinel", '[sentinel]\nmonitor.main = ["db1", 6379, 1]\ndurability.main = "async"'),
    ],
    ids=["server", "sentinel"],
)
def test_both_programs_read_toml(tmp_path, program, text):
    (tmp_path / "baton.toml").write_text(text)
    result = run_baton(program, tmp_path / "baton.toml", "--check")
    assert (result.returncode, result.stdout) == (0, "The configuration is valid.\n")
