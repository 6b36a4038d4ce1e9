"""A process that speaks RESP on a port: a data node or a sentinel, Baton's or Redis's."""

from __future__ import annotations

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from .client import LOOPBACK, Client, ReplyError
from .process import Process
from .proxy import Proxy
from .waiting import PATIENCE, wait_for


class Server(Process):
    """Calling it runs one command on a new connection; `client()` gives a lasting one.

    `lines` is its configuration. It may be changed, and is written out at every start.
    """

    def __init__(
        self,
        name: str,
        program: Sequence[object],
        folder: Path,
        port: int,
        lines: Sequence[str],
        args: Sequence[object] = (),
        password: str | None = None,
        env: Mapping[str, str] | None = None,
    ) -> None:
        self.config_path = folder.with_name(f"{folder.name}.conf")
        super().__init__(name, [*program, self.config_path, *args], folder, env)
        self.port = port
        self.lines = list(lines)
        self.password = password
        self._clients: list[Client] = []

    def __repr__(self) -> str:
        return f"{self.name} ({self.address})"

    def __call__(self, *args: object) -> Any:
        with self.connect() as client:
            return client(*args)

    @property
    def address(self) -> str:
        return f"{LOOPBACK}:{self.port}"

    def connect(self, protocol: int = 2, timeout: float = PATIENCE) -> Client:
        """A connection that the caller closes."""
        return Client(self.port, protocol=protocol, password=self.password, timeout=timeout)

    def client(self, protocol: int = 2, timeout: float = PATIENCE) -> Client:
        """A connection that is closed when the test ends."""
        self._clients.append(self.connect(protocol, timeout))
        return self._clients[-1]

    def blocked_client(self, *command: object) -> Client:
        """A lasting connection, once it is blocked in `command`."""

        def blocked() -> int:
            return int(self.info("clients")["blocked_clients"])

        before, client = blocked(), self.client()
        client.send(*command)
        wait_for(f"{command} to block", lambda: blocked() > before)
        return client

    def info(self, *sections: str) -> dict[str, str]:
        with self.connect() as client:
            return client.info(*sections)

    def digest(self) -> str:
        digest: str = self("DEBUG", "DIGEST")
        return digest

    def spawn(self) -> None:
        own = [f"port {self.port}", f"bind {LOOPBACK}", f'dir "{self.folder}"']
        self.config_path.write_text("\n".join([*own, *self.lines, ""]))
        super().spawn()

    def start(self) -> None:
        """Starts the process, and waits until it answers and has loaded its data."""
        self.spawn()
        self.wait_ready()

    def start_from(self, rdb: bytes) -> Self:
        """Starts with `rdb` as its snapshot file."""
        (self.folder / "dump.rdb").write_bytes(rdb)
        self.start()
        return self

    def saved_rdb(self) -> bytes:
        return (self.folder / "dump.rdb").read_bytes()

    def wait_ready(self) -> None:
        def answers() -> bool:
            assert self.running, f"{self} exited with {self.child.returncode}:\n{self.log()}"
            with Client(self.port) as client:
                reply = client.reply("PING")
            return not (isinstance(reply, ReplyError) and reply.code == "LOADING")

        wait_for(f"{self} to answer", answers)

    def restart(self) -> None:
        """SIGKILL if it is running, then a start with the same port and folder."""
        self.kill()
        self.start()

    def wipe(self) -> None:
        """SIGKILL if it is running, then empties the folder, as a lost disk would."""
        self.kill()
        shutil.rmtree(self.folder)
        self.folder.mkdir()

    def is_primary(self) -> bool:
        return self.info("replication")["role"] == "master"

    def follows(self, primary: Server | Proxy) -> bool:
        """Whether this node has a working replication link to `primary`."""
        info = self.info("replication")
        return info.get("master_port") == str(primary.port) and info["master_link_status"] == "up"

    def wait_caught_up(self, primary: Server) -> None:
        """Waits until this replica has all that `primary` has now, directly or down a chain."""
        goal = int(primary.info("replication")["master_repl_offset"])

        def caught_up() -> bool:
            own = self.info("replication")
            return (
                own.get("master_link_status") == "up"
                and own["master_replid"] == primary.info("replication")["master_replid"]
                and int(own["master_repl_offset"]) >= goal
            )

        wait_for(f"{self} to catch up with {primary}", caught_up)

    def close(self) -> None:
        self.kill()
        while self._clients:
            self._clients.pop().close()


class Sentinel(Server):
    def primary_port(self, group: str) -> int | None:
        address = self("SENTINEL", "GET-MASTER-ADDR-BY-NAME", group)
        return int(address[1]) if address else None

    def entries(self, *subcommand: object) -> list[dict[str, str]]:
        """The reply to `SENTINEL MASTERS`, `REPLICAS` or `SENTINELS`, as dictionaries."""
        with self.connect(protocol=3) as client:
            reply = client("SENTINEL", *subcommand)
        return [{key.decode(): value.decode() for key, value in each.items()} for each in reply]
