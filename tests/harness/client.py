"""A RESP2 and RESP3 client that never retries and keeps the reply types apart.

    simple string  str          bulk string  bytes       integer  int
    array          list         null         None        `*-1`    NULL_ARRAY
    map            dict         set          Set         push     Push
    double         float        boolean      bool        verbatim Verbatim
    big number     BigNumber    error        ReplyError
"""

from __future__ import annotations

import select
import socket
from collections.abc import Iterable, Sequence
from typing import Any

LOOPBACK = "127.0.0.1"


class ReplyError(Exception):
    """An error reply. Two are equal if their texts are."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ReplyError) and str(self) == str(other)

    def __hash__(self) -> int:
        return hash(str(self))

    @property
    def code(self) -> str:
        """The first word, such as `ERR` or `READONLY`."""
        return str(self).partition(" ")[0]


class Set(list[Any]):
    """A RESP3 set, in the order of the wire."""


class Push(list[Any]):
    """A RESP3 push message."""


class Verbatim(bytes):
    """A RESP3 verbatim string, without its format prefix."""


class BigNumber(int):
    """A RESP3 big number."""


class _NullArray:
    def __repr__(self) -> str:
        return "NULL_ARRAY"

    def __bool__(self) -> bool:
        return False


NULL_ARRAY = _NullArray()


def encode(*args: object) -> bytes:
    """One command as a RESP array of bulk strings."""
    parts = [arg if isinstance(arg, bytes) else str(arg).encode() for arg in args]
    return b"*%d\r\n" % len(parts) + b"".join(b"$%d\r\n%s\r\n" % (len(p), p) for p in parts)


class Client:
    """One connection. Calling it sends a command and returns the reply, or raises ReplyError."""

    def __init__(
        self,
        port: int,
        *,
        host: str = LOOPBACK,
        protocol: int = 2,
        password: str | None = None,
        timeout: float = 60.0,
    ) -> None:
        self.sock = socket.create_connection((host, port), timeout)
        self.sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._buffer = bytearray()
        try:
            if password is not None:
                self("AUTH", password)
            if protocol != 2:
                self("HELLO", protocol)
        except (OSError, ReplyError):
            self.close()
            raise

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __call__(self, *args: object) -> Any:
        reply = self.reply(*args)
        if isinstance(reply, ReplyError):
            raise reply
        return reply

    def reply(self, *args: object) -> Any:
        """Like calling, but an error is returned as a value."""
        self.send(*args)
        return self.read()

    def pipeline(self, commands: Iterable[Sequence[object]]) -> list[Any]:
        """Sends all the commands at once, and returns their replies with errors as values."""
        encoded = [encode(*command) for command in commands]
        self.send_bytes(b"".join(encoded))
        return [self.read() for _ in encoded]

    def info(self, *sections: str) -> dict[str, str]:
        lines = self("INFO", *sections).decode(errors="replace").splitlines()
        return dict(line.split(":", 1) for line in lines if ":" in line)

    def send(self, *args: object) -> None:
        self.send_bytes(encode(*args))

    def send_bytes(self, data: bytes) -> None:
        self.sock.sendall(data)

    def has_input(self, within: float = 0.0) -> bool:
        """Whether a reply, or the end of the connection, arrives in that many seconds."""
        poller = select.poll()
        poller.register(self.sock, select.POLLIN)
        return bool(self._buffer or poller.poll(within * 1000))

    def read_pending(self) -> list[Any]:
        """Every message and reply that comes before the answer to a PING sent now."""
        self.send("PING", "end")
        found = []
        while (reply := self.read()) not in (b"end", [b"pong", b"end"]):
            found.append(reply)
        return found

    def read_until_closed(self) -> bytes:
        """Everything that the server still sends. Times out unless it closes the connection."""
        try:
            while True:
                self._fill()
        except ConnectionError:
            return self.read_bytes(len(self._buffer))

    def read_bytes(self, count: int) -> bytes:
        while len(self._buffer) < count:
            self._fill()
        data = bytes(self._buffer[:count])
        del self._buffer[:count]
        return data

    def read_line(self) -> bytes:
        while (end := self._buffer.find(b"\r\n")) < 0:
            self._fill()
        return self.read_bytes(end + 2)[:-2]

    def read(self) -> Any:
        """The next reply or push message, with an error as a value."""
        line = self.read_line()
        kind, rest = line[:1], line[1:]
        match kind:
            case b"+":
                return rest.decode(errors="surrogateescape")
            case b"-":
                return ReplyError(rest.decode(errors="surrogateescape"))
            case b":":
                return int(rest)
            case b"$":
                return None if rest == b"-1" else self._read_blob(rest)
            case b"*":
                return NULL_ARRAY if rest == b"-1" else self._read_items(rest)
            case b"_":
                return None
            case b",":
                return float(rest)
            case b"#":
                return {b"t": True, b"f": False}[rest]
            case b"(":
                return BigNumber(rest)
            case b"=":
                return Verbatim(self._read_blob(rest)[len(b"txt:") :])
            case b"~":
                return Set(self._read_items(rest))
            case b">":
                return Push(self._read_items(rest))
            case b"%":
                return {self.read(): self.read() for _ in range(int(rest))}
            case b"|":
                self._read_items(b"%d" % (2 * int(rest)))
                return self.read()
        raise ValueError(f"not a RESP reply: {line!r}")

    def close(self) -> None:
        self.sock.close()

    def _read_items(self, count: bytes) -> list[Any]:
        return [self.read() for _ in range(int(count))]

    def _read_blob(self, length: bytes) -> bytes:
        data = self.read_bytes(int(length) + 2)
        if not data.endswith(b"\r\n"):
            raise ValueError(f"a string of {int(length)} bytes does not end in CRLF")
        return data[:-2]

    def _fill(self) -> None:
        data = self.sock.recv(1 << 16)
        if not data:
            raise ConnectionError("the server closed the connection")
        self._buffer += data
