"""Any port with `machine.ADC` and `machine.Timer`. It measures what it can hold, and says so."""

import sys
import time

import micropython
from machine import Timer
from micropython import const

from subnyq_fw.boards.base import DONE, LATEST, PLANNED, RING_MASK, Link, advance, ticks_diff
from subnyq_fw.boards.pins import PinBoard

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from subnyq_fw.viper import ptr32

_TICKS_A_POINT = const(4)  # the timer is not in step with the grid, so this bounds the lateness
_WORD = const(0x3FFFFFFF)
_DECISION_US = const(250)  # `viper_rule.py` on the emulated RP2040, with room to spare
_TRIALS = const(32)  # conversions that are timed
_SOFT_HZ = const(250)  # a scheduled callback waits while a frame is planned and packed, for up to 2 ms
_UART_FIFO = const(96)  # of 128
_UART_BYTE_US = const(88)


class PacedLink(Link):
    """Writes no faster than a UART at 115200 baud, since such a console always polls as writable, and then blocks."""

    _empty_us = 0  # when the UART's FIFO will be empty

    def write(self, buffer: bytearray, start: int, count: int) -> int:
        now = time.ticks_us() & _WORD  # type: ignore[operator]
        queued = ticks_diff(self._empty_us, now)  # microseconds
        if not 0 <= queued <= _UART_FIFO * _UART_BYTE_US:
            queued = 0
        room = _UART_FIFO - queued // _UART_BYTE_US - 1
        sent = 0
        if room >= min(count, 32):
            sent = Link.write(self, buffer, start, min(count, room))
        self._empty_us = advance(now, queued + sent * _UART_BYTE_US)
        return sent


class Generic(PinBoard):
    """Converts from a periodic timer's callback, which looks for what is due several times in each grid point."""

    name = "generic"
    link_bytes = 9000  # which leaves the paced link room to catch up

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        try:
            self._timer = Timer(-1)
        except ValueError:  # this port has hardware timers only
            self._timer = Timer(0)
        self._handler: Any = self._tick  # binding allocates, so do it once
        self._timer_hz = 1000
        self._hard = True  # whether the port has hard timers
        self._ticks = 0
        # An ESP32's codes are neither linear nor of a 3.3 V scale, but it can give calibrated microvolts.
        self._calibrated = sys.platform == "esp32"
        if self._calibrated:
            self.span = (186, 3041)  # 150 to 2450 mV
        self._measure()

    def connect(self, pins: list[int], marker_pin: int | None, rate_hz: float) -> None:
        super().connect(pins, marker_pin, rate_hz)
        self._timer_hz = max(int(_TICKS_A_POINT * rate_hz), 1000)

    def _measure(self) -> None:
        """Times the timer and the handler. The ADC is timed on the first pin that has one."""
        self._run_timer(1000)
        self._timer.deinit()
        # A conversion that is planned but never due makes the handler do its usual work.
        self.ring[0] = advance(self.ticks(), 1_000_000) << 2
        self.cursors[PLANNED] = 1
        alone = self._spin()
        self._run_timer(1000)
        tick_us = max(1000 * (1 - self._spin() / alone), 5)
        self._timer.deinit()
        self.cursors[PLANNED] = 0
        self.highest_hz = self._fastest_timer() / 2 if self._hard else _SOFT_HZ
        for pin in range(64):
            try:
                self.connect([pin], None, 1)
                break
            except ValueError:
                pass
        began = time.ticks_us()
        if self.inputs:
            for _ in range(_TRIALS):
                self.convert(0, 0)
        self.conversion_us = 2 * max(time.ticks_diff(time.ticks_us(), began) / _TRIALS, 5)
        self.slowness = max(tick_us / 20, 1)
        # Doubled, because the main loop and the port's own work must fit in between.
        self.point_us = 2 * _TICKS_A_POINT * tick_us
        self.sample_us = 2 * self.conversion_us
        self.decision_us = _DECISION_US * self.slowness

    def _count(self, _timer: object) -> None:
        self._ticks += 1

    def _fastest_timer(self) -> float:
        """Finds the timer's highest frequency, in Hz. Most ports round its period up to a millisecond."""
        self._ticks = 0
        self._timer.init(mode=Timer.PERIODIC, freq=4000, callback=self._count, hard=True)
        self._spin()
        self._timer.deinit()
        return 1e6 if self._ticks > 50 else 1000

    def _spin(self) -> int:
        """Counts the turns of a loop that fit in 20 ms."""
        began = time.ticks_us()
        turns = 0
        while time.ticks_diff(time.ticks_us(), began) < 20_000:
            turns += 1
        return turns

    def _run_timer(self, frequency_hz: int) -> None:
        """Starts the handler at this frequency, as a hard interrupt if the port has those."""
        try:
            self._timer.init(mode=Timer.PERIODIC, freq=frequency_hz, callback=self._handler, hard=True)
        except (TypeError, ValueError):  # this port has no hard timers
            self._hard = False
            self._timer.init(mode=Timer.PERIODIC, freq=frequency_hz, callback=self._handler)

    def start(self) -> int:
        first_us = super().start()
        self._run_timer(self._timer_hz)
        return first_us

    def stop(self) -> None:
        super().stop()
        self._timer.deinit()

    @micropython.viper
    def convert(self, due_us: int, channel: int) -> int:
        late = (int(self.ticks()) - due_us) & _WORD
        if late > int(LATEST):
            late = int(LATEST)
        if self._calibrated:  # 4096 codes in 3.3 V
            code = (int(self.inputs[channel].read_uv()) * 325) >> 18  # type: ignore[attr-defined]
        else:
            code = int(self.inputs[channel].read_u16()) >> 4
        if code > 4095:
            code = 4095
        return (late << 16) | (channel << 12) | code

    @micropython.viper
    def _tick(self, _timer: object) -> object:
        """Makes the conversions that are due. This is the timer's handler."""
        if self.rule:
            self.rule.walk(self.ticks())
        cursors = ptr32(self.cursors)
        ring = ptr32(self.ring)
        at = cursors[int(DONE)]
        while at != cursors[int(PLANNED)]:
            due_us = (ring[at] >> 2) & _WORD
            if ((int(self.ticks()) - due_us) & _WORD) > _WORD >> 1:  # not due yet
                break
            ring[at] = int(self.convert(due_us, ring[at] & 3))
            at = (at + 1) & int(RING_MASK)
            cursors[int(DONE)] = at
