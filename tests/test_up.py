"""`baton up` gives a whole group from one command, and leaves nothing behind."""

import os
import re
import shutil
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from harness import BATON, Client, run_baton, wait_for

SENTINEL_OFFSET = 20_000
OFFSETS = [first + n for first in (0, SENTINEL_OFFSET) for n in range(3)]


def take_base_port(lab):
    return lab.ports.take(OFFSETS, among=range(10_000, 12_700))


@pytest.fixture
def base_port(lab):
    return take_base_port(lab)


@pytest.fixture
def up(lab, base_port):
    up = lab.spawn("up", BATON, "up", "--base-port", base_port)
    up.wait_log("Ctrl-C stops")
    yield up
    if up.running:
        up.terminate()


def pids(up):
    """The latest process id that `up` has printed for each member."""
    found = re.findall(r"((?:node|sentinel)-\d) .*pid (\d+)", up.log())
    return {name: int(pid) for name, pid in found}


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def test_the_printed_commands_work(up, base_port):
    for offset in OFFSETS:
        assert f"127.0.0.1:{base_port + offset}" in up.log()
    write, status = (
        re.search(rf"{program} (.*?) +#", up.log())[1].split() for program in ("redis-cli", "baton")
    )
    assert subprocess.check_output(["redis-cli", *write], text=True) == "OK\n"
    assert run_baton(*status).returncode == 0
    assert f"kill -9 {pids(up)['node-1']}" in up.log()


def test_a_failover_is_shown_and_the_data_is_found_at_the_next_start(up, base_port):
    killed = pids(up)["node-1"]
    with Client(base_port) as client:
        client("SET", "before", 1)
    os.kill(killed, signal.SIGKILL)
    port = int(wait_for("the news", lambda: re.search(r"primary now: \S+ -p (\d+)", up.log()))[1])
    up.wait_log("+switch-master")
    with Client(port) as client:
        client("SET", "after", 2)
        up.wait_log("node-1 restarted")
        wait_for("it to rejoin", lambda: client.info()["connected_slaves"] == "2")

    members = pids(up)
    assert len(members) == 6 and killed not in members.values()
    assert up.terminate(signal.SIGINT) == 0
    assert not any(map(alive, members.values()))

    up.spawn()
    up.wait_log("Ctrl-C stops", times=2)
    with Client(port) as client:
        assert client("ROLE")[0] == b"master"
        assert client("MGET", "before", "after") == [b"1", b"2"]


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGHUP, signal.SIGKILL], ids=str)
def test_no_member_outlives_it(up, how):
    members = pids(up)
    os.kill(members["node-3"], signal.SIGSTOP)
    # The kernel wakes an orphan only if it had stopped by the time that its parent died.
    threads = Path(f"/proc/{members['node-3']}/task")
    wait_for("it to stop", lambda: all(") T " in it.read_text() for it in threads.glob("*/stat")))
    assert up.terminate(how) == (-how if how == signal.SIGKILL else 0)
    wait_for("the members to end", lambda: not any(map(alive, members.values())))


def test_not_even_a_node_that_cannot_save_outlives_it(up):
    members = pids(up)
    shutil.rmtree(up.folder / "baton-data/node-2")
    up.kill()
    wait_for("the members to end", lambda: not any(map(alive, members.values())))


@pytest.mark.parametrize("offset", [1, SENTINEL_OFFSET + 2])
def test_a_taken_port_is_named_before_anything_starts(lab, base_port, offset):
    with socket.create_server(("127.0.0.1", base_port + offset)):
        done = run_baton("up", "--base-port", base_port, cwd=lab.folder)
    assert done.returncode == 1
    assert f"port {base_port + offset} is taken" in done.stderr
    assert list(lab.folder.iterdir()) == []


def test_a_folder_is_refused_with_other_ports_or_a_broken_config(lab, up, base_port):
    assert up.terminate() == 0
    data = up.folder / "baton-data"
    done = run_baton("up", "--dir", data, "--base-port", take_base_port(lab))
    assert done.returncode == 1
    assert f"--base-port {base_port}" in done.stderr

    with (data / "node-2/baton.conf").open("a") as config:
        config.write("maxmemroy 1gb\n")
    done = run_baton("up", "--dir", data, "--base-port", base_port)
    assert done.returncode == 1
    assert "node-2 could not start" in done.stderr and "maxmemroy" in done.stderr
