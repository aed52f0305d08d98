"""An event's spectral centroid, bandwidth and wavelet entropy, with intervals for the values at the full rate.

A recovery lacks the power of its own error, which lies mostly at high frequencies. So its own centroid and bandwidth
can be half the truth. Its error bars tell how much power is missing, but not where. Each figure is therefore taken of
several versions of the event: the recovery plus noise as large as its error may be, in each colour that it may have.
The interval spans them all, with versions for the event's other possible ends, for rounding, and for clipping.
"""

import math

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from subnyq.detection.error_bounds import BoundedRecovery
from subnyq.detection.event_levels import ChannelEstimates
from subnyq.stats.spectral_shape import (
    WAVELET_LEVELS,
    WAVELET_POINTS,
    centroid_and_bandwidth,
    mean_wavelet_energies,
    wavelet_entropy,
)

FEATURES = ("centroid_hz", "bandwidth_hz", "entropy")

# Set by the coverage that `python -m bench events` measures.
_ERROR_WIDTHS = (0.3, 1.0)  # correlation times of the error, besides white, in mean steps. The first is the likeliest.
_MOST_ERROR = 2.0  # times the highest variance that `error_bounds` gives
_DEVIATIONS = 2.0  # by which a figure of so few samples may be out
_ENTROPY_SPREAD = 3.0  # bits, which are to the entropy what the bandwidth is to the centroid

_NEAR_A_LIMIT = 0.01  # of the event's range
_MOST_CLIPPED_SHARE = 0.5  # of its points, past which it has no features
_SHORTEST_TRANSFORM = 4 * WAVELET_POINTS  # so that the coarsest level has bins of its own


def _periodogram(values: np.ndarray, taper: np.ndarray) -> np.ndarray:
    """Returns the power (bins,) of `values` (points,), with their mean removed, under a taper of as many points."""
    tapered = taper * (values - np.average(values, weights=taper))
    length = max(2 ** math.ceil(math.log2(len(values))), _SHORTEST_TRANSFORM)
    power = np.abs(fft.rfft(tapered, length)) ** 2
    power[[0, -1]] /= 2
    return power


def _figures(power: np.ndarray, rate: float) -> np.ndarray:
    """Returns the `FEATURES` of a periodogram, which are NaN if it has no power."""
    if not power.sum() > 0:
        return np.full(len(FEATURES), np.nan)
    centroid, bandwidth = centroid_and_bandwidth(np.linspace(0, rate / 2, len(power)), power)
    return np.array([centroid, bandwidth, wavelet_entropy(np.maximum(mean_wavelet_energies(power), 0))])


def taper_over(length: int, first: int, stop: int, slope: int) -> np.ndarray:
    """Returns weights (length,) that are 1 from `first` to `stop`, and fall as a cosine over `slope` points beyond."""
    points = np.arange(length)
    distance = np.maximum(first - points, points - (stop - 1))
    return np.cos(np.pi / 2 * np.clip(distance / slope, 0, 1)) ** 2


def _error_draws(piece: BoundedRecovery, step: float, random: np.random.Generator) -> list[np.ndarray]:
    """Returns errors (points,) that one channel's recovery may have: the likeliest, and then the largest."""
    white = random.normal(size=len(piece.estimate))
    coloured = [gaussian_filter1d(white, width * step) for width in _ERROR_WIDTHS]
    coloured = [noise / noise.std() for noise in coloured]
    largest_std = np.sqrt(_MOST_ERROR * piece.max_error_variance)
    return [np.sqrt(piece.error_variance) * coloured[0], *(largest_std * noise for noise in [white, *coloured])]


def _bridged(values: np.ndarray) -> np.ndarray:
    """Draws a straight line across each run of NaN in (points,), since a hole would add power at every frequency."""
    known = np.flatnonzero(~np.isnan(values))
    return values if len(known) == len(values) else np.interp(np.arange(len(values)), known, values[known])


def _at_the_limits(values: np.ndarray, kept: np.ndarray, is_clipped: np.ndarray) -> np.ndarray:
    """Tells which `values`, in the spans that clipped, are near the extremes of the samples. All are (points,)."""
    lowest = np.fmin.reduce(kept)
    highest = np.fmax.reduce(kept)
    if not highest > lowest:
        return is_clipped
    near = _NEAR_A_LIMIT * (highest - lowest)
    return is_clipped & ((values >= highest - near) | (values <= lowest + near))


def _unclipped(values: np.ndarray, is_at_a_limit: np.ndarray) -> np.ndarray:
    """Puts back the peaks that clipping cut off, by a spline through the other points."""
    points = np.arange(len(values))
    others = np.flatnonzero(~is_at_a_limit)
    return CubicSpline(others, values[others])(np.clip(points, others[0], others[-1]))


def _channel_features(
    piece: BoundedRecovery, tapers: list[np.ndarray], is_clipped: np.ndarray, rate: float, max_error: float
) -> np.ndarray:
    """Returns the value, low end and high end of each feature of one channel: (3, features)."""
    unknown = np.full((3, len(FEATURES)), np.nan)
    taper, *other_tapers = tapers
    if np.isnan(piece.estimate).all():
        return unknown
    piece = BoundedRecovery(*map(np.nan_to_num, piece))._replace(kept=piece.kept, estimate=_bridged(piece.estimate))
    is_at_a_limit = _at_the_limits(piece.estimate, piece.kept, is_clipped)
    if is_at_a_limit.sum() > _MOST_CLIPPED_SHARE * taper.sum():
        return unknown
    samples = max(taper @ ~np.isnan(piece.kept), 1)
    random = np.random.default_rng(0)

    best = piece.estimate
    others = []
    if piece.max_error_variance.any():
        likeliest, *largest = _error_draws(piece, taper.sum() / samples, random)
        best = piece.estimate + likeliest
        others += [_periodogram(piece.estimate + error, taper) for error in largest]
        # A recovery that passes through its samples may also have power that the signal lacks.
        others.append(_periodogram(piece.estimate, taper) - _periodogram(likeliest, taper))
    power = _periodogram(best, taper)
    if max_error:  # which may have added its own power, or flattened some of the signal's
        rounding = _periodogram(max_error * random.choice([-1.0, 1.0], len(taper)), taper)
        others += [power + rounding, _periodogram(piece.estimate, taper) - rounding]
    if is_at_a_limit.any():
        others.append(_periodogram(_unclipped(piece.estimate, is_at_a_limit), taper))
    others += [_periodogram(best, each) for each in other_tapers]
    value = _figures(power, rate)
    if np.isnan(value).any():
        return unknown
    versions = np.array([value, *(_figures(each, rate) for each in others)])

    # The error is one draw of a random process, which moves a figure the more the fewer samples there are.
    mean_square = np.average((best - np.average(best, weights=taper)) ** 2, weights=taper)
    error_share = min(np.average(piece.max_error_variance, weights=taper) / mean_square, 1)
    _, bandwidth, _ = versions.max(axis=0)
    margin = _DEVIATIONS * np.sqrt(error_share / samples) * np.array([bandwidth, bandwidth, _ENTROPY_SPREAD])
    # If rounding may be all the power, a version has no figures, and the ends are the least and the most possible.
    low = np.fmax(versions.min(axis=0) - margin, 0)
    high = np.fmin(versions.max(axis=0) + margin, [rate / 2, rate / 4, np.log2(WAVELET_LEVELS + 1)])
    return np.array([value, low, high])


def event_features(
    piece: BoundedRecovery, tapers: list[np.ndarray], is_clipped: np.ndarray, rate: float, max_errors: np.ndarray
) -> dict[str, ChannelEstimates]:
    """Returns each of the `FEATURES` of an event, by name.

    `piece` holds the event and some points around it. The first of the `tapers`, each (points,), weights them for the
    event's best ends, and any others for other ends that it may have. `is_clipped` is (points, channels), and
    `max_errors` is (channels,).
    """
    by_channel = []
    for channel, max_error in enumerate(max_errors):
        column = BoundedRecovery(*(field[:, channel] for field in piece))
        by_channel.append(_channel_features(column, tapers, is_clipped[:, channel], rate, max_error))
    by_feature = np.transpose(by_channel)  # (features, 3, channels)
    return {name: ChannelEstimates(*figure) for name, figure in zip(FEATURES, by_feature, strict=True)}
