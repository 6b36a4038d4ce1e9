"""A primary that says only what a test tells it to. Replicas wait until it accepts them."""

from __future__ import annotations

import contextlib
import socket
from typing import Self

from .client import LOOPBACK
from .waiting import PATIENCE

HISTORY = "ab" * 20
END_MARK = b"cd" * 20


class FakePrimary:
    def __init__(self, port: int) -> None:
        self.port = port
        self._listener = socket.create_server((LOOPBACK, port))
        self._listener.settimeout(PATIENCE)
        self._links: list[FakeLink] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._listener.close()
        for link in self._links:
            link.close()

    def accept(self) -> FakeLink:
        self._links.append(FakeLink(self._listener.accept()[0]))
        return self._links[-1]

    def accept_psync(self) -> tuple[FakeLink, list[str]]:
        """Shakes hands as Redis does. Returns the arguments of PSYNC, which is not answered yet."""
        link = self.accept()
        while (request := link.read_request())[0] != "PSYNC":
            is_known = request[1] != "baton"
            link.send(b"+OK\r\n" if is_known else b"-ERR Unrecognized REPLCONF option: baton\r\n")
        return link, request[1:]


class FakeLink:
    def __init__(self, sock: socket.socket) -> None:
        sock.settimeout(PATIENCE)
        self._socket = sock
        self._input = sock.makefile("rb")

    def send(self, data: bytes) -> None:
        """The replica may hang up before it has read all."""
        with contextlib.suppress(ConnectionError):
            self._socket.sendall(data)

    def send_snapshot(self, rdb: bytes, offset: int = 0, diskless: bool = False) -> None:
        self.send(full_resync(offset) + (with_marks if diskless else with_length)(rdb))

    def read_request(self) -> list[str]:
        header = self._input.readline()
        assert header.startswith(b"*"), f"the replica sent {header!r}"
        return [self._read_word() for _ in range(int(header[1:]))]

    def wait_acknowledged(self, offset: int) -> None:
        while (request := self.read_request())[:3] != ["REPLCONF", "ACK", str(offset)]:
            assert int(request[2]) < offset

    def finish(self) -> None:
        """Ends the stream after all that was sent, and waits for the replica to hang up."""
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)
        self.wait_closed()

    def wait_closed(self) -> None:
        with contextlib.suppress(ConnectionError):
            self._input.read()

    def close(self) -> None:
        self._input.close()
        self._socket.close()

    def _read_word(self) -> str:
        return self._input.read(int(self._input.readline()[1:]) + 2)[:-2].decode()


def full_resync(offset: int = 0) -> bytes:
    return f"+FULLRESYNC {HISTORY} {offset}\r\n".encode()


def with_length(rdb: bytes) -> bytes:
    return b"$%d\r\n%s" % (len(rdb), rdb)


def with_marks(rdb: bytes, closing: bytes = END_MARK) -> bytes:
    """As a diskless primary frames a snapshot."""
    return b"$EOF:%s\r\n%s%s" % (END_MARK, rdb, closing)
