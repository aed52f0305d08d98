"""Finds where a channel clipped: at the rails of a board's ADC, or at an extreme value on which its samples pile up."""

from collections.abc import Iterable

import numpy as np
from scipy.special import bdtrc

from subnyq.model.holes import joined

_LEVELS = 32  # the outermost distinct values, which are counted
_NEIGHBOURS = 8  # the next values, with whose counts the outermost one's is compared
_PAIRED_NEIGHBOURS = 2  # likewise, of a rounded channel's pairs of bins, which reach much further in
_MIN_LEVELS = 16  # a channel with fewer, such as a trigger, is digital and cannot be said to clip
_SIGNIFICANT_BITS = 24  # values that agree to so many are one level
# Near a smooth peak, the time spent within a depth grows as its square root. So the top code of a sine wave
# holds up to 1 / (sqrt(2) - 1) = 2.41 times as many samples as the next.
_PILE_UP = 3
_SIGNIFICANCE = 0.01  # the probability that a smooth peak would pile up as much
_UNIPOLAR_MEDIAN = 0.05  # of the range: a signal that lies mostly under this, and stops at zero, has a natural floor
_JOINED_S = 0.02  # clipped samples that are closer than this belong to one span


class _Tail:
    """The highest distinct values so far, in rising order, and how often each came."""

    def __init__(self, neighbours: int = _NEIGHBOURS) -> None:
        self._neighbours = neighbours
        self.levels = np.empty(0)
        self.counts: np.ndarray = np.empty(0)

    def add(self, values: np.ndarray) -> None:
        """Counts the next samples (samples,)."""
        if len(self.levels) == _LEVELS:
            values = values[values >= self.levels[0]]
        new_levels, new_counts = np.unique(values, return_counts=True)
        all_levels = np.append(self.levels, new_levels[-_LEVELS:])
        all_counts = np.append(self.counts, new_counts[-_LEVELS:])
        levels, positions = np.unique(all_levels, return_inverse=True)
        counts = np.bincount(positions, weights=all_counts)
        self.levels = levels[-_LEVELS:]
        self.counts = counts[-_LEVELS:]

    def in_pairs(self, width: float) -> "_Tail":
        """Gives these levels, which are multiples of `width`, with each two from the top counted as the lower one."""
        paired = _Tail(_PAIRED_NEIGHBOURS)
        if len(self.levels):
            top = self.levels[-1]
            depths = np.rint((top - self.levels) / width) // 2
            paired.levels, positions = np.unique(top - (2 * depths + 1) * width, return_inverse=True)
            paired.counts = np.bincount(positions, weights=self.counts)
        return paired

    def piles_up(self) -> bool:
        """Tells whether the highest value came more often than a periodic signal, or a smooth peak, would explain."""
        if len(self.levels) < _MIN_LEVELS:
            return False
        on_top = int(self.counts[-1])
        neighbours = self.counts[-self._neighbours - 1 : -1]
        if on_top < _PILE_UP * neighbours.max():
            return False
        step = np.diff(self.levels).min()
        depth = self.levels[-1] - self.levels[-self._neighbours - 1]
        # A binomial test of the top value's share of these samples, against its share under a smooth peak.
        smooth_share = np.sqrt(step / (depth + step))
        p_value = bdtrc(on_top - 1, on_top + int(neighbours.sum()), smooth_share)
        return bool(p_value < _SIGNIFICANCE)


class Extremes:
    """Both ends of one channel's histogram, gathered a piece at a time.

    Samples that were rounded by up to `max_error` spread round the value at which they clipped. So they are counted in
    bins of twice that, of which a pair holds them all.
    """

    def __init__(self, max_error: float | None = None) -> None:
        self._bin_width = 2 * (max_error or 0)
        self._upper = _Tail()
        self._lower = _Tail()  # of the negated values
        self._rounding = 0.0  # the most by which a value was moved to its level

    def add(self, values: np.ndarray) -> None:
        """Counts the next samples (samples,), each rounded to `_SIGNIFICANT_BITS` of the largest."""
        if not len(values):
            return
        _, exponent = np.frexp(np.abs(values).max())
        shift = _SIGNIFICANT_BITS - exponent
        codes = np.rint(np.ldexp(values, shift))
        rounded = np.ldexp(codes, -shift)
        if self._bin_width:
            rounded = np.rint(values / self._bin_width) * self._bin_width
        self._rounding = max(self._rounding, float(np.abs(rounded - values).max()))
        self._upper.add(rounded)
        self._lower.add(-rounded)

    def limits(self, median: float, rails: tuple[float, float] | None) -> tuple[float, float]:
        """Returns the two values at and beyond which the channel clipped. One is infinite if it never did on that side.

        `median` is that of the samples, and `rails` are the values at which the ADC saturates, if they are known.
        """
        if not len(self._upper.levels):
            return -np.inf, np.inf
        lowest = -self._lower.levels[-1]
        highest = self._upper.levels[-1]
        lower = self._lower.in_pairs(self._bin_width) if self._bin_width else self._lower
        upper = self._upper.in_pairs(self._bin_width) if self._bin_width else self._upper
        low = -lower.levels[-1] + self._rounding if lower.piles_up() else -np.inf
        high = upper.levels[-1] - self._rounding if upper.piles_up() else np.inf
        # The value at which a signal rests is no limit, though it may be an extreme, as under a train of pulses.
        is_unipolar = abs(lowest) <= self._bin_width and median < _UNIPOLAR_MEDIAN * highest
        if median <= low or is_unipolar:
            low = -np.inf
        if median >= high:
            high = np.inf
        if rails and lowest - self._rounding <= rails[0]:
            low = max(low, rails[0])
        if rails and highest + self._rounding >= rails[1]:
            high = min(high, rails[1])
        return low, high


def spans_over(points: np.ndarray, rate: float) -> np.ndarray:
    """Returns the start and stop of the spans that hold those clipped grid points: (spans, 2)."""
    return joined(np.column_stack([points, points + 1]), round(_JOINED_S * rate))


def clipped_spans(grid: Iterable[np.ndarray], limits: np.ndarray, rate: float) -> list[np.ndarray]:
    """Returns each channel's spans (spans, 2) of samples at or beyond its `limits` (channels, 2).

    `grid` is pieces (points, channels), NaN where there is no sample.
    """
    spans_by_channel = [[np.empty((0, 2), int)] for _ in limits]
    start = 0
    for piece in grid:
        is_clipped = (piece <= limits[:, 0]) | (piece >= limits[:, 1])
        for channel in np.flatnonzero(is_clipped.any(axis=0)):
            points = start + np.flatnonzero(is_clipped[:, channel])
            spans_by_channel[channel].append(spans_over(points, rate))
        start += len(piece)
    return [joined(np.concatenate(spans), round(_JOINED_S * rate)) for spans in spans_by_channel]
