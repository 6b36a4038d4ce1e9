"""A host name that vanishes and comes back elsewhere, as a restarted container's does."""

from harness import BATON, run_baton, wait_for


def test_a_sentinel_finds_a_node_whose_old_address_a_stranger_has_taken(lab, tmp_path):
    port, hosts, switch = lab.ports.take(), tmp_path / "hosts", tmp_path / "nsswitch.conf"
    hosts.write_text("127.0.0.2 db\n")
    switch.write_text("hosts: files\n")
    # Every process resolves names from that file alone, and asks no name server.
    mounts = 'mount --bind "$1" /etc/hosts && mount --bind "$2" /etc/nsswitch.conf && shift 2'
    private = ["unshare", "-rm", "sh", "-c", f'{mounts} && exec "$@"', "sh", hosts, switch]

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
