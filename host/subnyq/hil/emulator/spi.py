"""An SPI bus on which each byte takes its time, with one device whose chip select is a GPIO pin."""

from typing import Any, Protocol

from subnyq.hil.emulator.processor import Processor

_IDLE = 0xFF  # that is read when nothing drives the line, which is pulled up
_CLK_PERI_CTRL = 0x48  # the offset of the register that chooses the controllers' clock
_PLL_USB = 2
_SSPCR0 = 0x00
_FED_BY_DMA = 7  # bytes that wait in the transmit FIFO, which a program that takes each answer first never has


class Peripheral(Protocol):
    def exchange(self, byte: int, hz: float) -> int:
        """Takes a byte from the bus, at that clock rate, and gives the byte that it sends meanwhile."""

    def deselect(self) -> None:
        """Notes that its chip select has risen."""


class Bus:
    """Times one of rp2040py's SPI controllers. `peripheral` is what is wired to it, if anything."""

    def __init__(self, mcu: Any, number: int, select_pin: int, processor: Processor | None = None) -> None:
        """With the `processor`, the polls by which it waits for a transfer by DMA are not emulated, which is faster."""
        from rp2040py.gpio_pin import GPIOPinState

        self.peripheral: Peripheral | None = None
        self._mcu = mcu
        self._processor = processor
        self._controller = mcu.spi[number]
        self._controller.on_transmit = self._on_transmit
        self._answer = _IDLE
        self._transferred = mcu.clock.create_alarm(lambda: self._controller.complete_transmit(self._answer))
        self._low = GPIOPinState.LOW
        self._is_selected = False
        mcu.gpio[select_pin].add_listener(self._on_select)

    def _on_select(self, level: object, _: object) -> None:
        self._is_selected = level == self._low
        if self.peripheral and not self._is_selected:
            self.peripheral.deselect()

    def _on_transmit(self, byte: int) -> None:
        is_on_usb_clock = self._mcu.clocks.read_uint32(_CLK_PERI_CTRL) >> 5 & 7 == _PLL_USB
        self._mcu.clk_peri = 48e6 if is_on_usb_clock else self._mcu.clk_sys  # which rp2040py leaves at the second
        hz = self._controller.clock_frequency
        self._answer = _IDLE
        if self.peripheral and self._is_selected:
            self._answer = self.peripheral.exchange(byte, hz)
        self._transferred.schedule(8e9 / hz)
        if self._processor and self._controller.tx_fifo.item_count >= _FED_BY_DMA:
            self._processor.spin_until(self._mcu.clock.nanos + 8e9 / hz)

    def mode(self) -> int:
        """Gives the controller's SPI mode, from 0 to 3. rp2040py's own figure has 2 and 3 the other way round."""
        control = self._controller.read_uint32(_SSPCR0)
        polarity = control >> 6 & 1
        phase = control >> 7 & 1
        return int(2 * polarity + phase)

    def reset(self) -> None:
        self._transferred.cancel()
