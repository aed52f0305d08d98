"""The RP2040: a hardware alarm wakes the processor for each scheduled point, and for no other.

`machine.Timer` needs tens of microseconds to reach Python and jitters by several, so the handler
in `rp2_handler.py` goes straight into the vector table, above USB in priority.
"""

import machine
from machine import mem32
from micropython import const
from uctypes import addressof

from subnyq_fw.boards import rp2_handler
from subnyq_fw.boards.base import RING_MASK, Link, advance, ticks_diff
from subnyq_fw.boards.pins import PinBoard

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from subnyq_fw.rule import Rule

_ADC = const(0x4004C000)
_TIMER = const(0x40054000)  # alarm 0 and its interrupt 0; the SDK and MicroPython use alarms 3 and 2
_TIMER_INTE = const(0x40054038)
_SET = const(0x2000)
_CLEAR = const(0x3000)
_NVIC_ENABLE = const(0xE000E100)
_NVIC_DISABLE = const(0xE000E180)
_NVIC_PENDING = const(0xE000E200)
_NVIC_PRIORITY = const(0xE000E400)
_VECTOR_TABLE = const(0xE000ED08)
_START_ONE = const(0b101)  # with the ADC enabled
_NAP_US = const(8000)  # the longest that a command or a finished frame waits
_STALLED_NAP_US = const(1000)
_FIRST_ADC_PIN = const(26)


class Rp2040(PinBoard):
    name = "rp2040"
    default_pins = (26, 27, 28, 29)

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self.slowness = 125e6 / machine.freq()
        self.point_us, self.sample_us, self.conversion_us = 1.3 * self.slowness, 2 + 9 * self.slowness, 3.5
        self.decision_us = 5 * self.slowness
        self._handler: Any = rp2_handler
        self._context = self.cursors
        self._vector = mem32[_VECTOR_TABLE] + 4 * 16
        self._displaced: int | None = None

    def connect(self, pins: list[int], marker_pin: int | None, rate_hz: float) -> None:
        super().connect(pins, marker_pin, rate_hz)
        # The handler's context follows the two cursors; rp2_handler.py lists the order.
        context = [addressof(self.ring), RING_MASK, _TIMER, _ADC]
        for at, word in enumerate(context + [(pin - _FIRST_ADC_PIN) << 12 | _START_ONE for pin in pins]):
            self.cursors[2 + at] = word

    def follow(self, rule: "Rule | None") -> None:
        super().follow(rule)
        self._handler, self._context = rp2_handler, self.cursors
        if rule is not None:
            from subnyq_fw.boards import rp2_rule

            self._handler, self._context = rp2_rule, rule.words
            rp2_rule.prepare(rule, addressof(self.ring), _TIMER, _ADC, self.cursors[6:10])

    def start(self, first_us: int) -> None:
        super().start(first_us)
        self._displaced = mem32[self._vector]
        mem32[self._vector] = self._handler.install(self._context)
        mem32[_NVIC_PRIORITY] &= ~0xFF
        mem32[_TIMER_INTE + _SET] = 1
        mem32[_NVIC_ENABLE] = 1

    def wake(self) -> None:
        mem32[_NVIC_PENDING] = 1

    def idle(self, stalled: bool) -> None:
        """`time.sleep_ms` sets its alarm again after every interrupt, which costs more than the conversions."""
        until = advance(self.ticks(), _STALLED_NAP_US if stalled else _NAP_US)
        self._handler.nap(self._context, until)
        self.link.wait(max(ticks_diff(until, self.ticks()), 0) // 1000)

    def stop(self) -> None:
        super().stop()
        if self._displaced is not None:
            mem32[_NVIC_DISABLE] = 1
            mem32[_TIMER_INTE + _CLEAR] = 1
            mem32[self._vector] = self._displaced
            self._displaced = None
