"""Turns the schedule into timed conversions in the board's ring."""

from array import array

import micropython
from micropython import const

from subnyq_fw.boards.base import RING_MASK
from subnyq_fw.schedule import Schedule

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.viper import ptr8, ptr32

_WORD = const(0x3FFFFFFF)
# The words of `_state`
_TIME = const(0)  # of the next grid point, in wrapping microseconds
_CARRY = const(1)  # and its fraction, over the rate
END = const(2)  # of the ring's entries


class Planner:
    """Plans conversions. Grid point k is due exactly floor(k / rate) after the first, so rounding does not add up."""

    def __init__(self, schedule: Schedule, ring: array, rate_millihertz: int) -> None:
        self._schedule = schedule
        self._ring = ring
        self._rate = rate_millihertz
        self.whole_us, self._fraction = divmod(1_000_000_000, rate_millihertz)
        self._state = array("I", (0, 0, 0))
        self._number = 0  # of the next period to be drawn
        self._point = 0  # the next to be planned, within its period

    def restart(self, period_number: int, point: int) -> None:
        """Goes to this point of this period of the schedule, at time 0 and at the start of the ring."""
        self._state[_TIME] = 0
        self._state[_CARRY] = 0
        self._state[END] = 0
        self._number = period_number
        self._point = point % self._schedule.period
        if self._point:
            self._fill()

    @micropython.viper
    def postpone(self, delay_us: int) -> object:
        """Moves the grid later, with all that has been planned since `restart`."""
        ring = ptr32(self._ring)
        state = ptr32(self._state)
        for i in range(state[END]):
            entry = ring[i]
            time = ((entry >> 2) + delay_us) & _WORD
            ring[i] = (time << 2) | (entry & 3)
        state[_TIME] = (state[_TIME] + delay_us) & _WORD

    def _fill(self) -> None:
        """Draws the schedule's next period."""
        self._schedule.fill(self._number)
        self._number = self._number + 1 if self._number < _WORD else 0

    def time(self) -> int:
        """Gives the time of the next grid point to be planned, in wrapping microseconds."""
        return self._state[_TIME]

    def plan(self, points: int, end: int) -> int:
        """Writes the next `points` grid points' conversions from ring index `end`. Returns the new end."""
        schedule = self._schedule
        self._state[END] = end
        while points:
            if self._point == 0:
                self._fill()
            count = min(points, schedule.period - self._point)
            self._write(schedule.masks, self._point, self._point + count)
            self._point = (self._point + count) % schedule.period
            points -= count
        return self._state[END]

    @micropython.viper
    def _write(self, source: object, point: int, stop: int) -> object:
        """Writes a ring entry for each channel that is kept from `point` to `stop`. `source` is a period's masks."""
        masks = ptr8(source)
        ring = ptr32(self._ring)
        state = ptr32(self._state)
        wrap = int(RING_MASK)
        whole = int(self.whole_us)
        fraction = int(self._fraction)
        rate = int(self._rate)
        time = state[_TIME]
        carry = state[_CARRY]
        end = state[END]
        while point < stop:
            mask = masks[point]
            entry = (time & _WORD) << 2
            while mask:
                if mask & 1:
                    ring[end] = entry
                    end = (end + 1) & wrap
                mask >>= 1
                entry += 1  # the next channel
            time += whole
            carry += fraction
            if carry >= rate:
                carry -= rate
                time += 1
            point += 1
        state[_TIME] = time & _WORD
        state[_CARRY] = carry
        state[END] = end
