"""An I2C bus on which each bit takes its time, with one device."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from subnyq.hil.emulator.processor import Processor

_IDLE = 0xFF  # that is read when nothing drives the line, which is pulled up
_BITS_A_BYTE = 9  # with the acknowledgement


class Peripheral(Protocol):
    def acknowledges(self, address: int) -> bool:
        """Takes the address that starts a transfer."""

    def take(self, byte: int) -> bool:
        """Takes a byte, and tells whether it acknowledges that."""

    def give(self) -> int:
        """Gives the next byte of a read."""


class Bus:
    """Times one of rp2040py's I2C controllers. `peripheral` is what is wired to it, if anything."""

    def __init__(self, mcu: Any, number: int, processor: Processor) -> None:
        self.peripheral: Peripheral | None = None
        self._mcu = mcu
        self._processor = processor
        self._controller = mcu.i2c[number]
        self._controller.on_start = lambda _: self._after(1, self._controller.complete_start)
        self._controller.on_stop = lambda: self._after(1, self._controller.complete_stop)
        self._controller.on_connect = self._on_connect
        self._controller.on_write_byte = self._on_write
        self._controller.on_read_byte = self._on_read
        self._complete: Callable[[], object] = lambda: None
        self._transferred = mcu.clock.create_alarm(lambda: self._complete())

    def _after(self, bits: int, complete: Callable[[], object]) -> None:
        """Completes a step once so many bits have passed. MicroPython polls meanwhile, which is slow to emulate."""
        cycles = self._controller.scl_low_period + self._controller.scl_high_period
        delay_ns = 1e9 * bits * cycles / self._mcu.clk_sys
        self._complete = complete
        self._transferred.schedule(delay_ns)
        self._processor.spin_until(self._mcu.clock.nanos + delay_ns)

    def _on_connect(self, address: int, _: object) -> None:
        is_there = bool(self.peripheral and self.peripheral.acknowledges(address))
        self._after(_BITS_A_BYTE, partial(self._controller.complete_connect, is_there))

    def _on_write(self, byte: int) -> None:
        is_taken = bool(self.peripheral and self.peripheral.take(byte))
        self._after(_BITS_A_BYTE, partial(self._controller.complete_write, is_taken))

    def _on_read(self, _: bool) -> None:
        byte = self.peripheral.give() if self.peripheral else _IDLE
        self._after(_BITS_A_BYTE, partial(self._controller.complete_read, byte))

    def reset(self) -> None:
        self._transferred.cancel()
