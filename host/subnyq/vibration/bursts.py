"""Finds bursts by endpoint detection on the short-time energy, with two thresholds.

The method is Rabiner and Sambur's ("An algorithm for determining the endpoints of isolated utterances", Bell System
Technical Journal, 1975): a burst is a run of windows over a lower threshold that somewhere passes an upper one. Both
are ratios to the background, as in seismology's STA/LTA trigger, here with a running median for the long-term average:

    ratio[t] = max over channels of variance(window at t) / running median of that variance
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d, median_filter

from subnyq.holes import runs

# Set on the swallowing session, drinking, a throat piezo, taps and a bat's call.
THRESHOLD_DB = 12.0  # the upper threshold, over the background
_LOWER_SHARE = 0.5  # the lower threshold, as a share of the upper in dB
_DEPTH_DB = 20.0  # under its own peak, where a burst ends even if it is still over the lower threshold
_RANGE_DB = 35.0  # under an event's peak, where a burst is no part of it
_WINDOW_S, _WINDOW_POINTS = 0.05, (24, 512)  # and the bounds on it, so that it suits any rate
_BACKGROUND_WINDOWS = 151
# In windows. A swallow is several sounds, so bursts that are less than _PAUSE apart are one event, and one that stays
# under the upper threshold counts if it is within _FAINT_PAUSE. Bursts that go on for longer than _LONGEST are a train,
# such as taps or heartbeats, and each is an event of its own.
_PAUSE, _FAINT_PAUSE, _LONGEST = 14, 4, 50
HOPS = 8  # in a window


class Hops(NamedTuple):
    """Of each run of `size` points: (hops, channels), NaN where any of them was lost."""

    size: int
    mean: np.ndarray
    variance: np.ndarray  # with that of the estimates' errors, so that it does not shrink with the ratio
    low: np.ndarray
    high: np.ndarray
    step: np.ndarray  # (channels,): the least change between two points, which stands for the ADC's step


def hop_for(rate: float, window_s: float | None) -> int:
    points = np.clip(_WINDOW_S * rate, *_WINDOW_POINTS) if window_s is None else window_s * rate
    return max(round(float(points) / HOPS), 1)


def summarise(pieces: Iterable[tuple[np.ndarray, np.ndarray]], size: int) -> Hops:
    """`pieces` are values and their errors' variances, each (points, channels). All but the last are whole hops."""
    parts, step = [], np.inf
    for values, errors in pieces:
        starts = np.arange(0, len(values), size)
        counts = np.diff(starts, append=len(values))
        mean = np.add.reduceat(values, starts) / counts[:, None]
        variance = np.add.reduceat((values - np.repeat(mean, counts, axis=0)) ** 2 + errors, starts) / counts[:, None]
        parts.append([mean, variance, np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)])
        changes = np.abs(np.diff(values, axis=0))
        step = np.minimum(step, np.min(changes, axis=0, initial=np.inf, where=changes > 0))
    mean, variance, low, high = np.concatenate(parts, axis=1)
    return Hops(size, mean, variance, low, high, np.asarray(step))


def _energies(hops: Hops) -> tuple[np.ndarray, np.ndarray]:
    """About the mean of the window at each hop: the window's variance, and the hop's own."""
    window = np.convolve(np.ones(HOPS), [0.5, 0.5]) / HOPS  # of odd length, so that it is centred
    level = hops.mean - np.fmin.reduce(hops.mean)
    mean, squares = (convolve1d(each, window, axis=0, mode="reflect") for each in (level, level**2 + hops.variance))
    return np.maximum(squares - mean**2, 0), hops.variance + (level - mean) ** 2


def _most_variance(hops: Hops) -> np.ndarray:
    """The most that the range of each window's values allows, by Popoviciu's inequality.

    Error bars can be wide where the samples are quiet, as just after a gap that began in a burst. That is no event.
    """
    high, minus_low = (
        maximum_filter1d(np.where(np.isnan(each), -np.inf, each), HOPS + 1, axis=0) for each in (hops.high, -hops.low)
    )
    return (high + minus_low) ** 2 / 4


def _background(energy: np.ndarray, step: np.ndarray) -> np.ndarray:
    found = np.full(energy.shape, np.inf)
    for c, own in enumerate(energy.T):
        if len(known := np.flatnonzero(~np.isnan(own))[:: HOPS // 2]):
            medians = median_filter(own[known], min(2 * _BACKGROUND_WINDOWS, 2 * len(known)) - 1, mode="reflect")
            found[:, c] = np.interp(np.arange(len(own)), known, medians)
    # Where the signal is silent to the last bit, its quantisation stands in for the noise.
    return np.maximum(found, np.maximum(step**2 / 12, 1e-12 * np.nan_to_num(np.fmax.reduce(energy))))


def _joined(spans: np.ndarray, pause: float) -> np.ndarray:
    """`spans` is (bursts, 2), and it and `pause` are in hops."""
    firsts = np.flatnonzero(spans[:, 0] - np.append(-np.inf, spans[:-1, 1]) >= pause)
    return np.column_stack([spans[firsts, 0], np.maximum.reduceat(spans[:, 1], firsts)])


def _bursts(level: np.ndarray, own: np.ndarray, lower: float) -> tuple[np.ndarray, np.ndarray]:
    """The runs of windows over the `lower` threshold, (bursts, 2), and each one's peak."""
    spans, peaks = [], []
    for start, stop in runs(level > lower).tolist():
        floor = max(lower, level[start:stop].max() - _DEPTH_DB)
        for first, last in (start + runs(level[start:stop] > floor)).tolist():
            # A window sees a sudden burst coming, so the ends are taken from single hops.
            loud = first + np.flatnonzero(own[first:last] > floor)
            spans.append((loud[0], loud[-1] + 1) if len(loud) else (first, last))
            peaks.append(level[first:last].max())
    return np.reshape(spans, (-1, 2)), np.array(peaks)


def detect(hops: Hops, threshold_db: float, pause: float | None) -> tuple[list[list[int]], np.ndarray]:
    """Each event's first hop and the one after its last, and each hop's level over the background in dB.

    A `pause`, in hops, replaces the rule for which bursts are one event.
    """
    energy, own = _energies(hops)
    background, energy = _background(energy, hops.step), np.minimum(energy, _most_variance(hops))
    level, own = (10 * np.log10(np.fmax.reduce(each / background, axis=1) + 1e-30) for each in (energy, own))
    spans, peaks = _bursts(level, own, _LOWER_SHARE * threshold_db)
    if not len(strong := spans[peaks > threshold_db]):
        return [], level
    if pause is not None:
        return _joined(strong, pause).tolist(), level
    near = _joined(spans, _FAINT_PAUSE * HOPS)
    near = near[np.unique(np.searchsorted(near[:, 0], strong[:, 0], "right") - 1)]
    events = []
    for start, stop in _joined(near, _PAUSE * HOPS).tolist():
        inside = slice(*np.searchsorted(spans[:, 0], [start, stop]))
        parts, heights = spans[inside], peaks[inside]
        if stop - start > _LONGEST * HOPS:
            events += _joined(parts[heights > threshold_db], HOPS).tolist()
        else:
            events += _joined(parts[heights > heights.max() - _RANGE_DB], stop).tolist()
    return events, level
