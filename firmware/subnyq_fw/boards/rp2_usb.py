"""The RP2040's and RP2350's USB console, written to at its full speed without blocking.

A poll shows one free byte, and writing more blocks for up to a second. So the FIFO is filled only when it is empty.
MicroPython moves each packet from that FIFO to the endpoint in its scheduler, so the link has to be polled for each.
"""

import micropython
from micropython import const

from subnyq_fw.boards import rp2_handler
from subnyq_fw.boards.base import Link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.viper import ptr32

_IN_CONTROL = const(0x50100090)  # the buffer of endpoint 2, which carries the console to the host
_AVAILABLE = const(0x400)
_FIFO = const(256)
_POLLS = const(7)  # more than a full FIFO needs
_PATIENCE_US = const(400)  # for the host to take a packet


@micropython.viper
def _is_sending() -> bool:
    return bool(ptr32(_IN_CONTROL)[0] & _AVAILABLE)


class UsbLink(Link):
    chunk = 2048

    def __init__(self, timer: int) -> None:
        super().__init__()
        self._control, self._timer = _IN_CONTROL, timer

    def drain(self) -> bool:
        """Sends what is in the FIFO. False if the host is not taking it."""
        for _ in range(_POLLS):
            if not rp2_handler.await_endpoint(self._control, self._timer, _PATIENCE_US):
                break
            for _ in self._writable.ipoll(0):
                if not _is_sending():
                    return True
        return False

    def write(self, buffer: bytearray, start: int, count: int) -> int:
        sent = 0
        while sent < count and self.drain():
            size = self._output.write(buffer, start + sent, min(count - sent, _FIFO))  # type: ignore[call-overload]
            if not size:
                break
            sent += size
        return sent
