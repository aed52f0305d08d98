"""Runs the firmware's own source under CPython, where there is no MicroPython unix port.

A program, not a module: shim.py FIRMWARE_FOLDER SETTINGS PORT. It serves that loopback port, or any free one for 0,
prints its number, and ends when its standard input closes.
"""

import builtins
import gc
import operator
import select
import socket
import sys
import time
import types
from collections import deque
from typing import Any

from subnyq.support.processes import end_with_parent, parent_pipe


class SocketLink:
    """The firmware's `Link`, for one client at a time."""

    chunk = 4096

    def __init__(self, port: int) -> None:
        self._server = socket.create_server(("127.0.0.1", port))
        self._client: socket.socket | None = None
        self._received: deque[int] = deque()
        print(self._server.getsockname()[1], flush=True)

    def read(self) -> int:
        """Returns the next byte, or -1. It is buffered: a system call for each would delay a marker by milliseconds."""
        if not self._received:
            self._receive()
        return self._received.popleft() if self._received else -1

    def _receive(self) -> None:
        """Accepts any new client in place of the last, and buffers what the client has sent."""
        connecting, _, _ = select.select([self._server], [], [], 0)
        if connecting:
            self._client, _ = self._server.accept()
            self._client.setblocking(False)
            self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._client is None:
            return
        try:
            data = self._client.recv(self.chunk)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self._client = None
        self._received.extend(data)

    def write(self, buffer: bytearray, start: int, count: int) -> int:
        """Sends as many of the bytes as the client takes at once, and returns their count."""
        if self._client is None:
            return 0
        try:
            return self._client.send(buffer[start : start + count])
        except OSError:
            return 0

    def wait(self, milliseconds: int) -> None:
        """Sleeps until there is input, or for so long."""
        if not self._received:
            select.select([self._client or self._server], [], [], milliseconds / 1000)


def ptr16(buffer: Any) -> memoryview:
    """Views a buffer as 16-bit words, as the cast of that name does in MicroPython's viper code."""
    return memoryview(buffer).cast("B").cast("H")


def _imitate_micropython() -> None:
    """Adds to CPython what the firmware uses of MicroPython's own modules and built-in names."""

    def same(thing: object) -> object:
        return thing

    module = types.ModuleType("micropython")
    sys.modules["micropython"] = module
    vars(module).update(const=same, viper=same, native=same, kbd_intr=same)
    vars(builtins).update(ptr8=same, ptr16=ptr16, ptr32=same)
    vars(gc).update(mem_alloc=lambda: 0, mem_free=lambda: 1 << 21)
    vars(time).update(ticks_us=lambda: time.perf_counter_ns() // 1000, ticks_diff=operator.sub)


if __name__ == "__main__":
    end_with_parent(parent_pipe())
    _imitate_micropython()
    firmware_folder, settings_file, port = sys.argv[1:]
    sys.path.insert(0, firmware_folder)
    from subnyq_fw import commands
    from subnyq_fw.boards.virtual import Virtual

    commands.serve(Virtual(SocketLink(int(port)), settings_file))
