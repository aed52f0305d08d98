"""The RP2040's and RP2350's USB console, written to at its full speed without blocking.

A poll shows one free byte, and writing more blocks for up to a second. So the FIFO is filled only when it is empty.
MicroPython moves each packet from that FIFO to the endpoint in its scheduler, so the link has to be polled for each.
"""

import micropython
from micropython import const

from subnyq_fw.boards.base import Link
from subnyq_fw.boards.rp2 import handler

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.viper import ptr32

_IN_CONTROL = const(0x50100090)  # the buffer of endpoint 2, which carries the console to the host
_AVAILABLE = const(0x400)
_FIFO = const(256)
_POLLS = const(7)  # more than a full FIFO needs
_PATIENCE_US = const(400)  # for the host to take a packet


class UsbLink(Link):
    """Watches the endpoint's own register, to learn when the host has taken each packet."""

    chunk = 4096

    def __init__(self, timer: int) -> None:
        super().__init__()
        self._control = _IN_CONTROL
        self._timer = timer
        # Binding a method allocates, so do it once.
        self._poll = self._writable.ipoll
        self._write = self._output.write

    @micropython.viper
    def drain(self) -> bool:
        """Sends what is in the FIFO. Returns False if the host is not taking it."""
        wait = handler.await_endpoint
        poll = self._poll
        control = self._control
        timer = self._timer
        for _ in range(_POLLS):
            if not wait(control, timer, _PATIENCE_US):
                break
            poll(0)
            if not ptr32(control)[0] & _AVAILABLE:
                return True
        return False

    @micropython.viper
    def write(self, buffer: object, start: int, count: int) -> int:
        size = count if self.may_block else _FIFO
        sent = 0
        while sent < count and self.drain():
            length = count - sent
            if length > size:
                length = size
            done = int(self._write(buffer, start + sent, length))  # type: ignore[call-overload]
            sent += done
            if done < size:
                break
        return sent
