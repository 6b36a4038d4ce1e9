"""Sentinels among themselves: founding, elections, restarts, lost disks and membership."""

import pytest

from harness import ReplyError, run_baton, wait_for
from harness.sentinels import (
    Subscriber,
    groups_of,
    id_of,
    peer_line,
    vacant_group,
    wait_option,
    wait_united,
)


@pytest.fixture
def three(lab):
    sentinels = lab.sentinels(vacant_group(lab))
    wait_united(sentinels)
    return sentinels


def change(through, seen_by, value):
    """Makes a write through one sentinel, and waits until it shows on the others."""
    wait_for("a write", lambda: through("SENTINEL", "SET", "main", "parallel-syncs", value))
    wait_option(seen_by, "parallel-syncs", str(value))


def without(sentinels, gone):
    return [each for each in sentinels if each is not gone]


def test_a_write_through_any_sentinel_reaches_all(three):
    for value, sentinel in enumerate(three, 2):
        change(sentinel, three, value)


@pytest.mark.parametrize("fault, cure", [("kill", "start"), ("freeze", "thaw")])
def test_a_lost_leader_is_replaced_and_catches_up(three, fault, cure):
    leader = wait_united(three)
    rest = without(three, leader)
    getattr(leader, fault)()
    change(wait_united(rest, absent=1), rest, 5)
    getattr(leader, cure)()
    wait_united(three)
    wait_option(three, "parallel-syncs", "5")


def test_a_minority_changes_nothing_but_remembers(three):
    last, ids = three[0], [id_of(each) for each in three]
    change(last, three, 7)
    for sentinel in three:
        sentinel.kill()
    last.start()
    assert groups_of(last)["main"]["parallel-syncs"] == "7"
    with pytest.raises(ReplyError, match="^NOQUORUM"):
        last("SENTINEL", "SET", "main", "quorum", 1)
    with pytest.raises(ReplyError, match="^NOQUORUM 1 usable Sentinels. .*quorum.*majority"):
        last("SENTINEL", "CKQUORUM", "main")

    for sentinel in three[1:]:
        sentinel.start()
    wait_united(three)
    assert [id_of(each) for each in three] == ids
    assert last("SENTINEL", "CKQUORUM", "main").startswith("OK 3 usable Sentinels.")


def test_each_sentinel_in_turn_comes_back_with_an_empty_disk(three):
    change(three[0], three, 7)
    for sentinel in three:
        old_id = id_of(sentinel)
        sentinel.wipe()
        sentinel.start()
        assert id_of(sentinel) != old_id
        wait_united(three)
    wait_option(three, "parallel-syncs", "7")


def test_a_newcomer_catches_up_from_a_snapshot(three):
    leader = wait_united(three)
    newcomer = without(three, leader)[0]
    newcomer.wipe()
    # More than the log keeps.
    for value in range(1, 301):
        wait_for("a write", lambda: leader("SENTINEL", "SET", "main", "parallel-syncs", value))
    newcomer.start()
    wait_united(three)
    for sentinel in three:
        sentinel.restart()
    wait_united(three)
    wait_option(three, "parallel-syncs", "300")


def test_a_wiped_sentinel_does_not_vote_for_the_one_it_was(three):
    survivor, wiped, down = three
    wiped.wipe()
    down.kill()
    wiped.start()
    wait_for("the majority to go", lambda: survivor.info()["sentinel_has_majority"] == "0")
    with pytest.raises(ReplyError, match="^NOQUORUM"):
        survivor("SENTINEL", "SET", "main", "quorum", 1)
    with pytest.raises(ReplyError, match="^NOQUORUM"):
        wiped("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main")
    down.start()
    wait_united(three)


@pytest.mark.parametrize("wiped", [2, 3])
def test_sentinels_start_anew_when_a_majority_is_wiped(lab, three, wiped):
    three[0]("SENTINEL", "MONITOR", "added", "127.0.0.1", lab.ports.take(), 2)
    wait_option(three, "quorum", "2", group="added")
    old_ids = {id_of(each) for each in three}
    for sentinel in three[:wiped]:
        sentinel.wipe()
    for sentinel in three[:wiped]:
        sentinel.start()
    wait_for("new ids", lambda: old_ids.isdisjoint(map(id_of, three)))
    wait_united(three)
    if wiped < 3:
        wait_option(three, "quorum", "2", group="added")


def test_a_majority_starts_without_the_rest(lab):
    monitor = vacant_group(lab)
    three = [lab.sentinel(monitor, start=False) for _ in range(3)]
    for sentinel in three:
        sentinel.lines += map(peer_line, three)
    three[0].start()
    three[1].start()
    wait_united(three[:2], absent=1)
    three[2].start()
    wait_united(three)


def test_peer_lines_may_use_names_and_leave_out_their_own_sentinel(lab):
    monitor = vacant_group(lab)
    three = [lab.sentinel(monitor, start=False) for _ in range(3)]
    three[0].lines += [f"sentinel peer localhost {each.port}" for each in three]
    three[1].lines += map(peer_line, without(three, three[1]))
    three[2].lines += [*three[0].lines[1:], *map(peer_line, three)]
    for sentinel in three:
        sentinel.start()
    wait_united(three)
    expected = {("127.0.0.1", str(each.port)) for each in (three[0], three[2])}
    peers = lambda: {(it["ip"], it["port"]) for it in three[1].entries("SENTINELS", "main")}
    wait_for("IP addresses for clients", lambda: peers() == expected)


def test_one_sentinel_grows_to_three_and_one_moves(lab):
    first = lab.sentinel(vacant_group(lab))
    wait_united([first])
    events = Subscriber(first)
    second = lab.sentinel(peer_line(first))
    third = lab.sentinel(peer_line(second))
    wait_united([first, second, third])

    primary = f"main 127.0.0.1 {groups_of(first)['main']['port']}"
    about_third = f"sentinel {id_of(third)} 127.0.0.1 {third.port} @ {primary}"
    events.expect(f"+sentinel {about_third}")
    third.kill()
    events.expect(f"+sdown {about_third}")

    proxy = lab.proxy(third)
    third.lines.append(f"sentinel announce-port {proxy.port}")
    third.start()
    wait_united([first, second, third])
    ports = lambda: {int(peer["port"]) for peer in first.entries("SENTINELS", "main")}
    wait_for("the announced port", lambda: ports() == {second.port, proxy.port})


def test_only_sentinels_with_the_password_are_admitted(lab):
    two = lab.sentinels(vacant_group(lab), "requirepass secret", count=2, password="secret")
    third = lab.sentinel(*map(peer_line, two), "sentinel sentinel-pass wrong")
    third.wait_log("wrong user or password")
    wait_united(two)
    third("SENTINEL", "CONFIG", "SET", "sentinel-pass", "secret")
    wait_united([*two, third])


def test_damaged_state_stops_the_start_and_is_left_alone(lab):
    sentinel = lab.sentinel(vacant_group(lab, quorum=1))
    wait_united([sentinel])
    assert sentinel.terminate() == 0
    state = sentinel.folder / f"sentinel-{sentinel.port}.raft"
    whole = state.read_bytes()
    for damaged in (b"not a database" * 100, whole[: len(whole) // 2], whole[:100]):
        state.write_bytes(damaged)
        result = run_baton("sentinel", sentinel.config_path)
        assert (result.returncode, state.name in result.stderr) == (1, True), result.stderr
        assert state.read_bytes() == damaged


def test_writes_resume_after_a_follower_stalled_past_every_timeout(lab):
    two = lab.sentinels(vacant_group(lab), count=2)
    leader = wait_united(two)
    [follower] = without(two, leader)
    client = leader.client()
    follower.freeze()
    client.send("SENTINEL", "SET", "main", "parallel-syncs", 5)
    assert client.read().code == "NOQUORUM"
    follower.thaw()
    change(leader, two, 6)
