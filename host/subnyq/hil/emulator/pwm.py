"""The PWM, and an RC low-pass filter on one of its pins, whose voltage is integrated exactly from edge to edge.

It stands in for rp2040py's PWM, which asks the DMA for words without end instead of once at each wrap, and needs
three events for each period. Only free-running slices with trailing-edge modulation are modelled.
"""

import math
from collections.abc import Callable
from typing import Any

from subnyq.hil.emulator.processor import CYCLE_NS

_CSR, _DIV, _CTR, _CC, _TOP = range(5)
_SLICES, _SLICE_BYTES, _FIRST_DREQ, _PWM_FUNCTION = 8, 20, 24, 4


class Slice:
    """As on the chip, a new compare value takes effect when the counter next wraps."""

    def __init__(self) -> None:
        self.words = [0, 16, 0, 0, 0xFFFF]
        self.began_ns, self.latched = 0.0, 0  # of the period in progress

    @property
    def enabled(self) -> bool:
        return bool(self.words[_CSR] & 1)

    @property
    def count_ns(self) -> float:
        return CYCLE_NS * (self.words[_DIV] if self.words[_DIV] >= 16 else self.words[_DIV] + 4096) / 16

    @property
    def period_ns(self) -> float:
        return self.count_ns * (self.words[_TOP] + 1)

    def high_ns(self, side: int) -> float:
        return min(self.count_ns * (self.latched >> 16 * side & 0xFFFF), self.period_ns)


class Pwm:
    """A peripheral for rp2040py's bus, with the filter on `pin`."""

    gpio_direction, gpio_value = 0xFFFFFFFF, 0  # which rp2040py's pins ask for

    def __init__(self, mcu: Any, pin: int, time_constant_s: float) -> None:
        self._mcu, self._pin, self._tau_ns = mcu, pin, time_constant_s * 1e9
        self._level, self._level_ns = 0.0, 0.0
        self._wraps = [mcu.clock.create_alarm(self._wrapper(number)) for number in range(_SLICES)]
        self.reset()

    def reset(self) -> None:
        self._slices = [Slice() for _ in range(_SLICES)]
        for wrap in self._wraps:
            wrap.cancel()

    def gpio_on_input(self, pin: int) -> None:
        pass

    def _wrapper(self, number: int) -> Callable[[], None]:
        def wrap() -> None:
            self._wraps[number].schedule(self._slices[number].period_ns)
            for channel in self._mcu.dma.channels:
                if channel.treq == _FIRST_DREQ + number and channel.active:
                    channel.transfer()

        return wrap

    def _settle(self, target: float, until_ns: float) -> None:
        if until_ns > self._level_ns:
            self._level += (self._level - target) * math.expm1((self._level_ns - until_ns) / self._tau_ns)
            self._level_ns = until_ns

    def level(self) -> float:
        """The filter's output now, as a share of the supply."""
        now, own, side = self._mcu.clock.nanos, self._slices[self._pin // 2 % _SLICES], self._pin % 2
        if not own.enabled or self._mcu.gpio[self._pin].function_select != _PWM_FUNCTION:
            self._level_ns = now  # nothing drives the resistor
            return self._level
        period, tau = own.period_ns, self._tau_ns
        if now >= own.began_ns + period:
            self._settle(1, own.began_ns + own.high_ns(side))
            self._settle(0, own.began_ns + period)
            own.latched, whole = own.words[_CC], (now - own.began_ns) // period
            own.began_ns += whole * period
            # Whole periods at one duty cycle draw the level at each wrap towards that of the steady ripple.
            self._settle(math.expm1(own.high_ns(side) / tau) / math.expm1(period / tau), own.began_ns)
        self._settle(1, min(now, own.began_ns + own.high_ns(side)))
        self._settle(0, now)
        return self._level

    def read_uint32(self, offset: int) -> int:
        number, within = divmod(offset, _SLICE_BYTES)
        return self._slices[number].words[within // 4] if number < _SLICES else 0

    def write_uint32_atomic(self, offset: int, value: int, alias: int) -> None:
        number, within = divmod(offset, _SLICE_BYTES)
        if number >= _SLICES:
            return
        self.level()
        own, old = self._slices[number], self.read_uint32(offset)
        was_enabled, own.words[within // 4] = own.enabled, (value, old ^ value, old | value, old & ~value)[alias]
        if not own.enabled:
            self._wraps[number].cancel()
        elif not was_enabled:
            own.began_ns, own.latched = self._mcu.clock.nanos - own.words[_CTR] * own.count_ns, own.words[_CC]
            if any(channel.treq == _FIRST_DREQ + number for channel in self._mcu.dma.channels):
                self._wraps[number].schedule(own.period_ns - own.words[_CTR] * own.count_ns)
