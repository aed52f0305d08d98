"""Finds where a channel was dead: far flatter, all at once, than it ever is elsewhere.

A signal that fades into silence passes through every level on its way, and the rests between events come again and
again. A dead sensor does neither. Flatness is judged by the range of each block of successive samples.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from subnyq.model.description import Sampling
from subnyq.model.holes import joined, runs

_MIN_BLOCK_SAMPLES = 16
_MAX_BLOCKS = 1 << 14  # about; longer recordings have longer blocks
_MIN_DEAD_BLOCKS = 3
_MIN_DEAD_S = 0.1  # unless that is more than the next share of the recording
_MIN_DEAD_SHARE = 0.02
_FLOOR_QUANTILE = 0.05  # the live signal's quietest range is the one under which it spends this share of its time
_WAITING_SHARE = 0.75  # flatness from the start, for more of the recording than this, is the wait for an event
_FINEST_STEP = 2.0**-16  # of the channel's range: smaller steps between floats count as no movement
_NOISE_RANGE = 8  # standard deviations, which hold nearly every block of an ADC's own noise


class Blocks(NamedTuple):
    """One channel in blocks of successive samples. Each array is (blocks,)."""

    starts: np.ndarray  # the grid point of the first sample
    lowest: np.ndarray
    highest: np.ndarray
    first_values: np.ndarray
    smallest_step: float  # between successive samples that differ

    def rough_median(self) -> float:
        """Returns about the median of the channel's values, or NaN if they are too few."""
        if not len(self.first_values):
            return np.nan
        return float(np.median(self.first_values))


class BlockRanges:
    """Gathers one channel's `Blocks` a piece at a time. `expected_samples`, in all, sets their size."""

    def __init__(self, expected_samples: int) -> None:
        self._size = max(_MIN_BLOCK_SAMPLES, expected_samples // _MAX_BLOCKS)
        self._waiting_points = np.empty(0, int)  # of the samples that do not yet fill a block
        self._waiting_values = np.empty(0)
        self._tables = [np.empty((0, 4))]  # each has a row for each block, with the arrays of `Blocks` as columns
        self._smallest_step = np.inf

    def add(self, points: np.ndarray, values: np.ndarray) -> None:
        """Adds the next samples (samples,), which lie at those grid points."""
        points = np.append(self._waiting_points, points)
        values = np.append(self._waiting_values, values)
        steps = np.abs(np.diff(values))
        self._smallest_step = steps.min(where=steps > 0, initial=self._smallest_step)
        ready = len(values) // self._size * self._size
        if ready:
            rows = values[:ready].reshape(-1, self._size)
            starts = points[: ready : self._size]
            self._tables.append(np.column_stack([starts, rows.min(axis=1), rows.max(axis=1), rows[:, 0]]))
        self._waiting_points = points[ready:].copy()
        self._waiting_values = values[ready:].copy()

    def blocks(self) -> Blocks:
        """Returns the whole blocks so far."""
        starts, lowest, highest, first_values = np.concatenate(self._tables).T
        return Blocks(starts, lowest, highest, first_values, smallest_step=self._smallest_step)


class _Criterion(NamedTuple):
    """One way to be dead."""

    flat_range: float  # a block whose range is no more than this is flat
    live_range: float  # the rest of the signal must keep above this one
    rest_share: float  # flat spans that recur, and fill more of the recording than this, are rests between events


def _criteria(ranges: np.ndarray, step: float, sampling: Sampling) -> Iterator[_Criterion]:
    """Yields each way to be dead, for a channel with these `ranges` (blocks,) and this ADC's step."""
    quietest = sliding_window_view(ranges, _MIN_DEAD_BLOCKS).max(axis=1).min()
    if sampling.max_error:  # rounding can flatten a live rest, so only the last of the ways below can be told
        quietest = max(quietest, sampling.max_error)
        yield _Criterion(flat_range=4 * quietest, live_range=100 * quietest, rest_share=1 / 5)
        return
    # One value is held. No working sensor does that for long, so it is a rest only in mostly silent made-up signals.
    yield _Criterion(flat_range=0, live_range=4 * step, rest_share=1 / 2)
    # Only the ADC's own noise is left.
    adc_range = max(2 * step, _NOISE_RANGE * (sampling.noise or 0))
    yield _Criterion(flat_range=adc_range, live_range=5 * adc_range, rest_share=1 / 5)
    # Some other noise is left, at least 40 dB under the live signal.
    if quietest > 0:
        yield _Criterion(flat_range=4 * quietest, live_range=100 * quietest, rest_share=1 / 5)


def _dead_runs(ranges: np.ndarray, edges: np.ndarray, min_points: float, criterion: _Criterion) -> list[list[int]]:
    """Returns the first block, and the one after the last, of each run that is dead by this criterion.

    `ranges` is (blocks,), and `edges` (blocks + 1,) has the grid points between them.
    """
    is_flat = ranges <= criterion.flat_range
    flat_runs = runs(is_flat)
    firsts, stops = flat_runs.T
    is_long = (stops - firsts >= _MIN_DEAD_BLOCKS) & (edges[stops] - edges[firsts] >= min_points)
    # The block on each side of a run is flat in part.
    widened = flat_runs[is_long] + np.array([-1, 1])
    candidates = joined(np.clip(widened, 0, len(ranges)))
    is_live = ~is_flat
    for first, stop in candidates.tolist():
        is_live[first:stop] = False
    if not len(candidates) or is_live.sum() < _MIN_DEAD_BLOCKS:
        return []

    live_lengths = np.diff(edges)[is_live]
    live_floor = np.quantile(ranges[is_live], _FLOOR_QUANTILE, weights=live_lengths, method="inverted_cdf")
    flat_share = np.diff(edges[candidates]).sum() / edges[-1]
    fades = live_floor < criterion.live_range
    are_rests = len(candidates) > 1 and flat_share > criterion.rest_share
    awaits_an_event = candidates[0, 0] == 0 and flat_share > _WAITING_SHARE
    if fades or are_rests or awaits_an_event:
        return []
    return candidates.tolist()


def dead_spans(blocks: Blocks, length: int, rate: float, sampling: Sampling, limits: np.ndarray) -> np.ndarray:
    """Returns the start and stop of each dead span, on a grid of that length: (spans, 2).

    The channel clips at its two `limits`.
    """
    if len(blocks.starts) < 2 * _MIN_DEAD_BLOCKS:
        return np.empty((0, 2), int)
    edges = np.concatenate([[0], blocks.starts[1:], [length]]).astype(int)
    ranges = blocks.highest - blocks.lowest
    step = max(blocks.smallest_step, _FINEST_STEP * (blocks.highest.max() - blocks.lowest.min()))
    min_points = min(_MIN_DEAD_S * rate, _MIN_DEAD_SHARE * length)
    spans = []
    for criterion in _criteria(ranges, step, sampling):
        for first, stop in _dead_runs(ranges, edges, min_points, criterion):
            # A channel that sits at a limit and comes back was saturated by its signal.
            middle = (first + stop) // 2
            is_at_a_limit = blocks.lowest[middle] <= limits[0] or blocks.highest[middle] >= limits[1]
            comes_back = first > 0 and stop < len(ranges)
            if not (is_at_a_limit and comes_back):
                spans.append((edges[first], edges[stop]))
    return joined(np.array(spans, int).reshape(-1, 2))
