"""The computer at the other end of the emulated chip's USB console. rp2040py's own takes every packet at once."""

from typing import Any

_DATA_IN = 0x90  # the offset of the buffer control word of the console's IN endpoint
_AVAILABLE = 0x400  # its bit for the first buffer. That for the second is 16 places higher.
PACKET_NS = 110e3  # for 64 bytes: a Pico 2 was measured at 586 KiB/s (MicroPython pull request 17960)
_RETRY_NS = 1e6
_DRIVER_BYTES = 4096  # that the computer holds unread before it takes no more
_FIFO_BYTES = 256
_SOF_RD = 0x48  # the offset of the controller's register that has the number of the last start-of-frame packet
_FRAME_NS = 1e6


class Console:
    """The USB host. The chip's output collects in `received`. Once that is full, the chip has to wait."""

    def __init__(self, mcu: Any, cdc: Any) -> None:
        self._mcu = mcu
        self._fifo = cdc.tx_fifo
        self.received = bytearray()
        self.connected = False
        cdc.on_serial_data = self.received.extend
        cdc.on_device_connected = self._on_connected
        # Three of rp2040py's handlers are wrapped, and are called from here when a real host would act.
        usb = mcu.usb_ctrl
        self._deliver = usb.on_endpoint_read
        self._reset = usb.on_reset
        self._transfer = usb.dpram_updated
        usb.on_endpoint_read = self._on_read
        usb.on_reset = self._on_reset
        usb.dpram_updated = self._on_buffer
        # While the cable is out, there is no start of frame and no enumeration.
        self._enumerate = usb.on_usb_enabled
        self._read_register = usb.read_uint32
        usb.on_usb_enabled = self._on_enabled
        usb.read_uint32 = self._on_register
        self._is_plugged = True
        self._awaits_enumeration = False
        self._frame_number = 0
        self._packet = mcu.clock.create_alarm(self._take_packet)
        self._waiting_read: tuple[int, int] | None = None  # its endpoint and size
        self._stalled_until_ns = 0.0

    def plug(self, is_in: bool) -> None:
        """Puts the cable in, or pulls it out. The chip keeps its power, as with a battery."""
        self._is_plugged = is_in
        if self._awaits_enumeration:
            self._on_enabled()

    def _on_enabled(self) -> None:
        self._awaits_enumeration = not self._is_plugged
        if self._is_plugged:
            self._enumerate()

    def _on_register(self, offset: int) -> int:
        if offset != _SOF_RD:
            return int(self._read_register(offset))
        if self._is_plugged and self.connected:
            self._frame_number = int(self._mcu.clock.nanos / _FRAME_NS) & 0x7FF
        return self._frame_number

    def _on_connected(self) -> None:
        self.connected = True

    def _on_reset(self) -> None:
        self.connected = False
        self._awaits_enumeration = False
        self._waiting_read = None
        self._packet.cancel()
        self._reset()

    def _on_buffer(self, offset: int, value: int) -> None:
        """Delays each transfer of the console's output by the time that its packets take."""
        if offset == _DATA_IN and value & _AVAILABLE:
            packets = 2 if (value >> 16) & _AVAILABLE else 1
            self._packet.schedule(PACKET_NS * packets)
        else:
            self._transfer(offset, value)

    def _take_packet(self) -> None:
        """Completes a transfer, or tries again later if the computer is stalled or full."""
        is_stalled = self._mcu.clock.nanos < self._stalled_until_ns or not self._is_plugged
        if is_stalled or len(self.received) > _DRIVER_BYTES:
            self._packet.schedule(_RETRY_NS)
        else:
            self._transfer(_DATA_IN, int.from_bytes(self._mcu.usb_dpram[_DATA_IN : _DATA_IN + 4], "little"))

    def _on_read(self, endpoint: int, size: int) -> None:
        """Holds a read back until there is data, as a real host does. rp2040py's would send empty packets for ever."""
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
        is_open = self.connected and self._is_plugged
        return _FIFO_BYTES if is_open and self._fifo.item_count < _FIFO_BYTES else 0

    def send(self, data: bytes) -> None:
        """Queues bytes for the chip, and completes a read that was waiting for them."""
        for byte in data:
            self._fifo.push(byte)
        if self._waiting_read and self._fifo.item_count:
            endpoint, size = self._waiting_read
            self._waiting_read = None
            self._deliver(endpoint, size)
