"""Recovery from samples whose times fall between grid points.

Each sample stands in for its nearest grid point. The recovery is then compared with the samples at
their true times, a Gaussian process spreads that misfit over the grid, and the two steps repeat.
Positions and lags are in grid points.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.linalg import solveh_banded
from scipy.signal import welch

from subnyq.recovery.inputs import Scattered
from subnyq.recovery.result import Recovery

_MOST_ROUNDS = 10
_SETTLED = 1e-3  # the change in a round at which they stop, as a share of the signal's standard deviation
_REACH = 48  # the lag past which the covariance is zero, which makes the system banded
_WELCH_SEGMENT = _REACH - 8  # points; the covariance has fallen to zero at this lag
_OVERSAMPLING = 64  # entries of the covariance's table for each grid point
_SPLINE_DEGREE = 7  # of the curve that gives the recovery between grid points
# The Gaussian process's white noise: a share of the signal's variance, plus a share of the misfit's.
_NUGGET = 1e-5
_MISFIT_NOISE = 0.1


class _Snapped(NamedTuple):
    """One channel's samples, where those that have the same nearest grid point are averaged into one."""

    nearest: np.ndarray  # each one's grid point
    positions: np.ndarray
    values: np.ndarray


def _snap(positions: np.ndarray, values: np.ndarray, length: int) -> _Snapped:
    rounded = np.minimum(np.rint(positions), length - 1).astype(int)
    nearest, group, counts = np.unique(rounded, return_inverse=True, return_counts=True)
    mean_positions = np.bincount(group, weights=positions) / counts
    mean_values = np.bincount(group, weights=values) / counts
    return _Snapped(nearest=nearest, positions=mean_positions, values=mean_values)


def _autocorrelation(estimate: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Returns a channel's autocorrelation as a function of any real lags, from Welch's estimate of its spectrum."""
    size = 4 * _REACH
    segment = min(_WELCH_SEGMENT, len(estimate))
    _, two_sided = welch(estimate, window="hann", nperseg=segment, nfft=size, return_onesided=False)
    power = two_sided[: size // 2 + 1]
    power[-1] /= 2  # the longer transform gives the Nyquist frequency a twin
    table = np.fft.irfft(power + 1e-300, size * _OVERSAMPLING)[: _REACH * _OVERSAMPLING]
    curve = CubicSpline(np.arange(len(table)) / _OVERSAMPLING, table / table[0], extrapolate=False)

    def at(lags: np.ndarray) -> np.ndarray:
        return np.nan_to_num(curve(np.abs(lags)))

    return at


def _banded_covariance(positions: np.ndarray, autocorrelation: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Returns the samples' covariance matrix as its main diagonal and those below, (diagonals, samples)."""
    count = len(positions)
    within_reach = np.searchsorted(positions, positions + _REACH) - np.arange(count)
    diagonals = np.zeros((int(within_reach.max()), count))
    for offset, diagonal in enumerate(diagonals):
        pairs = count - offset
        diagonal[:pairs] = autocorrelation(positions[offset:] - positions[:pairs])
    return diagonals


def _corrected(estimate: np.ndarray, samples: _Snapped) -> np.ndarray:
    """Returns a channel's estimate plus the kriging of its misfit to the samples at their true times."""
    length = len(estimate)
    scale = np.std(estimate)
    if length <= _SPLINE_DEGREE or scale == 0:
        return estimate
    level = estimate.mean()
    curve = make_interp_spline(np.arange(length), estimate - level, k=_SPLINE_DEGREE)
    misfit = samples.values - level - curve(samples.positions)

    autocorrelation = _autocorrelation((estimate - level) / scale)
    covariance = _banded_covariance(samples.positions, autocorrelation)
    covariance[0] += _NUGGET + _MISFIT_NOISE * np.mean((misfit / scale) ** 2)
    weights = solveh_banded(covariance, misfit, lower=True)

    padded = np.pad(estimate, _REACH)
    for offset in range(-_REACH, _REACH):
        points = samples.nearest + offset
        padded[points + _REACH] += weights * autocorrelation(points - samples.positions)
    return padded[_REACH:-_REACH]


def _interpolated(method: str, positions: np.ndarray, values: np.ndarray, length: int) -> np.ndarray:
    """Returns a channel's linear or spline interpolation on the grid, held level beyond the first and last sample."""
    grid = np.clip(np.arange(length), positions[0], positions[-1])
    if method == "spline" and len(values) > 1:
        return CubicSpline(positions, values)(grid)
    return np.interp(grid, positions, values)


def _widen_error_bars(std: np.ndarray, samples: _Snapped) -> None:
    """Makes each sample's grid point as uncertain as its neighbours, in proportion to its distance, in place."""
    estimated = np.flatnonzero(std)
    if not len(estimated):
        return
    neighbours_std = np.interp(samples.nearest, estimated, std[estimated])
    distances = np.abs(samples.positions - samples.nearest)
    std[samples.nearest] = np.maximum(std[samples.nearest], distances * neighbours_std)


def recover(kept: Scattered, length: int, method: str, fill: Callable[[np.ndarray], Recovery]) -> Recovery:
    """Recovers a grid of `length` points from samples at any positions.

    `fill` recovers the NaN points of a grid (length, channels), by the method whose name is `method`.
    """
    given = list(zip(kept.positions, kept.values, strict=True))
    channels = [_snap(positions, values, length) for positions, values in given]
    grid = np.full((length, len(channels)), np.nan)
    for column, samples in zip(grid.T, channels, strict=True):
        # Linear interpolation moves each value to its grid point, where samples are close enough for that.
        moved = np.interp(samples.nearest, samples.positions, samples.values)
        column[samples.nearest] = (samples.values + moved) / 2

    if method in ("linear", "spline"):  # these take any positions, and need the grid only for their error bars
        data = np.column_stack([_interpolated(method, positions, values, length) for positions, values in given])
        return Recovery(data, fill(grid).std)

    for _ in range(_MOST_ROUNDS):
        result = fill(grid)
        previous = grid.copy()
        for column, estimate, samples in zip(grid.T, result.data.T, channels, strict=True):
            estimate[:] = _corrected(estimate, samples)
            column[samples.nearest] = estimate[samples.nearest]
        change = np.nanstd(grid - previous, axis=0)
        if (change <= _SETTLED * np.nanstd(grid, axis=0)).all():
            break
    for std, samples in zip(result.std.T, channels, strict=True):
        _widen_error_bars(std, samples)
    return result
