"""Reads a column that counts rows or packets, and so can show which rows were lost."""

from dataclasses import dataclass

import numpy as np

_CYCLES = (16, 32, 64, 128, 256)  # the lengths by which a counter is known without a name
_JUDGED_ROWS = 1000  # the first rows, which are enough to show what kind of numbers a column has
_MOST_REPEATED = 0.01  # of the rows, which may repeat the count before them
_STEPS_OF_ONE = 0.9  # the least share of steps of 1 that makes a column a counter
_STEPS_OF_ONE_IF_RISING = 0.05  # that share, for a column that never goes back
_LONGEST_USUAL_STEP = 8  # the median step of a column that is named as a counter
_MOST_BACKWARD = 0.1  # that column's share of steps that go back
_LEAST_SHARED_STEP = 1.05  # the mean step under which skips are too few to judge their evenness
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_WINDOW = 16  # the rows over which skips are added up
_MOST_EVEN_VARIANCE = 0.25  # of those sums, as a share of what random losses would have


@dataclass(frozen=True)
class Counter:
    """What a column of counts says of the rows' places."""

    positions: np.ndarray  # (rows,): each row's, if every skipped count is a lost row
    wraps_at: int = 0  # its length, if it has run through whole cycles and never been reset
    resets: int = 0

    @property
    def skips(self) -> bool:
        """Whether any count is missing."""
        return bool(self.positions[-1] >= len(self.positions))

    @property
    def is_shared(self) -> bool:
        """Whether it skips far more evenly than losses do, as when other kinds of packet take its numbers too."""
        mean_step = self.positions[-1] / (len(self.positions) - 1)
        if mean_step < _LEAST_SHARED_STEP or len(self.positions) < 3 * _WINDOW:
            return False
        spans = self.positions[_WINDOW:] - self.positions[:-_WINDOW]
        median_square = np.median((spans - _WINDOW * mean_step) ** 2)
        # Random losses give geometric steps, each with a variance of mean * (mean - 1).
        threshold = _MOST_EVEN_VARIANCE * _MEDIAN_SQUARE * _WINDOW * mean_step * (mean_step - 1)
        return bool(median_square < threshold)


def is_whole(values: np.ndarray) -> bool:
    """Tests whether a column is all finite, and starts with whole numbers only."""
    return bool(np.isfinite(values).all() and (values[:_JUDGED_ROWS] % 1 == 0).all())


def cycle_of(values: np.ndarray) -> int:
    """Returns the length of a counter that runs from 0 and starts again, or 0 for any other column."""
    first = values[:_JUDGED_ROWS]
    length = np.max(first, initial=0) + 1
    if length in _CYCLES and (np.diff(first) < 0).any():
        return int(length)
    return 0


def _look_like_counting(steps: np.ndarray, goes_back: np.ndarray, named: bool) -> bool:
    """Tests whether a column's steps, with its wraps undone, are those of a counter."""
    if np.mean(steps == 0) > _MOST_REPEATED:
        return False
    least_ones = _STEPS_OF_ONE if goes_back.any() else _STEPS_OF_ONE_IF_RISING
    if np.mean(steps == 1) >= least_ones:
        return True
    return bool(named and np.median(steps) <= _LONGEST_USUAL_STEP and goes_back.mean() < _MOST_BACKWARD)


def counter_of(values: np.ndarray, *, named: bool = False) -> Counter | None:
    """Reads a column as a counter, or returns None if it is not one. One that is `named` so needs less evidence."""
    if len(values) < 3 or not is_whole(values):
        return None
    steps = np.diff(values)
    lowest = values.min()
    goes_back = steps < 0
    if goes_back.any():
        steps %= values.max() - lowest + 1
    if not _look_like_counting(steps, goes_back, named):
        return None
    # A reset lands on the first count and says nothing of losses. One loss in a cycle's length looks the same.
    is_reset = goes_back & (steps != 1) & (values[1:] <= min(lowest + 1, 1))
    advances = np.where(is_reset | (steps == 0), 1, steps)
    positions = np.append(0, np.cumsum(advances)).astype(np.int64)
    wraps_at = 0 if is_reset.any() else cycle_of(values)
    return Counter(positions, wraps_at=wraps_at, resets=int(is_reset.sum()))
