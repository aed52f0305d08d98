"""A recording's short-time energy, as a level over its background.

The level is a ratio, as in seismology's STA/LTA trigger:

    level[t] = variance(window at t) / running median of that variance, over the windows that are at rest

Where points are estimates, the variance includes that of their errors, so that it does not shrink with the ratio.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from subnyq.detection.background import find_background
from subnyq.detection.hops import HOPS_PER_WINDOW, Hops, mean_square_interval, mean_square_variance, window_sum

_MIN_MEASURED_SHARE = 0.5  # of a window, which must lie outside the gaps

# Set by the coverage that `python -m bench events` measures.
_MISCALIBRATION = 0.6  # the share by which the error bars' part of the background may be wrong
_MIN_MARGIN_DB = 0.5  # by which the background may be wrong even so, since other windows may be the ones at rest
_MOST_ROUNDING_SHARE = 0.4  # of the background's energy, past which the signal's own background is not known


class Levels(NamedTuple):
    """Levels in dB over each channel's background: (hops, channels), NaN in the gaps."""

    window: np.ndarray  # of the window that is centred on the hop
    hop: np.ndarray  # of the hop alone, about that window's mean
    margin_below: np.ndarray  # by which the level may be lower, if every point were known
    margin_above: np.ndarray  # by which it may be higher
    hides_rest: np.ndarray  # whether rounding hides the true background, so that the level may be far higher


def _decibels(ratio: np.ndarray) -> np.ndarray:
    return 10 * np.log10(ratio + 1e-30)


def _window_mean(hops: Hops, values: np.ndarray) -> np.ndarray:
    """Averages `values` (hops, channels) over each window's points outside the gaps. NaN where those are too few."""
    points = window_sum(hops.points)
    has_enough = points >= _MIN_MEASURED_SHARE * HOPS_PER_WINDOW * hops.size
    return window_sum(hops.points * values) / np.where(has_enough, points, np.nan)


def _max_variance(hops: Hops) -> np.ndarray:
    """Returns the most that the range of each window's values allows (Popoviciu's inequality): (hops, channels)."""
    highest = maximum_filter1d(np.nan_to_num(hops.highest_estimate, nan=-np.inf), HOPS_PER_WINDOW + 1, axis=0)
    lowest = minimum_filter1d(np.nan_to_num(hops.lowest_estimate, nan=np.inf), HOPS_PER_WINDOW + 1, axis=0)
    return (highest - lowest) ** 2 / 4


def levels_of(hops: Hops) -> Levels:
    """Returns each channel's level at each hop, with the margins of its interval."""
    hop_mean = hops.mean - np.fmin.reduce(hops.mean)  # so that an offset costs no digits
    window_mean = _window_mean(hops, hop_mean)
    variance = np.maximum(_window_mean(hops, hop_mean**2 + hops.variance) - window_mean**2, 0)
    error_variance = _window_mean(hops, hops.error_variance)
    background = find_background(variance, error_variance, hops)
    window_energy = np.minimum(variance + error_variance, _max_variance(hops))
    hop_energy = hops.variance + hops.error_variance + (hop_mean - window_mean) ** 2
    window_db = _decibels(window_energy / background.energy)

    # The interval allows for the errors of both the window's energy and the background.
    variance_of_hop_energy = mean_square_variance(hops, slice(None), hop_energy - hops.error_variance)
    low, high = mean_square_interval(
        variance,
        error_variance,
        max_error_variance=_window_mean(hops, hops.max_error_variance),
        variance=_window_mean(hops, variance_of_hop_energy) / HOPS_PER_WINDOW,
    )
    background_error = _MISCALIBRATION * background.error_share
    below = window_db - _decibels(low / (background.energy * (1 + background_error)))
    above = _decibels(high / (background.energy * (1 - background_error))) - window_db
    below = np.where(hops.thinned, np.maximum(below, 0) + _MIN_MARGIN_DB, 0)
    above = np.where(hops.thinned, np.maximum(above, 0) + _MIN_MARGIN_DB, 0)
    # Rounding adds its own energy to the background, and may have moved the window's either way.
    rounding_share = hops.max_error**2 / 3 / background.energy
    relative_error = np.minimum(hops.max_error / np.sqrt(3 * np.maximum(window_energy, background.energy)), 0.5)
    is_rounded = hops.max_error > 0
    below += np.where(is_rounded, _MIN_MARGIN_DB - 2 * _decibels(1 - relative_error), 0)
    above += np.where(is_rounded, _MIN_MARGIN_DB + 2 * _decibels(1 + relative_error), 0)
    above -= np.where(is_rounded, _decibels(1 - np.minimum(rounding_share, _MOST_ROUNDING_SHARE)), 0)
    # The points of a window that were lost may have been still.
    below -= _decibels(window_sum(hops.points) / window_sum(hops.points + hops.lost))
    hop_db = _decibels(hop_energy / background.energy)
    return Levels(
        window=window_db,
        hop=hop_db,
        margin_below=below,
        margin_above=above,
        hides_rest=rounding_share > _MOST_ROUNDING_SHARE,
    )
