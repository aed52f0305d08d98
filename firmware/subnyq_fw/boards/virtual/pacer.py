"""The virtual board's pacer, which follows the plan's words by the board's clock."""

from array import array

import micropython

from subnyq_fw.boards.base import advance, ticks_diff
from subnyq_fw.dma.pacer import MASK, OVERHEAD, Pacer
from subnyq_fw.dma.planner import SLOT, Planner
from subnyq_fw.schedule import Schedule

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from subnyq_fw.boards.virtual import Virtual
    from subnyq_fw.viper import ptr8, ptr16


class VirtualPacer(Pacer):
    """A simulated pacer. Its ADC reads every channel at the grid point itself, so it has no skew."""

    sample_us = 4.9  # as an RP2040 has it with its frames, so that it refuses about what a board would

    def __init__(self, board: "Virtual", channels: int) -> None:
        self._board = board
        self.inputs = list(range(channels))
        self._megahertz = board.clock_hz // 1_000_000
        self.plan = array("I", range(MASK + 1))
        self.results = array("H", range(MASK + 1))
        self._running = False

    def planner(self, schedule: Schedule, rate_millihertz: int) -> Planner:
        planner = Planner(self, schedule, rate_millihertz, self._board.clock_hz)
        self._slot = planner.state[SLOT]
        return planner

    def arm(self) -> None:
        self._time_us = 0  # of the last conversion
        self._cycles = 0  # and the cycles past that microsecond
        self._at = 0  # the index of the next word
        self._dry = False

    def start(self, origin_us: int) -> bool:
        self._running = ticks_diff(origin_us, self._board.ticks()) >= 0
        self._time_us = origin_us
        return self._running

    def done(self) -> int:
        return self._at

    def dry(self) -> bool:
        return self._dry

    @micropython.viper
    def pack(self, first: int, count: int, frame: object, at: int) -> int:
        results = ptr16(self.results)
        out = ptr8(frame)
        flags = 0
        for i in range(count):
            code = results[(first + i) & int(MASK)]
            flags |= code
            if i & 1:
                out[at - 1] = out[at - 1] | ((code << 4) & 0xF0)
                out[at] = (code >> 4) & 0xFF
                at += 1
            else:
                out[at] = code & 0xFF
                out[at + 1] = (code >> 8) & 15
                at += 2
        return flags >> 15

    def pack_flags(self, first: int, count: int, frame: "Any", at: int) -> None:
        for i in range(count):
            if not i & 7:
                frame[at + i // 8] = 0
            flag = self.results[(first + i) & MASK] >> 15
            frame[at + i // 8] |= flag << (i & 7)

    def halt(self) -> None:
        self._running = False

    @micropython.native
    def service(self, frame_us: int) -> None:
        """Makes the conversions that are due. Times here are in cycles from `_time_us`."""
        board = self._board
        megahertz = self._megahertz
        at = self._at
        cycles = self._cycles
        board.fast_step_us = frame_us
        elapsed = ticks_diff(board.ticks(), self._time_us) * megahertz
        while self._running and not self._dry:
            word = self.plan[at]
            self._dry = word == 0
            due = cycles + (word >> 4) + OVERHEAD
            if self._dry or due > elapsed:
                break
            channel = word & 15
            nearest_us = (due - channel * self._slot + megahertz // 2) // megahertz
            entry = board.convert(advance(self._time_us, nearest_us), channel)
            self.results[at] = entry & 0x8FFF  # the code and the error flag
            at = (at + 1) & MASK
            cycles = due
        self._at = at
        self._time_us = advance(self._time_us, cycles // megahertz)
        self._cycles = cycles % megahertz
