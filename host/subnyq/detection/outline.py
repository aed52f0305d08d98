"""What a picture needs of a recording, in memory that does not grow with it."""

import math

import numpy as np

from subnyq.detection.parts import Part
from subnyq.detection.short_time_energy import Levels
from subnyq.model.description import Description

STEPS = 3000  # across a plot, at most


class Outline:
    """Each channel's range, and the detector's level, in steps of one hop or more. A gap is NaN.

    `lowest` and `highest` are (steps, channels). The highest channel's `level_db` and the `time` are (steps,).
    """

    def __init__(self, about: Description, size: int, most_steps: int) -> None:
        hops = math.ceil(about.length / size)
        self._hops_a_step = hops // most_steps + 1
        self.time = (np.arange(0, hops, self._hops_a_step) + 0.5) * size / about.rate
        self.lowest = np.full((len(self.time), len(about.channels)), np.nan)
        self.highest = self.lowest.copy()
        self.level_db = np.full(len(self.time), np.nan)

    def add(self, part: Part, levels: Levels) -> None:
        """Takes in a part's own hops."""
        own = slice(*np.subtract(part.own, part.hops.start))
        steps, starts = np.unique(np.arange(*part.own) // self._hops_a_step, return_index=True)
        for outline, values, extreme in (
            (self.lowest, part.hops.lowest_estimate, np.fmin),
            (self.highest, part.hops.highest_estimate, np.fmax),
            (self.level_db, np.fmax.reduce(levels.window, axis=1), np.fmax),
        ):
            outline[steps] = extreme(outline[steps], extreme.reduceat(values[own], starts))
