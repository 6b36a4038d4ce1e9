"""A loopback TCP proxy whose links can be cut, or held without either end noticing."""

from __future__ import annotations

import contextlib
import socket
import threading

from .client import LOOPBACK


class Proxy:
    """Forwards `port` to `target`, which may be changed for later connections."""

    def __init__(self, port: int, target: int) -> None:
        self.port = port
        self.target = target
        self.bytes_to_clients = 0
        self._changed = threading.Condition()
        self._is_cut = False
        self._hold_at: int | None = None
        self._sockets: list[socket.socket] = []
        self._listener = socket.create_server((LOOPBACK, port))
        threading.Thread(target=self._accept, daemon=True).start()

    @property
    def holding(self) -> bool:
        return self._hold_at is not None and self.bytes_to_clients >= self._hold_at

    def cut(self) -> None:
        """Closes every link, and each new one at once, until `heal`."""
        with self._changed:
            self._is_cut = True
            while self._sockets:
                _shut_down(self._sockets.pop())
            self._changed.notify_all()

    def hold(self, after_bytes: int = 0) -> None:
        """Stops both directions silently, once that many more bytes have gone to clients."""
        with self._changed:
            self._hold_at = self.bytes_to_clients + after_bytes

    def heal(self) -> None:
        """Ends a cut or a hold. What was held on a link that is still open is delivered."""
        with self._changed:
            self._is_cut = False
            self._hold_at = None
            self._changed.notify_all()

    def close(self) -> None:
        self.cut()
        _shut_down(self._listener)
        self._listener.close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._link, args=(client,), daemon=True).start()

    def _link(self, client: socket.socket) -> None:
        with contextlib.suppress(OSError), client, socket.socket() as server:
            if self._is_cut:
                return
            server.connect((LOOPBACK, self.target))
            with self._changed:
                if self._is_cut:
                    return
                self._sockets += [client, server]
            requests = threading.Thread(target=self._pump, args=(client, server), daemon=True)
            requests.start()
            self._pump(server, client, to_client=True)
            requests.join()

    def _pump(self, source: socket.socket, sink: socket.socket, to_client: bool = False) -> None:
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(1 << 16):
                while data:
                    count = self._admit(source, len(data), to_client)
                    sink.sendall(data[:count])
                    data = data[count:]
        with contextlib.suppress(OSError):
            self._admit(source, 0, to_client)  # a hold hides the end of a link too
        _shut_down(source)
        _shut_down(sink)

    def _admit(self, source: socket.socket, count: int, to_client: bool) -> int:
        """Waits out a hold, and says how many of `count` bytes may pass now."""
        with self._changed:
            self._changed.wait_for(lambda: not self.holding or source not in self._sockets)
            if source not in self._sockets:
                raise ConnectionAbortedError
            if to_client:
                if self._hold_at is not None:
                    count = min(count, self._hold_at - self.bytes_to_clients)
                self.bytes_to_clients += count
            return count


def _shut_down(sock: socket.socket) -> None:
    with contextlib.suppress(OSError):
        sock.shutdown(socket.SHUT_RDWR)
