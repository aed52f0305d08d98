"""How far a recording's own spectrum may be from the signal's, because it clipped, was rounded or is an estimate."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from subnyq.model.description import Description, Sampling
from subnyq.model.markers import Clipped
from subnyq.vibration.demodulation import FULL_BAND, Band

_RAIL_MARGIN = 0.01  # of the range. A clipped span also holds the sound samples between its clipped ones.
# Of the strongest line's power, that one made by clipping can have. A square wave's third harmonic has 0.11, and a
# half-wave rectified tone's second has 0.18.
_MAX_DISTORTION = 0.2
_OFTEN_SHARE = 0.5  # of a recording, in clipped spans
_HANN_WIDTH = 1.5  # bins, over which a Hann window spreads a tone's power
_HANN_GAIN = 8 / 3  # the square of a Hann window's peak, over its mean square


def lowered(low: np.ndarray, error: np.ndarray | float) -> np.ndarray:
    """Lowers a density's bound to allow for an error of that density, of any phase (the triangle inequality)."""
    return np.maximum(np.sqrt(low) - np.sqrt(error), 0) ** 2


def raised(high: np.ndarray, error: np.ndarray | float) -> np.ndarray:
    """Raises a density's bound to allow for an error of that density, of any phase (the triangle inequality)."""
    return (np.sqrt(high) + np.sqrt(error)) ** 2


class ClippingCounter:
    """Counts each channel's clipped points in each segment as the grid passes, to bound their effect on a spectrum."""

    def __init__(self, about: Description, segment: int) -> None:
        self._about = about
        self._segment = segment
        # Each is (channels,).
        self._lowest = np.full(len(about.channels), np.nan)
        self._highest = np.full(len(about.channels), np.nan)
        self._squared_counts = np.zeros(len(about.channels))  # summed over the segments
        self._segments = np.zeros(len(about.channels))  # that hold a sample

    def _add(self, block: np.ndarray, start: int) -> None:
        """Counts a block (points, channels) that begins at that point of the grid."""
        lowest = np.fmin.reduce(block)
        highest = np.fmax.reduce(block)
        margin = _RAIL_MARGIN * (highest - lowest)
        is_at_a_rail = (block <= lowest + margin) | (block >= highest - margin)
        is_clipped = is_at_a_rail & self._about.in_clipped(start, start + len(block))
        segment_starts = np.arange(0, len(block), self._segment)
        kept_samples = np.add.reduceat(~np.isnan(block), segment_starts, dtype=int)
        clipped_samples = np.add.reduceat(is_clipped, segment_starts, dtype=int)
        # A kept sample stands for the points around it.
        clipped_points = clipped_samples * self._segment / np.maximum(kept_samples, 1)
        self._squared_counts += np.sum(clipped_points**2, axis=0)
        self._segments += np.count_nonzero(kept_samples, axis=0)
        self._lowest = np.fmin(self._lowest, lowest)
        self._highest = np.fmax(self._highest, highest)

    def counting(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Counts each block (points, channels), which must be long beside a segment, and yields it unchanged."""
        start = 0
        for block in blocks:
            self._add(block, start)
            start += len(block)
            yield block

    def _error_density(self, of_the_square: bool) -> np.ndarray:
        """Returns the most that the one-sided density of what was cut off can be, at any frequency: (channels,).

        It assumes that the signal passed the rail by no more than the rail's own height, on average.
        """
        rail = np.nan_to_num(self._highest - self._lowest) / 2
        excess = (2 * rail) ** 2 - rail**2 if of_the_square else rail
        return 2 * _HANN_GAIN * excess**2 * self._squared_counts / np.maximum(self._segments, 1) / self._segment

    def widened(
        self, low: np.ndarray, high: np.ndarray, power: np.ndarray, bands: Sequence[Band] | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Widens the confidence band of `power` to allow for what clipping took from it, and for what it added.

        The arrays are (bins, channels). With `bands`, they are densities of the envelope of each channel's band.
        """
        most_removed = self._error_density(of_the_square=bool(bands))
        most_added = np.fmin(most_removed, _MAX_DISTORTION * np.fmax.reduce(power))
        if bands:  # one that is not the full band may hold nothing but distortion
            is_full = [band == FULL_BAND for band in bands]
            most_added = np.where(is_full, most_added, most_removed)
        return lowered(low, most_added), raised(high, most_removed)


def clips_often(about: Description, channel: int) -> bool:
    """Tells whether distortion fills the channel's quiet bands. Then only the full band has an envelope to measure."""
    clipped_points = np.diff(about.spans(Clipped, channel)).sum()
    return bool(clipped_points > _OFTEN_SHARE * about.length)


def relative_error_power(sampling: Sampling) -> float:
    """Returns the power of an estimate's error over the estimate's own: zero for samples, infinite if not known."""
    if not sampling.estimated:
        return 0.0
    if sampling.prdn is None or sampling.prdn >= 100 or sampling.by_codec or sampling.resampled:
        return np.inf
    return sampling.prdn**2 / (100**2 - sampling.prdn**2)


def error_density(sampling: Sampling, power: np.ndarray) -> float:
    """Returns the most that the density of an estimate's error is likely to be, given its own density (bins,).

    A Wiener estimate's error is nowhere over the level of the aliases, and reaches it in about the share of the band
    that the samples could not cover. That is taken to be no less than the share of the points that were kept.
    """
    relative_error = relative_error_power(sampling)
    if np.isinf(relative_error):
        return np.inf
    return relative_error * float(power.mean()) / max(sampling.ratio, 1e-3)


def coherent_share(max_error: float, power: np.ndarray) -> float:
    """Returns the share of rounding's error that may follow the signal, given the samples' own density (bins,).

    The error is white if what cannot be predicted of the signal spans a step or more. Otherwise a share of it may lie
    in one line. That share is by Widrow's theorem on quantisation (1961), and the variance that cannot be predicted is
    the spectrum's geometric mean (Kolmogorov 1941). Densities are one-sided, at a rate of 1.
    """
    step = 2 * max_error
    unpredictable = float(np.exp(np.log(np.fmax(power / 2, 1e-300)).mean()))
    dither = max(unpredictable - step**2 / 12, 0)
    return float(np.exp(-2 * np.pi**2 * dither / step**2))


def rounding_density(sampling: Sampling, power: np.ndarray) -> float:
    """Returns the most that the density of rounding's error is likely to be, given the samples' own density (bins,)."""
    if not sampling.max_error:
        return 0.0
    variance = sampling.max_error**2 / 3
    segment = 2 * (len(power) - 1)
    return float(2 * variance + coherent_share(sampling.max_error, power) * variance * segment / _HANN_WIDTH)
