"""ACL users. Debian's Redis is 7.0, so what 7.2 words differently is spelled out here."""

import hashlib

import pytest

from harness import Client, Comparison, ReplyError, run_baton, wait_for
from harness.replication import following


def login(server, name, rules):
    server("ACL", "SETUSER", name, "on", ">pw", *rules.split())
    client = server.client()
    client("AUTH", name, "pw")
    return client


def code(reply):
    return reply.code if isinstance(reply, ReplyError) else reply


def log_of(server):
    with server.connect(protocol=3) as client:
        entries = client("ACL", "LOG")
    fields = (b"count", b"reason", b"context", b"object", b"username")
    return [tuple(entry[field] for field in fields) for entry in entries]


def test_errors_are_those_of_redis(same):
    rules = [
        *("bogus", "+nosuch", "+@nosuch", "-get|x", "+get|", "+config|nosuch", "+config|get|x"),
        *("'~a b'", "%X~a", "<missing", "#abc", "!" + "a" * 64, "~* ~a", "&* &a"),
        *("(+get", "(on)", "'(+get >pw)'", "((+get))"),
    ]
    same(*(f"ACL SETUSER u {rule}" for rule in rules), "ACL USERS", "ACL SETUSER 'a b'")
    same(
        *("ACL WHOAMI", "ACL CAT", "ACL CAT nosuch", "ACL CAT a b", "ACL DELUSER default"),
        *("ACL DELUSER x", "ACL GETUSER x", "ACL GENPASS 0", "ACL GENPASS 4097", "ACL GENPASS x"),
        *("ACL LOG", "ACL LOG x", "ACL LOG RESET", "ACL LOAD", "ACL SAVE", "ACL DRYRUN x get a"),
        *("ACL DRYRUN default nosuch", "ACL DRYRUN default get", "AUTH x", "AUTH nobody x"),
        "CLIENT KILL USER nobody",
    )
    same("ACL GENPASS", "ACL GENPASS 5", "ACL GENPASS 4096", normalize=len)
    assert same.baton("ACL", "GENPASS") != same.baton("ACL", "GENPASS")


def test_categories_are_those_of_redis(node, oracle):
    def members(server, category):
        return set(server("ACL", "CAT", category))

    known = [members(it, "fast") | members(it, "slow") for it in (node, oracle)]
    # DEBUG has subcommands in Baton, and the categories are theirs.
    debugging = {name for name in known[0] if name.startswith(b"debug|")} - {b"debug|help"}
    assert debugging <= members(node, "admin") & members(node, "dangerous")
    shared = known[0] & known[1] - {b"debug"}
    assert len(shared) > 300
    for category in node("ACL", "CAT"):
        assert members(node, category) & shared == members(oracle, category) & shared, category
    # A rule written for Redis is taken even if it names a command that Baton lacks.
    assert node("ACL", "SETUSER", "u", *(b"+" + name for name in known[1])) == "OK"


USERS = [
    "+@all ~a*",
    "+@all %R~a* %W~b*",
    "+@all %W~a* %R~b* %R~c",
    "+@read -get +@pubsub ~* &news.*",
    "+@all -@dangerous -client +client|id +config|get ~* &*",
    "+select|1 +get ~a (+set +mset ~b*) (+publish +psubscribe &n*)",
]
REQUESTS = """
    GET a; GET b; SET a 1; SET b 1; SET b 1 GET; MSET a 1 b 2; MSET b 1 b2 2; STRLEN b; STRLEN z;
    DEL b; INCR b; APPEND b x; COPY a b; COPY b a; RENAME a b; LMOVE a b LEFT LEFT; LPOP b;
    SUNIONSTORE b a; ZUNIONSTORE b 2 a c; ZUNIONSTORE a 1 b; BITOP AND b a; BITFIELD a GET u8 0;
    BITFIELD a SET u8 0 1; PFMERGE b a; SORT a STORE b; SORT b STORE a; XREAD STREAMS a b 0 0;
    GEORADIUS a 0 0 1 m STORE b; EVAL x 1 a; EVAL_RO x 1 a; EVAL x 0; OBJECT ENCODING z; WATCH z;
    MIGRATE h 1 '' 0 1 KEYS a b; BLPOP a b 0; KEYS *; FLUSHALL; SELECT 1; SELECT 2; CLIENT ID;
    CLIENT LIST; CONFIG GET x; CONFIG SET x y; PUBLISH news.1 x; PUBLISH other x; AUTH x;
    SUBSCRIBE news.1 other; SSUBSCRIBE news.1; PSUBSCRIBE news.*; PSUBSCRIBE news.1*;
    PSUBSCRIBE n*; UNSUBSCRIBE other
"""


def test_the_same_requests_are_allowed_as_by_redis(node, oracle):
    def reason(reply):
        return reply.partition(b" has ")[2] if isinstance(reply, bytes) else reply

    same = Comparison(node.client(), oracle.client())
    for rules in USERS:
        same(f"ACL SETUSER u reset {rules}")
        verdicts = same(*(f"ACL DRYRUN u {it}" for it in REQUESTS.split(";")), normalize=reason)
        assert "OK" in verdicts and len(set(verdicts)) > 2


def test_a_user_is_described_as_by_redis_7_2(client):
    rules = "on >pw %R~a %W~a %R~b &c +@read -get +config|get +get (+set %W~d)"
    client("ACL", "SETUSER", "u", *rules.split())
    digest, commands = hashlib.sha256(b"pw").hexdigest(), "-@all +@read +config|get +get"
    assert client("ACL", "LIST") == [
        b"user default on nopass sanitize-payload ~* &* +@all",
        f"user u on sanitize-payload #{digest} ~a %R~b resetchannels &c {commands}".encode()
        + b" (%W~d resetchannels -@all +set)",
    ]
    client("HELLO", 3)
    assert client("ACL", "GETUSER", "u") == {
        b"flags": [b"on", b"sanitize-payload"],
        b"passwords": [digest.encode()],
        b"commands": commands.encode(),
        b"keys": b"~a %R~b",
        b"channels": b"&c",
        b"selectors": [{b"commands": b"-@all +set", b"keys": b"%W~d", b"channels": b""}],
    }


def test_refusals_are_logged_and_counted(node):
    user = login(node, "u", "+get +publish ~a")
    assert [
        str(it)
        for it in user.pipeline([("SET", "a", 1), ("GET", "b"), ("GET", "b"), ("PUBLISH", "c", 1)])
    ] == [
        "NOPERM User u has no permissions to run the 'set' command",
        *["NOPERM No permissions to access a key"] * 2,
        "NOPERM No permissions to access a channel",
    ]
    assert user.reply("AUTH", "u", "wrong").code == "WRONGPASS"
    assert user("GET", "a") is None
    assert log_of(node) == [
        (1, b"auth", b"toplevel", b"AUTH", b"u"),
        (1, b"channel", b"toplevel", b"c", b"u"),
        (2, b"key", b"toplevel", b"b", b"u"),
        (1, b"command", b"toplevel", b"set", b"u"),
    ]
    assert node.info("stats")["acl_access_denied_key"] == "2"
    node("CONFIG", "SET", "acllog-max-len", 2)
    user.reply("GET", "c")
    assert len(log_of(node)) == 2


def test_transactions_scripts_and_sort_are_checked(node, oracle):
    same = Comparison(*(login(it, "u", "+@all -del ~a*") for it in (node, oracle)))
    same(
        *("MULTI", "SET a 1", "SET b 1", "EXEC", "GET a", "EVAL 'return 1' 1 b"),
        ("EVAL", "return redis.call('set', 'b', 1)", 0),
        ("EVAL", "return redis.call('del', 'a')", 0),
        ("EVAL", "return {redis.acl_check_cmd('get', 'a'), redis.acl_check_cmd('get', 'b')}", 0),
        *("MULTI", "SET a 1", "ACL SETUSER u -get", "GET a", "EXEC"),
        normalize=lambda reply: list(map(code, reply)) if type(reply) is list else code(reply),
    )
    same("RPUSH a2 1", "SORT a2", "SORT a2 BY nosort", "SORT a2 BY a*", "SORT_RO a2 GET a*")
    same("ACL SETUSER u %R~*", "SORT a2 BY b* GET b*")
    assert node("EXISTS", "b") == 0
    assert {entry[2] for entry in log_of(node)} == {b"toplevel", b"multi", b"lua"}


def test_a_change_reaches_open_connections(node):
    keeps, loses, blocked = (login(node, "u", "+@all ~* &a &b") for _ in range(3))
    keeps("SUBSCRIBE", "a")
    loses("SUBSCRIBE", "b")
    blocked.send("BLPOP", "list", 0)
    wait_for("the block", lambda: node.info("clients")["blocked_clients"] == "1")
    node("ACL", "SETUSER", "u", "off", "resetkeys", "resetchannels", "&a")
    assert loses.read_until_closed() == b""
    assert node("PUBLISH", "a", "x") == 1 and keeps.read() == [b"message", b"a", b"x"]
    node("RPUSH", "list", "x")
    assert blocked.read().code == "NOPERM" and node("LLEN", "list") == 1
    assert node.client().reply("AUTH", "u", "pw").code == "WRONGPASS"
    assert b"user=u " in node("CLIENT", "LIST")
    assert node("ACL", "DELUSER", "u") == 1
    assert keeps.read_until_closed() == blocked.read_until_closed() == b""


def test_only_a_permitted_user_stops_a_long_script(lab):
    node = lab.node("busy-reply-threshold 10")
    weak, runner = login(node, "weak", "+ping"), node.client()
    runner.send("EVAL", "while true do end", 0)
    wait_for("BUSY", lambda: code(weak.reply("PING")) == "BUSY")
    assert code(weak.reply("SCRIPT", "KILL")) == code(weak.reply("SHUTDOWN", "NOSAVE")) == "NOPERM"
    assert node("SCRIPT", "KILL") == "OK"
    assert isinstance(runner.read(), ReplyError)


def test_a_replica_obeys_its_primary_whatever_its_own_users_may_do(lab, node):
    replica = lab.node(following(node), "user default on nopass +info +get +ping ~*")
    replica.wait_caught_up(node)
    node.client().pipeline([("MULTI",), ("SET", "a", 1), ("SET", "b", 2), ("EXEC",)])
    replica.wait_caught_up(node)
    assert replica("GET", "b") == b"2"


@pytest.mark.parametrize("kind", ["node", "sentinel"])
def test_the_acl_file(lab, tmp_path, kind):
    path = tmp_path / "users.acl"
    path.write_bytes(
        b"\xef\xbb\xbf# users\r\nuser a on >pw +ping (+info &x)\r\n\r\nuser b on >pw +ping"
    )
    server = getattr(lab, kind)(f"aclfile {path}", "requirepass main", password="main")
    a, b = server.client(), server.client()
    assert a("AUTH", "a", "pw") == b("AUTH", "b", "pw") == "OK"
    with Client(server.port) as stranger:
        assert stranger.reply("PING").code == "NOAUTH"

    before = server("ACL", "LIST")
    path.write_text("user c on\nuser d on hunter2\n")
    with pytest.raises(ReplyError, match="users.acl:2: user 'd': rule 2: Syntax error"):
        server("ACL", "LOAD")
    assert server("ACL", "LIST") == before

    path.write_text("user a on >pw +info\n")
    server("ACL", "LOAD")
    assert a.reply("PING").code == "NOPERM" and b.read_until_closed() == b""
    server("ACL", "SETUSER", "e", "on", ">new", "%R~k", "(+ping)")
    server("ACL", "SAVE")
    saved = server("ACL", "LIST")
    server.restart()
    assert server("ACL", "LIST") == saved == path.read_bytes().splitlines()


def test_baton_and_redis_read_each_others_acl_files(lab, tmp_path):
    path = tmp_path / "users.acl"
    path.write_text("".join(f"user u{at} on >pw {rules}\n" for at, rules in enumerate(USERS)))
    for make in (lab.redis, lab.node, lab.redis):
        server = make(f"aclfile {path}")
        assert (
            server("ACL", "DRYRUN", "u5", "SET", "b", 1)
            == "OK"
            != server("ACL", "DRYRUN", "u5", "SET", "a", 1)
        )
        server("ACL", "SAVE")


@pytest.mark.parametrize(
    ("name", "text"), [("n.conf", "user a on >pw +get\n"), ("n.toml", "user = ['a on >pw +get']\n")]
)
def test_config_rewrite_keeps_the_users(lab, tmp_path, name, text):
    path, node = tmp_path / name, lab.node(start=False)
    path.write_text(text)
    node.argv[-1:] = [str(path), "--port", str(node.port), "--bind", "127.0.0.1"]
    node.start()
    node("ACL", "SETUSER", "b", "on", ">other", "(+set ~k)")
    node("CONFIG", "REWRITE")
    users = node("ACL", "LIST")
    node.restart()
    assert node("ACL", "LIST") == users and len(users) == 3


def test_bad_users_stop_the_start_and_show_no_password(tmp_path):
    for lines, message in [
        ("user a on hunter2", "user 'a': rule 2: Syntax error"),
        ("user a >hunter2 +nosuch", "`+nosuch`: Unknown command"),
        ("user a on\nuser a off", "Duplicate user"),
        ("user a on\naclfile x", "move the `user` lines"),
        ("aclfile missing.acl", "missing.acl"),
    ]:
        (tmp_path / "a.conf").write_text(lines)
        for kind in ("server", "sentinel"):
            done = run_baton(kind, tmp_path / "a.conf", "--check")
            assert done.returncode != 0 and message in done.stderr and "hunter2" not in done.stderr


def test_a_sentinel_has_the_users_of_redis_sentinel(lab):
    ours, theirs = lab.sentinel(), lab.redis_sentinel()
    known = set(theirs("ACL", "CAT", "slow") + theirs("ACL", "CAT", "fast"))
    assert ours("ACL", "SETUSER", "all", *(b"+" + name for name in known)) == "OK"
    rules = "+@connection -client|list +sentinel|masters +subscribe +acl|whoami &+switch-master"
    same = Comparison(login(ours, "u", rules), login(theirs, "u", rules))
    same(
        *(
            "PING",
            "ACL WHOAMI",
            "ACL LIST",
            "SENTINEL MASTERS",
            "SENTINEL REMOVE x",
            "INFO",
            "ROLE",
        ),
        *(
            "CLIENT LIST",
            "SHUTDOWN",
            "SUBSCRIBE +sdown",
            "PSUBSCRIBE *",
            "SUBSCRIBE +switch-master",
        ),
        normalize=code,
    )
    assert log_of(ours)[0] == (1, b"command", b"toplevel", b"psubscribe", b"u")
    ours("ACL", "SETUSER", "u", "resetchannels")
    assert same.baton.read_until_closed() == b""
