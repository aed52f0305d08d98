"""A cable between the host and any board, which can damage what passes through it, and be pulled out."""

import select
import socket
import time
from collections.abc import Callable
from typing import Self

import serial

from subnyq.board import transport
from subnyq.support.errors import SubnyqError
from subnyq.support.processes import in_thread

_POLL_S = 0.005
_REOPEN_S = 0.05
_READ_BYTES = 4096
Damage = Callable[[bytes], bytes]


def every(size: int, edit: Callable[[bytes], bytes]) -> Damage:
    """Returns a damage that applies `edit` to the rest of a piece, from each multiple of `size` bytes in the stream."""
    seen = 0

    def damage(data: bytes) -> bytes:
        nonlocal seen
        first = size if seen == 0 else -seen % size  # the stream's very first byte is spared
        seen += len(data)
        for index in reversed(range(first, len(data), size)):
            data = data[:index] + edit(data[index:])
        return data

    return damage


def _is_readable(connection: socket.socket) -> bool:
    readable, _, _ = select.select([connection], [], [], 0)
    return bool(readable)


class Cable:
    """Holds the board's port. Open `port` in its place. `damage` rewrites each piece that is bound for the host.

    A board that drops its end, as some do at a reset, is lost to the host too, until its port opens again.
    """

    def __init__(self, board_port: str, damage: Damage = lambda data: data) -> None:
        self.damage = damage
        self._board_port = board_port
        self._board = self._open_board()
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = f"socket://127.0.0.1:{self._server.getsockname()[1]}"
        self._plugged = True
        self._open = True
        self._host: socket.socket | None = None
        self._carrying = in_thread(self._carry)

    def _open_board(self) -> serial.Serial:
        board = transport.open_port(self._board_port)
        board.timeout = _POLL_S
        return board

    def _drop_host(self) -> None:
        if self._host is not None:
            self._host.close()
        self._host = None

    def _carry(self) -> None:
        """Passes bytes both ways until the cable is closed. It runs in a thread of its own."""
        while self._open:
            try:
                self._exchange()
            except OSError:  # of the board's port
                self._drop_host()
                self._await_board()

    def _await_board(self) -> None:
        """Opens the board's port again, as soon as it is back."""
        transport.close_port(self._board)
        while self._open:
            try:
                self._board = self._open_board()
            except SubnyqError:
                time.sleep(_REOPEN_S)
            else:
                return

    def _accept_host(self) -> None:
        """Takes a new connection in the place of the old one."""
        self._drop_host()
        self._host, _ = self._server.accept()
        self._host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._host.settimeout(5)

    def _exchange(self) -> None:
        """Passes on what each end has sent."""
        data = self._board.read(_READ_BYTES)
        if _is_readable(self._server):
            self._accept_host()
        if not self._plugged or self._host is None:
            self._drop_host()
            return
        try:
            if data:
                self._host.sendall(self.damage(data))
            if not _is_readable(self._host):
                return
            command = self._host.recv(_READ_BYTES)
        except OSError:  # of the host's connection
            self._drop_host()
            return
        if command:
            self._board.write(command)
        else:  # the host has closed its end
            self._drop_host()

    def send(self, data: bytes) -> None:
        """Sends bytes to the board, as if the host had."""
        self._board.write(data)

    def pull(self) -> None:
        """Cuts the host off. The board keeps its power, as one on a supply of its own would."""
        self._plugged = False

    def plug(self) -> None:
        """Lets the host connect again."""
        self._plugged = True

    def close(self) -> None:
        self._open = False
        self._carrying.result()
        self._drop_host()
        self._server.close()
        transport.close_port(self._board)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
