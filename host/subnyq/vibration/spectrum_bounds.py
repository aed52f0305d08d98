"""How far a recording's own spectrum may be from the signal's, because it clipped or is itself an estimate."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from subnyq.model.description import Description, Sampling
from subnyq.model.markers import Clipped
from subnyq.vibration.demodulation import WHOLE, Band

_AT_THE_RAIL = 0.01  # of the range. A clipped span also holds the sound samples between its clipped ones.
# Of the strongest line's power, that one made by clipping can have. A square wave's third harmonic has 0.11, and a
# half-wave rectified tone's second has 0.18.
_MOST_DISTORTION = 0.2
_OFTEN = 0.5  # of a recording, in clipped spans
_HANN_GAIN = 8 / 3  # the square of a Hann window's peak, over its mean square


class Clipping:
    """Counts each channel's clipped points in each segment, as the grid passes."""

    def __init__(self, about: Description, segment: int) -> None:
        self._about = about
        self._segment = segment
        self._lowest = np.full(len(about.channels), np.nan)
        self._highest = np.full(len(about.channels), np.nan)
        self._squared_counts = np.zeros(len(about.channels))
        self._segments = np.zeros(len(about.channels))

    def counted(self, windows: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """The same windows, which are long beside a segment."""
        start = 0
        for window in windows:
            lowest = np.fmin.reduce(window)
            highest = np.fmax.reduce(window)
            margin = _AT_THE_RAIL * (highest - lowest)
            at_a_rail = (window <= lowest + margin) | (window >= highest - margin)
            clipped = at_a_rail & self._about.in_clipped(start, start + len(window))
            edges = np.arange(0, len(window), self._segment)
            kept = np.add.reduceat(~np.isnan(window), edges, dtype=int)
            # A kept sample stands for the points around it.
            counts = np.add.reduceat(clipped, edges, dtype=int) * self._segment / np.maximum(kept, 1)
            self._squared_counts += np.sum(counts**2, axis=0)
            self._segments += np.count_nonzero(kept, axis=0)
            self._lowest = np.fmin(self._lowest, lowest)
            self._highest = np.fmax(self._highest, highest)
            start += len(window)
            yield window

    def _error_density(self, of_the_square: bool) -> np.ndarray:
        """For each channel, the most that the one-sided density of what was cut off can be, at any frequency.

        It assumes that the signal passed the rail by no more than the rail's own height, on average.
        """
        rail = np.nan_to_num(self._highest - self._lowest) / 2
        excess = (2 * rail) ** 2 - rail**2 if of_the_square else rail
        return 2 * _HANN_GAIN * excess**2 * self._squared_counts / np.maximum(self._segments, 1) / self._segment

    def widened(
        self, low: np.ndarray, high: np.ndarray, power: np.ndarray, bands: Sequence[Band] | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """A 95% band (bins, channels) that also allows for what clipping took from `power`, and for what it added.

        With `bands` it is the density of their envelopes. One that is not the whole may hold nothing but distortion.
        """
        error = self._error_density(of_the_square=bool(bands))
        whole = [band == WHOLE for band in bands] if bands else True
        added = np.where(whole, np.fmin(error, _MOST_DISTORTION * np.fmax.reduce(power)), error)
        return widened(low, high, added)[0], widened(low, high, error)[1]


def clips_often(about: Description, position: int) -> bool:
    """If so, distortion fills the channel's quiet bands, and only the whole signal has an envelope to measure."""
    return bool(np.diff(about.spans(Clipped, position)).sum() > _OFTEN * about.length)


def lacking_share(how: Sampling) -> float:
    """The power of an estimate's error over the estimate's own. It is infinite if that is not known."""
    if not how.estimated:
        return 0.0
    if how.prdn is None or how.prdn >= 100 or how.by_codec or how.resampled:
        return np.inf
    return how.prdn**2 / (100**2 - how.prdn**2)


def error_density(how: Sampling, power: np.ndarray) -> float:
    """The most that the density of an estimate's error is likely to be, given the estimate's own density.

    A Wiener estimate's error is nowhere over the level of the aliases, and reaches it in about the share of the band
    that the samples could not cover. That is taken to be no less than the share of the points that were kept.
    """
    share = lacking_share(how)
    if np.isinf(share):
        return np.inf
    return share * float(power.mean()) / max(how.ratio, 1e-3)


def widened(low: np.ndarray, high: np.ndarray, error: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """A band that also allows for an error of that density, of any phase (the triangle inequality)."""
    return np.maximum(np.sqrt(low) - np.sqrt(error), 0) ** 2, (np.sqrt(high) + np.sqrt(error)) ** 2
