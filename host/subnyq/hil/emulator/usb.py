"""The computer at the other end of the emulated chip's USB console. rp2040py's own takes every packet at once."""

from typing import Any

_DATA_IN, _AVAILABLE = 0x90, 0x400  # the buffer control of the console's endpoint, and its bit
PACKET_NS = 110e3  # for 64 bytes: a Pico 2 was measured at 586 KiB/s (MicroPython pull request 17960)
_RETRY_NS, _DRIVER_BYTES, _FIFO_BYTES = 1e6, 4096, 256


class Console:
    """The chip's output collects in `received`. Once that is full, the chip has to wait."""

    def __init__(self, mcu: Any, cdc: Any) -> None:
        self._mcu, self._fifo, usb = mcu, cdc.tx_fifo, mcu.usb_ctrl
        self.received, self.connected = bytearray(), False
        cdc.on_serial_data, cdc.on_device_connected = self.received.extend, self._on_connected
        self._deliver, usb.on_endpoint_read = usb.on_endpoint_read, self._on_read
        self._forget, usb.on_reset = usb.on_reset, self._on_reset
        self._transfer, usb.dpram_updated = usb.dpram_updated, self._on_buffer
        self._packet = mcu.clock.create_alarm(self._take_packet)
        self._waiting_read: tuple[int, int] | None = None
        self._stalled_until_ns = 0.0

    def _on_connected(self) -> None:
        self.connected = True

    def _on_reset(self) -> None:
        self.connected, self._waiting_read = False, None
        self._packet.cancel()
        self._forget()

    def _on_buffer(self, offset: int, value: int) -> None:
        if offset == _DATA_IN and value & _AVAILABLE:
            self._packet.schedule(PACKET_NS * (2 if value >> 16 & _AVAILABLE else 1))
        else:
            self._transfer(offset, value)

    def _take_packet(self) -> None:
        if self._mcu.clock.nanos < self._stalled_until_ns or len(self.received) > _DRIVER_BYTES:
            self._packet.schedule(_RETRY_NS)
        else:
            self._transfer(_DATA_IN, int.from_bytes(self._mcu.usb_dpram[_DATA_IN : _DATA_IN + 4], "little"))

    def _on_read(self, endpoint: int, size: int) -> None:
        """A real host with nothing to say stays silent. rp2040py's would send empty packets without pause."""
        if endpoint == 0 or self._fifo.item_count:
            self._deliver(endpoint, size)
        else:
            self._waiting_read = endpoint, size

    def stall(self, seconds: float) -> None:
        """Reads nothing for this much of the chip's time."""
        self._stalled_until_ns = self._mcu.clock.nanos + seconds * 1e9

    @property
    def room(self) -> int:
        """The bytes that `send` can take now."""
        return _FIFO_BYTES if self.connected and self._fifo.item_count < _FIFO_BYTES else 0

    def send(self, data: bytes) -> None:
        for byte in data:
            self._fifo.push(byte)
        if self._waiting_read and self._fifo.item_count:
            waiting, self._waiting_read = self._waiting_read, None
            self._deliver(*waiting)
