"""Recovery from samples whose times fall between grid points.

Each sample stands in for its nearest grid point. The recovery is then compared with the samples at
their true times, a Gaussian process spreads that misfit over the grid, and the two steps repeat.
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.linalg import solveh_banded
from scipy.signal import welch

from subnyq.recovery.inputs import Scattered
from subnyq.recovery.result import Recovery

_MOST_ROUNDS, _SETTLED = 10, 1e-3  # of the signal's spread
_REACH, _FINE = 48, 64  # of the covariance, in grid points, and its table's steps to a point


def _one_to_a_cell(positions: np.ndarray, values: np.ndarray, length: int) -> tuple[np.ndarray, ...]:
    """The occupied grid points, and the mean position and value of the samples nearest each."""
    cells, which, counts = np.unique(
        np.minimum(np.rint(positions), length - 1).astype(int), return_inverse=True, return_counts=True
    )
    return cells, np.bincount(which, positions) / counts, np.bincount(which, values) / counts


def _covariance(estimate: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The estimate's own, at any lag. It is zero past `_REACH`, which makes the system banded."""
    size = min(_REACH - 8, len(estimate))
    power = welch(estimate, window="hann", nperseg=size, nfft=4 * _REACH, return_onesided=False)[1][: 2 * _REACH + 1]
    power[-1] /= 2
    table = np.fft.irfft(power + 1e-300, 4 * _REACH * _FINE)[: _REACH * _FINE]
    curve = CubicSpline(np.arange(len(table)) / _FINE, table / table[0], extrapolate=False)
    return lambda lags: np.nan_to_num(curve(np.abs(lags)))


def _corrected(estimate: np.ndarray, cells: np.ndarray, positions: np.ndarray, values: np.ndarray) -> np.ndarray:
    length, spread = len(estimate), np.std(estimate)
    if length < 8 or spread == 0:
        return estimate
    level = estimate.mean()
    misfit = values - level - make_interp_spline(np.arange(length), estimate - level, k=7)(positions)
    covariance = _covariance((estimate - level) / spread)
    neighbours = int((np.searchsorted(positions, positions + _REACH) - np.arange(len(positions))).max())
    band = np.zeros((neighbours, len(positions)))
    for step, diagonal in enumerate(band):
        diagonal[: len(positions) - step] = covariance(positions[step:] - positions[: len(positions) - step])
    band[0] += 1e-5 + 0.1 * np.mean((misfit / spread) ** 2)
    weights, result = solveh_banded(band, misfit, lower=True), np.pad(estimate, _REACH)
    for step in range(-_REACH, _REACH):
        result[cells + step + _REACH] += weights * covariance(cells + step - positions)
    return result[_REACH:-_REACH]


def _interpolated(method: str, positions: np.ndarray, values: np.ndarray, length: int) -> np.ndarray:
    grid = np.clip(np.arange(length), positions[0], positions[-1])
    return (
        CubicSpline(positions, values)(grid)
        if method == "spline" and len(values) > 1
        else np.interp(grid, positions, values)
    )


def recover(kept: Scattered, length: int, method: str, fill: Callable[[np.ndarray], Recovery]) -> Recovery:
    """`fill` recovers the NaN points of (length, channels)."""
    channels = [
        _one_to_a_cell(positions, values, length) for positions, values in zip(kept.positions, kept.values, strict=True)
    ]
    grid = np.full((length, len(channels)), np.nan)
    for c, (cells, positions, values) in enumerate(channels):
        # Linear interpolation moves each value to its grid point, where samples are close enough for that.
        grid[cells, c] = (values + np.interp(cells, positions, values)) / 2
    if method in ("linear", "spline"):
        pairs = zip(kept.positions, kept.values, strict=True)
        return Recovery(np.column_stack([_interpolated(method, *pair, length) for pair in pairs]), fill(grid).std)
    for _ in range(_MOST_ROUNDS):
        result, before = fill(grid), grid.copy()
        for c, (cells, positions, values) in enumerate(channels):
            result.data[:, c] = _corrected(result.data[:, c], cells, positions, values)
            grid[cells, c] = result.data[cells, c]
        if (np.nanstd(grid - before, axis=0) <= _SETTLED * np.nanstd(grid, axis=0)).all():
            break
    for std, (cells, positions, _) in zip(result.std.T, channels, strict=True):
        # A sample's own grid point is as uncertain as its neighbours, in proportion to the distance.
        if len(known := np.flatnonzero(std)):
            std[cells] = np.maximum(std[cells], np.abs(positions - cells) * np.interp(cells, known, std[known]))
    return result
