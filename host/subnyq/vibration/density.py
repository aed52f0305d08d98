"""Power density from scattered samples: what Welch's method would give on every point, with its standard error.

Each stretch between gaps is estimated alone, and the results are averaged, weighted by their lengths.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from subnyq.recovery.memory import Memory
from subnyq.vibration.density_estimators import Estimator, Stretch, StretchDensity
from subnyq.vibration.periodograms import Periodogram, sides, welch_periodogram
from subnyq.vibration.segmentation import MIN_BLOCK, blocks, stretches

_AVERAGES_PER_SEGMENT = 1.9  # independent periodograms that half-overlapped Hann windows give, per segment's length


class Density(NamedTuple):
    """A one-sided density at a rate of 1, and three parts of its standard error.

    Each is (bins, channels), and NaN for a channel with no stretch as long as a segment.
    """

    power: np.ndarray
    welch_error: np.ndarray  # what Welch's method would have on every point too
    scatter: np.ndarray  # what the missing points add, independently in each bin
    bias: np.ndarray  # what they add to neighbouring bins alike

    @property
    def standard_error(self) -> np.ndarray:
        """The three parts together: (bins, channels)."""
        return np.sqrt(self.welch_error**2 + self.scatter**2 + self.bias**2)

    def confidence_band(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the lower and upper ends of the 95% confidence band, each (bins, channels).

        Welch's own part has a chi-squared distribution, so only the missing points can bring the band to zero.
        """
        power = np.maximum(self.power, 0)
        power_over_error = np.divide(power, self.welch_error, out=np.ones_like(power), where=self.welch_error > 0)
        averages = np.fmax(power_over_error**2, 1)  # half the degrees of freedom
        welch_below = power * (1 - averages / gammaincinv(averages, 0.975))
        welch_above = power * (averages / gammaincinv(averages, 0.025) - 1)
        sampling_margin = 1.96 * np.hypot(self.scatter, self.bias)
        low = np.maximum(power - np.hypot(welch_below, sampling_margin), 0)
        high = power + np.hypot(welch_above, sampling_margin)
        return low, high


class _ChannelAverage:
    """One channel's two-sided sums (bins,) over its stretches, each weighted by its count of points."""

    def __init__(self, segment: int, estimator: Estimator, periodogram: Periodogram) -> None:
        self._segment = segment
        self._estimator = estimator
        self._periodogram = periodogram
        self._memory: Memory | None = None
        self._points = 0
        self._power = np.zeros(segment // 2 + 1)
        self._welch_variance = np.zeros_like(self._power)
        self._scatter_variance = np.zeros_like(self._power)
        self._bias = np.zeros_like(self._power)

    def _estimate(self, standardised: np.ndarray, scale: float) -> StretchDensity:
        """Estimates the density of a stretch with missing points, whose samples (points,) were divided by `scale`."""
        self._memory = Memory(self._memory)
        self._memory.unit = scale
        stretch = Stretch(standardised, segment=self._segment, periodogram=self._periodogram, memory=self._memory)
        found = self._estimator(stretch)
        self._memory.close()
        return found

    def add(self, samples: np.ndarray) -> None:
        """Adds a stretch (points,), which is NaN where there is no sample."""
        points = len(samples)
        is_kept = ~np.isnan(samples)
        values = samples[is_kept]
        scale = float(values.std()) or 1.0
        standardised = (samples - values.mean()) / scale
        if is_kept.all() or not np.ptp(values):
            found = StretchDensity(self._periodogram(np.nan_to_num(standardised), self._segment))
        else:
            found = self._estimate(standardised, scale)

        weights = np.full(len(self._power), scale**2 * points)
        power = weights * found.power
        alias_noise = weights * found.alias_noise
        model_error = weights * found.model_error
        bias = weights * found.bias
        # A few loud samples carry the power, so it is uncertain in every band at once.
        bias += np.abs(power) * np.std(standardised[is_kept] ** 2) * np.sqrt(1 / len(values) - 1 / points)

        averages = max(_AVERAGES_PER_SEGMENT * points / self._segment - 1, 1)
        alias_averages = max(averages * found.evenness, 1)
        positive_power = np.maximum(power, 0)
        self._points += points
        self._power += power
        self._welch_variance += positive_power**2 / averages
        self._scatter_variance += (2 * positive_power + alias_noise) * alias_noise / alias_averages + model_error**2
        self._bias += bias

    def density(self) -> Density:
        """Returns the one-sided mean of the stretches so far, with arrays (bins,)."""
        factor = sides(self._segment) / (self._points or np.nan)
        return Density(
            power=factor * self._power,
            welch_error=factor * np.sqrt(self._welch_variance),
            scatter=factor * np.sqrt(np.abs(self._scatter_variance)),
            bias=factor * self._bias,
        )


def estimate(
    pieces: Iterable[np.ndarray],
    segment: int,
    estimators: Sequence[Estimator],
    periodogram: Periodogram = welch_periodogram,
) -> Density:
    """Estimates each channel's density with its own of the `estimators`, in bins of a segment of that many points.

    `pieces` are (points, channels), NaN where there is no sample. Memory does not grow with their count.
    """
    averages = [_ChannelAverage(segment, estimator, periodogram) for estimator in estimators]
    for block in blocks(pieces, max(MIN_BLOCK, 4 * segment)):
        for average, column in zip(averages, block.T, strict=True):
            for samples in stretches(column, segment):
                average.add(samples)
    channels = [average.density() for average in averages]
    return Density(
        power=np.column_stack([channel.power for channel in channels]),
        welch_error=np.column_stack([channel.welch_error for channel in channels]),
        scatter=np.column_stack([channel.scatter for channel in channels]),
        bias=np.column_stack([channel.bias for channel in channels]),
    )
