"""Finds where a channel was dead: far stiller, all at once, than it ever is elsewhere.

A signal that fades into silence passes through every level on its way, and the rests between events come again and
again. A dead sensor does neither.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from subnyq.model.holes import joined, runs

_FEWEST_SAMPLES = 16  # of a block
_MOST_BLOCKS = 1 << 14  # about; longer recordings have longer blocks
_FEWEST_BLOCKS = 3  # of a dead span
_SHORTEST_S = 0.1  # of a dead span, unless that is more than the next share of the recording
_SHORTEST_SHARE = 0.02
_FLOOR_QUANTILE = 0.05  # the live signal's quietest level is the one under which it spends this share of its time
_WAITING_SHARE = 0.75  # stillness from the start, for more of the recording than this, is the wait for an event
_FINEST_STEP = 2.0**-16  # of the channel's range: smaller steps between floats count as no movement
_NOISE_RANGE = 8  # standard deviations, which hold nearly every block of an ADC's own noise


class Blocks:
    """One channel's lowest and highest value in each block of successive samples, gathered a piece at a time."""

    def __init__(self, expected_samples: int) -> None:
        self._size = max(_FEWEST_SAMPLES, expected_samples // _MOST_BLOCKS)
        self._waiting_points = np.empty(0, int)
        self._waiting_values = np.empty(0)
        self._rows = [np.empty((0, 4))]
        self.smallest_step = np.inf  # between successive samples that differ

    def add(self, points: np.ndarray, values: np.ndarray) -> None:
        points = np.append(self._waiting_points, points)
        values = np.append(self._waiting_values, values)
        steps = np.abs(np.diff(values))
        self.smallest_step = steps.min(where=steps > 0, initial=self.smallest_step)
        whole = len(values) // self._size * self._size
        if whole:
            blocks = values[:whole].reshape(-1, self._size)
            starts = points[: whole : self._size]
            self._rows.append(np.column_stack([starts, blocks.min(axis=1), blocks.max(axis=1), blocks[:, 0]]))
        self._waiting_points = points[whole:].copy()
        self._waiting_values = values[whole:].copy()

    def table(self) -> np.ndarray:
        """Each block's first grid point, lowest value, highest value and first value: (4, blocks)."""
        return np.concatenate(self._rows).T

    def median(self) -> float:
        """Of the channel's values, roughly. NaN if there are too few."""
        first_values = self.table()[3]
        return float(np.median(first_values)) if len(first_values) else np.nan


class _Stillness(NamedTuple):
    """One way to be dead. A level is the range of a block's values."""

    level: float  # a block at or under this level is still
    live_level: float  # the rest of the signal must keep above this one
    rest_share: float  # still spans that recur, and fill more of the recording than this, are rests between events


def _kinds_of_stillness(levels: np.ndarray, step: float, noise: float | None) -> Iterator[_Stillness]:
    # One value is held. No working sensor does that for long, so it is a rest only in mostly silent made-up signals.
    yield _Stillness(level=0, live_level=4 * step, rest_share=1 / 2)
    # Only the ADC's own noise is left.
    adc_level = max(2 * step, _NOISE_RANGE * (noise or 0))
    yield _Stillness(level=adc_level, live_level=5 * adc_level, rest_share=1 / 5)
    # Some other noise is left, at least 40 dB under the live signal.
    quietest = np.lib.stride_tricks.sliding_window_view(levels, _FEWEST_BLOCKS).max(axis=1).min()
    if quietest > 0:
        yield _Stillness(level=4 * quietest, live_level=100 * quietest, rest_share=1 / 5)


def _still_runs(levels: np.ndarray, edges: np.ndarray, shortest: float, kind: _Stillness) -> np.ndarray:
    """First and stop block of each run that is dead in that way: (runs, 2). `edges` are the blocks' grid points."""
    still = levels <= kind.level
    found = runs(still)
    found = found[(np.diff(found)[:, 0] >= _FEWEST_BLOCKS) & (np.diff(edges[found])[:, 0] >= shortest)]
    # The block on each side of a run is still in part.
    found = joined(np.clip(found + np.array([-1, 1]), 0, len(levels)))
    live = ~still
    for first, stop in found.tolist():
        live[first:stop] = False
    if not len(found) or live.sum() < _FEWEST_BLOCKS:
        return found[:0]
    floor = np.quantile(levels[live], _FLOOR_QUANTILE, weights=np.diff(edges)[live], method="inverted_cdf")
    share = np.diff(edges[found]).sum() / edges[-1]
    are_rests = len(found) > 1 and share > kind.rest_share
    awaits_an_event = found[0, 0] == 0 and share > _WAITING_SHARE
    if floor < kind.live_level or are_rests or awaits_an_event:
        return found[:0]
    return found


def dead_spans(blocks: Blocks, length: int, rate: float, noise: float | None, limits: np.ndarray) -> np.ndarray:
    """Start and stop of each dead span, on a grid of that length: (spans, 2).

    `noise` is the standard deviation of the ADC's noise, if that is known. The channel clips at its two `limits`.
    """
    starts, lows, highs, _ = blocks.table()
    spans = [np.empty((0, 2), int)]
    if len(starts) < 2 * _FEWEST_BLOCKS:
        return spans[0]
    edges = np.concatenate([[0], starts[1:], [length]]).astype(int)
    levels = highs - lows
    step = max(blocks.smallest_step, _FINEST_STEP * (highs.max() - lows.min()))
    shortest = min(_SHORTEST_S * rate, _SHORTEST_SHARE * length)
    for kind in _kinds_of_stillness(levels, step, noise):
        for first, stop in _still_runs(levels, edges, shortest, kind).tolist():
            # A channel that sits at a limit and comes back was saturated by its signal.
            middle = (first + stop) // 2
            at_a_limit = lows[middle] <= limits[0] or highs[middle] >= limits[1]
            comes_back = first > 0 and stop < len(levels)
            if not (at_a_limit and comes_back):
                spans.append(edges[None, [first, stop]])
    return joined(np.concatenate(spans))
