"""Certificates, and clients and servers that speak nothing but TLS."""

from __future__ import annotations

import ssl
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from .client import Client
from .lab import NODE_DEFAULTS, Lab
from .process import BATON, ROOT, run
from .server import Sentinel, Server
from .waiting import PATIENCE, wait_for


class Certificates:
    """An authority, and a certificate from it for 127.0.0.1. `folder` must not exist yet."""

    def __init__(self, folder: Path) -> None:
        run(ROOT / "deploy/make-certificates", folder)
        self.folder = folder
        self.ca, self.cert, self.key = (folder / it for it in ("ca.crt", "baton.crt", "baton.key"))
        self.lines = [
            f"tls-ca-cert-file {self.ca}",
            f"tls-cert-file {self.cert}",
            f"tls-key-file {self.key}",
        ]
        self.env = {
            "BATON_CACERT": str(self.ca),
            "BATON_CERT": str(self.cert),
            "BATON_KEY": str(self.key),
        }

    def context(self, shown: Certificates | None) -> ssl.SSLContext:
        """For a client that believes this authority, and shows that certificate."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(self.ca)
        if shown:
            context.load_cert_chain(shown.cert, shown.key)
        return context


class TlsClient(Client):
    def __init__(
        self,
        port: int,
        context: ssl.SSLContext,
        password: str | None = None,
        timeout: float = PATIENCE,
    ) -> None:
        super().__init__(port, timeout=timeout)
        self.sock = context.wrap_socket(self.sock, server_hostname="127.0.0.1")
        if password is not None:
            self("AUTH", password)


class TlsNode(Server):
    """Its `port` is its `tls-port`."""

    command = "server"
    defaults: Sequence[str] = NODE_DEFAULTS
    context: ssl.SSLContext

    def connect(self, protocol: int = 2, timeout: float = PATIENCE) -> Client:
        client = TlsClient(self.port, self.context, self.password, timeout)
        if protocol != 2:
            client("HELLO", protocol)
        return client

    def wait_ready(self) -> None:
        def answers() -> bool:
            assert self.running, f"{self} exited with {self.child.returncode}:\n{self.log()}"
            return self.info().get("loading") != "1"

        wait_for(f"{self} to answer", answers)


class TlsSentinel(TlsNode, Sentinel):
    command = "sentinel"
    defaults = ()


S = TypeVar("S", bound=TlsNode)


def start_secure(
    lab: Lab,
    kind: type[S],
    certificates: Certificates,
    lines: Sequence[str] = (),
    *,
    port: int | None = None,
    password: str | None = None,
    program: Sequence[object] = (),
) -> S:
    """Starts a process with no plain port, which uses TLS towards others too."""
    name, port = f"tls-{kind.command}-{len(lab.processes)}", port or lab.ports.take()
    own = ["port 0", f"tls-port {port}", "tls-replication yes", *certificates.lines]
    own += [*kind.defaults, *lines]
    program = program or [BATON, kind.command]
    server = kind(name, program, lab.folder / name, port, own, password=password)
    server.context = certificates.context(certificates)
    lab.processes.append(server)
    server.start()
    return server
