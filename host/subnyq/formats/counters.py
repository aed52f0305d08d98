"""Reads a column that counts rows or packets, and so can show which rows were lost."""

from dataclasses import dataclass

import numpy as np

_CYCLES = (16, 32, 64, 128, 256)  # the lengths by which a counter is known without a name
_MOST_REPEATED = 0.01  # of the rows, which may repeat the count before them
_STEPS_OF_ONE, _STEPS_OF_ONE_IF_RISING = 0.9, 0.05  # the least share of steps that make a column a counter
_LONGEST_USUAL_STEP, _MOST_BACKWARD = 8, 0.1  # a named counter's median step, and its share of steps that go back
_LEAST_SHARED_STEP = 1.05  # the mean step under which skips are too few to judge their evenness
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_WINDOW, _EVEN = 16, 0.25  # rows; and the most variance of their skips, as a share of what random losses would have


@dataclass(frozen=True)
class Counter:
    positions: np.ndarray  # each row's, if every skipped count is a lost row
    wraps_at: int = 0  # its length, if it has run through whole cycles and never been reset
    resets: int = 0

    @property
    def skips(self) -> bool:
        return bool(self.positions[-1] >= len(self.positions))

    @property
    def is_shared(self) -> bool:
        """Whether it skips far more evenly than losses do, as when other kinds of packet take its numbers too."""
        mean = self.positions[-1] / (len(self.positions) - 1)
        if mean < _LEAST_SHARED_STEP or len(self.positions) < 3 * _WINDOW:
            return False
        spans = self.positions[_WINDOW:] - self.positions[:-_WINDOW]
        return bool(np.median((spans - _WINDOW * mean) ** 2) < _EVEN * _MEDIAN_SQUARE * _WINDOW * mean * (mean - 1))


def is_whole(values: np.ndarray) -> bool:
    return not (np.isnan(values).any() or np.isinf(values).any() or (values[:1000] % 1 != 0).any())


def cycle_of(values: np.ndarray) -> int:
    """The length of a counter that runs from 0 and starts again, or 0."""
    length = np.max(values[:1000], initial=0) + 1
    return int(length) if length in _CYCLES and (np.diff(values[:1000]) < 0).any() else 0


def counter_of(values: np.ndarray, *, named: bool = False) -> Counter | None:
    """None if the column does not count rows. One that is `named` as a counter needs less evidence."""
    if len(values) < 3 or not is_whole(values):
        return None
    steps, low = np.diff(values), values.min()
    if (back := steps < 0).any():
        steps %= values.max() - low + 1
    # A reset lands on the first count and says nothing of losses. One loss in a cycle's length looks the same.
    resets = back & (steps != 1) & (values[1:] <= min(low + 1, 1))
    repeats, single = steps == 0, np.mean(steps == 1)
    enough = single >= _STEPS_OF_ONE or (not back.any() and single >= _STEPS_OF_ONE_IF_RISING)
    enough |= named and np.median(steps) <= _LONGEST_USUAL_STEP and back.mean() < _MOST_BACKWARD
    if repeats.mean() > _MOST_REPEATED or not enough:
        return None
    positions = np.append(0, np.cumsum(np.where(resets | repeats, 1, steps))).astype(np.int64)
    return Counter(positions, 0 if resets.any() else cycle_of(values), int(resets.sum()))
