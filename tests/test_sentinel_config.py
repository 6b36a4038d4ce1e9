"""A sentinel's file: what loads, what is refused, and what wins against the stored state."""

import os
import signal
import socket
from pathlib import Path

import pytest

from harness import PATIENCE, ReplyError, run_baton, wait_for
from harness.sentinels import Subscriber, groups_of, vacant_group, wait_option, wait_united

MONITOR = "sentinel monitor main 127.0.0.1 7000 1"


def check(tmp_path, text, name="sentinel.conf"):
    (tmp_path / name).write_text(text)
    return run_baton("sentinel", tmp_path / name, "--check", cwd=tmp_path)


def parameter(sentinel, name):
    return sentinel("SENTINEL", "CONFIG", "GET", name)[1].decode()


def test_debians_file_loads_and_shows_the_peer_lines_to_add():
    result = run_baton("sentinel", "/etc/redis/sentinel.conf", "--check")
    assert result.returncode == 0, result.stderr
    assert "sentinel peer HOST3 26379" in result.stdout


def test_files_that_redis_rewrote_form_a_set_of_sentinels(lab):
    primary = lab.redis()
    monitor = f"sentinel monitor main 127.0.0.1 {primary.port} 2"
    old = [lab.redis_sentinel(monitor, "sentinel parallel-syncs main 4") for _ in range(2)]
    for each in old:
        wait_for("Redis to save its peer", lambda: "known-sentinel" in each.config_path.read_text())
    new = []
    for each in old:
        each.terminate()
        new.append(lab.sentinel(*each.config_path.read_text().splitlines(), port=each.port))
    wait_united(new)
    wait_option(new, "parallel-syncs", "4")


def test_toml_and_flags(lab, tmp_path):
    port, path = lab.ports.take(), tmp_path / "sentinel.toml"
    path.write_text(
        f"[sentinel]\nparallel-syncs.main = 3\nmonitor.main = ['127.0.0.1', {lab.ports.take()}, 1]\n"
    )
    flags = ["--sentinel", "failover-timeout", "main", 4000]
    sentinel = lab.sentinel(f"include {path}", port=port, args=flags)
    wait_option([sentinel], "parallel-syncs", "3")
    assert groups_of(sentinel)["main"]["failover-timeout"] == "4000"


@pytest.mark.parametrize(
    "line, words",
    [
        ("sentinel down-after-milisecond main 5", [":2", "sentinel down-after-milliseconds"]),
        ("sentinel durability main mostly", [":2", "sync"]),
        ("sentinel monitor other 127.0.0.1 7000 0", [":2", "quorum"]),
        ("sentinel monitor other 127.0.0.1 70000 1", [":2", "port"]),
        (MONITOR, [":2", "already"]),
        ("sentinel peer 127.0.0.1", [":2", "number of arguments"]),
        ("sentinel announce-ip 'a b'", [":2", "host name"]),
        ("sentinel parallel-syncs mian 1", ["mian", "sentinel monitor"]),
        ("sentinel notification-script main missing.sh", ["missing.sh", "executable"]),
        ("sentinel resolve-hostnames no\nsentinel monitor b localhost 1 1", ["resolve-hostnames"]),
    ],
)
def test_a_bad_line_is_named(tmp_path, line, words):
    result = check(tmp_path, f"{MONITOR}\n{line}\n")
    assert result.returncode == 1
    assert all(word in result.stderr for word in words), result.stderr


def test_a_taken_port_is_named(lab):
    sentinel = lab.sentinel()
    result = run_baton("sentinel", sentinel.config_path)
    assert (result.returncode, f"port {sentinel.port} " in result.stderr) == (1, True)


def test_stored_state_wins_until_the_file_is_edited(lab):
    lines = ["sentinel parallel-syncs main 2", "sentinel failover-timeout main 5000"]
    sentinel = lab.sentinel(vacant_group(lab, quorum=1), *lines, "loglevel notice")
    wait_united([sentinel])
    written = sentinel.config_path.read_bytes()
    sentinel("SENTINEL", "SET", "main", "parallel-syncs", 3, "failover-timeout", 6000)
    sentinel("SENTINEL", "CONFIG", "SET", "loglevel", "verbose", "sentinel-user", "default")
    sentinel("SENTINEL", "FLUSHCONFIG")
    assert sentinel.config_path.read_bytes() == written

    sentinel.lines[2:] = ["sentinel failover-timeout main 7000", "loglevel warning"]
    sentinel.restart()
    wait_option([sentinel], "failover-timeout", "7000")
    sentinel.wait_log("parallel-syncs of main differs from the stored value")
    assert groups_of(sentinel)["main"]["parallel-syncs"] == "3"
    assert parameter(sentinel, "loglevel") == "warning"
    assert parameter(sentinel, "sentinel-user") == "default"


def test_a_removed_group_stays_removed_and_an_added_line_adds_one(lab):
    three = lab.sentinels(vacant_group(lab), vacant_group(lab, "old"))
    wait_united(three, group="old")
    three[0]("SENTINEL", "REMOVE", "old")
    three[1].wipe()
    three[1].start()
    three[1].wait_log("old is in the configuration, but was removed at run time")
    wait_united(three)
    three[2].lines.append(vacant_group(lab, "new"))
    three[2].restart()
    wait_for("the groups", lambda: all(set(groups_of(each)) == {"main", "new"} for each in three))


def test_hostname_settings_reach_all_sentinels(lab):
    three = lab.sentinels(vacant_group(lab))
    wait_united(three)
    three[0]("SENTINEL", "CONFIG", "SET", "resolve-hostnames", "no")
    wait_for("the setting", lambda: parameter(three[1], "resolve-hostnames") == "no")
    with pytest.raises(ReplyError, match="resolve-hostnames"):
        three[1]("SENTINEL", "MONITOR", "named", "localhost", lab.ports.take(), 2)


def test_scripts_can_be_set_where_that_is_allowed(lab, tmp_path):
    script = tmp_path / "fail.sh"
    script.write_text('#!/bin/sh\n[ "$1" = +set ] && exit 1\nexit 3\n')
    script.chmod(0o755)
    sentinel = lab.sentinel(vacant_group(lab, quorum=1), "sentinel deny-scripts-reconfig no")
    wait_united([sentinel])
    events = Subscriber(sentinel)
    with pytest.raises(ReplyError, match="script"):
        sentinel("SENTINEL", "SET", "main", "notification-script", tmp_path / "missing")
    sentinel("SENTINEL", "SET", "main", "notification-script", script)

    def retries():
        jobs = sentinel.client(3)("SENTINEL", "PENDING-SCRIPTS")
        return [job for job in jobs if (job[b"flags"], job[b"retry-num"]) == (b"scheduled", b"1")]

    assert wait_for("a retry to be planned", retries)[0][b"argv"][:2] == [bytes(script), b"+set"]
    sentinel("SENTINEL", "REMOVE", "main")
    events.expect(f"-script-error {script} 0 3")


def test_a_daemon_writes_and_removes_its_pid_file(lab):
    sentinel = lab.sentinel("daemonize yes", "pidfile sentinel.pid", start=False)
    sentinel.spawn()
    assert sentinel.wait_exit() == 0
    pidfile: Path = sentinel.folder / "sentinel.pid"
    pid = int(wait_for("the pid", pidfile.read_text))
    try:
        assert wait_for("an answer", sentinel.info)["process_id"] == str(pid)
    finally:
        os.kill(pid, signal.SIGTERM)
    wait_for("the pid file to go", lambda: not pidfile.exists())


def test_systemd_is_told_of_readiness(lab):
    name = f"baton-test-notify-{lab.ports.take()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0{name}")
        manager.settimeout(PATIENCE)
        sentinel = lab.sentinel("supervised systemd", env={"NOTIFY_SOCKET": f"@{name}"})
        assert manager.recv(100) == b"READY=1\n"
    assert sentinel.terminate(signal.SIGINT) == 0


def test_a_file_with_more_groups_than_a_set_manages_is_refused(tmp_path):
    lines = [f"sentinel monitor g{number} 127.0.0.1 7000 1" for number in range(1025)]
    assert check(tmp_path, "\n".join(lines[:-1])).returncode == 0
    result = check(tmp_path, "\n".join(lines))
    assert result.returncode == 1 and "at most 1024 groups" in result.stderr, result.stderr
