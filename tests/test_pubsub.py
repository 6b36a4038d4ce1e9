"""Publishing, keyspace notifications and client-side caching."""

import pytest

from harness import ReplyError, wait_for


@pytest.mark.parametrize("protocol", [2, 3])
def test_subscribers_get_what_redis_sends(node, oracle, protocol):
    def conversation(server):
        subscriber, seen = server.client(protocol), []
        for command in ["UNSUBSCRIBE", "SUBSCRIBE a b a", "PSUBSCRIBE [a-c]*", "SSUBSCRIBE a", "GET k"]:
            subscriber.send(*command.split())
        seen += subscriber.read_pending()
        for command in ["PUBLISH a 1", "PUBLISH c 2", "PUBLISH d 3", "SPUBLISH a 4", "PUBSUB NUMSUB a d",
                        "PUBSUB CHANNELS b*", "PUBSUB NUMPAT", "PUBSUB SHARDCHANNELS", "PUBSUB SHARDNUMSUB a"]:
            seen.append(server(*command.split()))
        for command in ["UNSUBSCRIBE a c", "UNSUBSCRIBE", "PUNSUBSCRIBE", "SUNSUBSCRIBE", "GET k"]:
            subscriber.send(*command.split())
        return [(type(each), each) for each in seen + subscriber.read_pending()]

    assert conversation(node) == conversation(oracle)


def test_keyspace_events_are_those_of_redis(node, oracle):
    def events(server):
        server("CONFIG", "SET", "notify-keyspace-events", "KEAmn")
        subscriber, client = server.client(), server.client()
        subscriber("PSUBSCRIBE", "*")
        for command in ["SET a 1", "SETEX a 100 2", "INCR a", "APPEND a 0", "PERSIST a", "RENAME a b", "COPY b c",
                        "MOVE c 1", "GET none", "GETDEL b", "RPUSH l x", "LPOP l", "MSET p 1 q 2", "EXPIRE p -1"]:
            client(*command.split())
        return subscriber.read_pending()

    assert events(node) == events(oracle)


def test_expiry_is_announced(node, client):
    node("CONFIG", "SET", "notify-keyspace-events", "Ex")
    client("SUBSCRIBE", "__keyevent@0__:expired")
    node("SET", "k", "v", "PX", 1)
    assert client.read() == [b"message", b"__keyevent@0__:expired", b"k"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", [[b"a"], [b"b"], None]),
        ("NOLOOP", [[b"a"], None]),
        ("OPTIN", [None]),
        ("BCAST PREFIX b PREFIX c", [[b"c"], [b"b"], None]),
    ],
)
def test_tracking(node, options, expected):
    client = node.client(3)
    client("CLIENT", "TRACKING", "ON", *options.split())
    client("MGET", "a", "b")
    for key in "aac":
        node("SET", key, 1)
    client.send("SET", "b", 1)
    found = client.read_pending()
    node("FLUSHALL")
    assert [each[1] for each in found + client.read_pending() if each != "OK"] == expected


def test_tracking_can_be_redirected_to_a_resp2_subscriber(node, client):
    listener = node.client()
    client("CLIENT", "TRACKING", "ON", "REDIRECT", listener("CLIENT", "ID"), "OPTIN")
    listener("SUBSCRIBE", "__redis__:invalidate")
    client.pipeline([["CLIENT", "CACHING", "YES"], ["GET", "a"], ["GET", "b"], ["MSET", "a", 1, "b", 1]])
    assert listener.read_pending() == [[b"message", b"__redis__:invalidate", [b"a"]]]


def test_tracking_options(same):
    replies = same(*(f"CLIENT {rest}" for rest in [
        "TRACKINGINFO", "GETREDIR", "CACHING YES", "TRACKING MAYBE", "TRACKING ON PREFIX a", "TRACKING ON REDIRECT 999",
        "TRACKING ON BCAST OPTIN", "TRACKING ON OPTIN OPTOUT", "TRACKING ON BCAST PREFIX a PREFIX ab",
        "TRACKING ON BCAST PREFIX a", "TRACKING ON BCAST PREFIX ab", "TRACKING ON", "TRACKINGINFO", "TRACKING OFF",
        "TRACKING ON OPTOUT NOLOOP", "TRACKING ON OPTIN", "CACHING YES", "CACHING NO", "TRACKINGINFO", "GETREDIR",
    ]))
    assert sum(isinstance(reply, ReplyError) for reply in replies) == 11


def test_a_woken_command_is_answered_before_its_own_invalidation(node, client):
    tracker = node.client(3)
    tracker.pipeline([["CLIENT", "TRACKING", "ON"], ["LLEN", "to"]])
    tracker.send("BLMOVE", "from", "to", "LEFT", "LEFT", 0)
    wait_for("it to block", lambda: client.info("clients")["blocked_clients"] == "1")
    client("RPUSH", "from", "job")
    assert [tracker.read(), tracker.read()] == [b"job", [b"invalidate", [b"to"]]]


def test_a_key_evicted_to_make_room_is_invalidated_before_the_reply(node):
    tracker = node.client(3)
    tracker.pipeline([["CLIENT", "TRACKING", "ON"], ["SET", "k", 1], ["GET", "k"]])
    first, second = tracker.pipeline(
        [["CONFIG", "SET", "maxmemory-policy", "allkeys-lru", "maxmemory", 1], ["EXISTS", "k"]]
    )
    assert [first, second, tracker.read()] == ["OK", [b"invalidate", [b"k"]], 0]
