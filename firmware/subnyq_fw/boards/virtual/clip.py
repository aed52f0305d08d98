"""The virtual board's PWM pin, and a simulated RC filter that has no ripple."""

import math

from subnyq_fw.boards.base import Board
from subnyq_fw.clip import Clip


class FilteredClip(Clip):
    """Drives a first-order low-pass filter with each level of the clip in turn."""

    def __init__(self, board: Board, numbers: list[int], time_constant_us: float) -> None:
        super().__init__(*numbers)
        self._board = board
        self._tau_us = time_constant_us
        self._step_us = (self.wrap + 1) * self.divider / 16 * 1e6 / board.clock_hz
        self._steps = 0  # levels that have begun
        self._level = 0.5  # the filter's output when the last one began, where 1 is full scale
        self._drive = 0.5  # its input since then

    def start(self) -> int:
        return self._board.ticks()

    def _after(self, elapsed_us: float) -> float:
        """Gives the filter's output at this time after the last level began."""
        return self._drive + (self._level - self._drive) * math.exp(-elapsed_us / self._tau_us)

    def code(self, grid_us: float) -> int:
        """Gives the ADC's code for the filter's output at a time from the grid's start, which must not go back."""
        clip_us = grid_us + self.lead_us
        while (self._steps + 1) * self._step_us <= clip_us:
            at = 2 * self._steps % len(self.levels)
            self._level = self._after(self._step_us)
            compare = self.levels[at] | (self.levels[at + 1] << 8)
            self._drive = compare / (self.top + 1)
            self._steps += 1
        output = self._after(clip_us - self._steps * self._step_us)
        return min(round(4096 * output), 4095)
