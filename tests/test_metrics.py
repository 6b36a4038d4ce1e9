"""The Prometheus endpoint of nodes and sentinels."""

import http.client
import re

from harness import PATIENCE, ROOT, Client, Group, wait_for

SAMPLE = re.compile(r'(baton_\w+)(\{\w+="(?:[^"\\]|\\.)*"(?:,\w+="(?:[^"\\]|\\.)*")*\})? (\S+)')


def get(port, path="/metrics"):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
    try:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def scrape(port):
    """The samples, once the page is found to be in Prometheus's format."""
    status, page = get(port)
    assert status == 200
    samples, families = {}, []
    for line in page.splitlines():
        if line.startswith("# TYPE"):
            families.append(line.split()[2])
        elif not line.startswith("# HELP"):
            name, labels, value = SAMPLE.fullmatch(line).groups("")
            assert name == families[-1] and name + labels not in samples
            samples[name + labels] = float(value)
    assert len(set(families)) == len(families)
    return samples


def test_a_node_reports_its_work_even_while_a_script_holds_the_engine(lab):
    port = lab.ports.take()
    client = lab.node(f"metrics-port {port}", "busy-reply-threshold 0").client()
    client.pipeline([("SET", "a", 1), ("SET", "b", 1), ("GET", "c"), ("AUTH", "a", "b")])
    wait_for("a fresh sample", lambda: scrape(port).get("baton_keys") == 2)
    samples = scrape(port)
    assert samples['baton_commands_total{command="set"}'] == 2
    assert samples['baton_access_denied_total{reason="auth"}'] == 1
    assert samples["baton_keyspace_misses_total"] == samples["baton_primary"] == 1

    client.send("EVAL", "while true do end", 0)
    wait_for("a busy engine", lambda: scrape(port)["baton_engine_busy_seconds"] > 0.2)
    assert scrape(port)["baton_keys"] == 2


def test_the_port_serves_nothing_else(lab):
    port = lab.ports.take()
    node = lab.node(f"metrics-port {port}")
    assert get(port, "/")[0] == 404
    with Client(port) as silent, Client(port) as endless:
        endless.send_bytes(b"SET k v\r\n" * 1000)
        assert endless.read_until_closed() == b""
        assert get(port, "/metrics?x=1")[0] == 200
        assert not silent.has_input() or silent.read_until_closed() == b""
    assert node("DBSIZE") == 0


def test_a_failover_shows_and_the_alerts_and_the_manual_name_real_metrics(lab):
    ports = [lab.ports.take() for _ in range(2)]
    first = lab.node("sentinel-managed yes", f"metrics-port {ports[0]}")
    second = lab.node("sentinel-managed yes", f"replicaof 127.0.0.1 {first.port}")
    sentinel = lab.sentinel(
        f"sentinel monitor main 127.0.0.1 {first.port} 1", f"metrics-port {ports[1]}"
    )
    group = Group("main", [first, second], [sentinel])
    group.wait_settled()
    before = scrape(ports[1])
    assert before['baton_group_has_primary{group="main"}'] == before["baton_sentinel_leader"] == 1
    assert before[f'baton_node_in_sync{{group="main",node="{second.address}"}}'] == 1

    assert group.cli("failover").returncode == 0
    assert group.wait_settled() is second
    of_node, of_sentinel = map(scrape, ports)
    assert (of_node["baton_primary"], of_node["baton_replication_link_up"]) == (0, 1)
    assert (
        of_sentinel['baton_group_epoch{group="main"}'] > before['baton_group_epoch{group="main"}']
    )
    assert 'baton_group_last_failover_duration_seconds{group="main"}' in of_sentinel

    served = set(re.findall(r"# TYPE (\w+)", get(ports[0])[1] + get(ports[1])[1]))
    assert set(re.findall(r"baton_\w+", (ROOT / "deploy/alerts.yml").read_text())) <= served
    assert set(re.findall(r"`(baton_\w+)", (ROOT / "docs/metrics.md").read_text())) == served
