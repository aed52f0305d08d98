"""A recording's background: the running median of its short-time energy, over the windows that are at rest."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, percentile_filter

from subnyq.detection.hops import HOPS_PER_WINDOW, Hops, doubt_of_held

# Set on the swallowing session, drinking, a throat piezo, EMG, a beam, taps and a bat's call.
_MEDIAN_WINDOWS = 151  # at rest, in the running median
_FLOOR_WINDOWS = 601  # in which the quietest are found
_FLOOR_PERCENT = 10  # of those windows, which must be at rest
_REST_DB = 12.0  # over the quietest, up to which a window is at rest
# The share of the error bars' variance that counts in the background. In full, it puts the background of a capture up
# to a few dB over the full rate's, and faint events are lost.
_ERROR_AT_REST = 0.7
_NUMERICAL_RANGE = 1e-12  # of energy, under which a window is silent


class Background(NamedTuple):
    """The background at each hop. Arrays are (hops, channels)."""

    energy: np.ndarray  # a variance; infinite for a channel that never changes
    error_share: np.ndarray  # of that energy, which comes from the error bars or is otherwise in doubt


def _floor_before(energies: np.ndarray) -> float:
    """Returns the floor that is taken to come before these `energies`, of which there are two to a window.

    A level that the signal holds from the start, for as long as the running median, is its background and no event.
    """
    nearby_floor = np.percentile(energies[: 2 * _FLOOR_WINDOWS], _FLOOR_PERCENT)
    held_from_start = energies[: 2 * _MEDIAN_WINDOWS].min()
    return max(nearby_floor, held_from_start)


def _hops_at_rest(energy: np.ndarray) -> np.ndarray:
    """Returns the hops, two to a window, at which one channel's `energy` (hops,) is near its floor.

    The floor is a rank opening: the second filter undoes the shift that the first gives to a lasting change of level.
    """
    hops = np.flatnonzero(~np.isnan(energy))[:: HOPS_PER_WINDOW // 2]
    if not len(hops):
        return hops
    energies = energy[hops]
    length = 2 * _FLOOR_WINDOWS - 1
    padded = np.pad(energies, length, constant_values=(_floor_before(energies), _floor_before(energies[::-1])))
    quietest = percentile_filter(padded, _FLOOR_PERCENT, length)
    floor = percentile_filter(quietest, 100 - _FLOOR_PERCENT, length)[length:-length]
    return hops[energies <= floor * 10 ** (_REST_DB / 10)]


def _running_median(values: np.ndarray, at_rest: np.ndarray) -> np.ndarray:
    """Returns the running median (hops,) of one channel's `values` at the hops `at_rest`, interpolated between them."""
    length = 2 * min(_MEDIAN_WINDOWS, len(at_rest)) - 1
    medians = median_filter(values[at_rest], length, mode="reflect")
    return np.interp(np.arange(len(values)), at_rest, medians)


def find_background(variance: np.ndarray, error_variance: np.ndarray, hops: Hops) -> Background:
    """Finds each channel's background, from the variance of the estimates in each window and that of their errors.

    Both are (hops, channels).
    """
    error_energy = _ERROR_AT_REST * error_variance
    energy = variance + error_energy
    # Where the signal is silent to the last bit, its quantisation stands in for the noise.
    highest = np.nan_to_num(np.fmax.reduce(energy))
    min_energy = np.maximum(hops.adc_step**2 / 12, _NUMERICAL_RANGE * highest)
    energy = np.maximum(energy, min_energy)
    error_share = np.minimum(np.where(hops.is_held, doubt_of_held(hops.sample_density), error_energy / energy), 1)

    background = Background(energy=np.full(energy.shape, np.inf), error_share=np.zeros(energy.shape))
    for channel in np.flatnonzero(np.isfinite(min_energy)):
        at_rest = _hops_at_rest(energy[:, channel])
        if len(at_rest):
            background.energy[:, channel] = _running_median(energy[:, channel], at_rest)
            background.error_share[:, channel] = _running_median(error_share[:, channel], at_rest)
    return background
