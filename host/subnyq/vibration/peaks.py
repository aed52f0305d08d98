"""Families of lines in a spectrum, and how often chance would give them.

The test is a contrario (Desolneux, Moisan and Morel, 2000). If a spectrum's other lines lay anywhere, each place in a
family would hold one with the probability that they cover, so the count of places that do is binomial. That needs no
model of the other lines, which may be noise, gears or the mains. Frequencies are in bins.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import find_peaks
from scipy.special import bdtrc, gammainccinv

_FLOOR_BINS = 65  # over which the median is the floor
_LOWEST_BIN = 4  # the mean leaks into those below, through a Hann window
_FAINT, _CLEAR = 0.02, 0.001  # the shares of bins that noise alone lifts to a faint peak, and to a clear line
_PLACING = 0.5  # bins, by which noise moves a peak
_WANDER = 5e-4  # of a line's frequency, by which a steady machine's speed moves it


def tolerance(places: np.ndarray | float) -> np.ndarray:
    """How far from its place a line may lie."""
    return _PLACING + _WANDER * np.asarray(places)


def interpolated(power: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """The frequencies of the peaks at these bins. They are exact for a tone under a Hann window."""
    before, here, after = np.sqrt([power[bins - 1], power[bins], power[bins + 1]])
    return bins + 2 * (after - before) / (before + 2 * here + after)


def line_power(power: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The sum of the three bins at each frequency, which hold nearly all of a tone under a Hann window."""
    bins = np.rint(frequencies).astype(int)
    return power.take(np.add.outer(bins, [-1, 0, 1]), mode="clip").sum(axis=-1)


def around(centre: float, reach: float, order: int) -> np.ndarray:
    """Frequencies within `reach` of `centre`, close enough that one has its multiple `order` in the right place."""
    step = 1.5 * _PLACING / order
    count = round(reach / step)
    return centre + step * np.arange(-count, count + 1)


class Match(NamedTuple):
    """How well some places are filled with lines."""

    chance: float  # that unrelated lines would fill them as well
    row: int  # of the places that were tried
    lines: np.ndarray  # for each place, the index of its line among the peaks, or -1


class Peaks:
    """The peaks of one spectrum, in order of frequency."""

    def __init__(self, frequencies: np.ndarray, heights: np.ndarray, clear: np.ndarray, top: float) -> None:
        self.frequencies = frequencies
        self.heights = heights  # in power, over the floor
        self.clear = clear  # whether each stands clear of the noise
        self.top = top  # the spectrum ends here

    @classmethod
    def of(cls, power: np.ndarray, averages: float) -> "Peaks":
        """`power` is the mean of so many independent periodograms, so over its floor noise has a gamma distribution."""
        floor = median_filter(power, _FLOOR_BINS, mode="mirror")
        heights = np.divide(power, floor, out=np.zeros_like(power), where=floor > 0)
        median, faint, clear = gammainccinv(averages, [0.5, _FAINT, _CLEAR])
        bins = find_peaks(heights, height=faint / median)[0]
        bins = bins[bins >= _LOWEST_BIN]
        frequencies = np.clip(interpolated(power, bins), bins - 0.5, bins + 0.5)
        return cls(frequencies, heights[bins], heights[bins] >= clear / median, len(power) - 1)

    def where(self, kept: np.ndarray) -> "Peaks":
        return Peaks(self.frequencies[kept], self.heights[kept], self.clear[kept], self.top)

    def without(self, places: np.ndarray) -> "Peaks":
        """Less the lines at these places."""
        kept = np.ones(len(self.frequencies) + 1, bool)  # the last stands for a place with no line
        kept[self.at(places)] = False
        return self.where(kept[:-1])

    def between(self, low: float, high: float) -> np.ndarray:
        """The frequencies of the clear lines."""
        return self.frequencies[self.clear & (low <= self.frequencies) & (self.frequencies <= high)]

    def heights_at(self, places: np.ndarray) -> np.ndarray:
        """Zero where there is no line."""
        return np.append(self.heights, 0)[self.at(places)]

    def at(self, places: np.ndarray) -> np.ndarray:
        """The index of the line at each place, or -1."""
        if not len(self.frequencies):
            return np.full(np.shape(places), -1)
        midpoints = (self.frequencies[1:] + self.frequencies[:-1]) / 2
        nearest = np.searchsorted(midpoints, places)
        return np.where(np.abs(self.frequencies[nearest] - places) <= tolerance(places), nearest, -1)

    def match(self, places: np.ndarray, low: float, high: float) -> Match:
        """The best filled row of `places` (rows, places), against the other lines from `low` to `high`.

        The k highest lines of a row are judged against the other lines that are as high, for every k, as in the
        statistic of Berk and Jones (1979). The chance allows for that choice and for the choice of the row.
        """
        lines = self.at(places)
        rows, count = places.shape
        if not (lines >= 0).any():
            return Match(1.0, 0, lines[0])
        high = min(high, self.top)
        rivals = np.sort(self.heights[(low <= self.frequencies) & (self.frequencies <= high)])
        heights = np.append(self.heights, 0)[lines]
        levels = -np.sort(-heights, axis=1)
        ranks = np.arange(1, count + 1)
        as_high = len(rivals) - np.searchsorted(rivals, levels)
        # One more than was seen, so that an empty spectrum does not make a single line certain.
        others = np.maximum(as_high - ranks, 0) + 1
        covered = np.minimum(others * 2 * tolerance((low + high) / 2) / (high - low), 1)
        chances = np.where(levels > 0, bdtrc(ranks - 1, count, covered), 1)
        row, rank = np.unravel_index(chances.argmin(), chances.shape)
        counted = np.where(heights[row] >= levels[row, rank], lines[row], -1)
        return Match(float(chances[row, rank]) * rows * count, int(row), counted)
