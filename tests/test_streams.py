"""Streams and consumer groups answer as Redis does, block, and replicate in full."""

import random

import pytest

from harness import NULL_ARRAY, ReplyError
from harness.replication import following

MAX = 2**64 - 1
# Times, the shape of Redis's index, and the fields that Redis 7.0 does not have yet.
UNCOMPARED = {b"idle", b"inactive", b"seen-time", b"active-time", b"radix-tree-nodes"}


def timeless(reply):
    """An XINFO or XPENDING reply without what depends on the clock or on Redis's version."""
    if isinstance(reply, dict):
        return {key: timeless(value) for key, value in reply.items() if key not in UNCOMPARED}
    if not isinstance(reply, list):
        return reply
    if reply and reply[0] in (b"length", b"name"):
        pairs = timeless(dict(zip(reply[::2], reply[1::2])))
        return [part for pair in pairs.items() for part in pair]
    if len(reply) in (3, 4) and isinstance(reply[0], bytes) and isinstance(reply[-1], int):
        return reply[:-2] + reply[-1:]
    return [timeless(item) for item in reply]


def fill(same, key, count):
    same(*(f"XADD {key} {n // 3 + 1}-{n % 3} f{n % 5 // 4} {n}" for n in range(count)))


def test_ids_only_go_up(same):
    ids = ["0-0", "0-*", "0-*", "5", "5-0", "4-*", "5-*", f"5-{MAX}", "007-+1", "-", "+"]
    ids += ["x", "1-", "1-2-3", f"{MAX + 1}", f"{MAX}-{MAX - 1}", "*", "*"]
    same(*(f"XADD s {id} f v" for id in ids), "XLEN s", "XRANGE s - +", "TYPE s")
    same("XADD other NOMKSTREAM * f v", "XADD other 0-0 f v", "XADD other * f v g", "EXISTS other")


def test_a_millisecond_can_run_out_of_sequence_numbers(client):
    client("XADD", "s", f"5-{MAX}", "f", "v")
    assert "equal or smaller" in str(client.reply("XADD", "s", "5-*", "f", "v"))


def test_work_in_a_group_does_not_abort_a_transaction(node, client):
    node("XGROUP", "CREATE", "s", "g", 0, "MKSTREAM")
    node("XADD", "s", 1, "f", "v")
    client("WATCH", "s")
    node("XREADGROUP", "GROUP", "g", "c", "STREAMS", "s", ">")
    assert node("XACK", "s", "g", 1) == 1
    assert client.pipeline([["MULTI"], ["XLEN", "s"], ["EXEC"]])[-1] == [1]


def test_an_automatic_id_is_the_time(client):
    seconds = int(client("TIME")[0])
    ids = [client("XADD", "s", "*", "f", "v") for _ in range(20)]
    pairs = [tuple(map(int, id.split(b"-"))) for id in ids]
    assert pairs == sorted(set(pairs))
    assert seconds <= pairs[0][0] // 1000 <= int(client("TIME")[0])


def test_ranges(same):
    fill(same, "s", 250)
    bounds = ["-", "+", "0", "34", "34-1", "(34-1", "(34", "67-2", "999", "(0-0", f"({MAX}-{MAX}"]
    for start in bounds:
        for end in bounds:
            same(f"XRANGE s {start} {end} COUNT 3", f"XREVRANGE s {end} {start} COUNT 3")
    same("XRANGE s - +", "XREVRANGE s + -", "XRANGE s - + COUNT 0", "XRANGE s - + COUNT -1")
    same("XRANGE s (- +", "XRANGE s - ( ", "XRANGE s - + COUNT", "XRANGE missing - + COUNT 0")
    same("XREAD STREAMS s missing 80 0", "XREAD COUNT 2 STREAMS s s 0 $", "XREAD STREAMS s $")
    same(f"XREAD STREAMS s {MAX}-{MAX}", "XREAD COUNT -1 BLOCK 1 STREAMS s 83")


def test_trimming_and_deleting(same):
    same("CONFIG SET stream-node-max-entries 10")
    fill(same, "s", 200)
    for command in [
        "XTRIM s MAXLEN ~ 195",
        "XTRIM s MAXLEN ~ 100 LIMIT 25",
        "XTRIM s MAXLEN = 175",
        "XDEL s 10-0 10-0 12-1 999 67-1",
        "XTRIM s MINID ~ 20",
        "XTRIM s MINID 25-1",
        "XADD s MAXLEN ~ 90 LIMIT 0 100-0 f v",
        "XADD s MINID 50 101-* f v",
        "XSETID s 100",
        "XSETID s 200 ENTRIESADDED 1",
        "XSETID s 200 MAXDELETEDID 201",
        "XSETID s 200 ENTRIESADDED 500 MAXDELETEDID 150",
        "XADD s MAXLEN 0 201 f v",
        "XTRIM missing MAXLEN 0",
    ]:
        same(command, "XINFO STREAM s", normalize=timeless)
    same("EXISTS s", "XRANGE s - +")


def test_bad_arguments_and_wrong_types(same):
    same("SET string a", "XADD s 1 f v", "XGROUP CREATE s g 0")
    for key in ["string", "s", "missing"]:
        for command in [
            "XADD {} MAXLEN -1 * f v",
            "XADD {} MAXLEN 1 MINID 1 * f v",
            "XADD {} MAXLEN 1 LIMIT 1 * f v",
            "XADD {} LIMIT 1 * f v",
            "XADD {} MAXLEN ~ 1 LIMIT -1 * f v",
            "XADD {} NOMKSTREAM MAXLEN 1",
            "XADD {} NOMKSTREAM 1 f v",
            "XTRIM {} LIMIT 0",
            "XTRIM {} MAXLEN ~",
            "XTRIM {} MINID x",
            "XTRIM {} SIZE 1",
            "XLEN {}",
            "XDEL {} 1 x",
            "XRANGE {} x +",
            "XRANGE {} - +",
            "XSETID {} 5 ENTRIESADDED -1",
            "XSETID {} 5 WHAT",
            "XSETID {} 5",
            "XREAD STREAMS {} >",
            "XREAD STREAMS {} x",
            "XREAD BLOCK -1 STREAMS {} 0",
            "XREAD BLOCK x STREAMS {} 0",
            "XREAD NOACK STREAMS {} 0",
            "XREAD GROUP g c STREAMS {} 0",
            "XREAD COUNT 1 {} 0",
            "XREADGROUP COUNT 1 NOACK STREAMS {} 0",
            "XREADGROUP GROUP g c STREAMS {} $",
            "XREADGROUP GROUP none c STREAMS {} >",
            "XGROUP CREATE {} g $",
            "XGROUP CREATE {} h x MKSTREAM",
            "XGROUP CREATE {} h 0 ENTRIESREAD -2",
            "XGROUP CREATE {} h 0 WHAT",
            "XGROUP SETID {} none 0",
            "XGROUP SETID {} g 0 MKSTREAM",
            "XGROUP DESTROY {} none",
            "XGROUP CREATECONSUMER {} none c",
            "XGROUP DELCONSUMER {} g none",
            "XGROUP WHAT {}",
            "XACK {} g 1 x",
            "XACK {} none x",
            "XPENDING {} none",
            "XPENDING {} g",
            "XPENDING {} g - +",
            "XPENDING {} g IDLE 1 - +",
            "XPENDING {} g - + x",
            "XPENDING {} g - + 1 none",
            "XCLAIM {} none c 0 1",
            "XCLAIM {} g c x 1",
            "XCLAIM {} g c 0 1 IDLE x",
            "XCLAIM {} g c 0 1 TIME x",
            "XCLAIM {} g c 0 1 RETRYCOUNT x",
            "XCLAIM {} g c 0 1 LASTID x",
            "XCLAIM {} g c 0 1 WHAT",
            "XAUTOCLAIM {} none c 0 0",
            "XAUTOCLAIM {} g c x 0",
            "XAUTOCLAIM {} g c 0 0 COUNT 0",
            "XAUTOCLAIM {} g c 0 0 WHAT",
            "XINFO STREAM {} WHAT",
            "XINFO STREAM {} FULL COUNT x",
            "XINFO CONSUMERS {} none",
            "XINFO GROUPS {}",
        ]:
            same(command.format(key))
    same("EXISTS missing", "XRANGE s - +")


def random_group_commands(seed, count):
    """Consumers exist before they read or claim: Redis 7.0 creates them later than 7.2 does."""
    rng = random.Random(seed)
    yield from ["XGROUP CREATE s g 0 MKSTREAM", "XGROUP CREATE s h $ ENTRIESREAD 0"]
    added = 0
    for _ in range(count):
        group, consumer = rng.choice("gh"), rng.choice("abc")
        one, two = (rng.randint(max(added - 12, 0), added + 1) for _ in "12")
        yield f"XGROUP CREATECONSUMER s {group} {consumer}"
        if rng.random() < 0.4:
            added += 1
            yield f"XADD s {added} f {rng.random()}"
        claim_options = rng.sample(["FORCE", "JUSTID", "RETRYCOUNT 7", f"LASTID {two}"], 2)
        yield rng.choice(
            [
                f"XREADGROUP GROUP {group} {consumer} COUNT {rng.randrange(4)} STREAMS s >",
                f"XREADGROUP GROUP {group} {consumer} COUNT 1 NOACK STREAMS s >",
                f"XREADGROUP GROUP {group} {consumer} COUNT {rng.randrange(4)} STREAMS s {one}",
                f"XACK s {group} {one} {two}",
                f"XCLAIM s {group} {consumer} 0 {one} {two} {' '.join(claim_options)}",
                f"XCLAIM s {group} {consumer} 999999999 {one}",
                f"XAUTOCLAIM s {group} {consumer} 0 {one} COUNT 2 {rng.choice(['', 'JUSTID'])}",
                f"XAUTOCLAIM s {group} {consumer} 999999999 - COUNT 1",
                f"XPENDING s {group} {rng.choice(['', f'({one} + 3', f'- {two} 9 {consumer}'])}",
                rng.choice([f"XDEL s {one}", "XTRIM s MAXLEN 8", f"XINFO CONSUMERS s {group}"]),
                rng.choice([f"XGROUP DELCONSUMER s {group} {consumer}", "XINFO GROUPS s"]),
                f"XGROUP SETID s {group} {rng.choice([one, '$', f'{one} ENTRIESREAD {one}'])}",
            ]
        )


def test_random_work_of_consumer_groups(same):
    for command in random_group_commands(1, 700):
        same(command, "XINFO GROUPS s", normalize=timeless)
    same("XINFO STREAM s FULL", "XINFO STREAM s FULL COUNT 0", normalize=timeless)
    same("XGROUP DESTROY s g", "XINFO STREAM s FULL COUNT 2", normalize=timeless)


def test_idle_times_decide_what_is_listed_and_claimed(same):
    fill(same, "s", 4)
    same("XGROUP CREATE s g 0", "XREADGROUP GROUP g a STREAMS s >")
    same("XCLAIM s g a 0 1-1 IDLE 5000000", "XCLAIM s g a 0 1-2 TIME 1")
    (listed,) = same("XPENDING s g IDLE 4000000 - + 10", normalize=timeless)
    assert [entry[0] for entry in listed] == [b"1-1", b"1-2"]
    same("XCLAIM s g b 9000000 1-0 1-1 1-2", "XAUTOCLAIM s g b 4000000 0", "XPENDING s g")


def test_a_consumer_is_inactive_until_it_gets_an_entry(node):
    client = node.client(protocol=3)
    client("XGROUP", "CREATE", "s", "g", "$", "MKSTREAM")
    client("XREADGROUP", "GROUP", "g", "c", "STREAMS", "s", ">")
    assert client("XINFO", "CONSUMERS", "s", "g")[0][b"inactive"] == -1
    client("XADD", "s", "*", "f", "v")
    client("XREADGROUP", "GROUP", "g", "c", "STREAMS", "s", ">")
    assert client("XINFO", "CONSUMERS", "s", "g")[0][b"inactive"] >= 0


def test_keyspace_events(same, node, oracle):
    listeners = [server.client() for server in (node, oracle)]
    same("CONFIG SET notify-keyspace-events EA")
    for listener in listeners:
        listener("PSUBSCRIBE", "*")
    same("XADD s 1 f v", "XADD s MAXLEN 1 2 f v", "XGROUP CREATE s g 0", "XGROUP SETID s g 1")
    same("XREADGROUP GROUP g a STREAMS s >", "XCLAIM s g b 0 2", "XAUTOCLAIM s g c 0 0")
    same("XGROUP CREATECONSUMER s g d", "XGROUP DELCONSUMER s g d", "XACK s g 2", "XSETID s 9")
    same("XDEL s 2", "XDEL s 2", "XTRIM s MAXLEN 0", "XGROUP DESTROY s g", "PFADD h a")
    same("PFMERGE h", "SETBIT b 1 1", "BITFIELD b SET u8 0 1", "BITOP NOT b b", "BITOP OR b none")
    same("PUBLISH end end")
    ours, theirs = (list(iter(lambda: each.read()[2], b"end")) for each in listeners)
    assert ours == theirs


def test_every_blocked_reader_gets_what_came_after_it_blocked(node):
    node("XADD", "s", 1, "f", "old")
    read = ["XREAD", "BLOCK", 0, "STREAMS", "other", "s", "$", "$"]
    readers = [node.blocked_client(*read) for _ in "12"]
    later = node.blocked_client("XREAD", "BLOCK", 0, "STREAMS", "s", 2)
    node("XADD", "s", 2, "f", "new")
    for reader in readers:
        assert reader.read() == [[b"s", [[b"2-0", [b"f", b"new"]]]]]
    node("XADD", "s", 3, "f", "newer")
    assert later.read() == [[b"s", [[b"3-0", [b"f", b"newer"]]]]]


def test_blocked_consumers_are_served_in_order(node):
    node("XGROUP", "CREATE", "s", "g", "$", "MKSTREAM")
    read = ["BLOCK", 0, "STREAMS", "s", ">"]
    consumers = [node.blocked_client("XREADGROUP", "GROUP", "g", name, *read) for name in "ab"]
    for number, consumer in enumerate(consumers, 1):
        id = node("XADD", "s", number, "f", "v")
        assert consumer.read() == [[b"s", [[id, [b"f", b"v"]]]]]
    assert node("XPENDING", "s", "g")[3] == [[b"a", b"1"], [b"b", b"1"]]


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("XGROUP DESTROY s g", "NOGROUP"),
        ("DEL s", "NOGROUP"),
        ("FLUSHALL", "NOGROUP"),
        ("SET s v", "WRONGTYPE"),
    ],
)
def test_a_blocked_consumer_is_told_when_its_group_goes(node, command, code):
    node("XGROUP", "CREATE", "s", "g", "$", "MKSTREAM")
    consumer = node.blocked_client("XREADGROUP", "GROUP", "g", "c", "BLOCK", 0, "STREAMS", "s", ">")
    node(*command.split())
    reply = consumer.read()
    assert isinstance(reply, ReplyError) and reply.code == code


def test_blocking_ends_at_the_timeout_and_never_starts_in_a_transaction(client):
    assert client("XREAD", "BLOCK", 10, "STREAMS", "s", "$") is NULL_ARRAY
    replies = client.pipeline([["MULTI"], ["XREAD", "BLOCK", 0, "STREAMS", "s", "$"], ["EXEC"]])
    assert replies[-1] == [NULL_ARRAY]


@pytest.mark.parametrize("kind", ["node", "redis"])
def test_a_replica_has_the_same_entries_groups_and_deliveries(lab, node, client, kind):
    replica = getattr(lab, kind)(following(node), "stream-node-max-entries 7")
    replica.wait_caught_up(node)
    client.pipeline(command.split() for command in random_group_commands(2, 700))
    client.pipeline([["XADD", "t", "MAXLEN", "~", 150, "*", "f", "v"]] * 400)
    client("XTRIM", "t", "MINID", "~", client("XREVRANGE", "t", "+", "-", "COUNT", 1)[0][0])
    client("XGROUP", "CREATE", "t", "g", "$")
    consumer = node.blocked_client("XREADGROUP", "GROUP", "g", "c", "BLOCK", 0, "STREAMS", "t", ">")
    client("XADD", "t", "*", "f", "v")
    consumer.read()
    replica.wait_caught_up(node)
    assert replica.digest() == node.digest()
    for key in "st":
        ours, theirs = (
            server.client(protocol=3)("XINFO", "STREAM", key, "FULL", "COUNT", 0)[b"groups"]
            for server in (node, replica)
        )
        assert timeless(ours) == timeless(theirs)
        assert [group[b"pending"] for group in ours] == [group[b"pending"] for group in theirs]


def test_a_node_follows_the_consumer_groups_of_a_redis(lab, oracle):
    replica = lab.node(following(oracle))
    replica.wait_caught_up(oracle)
    oracle.client().pipeline(command.split() for command in random_group_commands(3, 500))
    replica.wait_caught_up(oracle)
    assert replica.digest() == oracle.digest()
    for group in "gh":
        assert replica("XPENDING", "s", group) == oracle("XPENDING", "s", group)
