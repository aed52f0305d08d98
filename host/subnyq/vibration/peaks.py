"""The peaks of a spectrum, and how often chance would put them at the places of a family of lines.

The test is a contrario (Desolneux, Moisan and Morel, 2000). If a spectrum's other lines lay anywhere, each place in a
family would hold one with the probability that they cover, so the count of places that do is binomial. That needs no
model of the other lines, which may be noise, gears or the mains. Frequencies are in bins.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import find_peaks
from scipy.special import bdtrc, gammainccinv

NO_PEAK = -1  # stands for a peak's index, at a place that has none
FLOOR_BINS = 65  # over which the median of a spectrum is its floor
_LOWEST_BIN = 4  # the mean leaks into those below, through a Hann window
_FAINT_SHARE = 0.02  # of the bins, which noise alone lifts to a faint peak
_CLEAR_SHARE = 0.001  # of the bins, which noise alone lifts to a clear line
_NOISE_SHIFT = 0.5  # bins, by which noise moves a peak
_SPEED_WANDER = 5e-4  # of a line's frequency, by which a steady machine's speed moves it


def tolerance(places: np.ndarray | float) -> np.ndarray:
    """Returns how many bins from each of these frequencies its line may lie."""
    return _NOISE_SHIFT + _SPEED_WANDER * np.asarray(places)


def interpolated(power: np.ndarray, peak_bins: np.ndarray) -> np.ndarray:
    """Returns the frequencies (peaks,) of peaks of `power` (bins,). They are exact for a tone under a Hann window."""
    before, here, after = np.sqrt([power[peak_bins - 1], power[peak_bins], power[peak_bins + 1]])
    return peak_bins + 2 * (after - before) / (before + 2 * here + after)


def line_power(power: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Sums the three bins of `power` (bins,) at each frequency, which hold nearly all of a tone under a Hann window."""
    nearest_bins = np.rint(frequencies).astype(int)
    three_bins = np.add.outer(nearest_bins, [-1, 0, 1])
    return power.take(three_bins, mode="clip").sum(axis=-1)


def trial_frequencies(centre: float, half_width: float, harmonic: int) -> np.ndarray:
    """Returns a grid of frequencies around `centre`, so fine that one of them has that `harmonic` in its place."""
    step = 1.5 * _NOISE_SHIFT / harmonic
    count = round(half_width / step)
    return centre + step * np.arange(-count, count + 1)


class Match(NamedTuple):
    """How well the best of several trial families is filled with lines."""

    p_value: float  # the probability that unrelated lines would fill one as well
    trial: int  # which family it is
    indices: np.ndarray  # (places,): the peak at each of its places, or NO_PEAK


@dataclass(frozen=True, eq=False)
class Peaks:
    """The peaks of one spectrum, in order of frequency. Each array is (peaks,)."""

    frequencies: np.ndarray
    heights: np.ndarray  # the power over that of the floor
    is_clear: np.ndarray  # whether the peak stands clear of the noise
    last_bin: float  # of the spectrum

    @classmethod
    def of(cls, power: np.ndarray, averages: float) -> "Peaks":
        """Finds the peaks of `power` (bins,), the mean of so many independent periodograms.

        Over its floor, noise then has a gamma distribution.
        """
        floor = median_filter(power, FLOOR_BINS, mode="mirror")
        heights = np.divide(power, floor, out=np.zeros_like(power), where=floor > 0)
        median, faint, clear = gammainccinv(averages, [0.5, _FAINT_SHARE, _CLEAR_SHARE])
        bins, _ = find_peaks(heights, height=faint / median)
        bins = bins[bins >= _LOWEST_BIN]
        return cls(
            frequencies=np.clip(interpolated(power, bins), bins - 0.5, bins + 0.5),
            heights=heights[bins],
            is_clear=heights[bins] >= clear / median,
            last_bin=len(power) - 1,
        )

    def where(self, is_kept: np.ndarray) -> "Peaks":
        """Returns the peaks for which `is_kept` (peaks,) is true."""
        return Peaks(self.frequencies[is_kept], self.heights[is_kept], self.is_clear[is_kept], self.last_bin)

    def without(self, places: np.ndarray) -> "Peaks":
        """Returns all the peaks but those at these frequencies."""
        indices = self.indices_at(places)
        is_kept = np.ones(len(self.frequencies), bool)
        is_kept[indices[indices != NO_PEAK]] = False
        return self.where(is_kept)

    def is_between(self, low: float, high: float) -> np.ndarray:
        """Returns whether each peak lies in that range of frequencies: (peaks,)."""
        return (low <= self.frequencies) & (self.frequencies <= high)

    def indices_at(self, places: np.ndarray) -> np.ndarray:
        """Returns the index of the peak at each of these frequencies, or NO_PEAK."""
        if not len(self.frequencies):
            return np.full(np.shape(places), NO_PEAK)
        midpoints = (self.frequencies[1:] + self.frequencies[:-1]) / 2
        nearest = np.searchsorted(midpoints, places)
        is_close = np.abs(self.frequencies[nearest] - places) <= tolerance(places)
        return np.where(is_close, nearest, NO_PEAK)

    def heights_at(self, places: np.ndarray) -> np.ndarray:
        """Returns the height of the peak at each of these frequencies, or zero."""
        return values_of(self.heights, self.indices_at(places))

    def match(self, places: np.ndarray, low: float, high: float) -> Match:
        """Finds the best filled row of `places` (trials, places), judged against the other lines from `low` to `high`.

        The k highest lines of a row are judged against the other lines that are as high, for every k, as in the
        statistic of Berk and Jones (1979). The p-value allows for the choice of k and for that of the row.
        """
        indices = self.indices_at(places)
        if (indices == NO_PEAK).all():
            return Match(p_value=1.0, trial=0, indices=indices[0])
        trials, count = places.shape
        high = min(high, self.last_bin)
        all_heights = np.sort(self.heights[self.is_between(low, high)])

        # These are (trials, count), with column k - 1 for the k-th highest line of each row.
        heights = values_of(self.heights, indices)
        ranked_heights = -np.sort(-heights, axis=1)
        ranks = np.arange(1, count + 1)
        lines_as_high = len(all_heights) - np.searchsorted(all_heights, ranked_heights)
        # One more than was seen, so that an empty spectrum does not make a single line certain.
        other_lines = np.maximum(lines_as_high - ranks, 0) + 1
        covered_share = np.minimum(other_lines * 2 * tolerance((low + high) / 2) / (high - low), 1)
        p_values = np.where(ranked_heights > 0, bdtrc(ranks - 1, count, covered_share), 1)

        trial, column = np.unravel_index(p_values.argmin(), p_values.shape)
        counted = np.where(heights[trial] >= ranked_heights[trial, column], indices[trial], NO_PEAK)
        return Match(p_value=float(p_values[trial, column]) * trials * count, trial=int(trial), indices=counted)


def values_of(per_peak: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Returns the value in `per_peak` (peaks,) at each index, and zero for NO_PEAK."""
    return np.append(per_peak, 0)[indices]  # NO_PEAK is the index of the last
