"""SAVE, BGSAVE and loading at start, with Redis as the judge of the files."""


import pytest

from harness import run, wait_for
from harness.replication import contents, wait_info
from harness.traffic import Traffic


def fill(server):
    """Returns the contents, once no key is about to expire."""
    Traffic(1).send(server)
    with server.connect() as client:
        for db in (0, 9):
            client("SELECT", db)
            client("DEL", *(f"brief:{number}" for number in range(10)))
    return contents(server)


@pytest.mark.parametrize(("writer", "reader"), [("node", "redis"), ("redis", "node")])
def test_baton_and_redis_start_from_each_others_files(lab, writer, reader):
    source = getattr(lab, writer)()
    expected = fill(source)
    assert source("SAVE") == "OK"
    assert "RDB looks OK" in run("redis-check-rdb", source.folder / "dump.rdb")
    target = getattr(lab, reader)(start=False).start_from(source.saved_rdb())
    assert contents(target) == expected


def test_bgsave_under_writes_saves_the_data_of_its_first_moment(lab, node, client):
    client("DEBUG", "POPULATE", 20_000, "key")
    fill(node)
    at_once = [("DEBUG", "DIGEST"), ("BGSAVE",), ("BGSAVE",), ("SAVE",)]
    changes = [("APPEND", f"key:{number}", "!") for number in range(0, 20_000, 100)]
    expected, started, again, save, *_ = client.pipeline([*at_once, *changes, ("SWAPDB", 0, 9)])
    assert started == "Background saving started"
    assert str(again) == str(save) == "ERR Background save already in progress"
    with Traffic(2).running(node):
        wait_info(node, "rdb_saves", 1)
    assert "RDB looks OK" in run("redis-check-rdb", node.folder / "dump.rdb")
    assert lab.redis(start=False).start_from(node.saved_rdb()).digest() == expected
    node.restart()
    assert node.digest() == expected


def test_a_node_starts_with_what_it_saved_less_what_has_expired_since(node, client):
    client("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    client.pipeline(
        [("SET", "kept", 1), ("SET", "expired", 1, "PX", 1), ("SAVE",), ("SET", "late", 1)]
    )
    assert node.info()["rdb_changes_since_last_save"] == "1"
    node.restart()
    wait_for("the expired key to go", lambda: node("DBSIZE") == 1)
    assert node("KEYS", "*") == [b"kept"]
