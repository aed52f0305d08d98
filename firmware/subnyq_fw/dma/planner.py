"""Turns the schedule into a pacer's words."""

from array import array

import micropython
from micropython import const

from subnyq_fw.boards.base import SLOT_NS, advance
from subnyq_fw.dma.pacer import MASK, OVERHEAD, Pacer
from subnyq_fw.schedule import Schedule

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.viper import ptr8, ptr32

# The words of `state`. `boards/rp2/kernels.py` works on the same ones.
END = const(0)  # of the plan
_AHEAD = const(1)  # cycles from the last conversion to the start of the period, plus BIAS
_CARRY = const(2)  # the fraction of a cycle of that start, over the rate
NUMBER = const(3)  # of the period
_WHOLE = const(4)  # cycles in a period
_FRACTION = const(5)  # and the remainder, over the rate
_RATE = const(6)  # in millihertz
_POINT = const(7)  # cycles in a grid point
_POINT_FRACTION = const(8)  # in 32768ths
SLOT = const(9)  # cycles from one channel's conversion to the next's
_SINCE = const(10)  # points from the last that the schedule drew to the start of the period
BIAS = const(0x8000000)  # so that no word is negative


class Planner:
    """Plans the delays between conversions, in cycles of the processor.

    Period p starts floor(p * period * clock / rate) cycles after the first, so rounding does not add up.
    """

    visits_points = True  # so its cost grows with the grid rate, whatever the ratio

    def __init__(self, pacer: Pacer, schedule: Schedule, rate_millihertz: int, clock_hz: int) -> None:
        self.schedule = schedule
        self._plan = pacer.plan
        self._inputs = bytes(pacer.inputs)
        state = array("I", [0] * 32)
        self.state = state
        state[_WHOLE], state[_FRACTION] = divmod(schedule.period * clock_hz * 1000, rate_millihertz)
        state[_POINT], state[_POINT_FRACTION] = divmod((clock_hz * 1000 << 15) // rate_millihertz, 32768)
        state[_RATE] = rate_millihertz
        state[SLOT] = SLOT_NS * clock_hz // 1_000_000_000

    def restart(self, number: int, lead_cycles: int) -> None:
        """Starts the plan afresh at period `number`, which is to begin `lead_cycles` after the pacer does.

        The period before is planned and dropped, for the spacing across the two.
        """
        state = self.state
        state[NUMBER] = advance(number, -1)
        state[_AHEAD] = BIAS
        self.plan(self.schedule.period)
        state[END] = 0
        state[_AHEAD] = BIAS + lead_cycles
        state[_CARRY] = 0

    def plan(self, points: int) -> None:
        """Plans the next `points`, which are whole periods unless they are the run's last."""
        schedule = self.schedule
        state = self.state
        while points > 0:
            schedule.fill(state[NUMBER])
            self._write(schedule.masks, min(points, schedule.period), schedule.spacing)
            state[NUMBER] = advance(state[NUMBER], 1)
            points -= schedule.period

    @micropython.viper
    def _write(self, source: object, stop: int, spacing: int) -> object:
        """Plans the first `stop` points of the period whose masks are `source`.

        A point that comes too soon after one that was drawn is left out. Only a random schedule has such points.
        """
        masks = ptr8(source)
        plan = ptr32(self._plan)
        inputs = ptr8(self._inputs)
        state = ptr32(self.state)
        end = state[END]
        last = BIAS - state[_AHEAD]  # the last conversion's time, in cycles from the period's start
        drawn = 0 - state[_SINCE]  # the last point that was drawn, from the same start
        for point in range(stop):
            mask = masks[point]
            if mask:
                time = point * state[_POINT] + ((point * state[_POINT_FRACTION]) >> 15)
                channel = 0
                while mask and point - drawn >= spacing:
                    if mask & 1:
                        plan[(end + 1) & int(MASK)] = 0  # the stop comes first
                        plan[end] = ((time - last - int(OVERHEAD)) << 4) | inputs[channel]
                        end = (end + 1) & int(MASK)
                        last = time
                    mask >>= 1
                    channel += 1
                    time += state[SLOT]
                drawn = point
        carry = state[_CARRY] + state[_FRACTION]
        if carry >= state[_RATE]:
            carry -= state[_RATE]
            last -= 1
        state[END] = end
        state[_AHEAD] = BIAS + state[_WHOLE] - last
        state[_CARRY] = carry
        state[_SINCE] = stop - drawn
