"""The binary's front door, and the operator's client."""

import json
import re
import shutil
import subprocess

import pytest

from harness import BATON, UNHURRIED, Client, Group, run_baton, wait_for


def as_json(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    ("link", "flags", "mode"),
    [
        ("redis-server", [], "standalone"),
        ("redis-sentinel", [], "sentinel"),
        ("redis-server", ["--sentinel"], "sentinel"),
    ],
)
def test_a_link_acts_as_the_program_it_is_named_after(lab, link, flags, mode):
    port = lab.ports.take()
    (lab.folder / link).symlink_to(BATON)
    (lab.folder / "a.conf").write_text(f"port {port}\nbind 127.0.0.1\n")
    lab.spawn(link, lab.folder / link, lab.folder / "a.conf", *flags)
    with wait_for("it to listen", lambda: Client(port)) as client:
        assert client.info("server")["redis_mode"] == mode


def test_every_command_has_help_with_an_example_and_is_completed():
    commands = set(re.findall(r"^  (\w+)  ", run_baton("--help").stdout, re.MULTILINE)) - {"help"}
    assert {"server", "sentinel", "up", "status", "failover", "ping"} <= commands
    script = run_baton("completions", "bash").stdout
    subprocess.run([shutil.which("bash"), "-n"], input=script, text=True, check=True)
    for command in commands:
        done = run_baton(command, "--help")
        assert done.returncode == 0
        assert f"baton {command}" in done.stdout.partition("Example")[2], command
        assert f"baton,{command})" in script


def test_ping_needs_no_role_and_no_password(lab):
    fenced = lab.node("sentinel-managed yes", "requirepass secret")
    sentinel = lab.sentinel("requirepass secret")
    assert run_baton("ping", fenced.address, sentinel.address).returncode == 0
    fenced.kill()
    done = run_baton("ping", "--json", fenced.address, sentinel.address)
    assert done.returncode == 1
    assert [each["alive"] for each in json.loads(done.stdout)] == [False, True]


def test_status_says_why_it_got_no_answer(lab, node):
    nobody = f"127.0.0.1:{lab.ports.take()}"
    done = run_baton("status", "-s", nobody, "-s", node.address)
    assert (done.returncode, done.stdout) == (1, "")
    assert f"{nobody}: Connection refused" in done.stderr
    assert f"{node.address}: this is a data node" in done.stderr

    guarded = lab.sentinel("requirepass secret")
    assert "BATON_PASSWORD" in run_baton("status", "-s", guarded.address).stderr
    done = run_baton("status", "-s", guarded.address, env={"BATON_PASSWORD": "secret"})
    assert done.returncode == 4 and "manage no group" in done.stdout


def test_status_draws_the_group_and_its_exit_code_follows_the_verdict(group):
    primary, *replicas = group.nodes

    def calm():
        done = group.cli("status")
        return done.returncode == 0 and "leader" in done.stdout and done.stdout

    text = wait_for("a safe group and a leader", calm)
    assert re.search(rf"^  {primary.address} +\w{{8}} +primary +up", text, re.MULTILINE)
    for replica in replicas:
        assert re.search(rf"[├└]─ {replica.address} +\w{{8}} +replica +up +yes", text)
    assert text.count("leader") == 1 and "\x1b" not in text
    assert "nosuch" in group.cli("status", "nosuch").stderr

    group.sentinels[0].freeze()
    for replica in replicas:
        replica.kill()
    wait_for("a group at risk", lambda: group.cli("status").returncode == 3)
    primary.kill()
    wait_for("a group without a primary", lambda: group.cli("status").returncode == 4)


@pytest.mark.parametrize(("no_color", "coloured"), [("", True), ("1", False)])
def test_a_terminal_gets_colours_unless_no_color_is_set(lab, no_color, coloured):
    command = f"{BATON} ping 127.0.0.1:{lab.ports.take()}"
    argv = [shutil.which("script"), "--quiet", "--command", command, "/dev/null"]
    env = {"TERM": "xterm", "NO_COLOR": no_color}
    shown = subprocess.run(argv, env=env, input=b"", capture_output=True, check=False).stdout
    assert b"down" in shown
    assert (b"\x1b[" in shown) == coloured


def test_history_explains_a_failover(lab):
    group = lab.group(sentinel_lines=UNHURRIED)
    old, new, other = group.nodes
    assert as_json(group.cli("history", "--json")) == []
    old.kill()
    group.wait_settled()

    (report,) = as_json(group.cli("history", "--json"))
    assert (report["old_primary"], report["new_primary"]) == (old.address, new.address)
    assert report["outcome"] == "completed" and report["cause"]
    times = [step["after_ms"] for step in report["steps"]]
    assert len(times) > 1 and times == sorted(times)
    fates = {each["address"]: each["chosen"] for each in report["candidates"] if each["reason"]}
    assert fates[new.address] and not fates[other.address]

    text = group.cli("history", group.name).stdout
    assert f"{old.address} → {new.address}  completed" in text
    assert report["cause"] in text and "passed over" in text


def test_watch_starts_with_the_state_and_outlives_its_sentinel(lab):
    group = lab.group(sentinel_lines=UNHURRIED)
    old, new, _ = group.nodes
    addresses = ",".join(sentinel.address for sentinel in group.sentinels)
    watch = lab.spawn("watch", BATON, "watch", "--json", "-s", addresses)

    def watched():
        lines = watch.log().split("\n")[:-1]
        views = json.loads(lines[-1])["deployment"]["sentinels"] if lines else []
        answering = [view["address"] for view in views if view["answering"]]
        return next((it for it in group.sentinels if it.running and it.address in answering), None)

    wait_for("the first update", watched).kill()
    wait_for("another sentinel's update", watched)
    log = lab.spawn("log", BATON, "watch", "-s", addresses)
    log.wait_log(old.address)
    old.kill()
    news = f"{group.name} 127.0.0.1 {old.port} 127.0.0.1 {new.port}"
    log.wait_log(f"+switch-master {news}")
    watch.wait_log(news)


def test_a_paused_group_fails_over_only_when_resumed(group):
    old = group.nodes[0]
    assert as_json(group.cli("pause", "--json"))["paused"]
    wait_for("status to show the risk", lambda: group.cli("status").returncode == 3)
    old.kill()
    wait_for("status to say why", lambda: "paus" in (group.status()["waiting_for"] or "").lower())
    assert not any(replica.is_primary() for replica in group.nodes[1:])
    assert not as_json(group.cli("resume", group.name, "--json"))["paused"]
    assert group.primary() in group.nodes[1:]


def test_only_what_has_stopped_can_be_removed(group):
    node = group.nodes[2]
    sentinel = next(each for each in group.sentinels if each is not group.leader())
    for kind, member in ("node", node), ("sentinel", sentinel):
        assert group.cli("remove", kind, member.address).returncode == 1
        member.kill()
        group.remove(kind, member)


def test_with_several_groups_a_change_must_name_one(lab, group):
    second = Group("second", [lab.node("sentinel-managed yes")], group.sentinels)
    group.sentinels[0]("SENTINEL", "MONITOR", "second", "127.0.0.1", second.nodes[0].port, 2)
    second.wait_settled()
    done = group.cli("pause")
    assert done.returncode == 1 and "main, second" in done.stderr
    assert as_json(group.cli("remove", "group", "second", "--json")) == {"removed": "second"}
    wait_for("one group to be left", lambda: group.cli("pause").returncode == 0)


def test_watch_keeps_the_primary_in_sight_on_a_small_terminal(lab, group):
    address = group.sentinels[0].address
    shell = f"stty rows 8 columns 100 && exec {BATON} watch -s {address}"
    watch = lab.spawn("terminal", "script", "--quiet", "--flush", "--command", shell, "/dev/null")
    watch.wait_log("Watching", times=2)
    frame = watch.log().split("\x1b[H")[1]
    assert frame.count("\n") < 8 and group.nodes[0].address in frame and "There is more" in frame
