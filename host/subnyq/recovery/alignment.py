"""Puts a channel that was converted a fixed time after each grid point back on the grid.

This is a fractional-delay filter: a sinc under a Kaiser window. It is accurate to 0.1% up to 0.47 of the grid rate.
"""

import numpy as np
from scipy.special import i0

from subnyq.support.limits import LATEST_OFFSET

_HALF_LENGTH = 48  # of the Kaiser window, in points
_BETA = 7.0  # its shape
REACH = _HALF_LENGTH + LATEST_OFFSET + 1  # points on each side that a result depends on


def _taps(delay: float) -> np.ndarray:
    """Returns the 2 REACH + 1 taps of a filter that delays by so many points. They sum to 1."""
    lags = np.arange(-REACH, REACH + 1) - delay
    is_inside = np.abs(lags) < _HALF_LENGTH
    semicircle = np.sqrt(np.maximum(1 - (lags / _HALF_LENGTH) ** 2, 0))
    window = i0(_BETA * semicircle) * is_inside
    sinc = np.sinc(lags)
    return sinc * window / (sinc @ window)


def delayed(data: np.ndarray, points: float) -> np.ndarray:
    """Returns one channel delayed by so many points, which may be negative. Past its ends it is mirrored."""
    extended = np.pad(data, REACH, "reflect", reflect_type="odd")
    return np.convolve(extended, _taps(points), "valid")


def _mirror_variance(end: np.ndarray) -> float:
    """Returns the variance of a point that is mirrored past this end of a channel.

    It misses the true point by about the second difference of those at the end.
    """
    if len(end) < 3:
        return 0.0
    return float(np.mean(np.diff(end, 2) ** 2))


def align(offset: float, data: np.ndarray, std: np.ndarray) -> None:
    """Delays one channel's recovery and its error bars by `offset` points, in place.

    Near the ends the error bars grow, since the filter reaches mirrored points there.
    """
    if offset == 0:
        return
    end_variances = (_mirror_variance(data[:REACH]), _mirror_variance(data[-REACH:]))
    padding_variance = np.pad(np.zeros(len(data)), REACH, constant_values=end_variances)
    added_variance = np.convolve(padding_variance, _taps(offset) ** 2, "valid")
    grid = np.arange(len(data))
    delayed_variance = np.interp(grid - offset, grid, std**2)
    data[:] = delayed(data, offset)
    std[:] = np.sqrt(delayed_variance + added_variance)
