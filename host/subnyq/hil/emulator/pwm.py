"""The PWM, and an RC low-pass filter on one of its pins, whose voltage is integrated exactly from edge to edge.

It stands in for rp2040py's PWM, which asks the DMA for words without end instead of once at each wrap, and needs
three events for each period. Only free-running slices with trailing-edge modulation are modelled.
"""

import math
from collections.abc import Callable
from typing import Any

from subnyq.hil.emulator.processor import CYCLE_NS

_CSR, _DIV, _CTR, _CC, _TOP = range(5)  # a slice's registers: control, divider, counter, compare and wrap
_SLICES = 8
_SLICE_BYTES = 20
_FIRST_DREQ = 24  # the DMA request of slice 0
_PWM_FUNCTION = 4  # of a GPIO pin


class Slice:
    """One counter of the PWM, with two outputs. A new compare value takes effect when the counter next wraps."""

    def __init__(self) -> None:
        self.registers = [0, 16, 0, 0, 0xFFFF]
        self.began_ns = 0.0  # of the period in progress
        self.latched = 0  # the compare register, as it was then

    @property
    def enabled(self) -> bool:
        return bool(self.registers[_CSR] & 1)

    @property
    def count_ns(self) -> float:
        """The time of one count."""
        sixteenths = self.registers[_DIV]
        if sixteenths < 16:  # a whole part of 0 stands for 256
            sixteenths += 4096
        return CYCLE_NS * sixteenths / 16

    @property
    def period_ns(self) -> float:
        return self.count_ns * (self.registers[_TOP] + 1)

    def high_ns(self, side: int) -> float:
        """Returns how long output A (`side` 0) or B (1) is high in this period."""
        compare = (self.latched >> (16 * side)) & 0xFFFF
        return min(self.count_ns * compare, self.period_ns)


class Pwm:
    """A peripheral for rp2040py's bus, with the filter on `pin`."""

    # rp2040py's pins ask for these two.
    gpio_direction = 0xFFFFFFFF
    gpio_value = 0

    def __init__(self, mcu: Any, pin: int, time_constant_s: float) -> None:
        self._mcu = mcu
        self._pin = pin
        self._tau_ns = time_constant_s * 1e9
        self._level = 0.0  # the filter's output, as a share of the supply
        self._level_ns = 0.0  # the time of that level
        self._wraps = [mcu.clock.create_alarm(self._wrap_handler(number)) for number in range(_SLICES)]
        self.reset()

    def reset(self) -> None:
        self._slices = [Slice() for _ in range(_SLICES)]
        for wrap in self._wraps:
            wrap.cancel()

    def gpio_on_input(self, pin: int) -> None:
        """Ignores a pin's input, since no slice is modelled as counting edges."""

    def _wrap_handler(self, number: int) -> Callable[[], None]:
        """Returns what runs at each wrap of a slice: one transfer on each DMA channel that the slice paces."""

        def wrap() -> None:
            self._wraps[number].schedule(self._slices[number].period_ns)
            for channel in self._mcu.dma.channels:
                if channel.treq == _FIRST_DREQ + number and channel.active:
                    channel.transfer()

        return wrap

    def _settle(self, target: float, until_ns: float) -> None:
        """Lets the filter's output decay towards `target` until that time."""
        if until_ns > self._level_ns:
            self._level += (self._level - target) * math.expm1((self._level_ns - until_ns) / self._tau_ns)
            self._level_ns = until_ns

    def level(self) -> float:
        """Advances the filter to the present, and returns its output as a share of the supply."""
        now = self._mcu.clock.nanos
        counter = self._slices[self._pin // 2 % _SLICES]
        side = self._pin % 2
        if not counter.enabled or self._mcu.gpio[self._pin].function_select != _PWM_FUNCTION:
            self._level_ns = now  # nothing drives the resistor
            return self._level
        period = counter.period_ns
        if now >= counter.began_ns + period:
            self._settle(1, counter.began_ns + counter.high_ns(side))
            self._settle(0, counter.began_ns + period)
            counter.latched = counter.registers[_CC]
            whole_periods = (now - counter.began_ns) // period
            counter.began_ns += whole_periods * period
            # Whole periods at one duty cycle draw the level at each wrap towards that of the steady ripple.
            steady = math.expm1(counter.high_ns(side) / self._tau_ns) / math.expm1(period / self._tau_ns)
            self._settle(steady, counter.began_ns)
        self._settle(1, min(now, counter.began_ns + counter.high_ns(side)))
        self._settle(0, now)
        return self._level

    def read_uint32(self, offset: int) -> int:
        number, within = divmod(offset, _SLICE_BYTES)
        return self._slices[number].registers[within // 4] if number < _SLICES else 0

    def write_uint32_atomic(self, offset: int, value: int, alias: int) -> None:
        """Writes a register. The address's `alias`, from 0 to 3, makes that a plain write, an XOR, a set or a clear."""
        number, within = divmod(offset, _SLICE_BYTES)
        if number >= _SLICES:
            return
        self.level()  # the filter has run under the old settings until now
        counter = self._slices[number]
        was_enabled = counter.enabled
        old = counter.registers[within // 4]
        counter.registers[within // 4] = (value, old ^ value, old | value, old & ~value)[alias]
        if not counter.enabled:
            self._wraps[number].cancel()
        elif not was_enabled:
            elapsed_ns = counter.registers[_CTR] * counter.count_ns
            counter.began_ns = self._mcu.clock.nanos - elapsed_ns
            counter.latched = counter.registers[_CC]
            if any(channel.treq == _FIRST_DREQ + number for channel in self._mcu.dma.channels):
                self._wraps[number].schedule(counter.period_ns - elapsed_ns)
