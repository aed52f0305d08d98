"""Interpolation: the baselines, and the error bars of methods that have none of their own."""

import numpy as np
from scipy.ndimage import uniform_filter1d


def linear(samples: np.ndarray) -> np.ndarray:
    kept = np.flatnonzero(~np.isnan(samples))
    return np.interp(np.arange(len(samples)), kept, samples[kept])


def spline(samples: np.ndarray) -> np.ndarray:
    """A not-a-knot cubic spline, held level beyond the first and last sample."""
    from scipy.interpolate import CubicSpline

    kept = np.flatnonzero(~np.isnan(samples))
    return CubicSpline(kept, samples[kept])(np.clip(np.arange(len(samples)), kept[0], kept[-1]))


def akima(samples: np.ndarray) -> np.ndarray:
    """Modified Akima interpolation, which does not ring beside a jump."""
    from scipy.interpolate import Akima1DInterpolator

    kept = np.flatnonzero(~np.isnan(samples))
    curve = Akima1DInterpolator(kept, samples[kept], method="makima")
    return curve(np.clip(np.arange(len(samples)), kept[0], kept[-1]))


def rough_variance(samples: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """The squared error of `estimate` if the signal were a random walk between its samples.

    The walk's local strength comes from predicting each sample from its neighbours. This errs on
    the wide side for smooth signals. `samples` has unit variance.
    """
    kept, time = np.flatnonzero(~np.isnan(samples)), np.arange(len(samples))
    values, steps = samples[kept], np.diff(kept).astype(float)
    if len(kept) < 3:
        return np.where(np.isnan(samples), 1.0, 0.0)
    slopes, spans = np.diff(values) / steps, steps[:-1] * steps[1:] / (steps[:-1] + steps[1:])
    strength = np.maximum(uniform_filter1d(np.diff(slopes) ** 2 * spans, 15), 0)
    position = np.interp(time, kept, np.arange(len(kept)))
    before = np.minimum(position.astype(int), len(steps) - 1)
    along = position - before
    spread = along * (1 - along) * steps[before] + np.maximum(kept[0] - time, time - kept[-1]).clip(0)
    walk = np.minimum(strength[np.clip(before - 1, 0, len(strength) - 1)] * spread, 2)
    return walk + (estimate - values[before] - along * steps[before] * slopes[before]) ** 2
