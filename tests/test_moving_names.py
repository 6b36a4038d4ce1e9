"""A host name that vanishes and comes back elsewhere, as a restarted container's does."""

import pytest

from harness import BATON, Client, run_baton, wait_for


@pytest.fixture
def hosts(tmp_path):
    return tmp_path / "hosts"


@pytest.fixture
def private(tmp_path, hosts):
    """What goes before a command that is to resolve names from `hosts` alone."""
    switch = tmp_path / "nsswitch.conf"
    switch.write_text("hosts: files\n")
    mounts = 'mount --bind "$1" /etc/hosts && mount --bind "$2" /etc/nsswitch.conf && shift 2'
    return ["unshare", "-rm", "sh", "-c", f'{mounts} && exec "$@"', "sh", hosts, switch]


def test_a_sentinel_finds_a_node_whose_old_address_a_stranger_has_taken(lab, tmp_path, hosts, private):
    port = lab.ports.take()
    hosts.write_text("127.0.0.2 db\n")

    def node_on(host, *flags):
        return lab.spawn("node", *private, BATON, "server", "--port", port, "--bind", host, *flags)

    def shows(text):
        return text in run_baton("status", "--sentinel", sentinel.address).stdout

    own = ["--sentinel-managed", "yes", "--replica-announce-ip", "db", "--dir", tmp_path]
    node = node_on("127.0.0.2", *own)
    sentinel = lab.sentinel(f"sentinel monitor main db {port} 1", start=False)
    sentinel.argv[:0] = map(str, private)
    sentinel.start()
    wait_for("a primary", lambda: "now a primary" in node.log())

    hosts.write_text("")
    node.kill()
    node_on("127.0.0.2")
    wait_for("the stranger to be seen", lambda: shows("Another node answers"))
    node = node_on("127.0.0.3", *own)
    hosts.write_text("127.0.0.3 db\n")
    wait_for("the node to be found", lambda: "now a primary" in node.log())


def test_a_sentinel_finds_a_peer_whose_name_at_first_meant_itself(lab, hosts, private):
    port, ips = lab.ports.take(), ["127.0.0.2", "127.0.0.3"]
    peers = [word for name in "ab" for word in ("--sentinel", "peer", name, port)]

    def info(ip):
        with Client(port, host=ip) as client:
            return client.info("sentinel")

    hosts.write_text("127.0.0.2 a b\n")
    first = lab.spawn("sentinel", *private, BATON, "sentinel", "--port", port, "--bind", ips[0], *peers)
    first.wait_log("this sentinel leads")
    hosts.write_text("127.0.0.2 a\n127.0.0.3 b\n")
    lab.spawn("sentinel", *private, BATON, "sentinel", "--port", port, "--bind", ips[1], *peers)
    wait_for("one set of two", lambda: all(info(ip)["sentinel_voters"] == "2" for ip in ips))
