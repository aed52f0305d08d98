"""A recording's short-time energy, and its level over the background.

The recording is summarised in hops of a few points, and a window is `HOPS` of those. The level is a ratio, as in
seismology's STA/LTA trigger:

    level[t] = variance(window at t) / running median of that variance, over the windows that are at rest

Where points are estimates, the variance includes that of their errors, so that it does not shrink with the ratio.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d, median_filter, percentile_filter

from subnyq.detection.error_bounds import Evidence

HOPS = 8  # in a window
_WINDOW_S = 0.05
_WINDOW_POINTS = (24, 512)  # the bounds on it, so that it suits any rate
_LEAST_MEASURED = 0.5  # the share of a window that must lie outside the gaps

# Set on the swallowing session, drinking, a throat piezo, EMG, a beam, taps and a bat's call.
_BACKGROUND_WINDOWS = 151  # at rest, in the running median
_FLOOR_WINDOWS = 601  # in which the quietest are found
_FLOOR_PERCENT = 10  # of those windows, which must be at rest
_REST_DB = 12.0  # over the quietest, up to which a window is at rest
# The share of the error bars' variance that counts in the background. In full, it puts the background of a capture up
# to a few dB over the full rate's, and faint events are lost.
_ERROR_AT_REST = 0.7
_NUMERICAL_RANGE = 1e-12  # of energy, under which a window is silent

# Set by the coverage that `python -m bench events` measures.
DEVIATIONS = 3.0  # standard deviations by which a mean square may be out, with the errors' heavy tails
_MISCALIBRATION = 0.6  # the share by which the error bars' part of the background may be wrong
_LEAST_DB = 0.5  # by which the background may be wrong even so, since other windows may be the ones at rest


class Hops(NamedTuple):
    """Of each run of `size` points, outside the gaps. Arrays are (hops, channels), and NaN where all were lost."""

    size: int
    points: np.ndarray  # outside the gaps
    lost: np.ndarray  # and in them
    samples: np.ndarray  # that were kept
    mean: np.ndarray
    variance: np.ndarray  # of the estimates
    error: np.ndarray  # the mean of `Evidence.error`
    doubt: np.ndarray  # and of `Evidence.doubt`
    low: np.ndarray  # the range of the estimates
    high: np.ndarray
    lowest_sample: np.ndarray  # NaN where there is none
    highest_sample: np.ndarray
    lowest_possible: np.ndarray  # as far as the error bars tell
    highest_possible: np.ndarray
    blind: np.ndarray  # whether any point is so in the `Evidence`
    density: np.ndarray  # the mean count of samples in the hops of its window, taken as at least one to a window
    step: np.ndarray  # (channels,): the least change between two samples, which stands for the ADC's step
    thinned: np.ndarray  # (channels,): whether any point outside the gaps is an estimate


class Levels(NamedTuple):
    """In dB over each channel's background: (hops, channels), NaN in the gaps."""

    window: np.ndarray  # of the window that is centred on the hop
    hop: np.ndarray  # of the hop alone, about that window's mean
    fall: np.ndarray  # dB by which the level may be lower, if every point were known
    rise: np.ndarray  # and higher


def hop_for(rate: float, window_s: float | None) -> int:
    """The points in a hop."""
    points = np.clip(_WINDOW_S * rate, *_WINDOW_POINTS) if window_s is None else window_s * rate
    return max(round(float(points) / HOPS), 1)


def _of_piece(piece: Evidence, size: int) -> list[np.ndarray]:
    """The arrays of `Hops` from `points` to `blind`."""
    starts = np.arange(0, len(piece.estimate), size)
    lost = np.isnan(piece.estimate)
    points = np.add.reduceat(~lost, starts, dtype=float)

    def mean_of(values: np.ndarray) -> np.ndarray:
        sums = np.add.reduceat(np.where(lost, 0, values), starts)
        return sums / np.where(points > 0, points, np.nan)

    mean = mean_of(piece.estimate)
    deviations = piece.estimate - np.repeat(mean, size, axis=0)[: len(piece.estimate)]
    return [
        points,
        np.add.reduceat(lost, starts, dtype=float),
        np.add.reduceat(~np.isnan(piece.kept), starts, dtype=float),
        mean,
        mean_of(deviations**2),
        mean_of(piece.error),
        mean_of(piece.doubt),
        np.fmin.reduceat(piece.estimate, starts),
        np.fmax.reduceat(piece.estimate, starts),
        np.fmin.reduceat(piece.kept, starts),
        np.fmax.reduceat(piece.kept, starts),
        np.fmin.reduceat(piece.estimate - piece.reach, starts),
        np.fmax.reduceat(piece.estimate + piece.reach, starts),
        np.logical_or.reduceat(piece.blind > 0, starts),
    ]


def _least_change(kept: np.ndarray) -> float:
    changes = np.abs(np.diff(kept[~np.isnan(kept)]))
    return float(np.min(changes, initial=np.inf, where=changes > 0))


def summarise(pieces: Iterable[Evidence], size: int) -> Hops:
    """All the pieces but the last must be whole hops of `size` points."""
    parts = []
    steps = []
    for piece in pieces:
        parts.append(_of_piece(piece, size))
        steps.append([_least_change(column) for column in piece.kept.T])
    points, lost, samples, *others = (np.concatenate(each) for each in zip(*parts, strict=True))
    density = np.maximum(_window_sum(samples), 1) / HOPS
    thinned = (samples < points).any(axis=0)
    return Hops._make([size, points, lost, samples, *others, density, np.min(steps, axis=0), thinned])


def _window_sum(values: np.ndarray) -> np.ndarray:
    window = np.convolve(np.ones(HOPS), [0.5, 0.5])  # of odd length, so that it is centred
    return convolve1d(np.nan_to_num(values), window, axis=0, mode="reflect")


def _window_mean(hops: Hops, values: np.ndarray) -> np.ndarray:
    """Over the points outside the gaps. NaN where those are too few."""
    points = _window_sum(hops.points)
    enough = points >= _LEAST_MEASURED * HOPS * hops.size
    return _window_sum(hops.points * values) / np.where(enough, points, np.nan)


def _most_variance(hops: Hops) -> np.ndarray:
    """The most that the range of each window's values allows, by Popoviciu's inequality."""
    high = maximum_filter1d(np.nan_to_num(hops.high, nan=-np.inf), HOPS + 1, axis=0)
    minus_low = maximum_filter1d(np.nan_to_num(-hops.low, nan=-np.inf), HOPS + 1, axis=0)
    return (high + minus_low) ** 2 / 4


def _floor_at_start(values: np.ndarray) -> float:
    """The floor that is taken to come before these energies, which are two to a window.

    A level that the signal holds from the start, for as long as the running median, is its background and no event.
    """
    nearby = np.percentile(values[: 2 * _FLOOR_WINDOWS], _FLOOR_PERCENT)
    return max(nearby, values[: 2 * _BACKGROUND_WINDOWS].min())


def _at_rest(energy: np.ndarray) -> np.ndarray:
    """The hops of one channel whose windows are at rest, two to a window.

    The floor is a rank opening: the second filter undoes the shift that the first gives to a lasting change of level.
    """
    known = np.flatnonzero(~np.isnan(energy))[:: HOPS // 2]
    if not len(known):
        return known
    values = energy[known]
    length = 2 * _FLOOR_WINDOWS - 1
    padded = np.pad(values, length, constant_values=(_floor_at_start(values), _floor_at_start(values[::-1])))
    quietest = percentile_filter(padded, _FLOOR_PERCENT, length)
    floor = percentile_filter(quietest, 100 - _FLOOR_PERCENT, length)[length:-length]
    return known[values <= floor * 10 ** (_REST_DB / 10)]


def _running_median(values: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """Of one channel's `values` at the hops `rest`, and interpolated between them."""
    medians = median_filter(values[rest], 2 * min(_BACKGROUND_WINDOWS, len(rest)) - 1, mode="reflect")
    return np.interp(np.arange(len(values)), rest, medians)


def _backgrounds(known: np.ndarray, error: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's background energy, and the share of it that is the error bars'."""
    energy = known + error
    # Where the signal is silent to the last bit, its quantisation stands in for the noise.
    least = np.maximum(step**2 / 12, _NUMERICAL_RANGE * np.nan_to_num(np.fmax.reduce(energy)))
    energy = np.maximum(energy, least)
    background = np.full(energy.shape, np.inf)
    guessed = np.zeros(energy.shape)
    for c in np.flatnonzero(np.isfinite(least)):
        rest = _at_rest(energy[:, c])
        if len(rest):
            background[:, c] = _running_median(energy[:, c], rest)
            guessed[:, c] = _running_median(np.minimum(error[:, c] / energy[:, c], 1), rest)
    return background, guessed


def _decibels(ratio: np.ndarray) -> np.ndarray:
    return 10 * np.log10(ratio + 1e-30)


def scatter(hops: Hops, own: slice, known: np.ndarray) -> np.ndarray:
    """The variance of each of those hops' true mean square, where its estimates give `known`: (hops, channels).

    The mean square is a non-central chi-squared variable. The errors between two samples vary together, so it has about
    as many degrees of freedom as there are samples.
    """
    doubt = hops.doubt[own]
    return (2 * doubt**2 + 4 * known * doubt) / hops.density[own]


def energy_range(
    known: np.ndarray, error: np.ndarray, doubt: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The interval of a mean square that is `known` from the estimates, plus `error` to `doubt` from their errors.

    It reaches as far over the estimate on a linear scale as under it on a log scale, so it stays positive.
    """
    reach = DEVIATIONS * np.sqrt(variance)
    least = known + error
    return least * np.exp(-reach / np.where(least > 0, least, np.inf)), known + doubt + reach


def levels(hops: Hops) -> Levels:
    """Each channel's level at each hop."""
    means = hops.mean - np.fmin.reduce(hops.mean)  # so that an offset costs no digits
    mean = _window_mean(hops, means)
    known = np.maximum(_window_mean(hops, means**2 + hops.variance) - mean**2, 0)
    error = _window_mean(hops, hops.error)
    background, guessed = _backgrounds(known, _ERROR_AT_REST * error, hops.step)
    energy = np.minimum(known + error, _most_variance(hops))
    own = hops.variance + hops.error + (means - mean) ** 2
    variance = _window_mean(hops, scatter(hops, slice(None), own - hops.error)) / HOPS
    low, high = energy_range(known, error, _window_mean(hops, hops.doubt), variance)
    window = _decibels(energy / background)
    fall = window - _decibels(low / (background * (1 + _MISCALIBRATION * guessed)))
    rise = _decibels(high / (background * (1 - _MISCALIBRATION * guessed))) - window
    fall = np.where(hops.thinned, np.maximum(fall, 0) + _LEAST_DB, 0)
    rise = np.where(hops.thinned, np.maximum(rise, 0) + _LEAST_DB, 0)
    # The points of a window that were lost may have been still.
    fall -= _decibels(_window_sum(hops.points) / _window_sum(hops.points + hops.lost))
    return Levels(window, _decibels(own / background), fall, rise)
