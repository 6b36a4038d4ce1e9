"""What deploy/package makes works outside the checkout."""

import pytest

from harness import ROOT, STATIC_BATON, Client, run, wait_for


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(ROOT / "deploy/package", folder, env={"BATON_STATIC_BIN": str(STATIC_BATON)})
    return folder


def unpack_deb(dist, folder):
    run("dpkg-deb", "--extract", *dist.glob("*.deb"), folder)
    return folder / "usr"


def unpack_tarball(dist, folder):
    run("tar", "-xzf", *dist.glob("*.tar.gz"), "-C", folder, "--strip-components=1")
    return folder


@pytest.mark.parametrize("unpack", [unpack_deb, unpack_tarball])
def test_the_packaged_binary_runs_the_packaged_configs(lab, dist, tmp_path_factory, unpack):
    root = tmp_path_factory.mktemp("root")
    prefix = unpack(dist, root)
    ports = {"server": lab.ports.take(), "sentinel": lab.ports.take()}
    for kind in ports:
        unit = (prefix / f"lib/systemd/system/baton-{kind}.service").read_text()
        assert f"ExecStart=/usr/bin/baton {kind} /etc/baton/{kind}.conf " in unit
        config = root / f"etc/baton/{kind}.conf"
        text = config.read_text().replace(" 26379", f" {ports['sentinel']}")
        config.write_text(text.replace(" 6379", f" {ports['server']}"))
        lab.spawn(kind, prefix / "bin/baton", kind, config)

    def write():
        with Client(ports["server"]) as client:
            return client("SET", "k", "v")

    wait_for("the sentinel to make the node a primary", write)
