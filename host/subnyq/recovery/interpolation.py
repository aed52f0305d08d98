"""The methods `linear` and `spline`, and the error bars of methods that have none of their own.

`samples` is one channel's grid, with NaN where no sample was kept. `indices` and `values` are its kept samples alone.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from subnyq.recovery import native

_NEIGHBOURS = 7  # samples whose errors give a variance
_MOST_VARIANCE = 2.0  # of the walk: that of the difference of two unrelated samples


def linear(samples: np.ndarray) -> np.ndarray:
    """Fills the grid by linear interpolation, held level beyond the first and last sample."""
    kept = np.flatnonzero(~np.isnan(samples))
    return np.interp(np.arange(len(samples)), kept, samples[kept])


def spline(samples: np.ndarray) -> np.ndarray:
    """Fills the grid with a not-a-knot cubic spline, held level beyond the first and last sample."""
    from scipy.interpolate import CubicSpline

    kept = np.flatnonzero(~np.isnan(samples))
    curve = CubicSpline(kept, samples[kept])
    return curve(np.clip(np.arange(len(samples)), kept[0], kept[-1]))


def neighbour_misses(indices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Returns each sample less the line through its two neighbours, and zero at the two ends.

    That is the leave-one-out error of linear interpolation.
    """
    steps = np.diff(indices)
    before = steps[:-1]
    after = steps[1:]
    slopes = np.diff(values) / steps
    errors = np.zeros(len(values))
    errors[1:-1] = -np.diff(slopes) * after * before / (after + before)
    return errors


def bridge_variances(indices: np.ndarray) -> np.ndarray:
    """Returns the variance at each sample of a unit random walk that is known at its neighbours: a Brownian bridge."""
    steps = np.diff(indices)
    before = steps[:-1]
    after = steps[1:]
    inner = before * after / (before + after)
    return np.concatenate([steps[:1], inner, steps[-1:]])


def local_mean(squares: np.ndarray) -> np.ndarray:
    """Returns the mean of the squares around each sample, which rounding cannot leave under zero."""
    return np.maximum(uniform_filter1d(squares, _NEIGHBOURS), 0)


def rough_variance(samples: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """Returns the expected squared error of `estimate` at each point, if the signal is a random walk between samples.

    The walk's local strength comes from predicting each sample from its neighbours. This errs on
    the wide side for smooth signals. `samples` has unit variance.
    """
    length = len(samples)
    kept = np.flatnonzero(~np.isnan(samples))
    if len(kept) < 3:
        return np.where(np.isnan(samples), 1.0, 0.0)
    values = samples[kept]
    slopes = np.diff(values) / np.diff(kept)
    # This is each inner sample's squared leave-one-out error, over what a unit walk would give.
    strength = local_mean(np.diff(slopes) ** 2 * bridge_variances(kept)[1:-1])
    walk_variance = native.walk_variance(kept, np.pad(strength, 1, "edge"), length)
    walk_mean = np.interp(np.arange(length), kept, values)
    return np.minimum(walk_variance, _MOST_VARIANCE) + (estimate - walk_mean) ** 2
