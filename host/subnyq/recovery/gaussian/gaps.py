"""Bridges gaps, whose points are too far from any sample for a block to say much."""

import numpy as np
from scipy import fft

from subnyq.recovery.blocks import RUN
from subnyq.recovery.native_auto import LONGEST_STEP

_SHORTEST_GAP = 32  # points


def longest_step(indices: np.ndarray) -> int:
    """Returns the longest step between samples that is not a gap.

    An adaptive schedule's long steps come in runs, and are not gaps.
    """
    steps = np.diff(indices)
    if len(steps) > RUN:
        whole_runs = len(steps) // RUN
        runs = steps[: whole_runs * RUN].reshape(whole_runs, RUN)
    else:
        runs = steps[None]
    slowest_median = np.median(runs, axis=1).max()
    return max(int(LONGEST_STEP * slowest_median), _SHORTEST_GAP)


def _falling_autocorrelation(signal: np.ndarray) -> np.ndarray:
    """Returns the autocorrelation at each lag from 0, clipped so that it never rises or goes under zero.

    A rhythm may not keep its phase across a gap, so only the first fall counts.
    """
    length = len(signal)
    power = np.abs(fft.rfft(signal, 2 * length)) ** 2
    autocovariance = fft.irfft(power)[:length]
    return np.minimum.accumulate(np.clip(autocovariance / (autocovariance[0] + 1e-300), 0, 1))


def _krige_from_ends(
    samples: np.ndarray, correlation: np.ndarray, points: np.ndarray, left: np.ndarray, right: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the mean and variance at `points` by simple kriging from the samples at `left` and `right` of each."""
    with_left = correlation[np.abs(points - left)]
    with_right = correlation[np.abs(right - points)]
    across = np.minimum(correlation[right - left], 1 - 1e-9)
    left_weight = (with_left - across * with_right) / (1 - across**2)
    right_weight = (with_right - across * with_left) / (1 - across**2)
    mean = left_weight * samples[left] + right_weight * samples[right]
    variance = 1 - left_weight * with_left - right_weight * with_right
    # The clipped correlation may not be positive definite, so the variance gets a floor.
    least_variance = 0.5 * (1 - np.maximum(with_left, with_right))
    return mean, np.maximum(variance, least_variance)


def bridge(samples: np.ndarray, mean: np.ndarray, variance: np.ndarray, reach: int) -> None:
    """Blends one channel's mean and variance, in place, towards kriging from a gap's two ends and the window's mean.

    A gap is a step of over `reach` points. The blend starts reach / 4 from a sample, and where `mean` is NaN the
    kriging stands alone. `samples` has zero mean and unit variance, so the error bar grows to 1 deep inside a gap.
    """
    length = len(samples)
    kept = np.flatnonzero(~np.isnan(samples))
    steps = np.diff(kept, prepend=-1, append=length)
    if steps.max() <= reach and not np.isnan(mean).any():
        return

    # Each point's step, the samples on either side of it, and its distance from the nearer.
    time = np.arange(length)
    step_of = np.searchsorted(kept, time)
    left = kept[np.maximum(step_of - 1, 0)]
    right = kept[np.minimum(step_of, len(kept) - 1)]
    distance = np.minimum(np.abs(time - left), np.abs(right - time))
    is_in_gap = steps[step_of] > reach
    blend = np.clip(2 * distance / reach - 0.5, 0, 1) * is_in_gap
    blend[np.isnan(mean)] = 1

    # The correlation is measured on the samples and the estimate near them, with zeros deep in the gaps.
    trusted = np.where(blend < 0.5, mean, np.nan)
    trusted[kept] = samples[kept]
    known = np.flatnonzero(~np.isnan(trusted))
    is_near = distance <= max(reach, 2 * np.median(steps))
    correlation = _falling_autocorrelation(np.where(is_near, np.interp(time, known, trusted[known]), 0))

    points = np.flatnonzero((blend > 0) & (distance > 0))
    kriged_mean, kriged_variance = _krige_from_ends(samples, correlation, points, left[points], right[points])
    share = blend[points]
    mean[points] = share * kriged_mean + (1 - share) * np.nan_to_num(mean[points])
    variance[points] = share * kriged_variance + (1 - share) * np.nan_to_num(variance[points])


def bridge_any(samples: np.ndarray, kept: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> None:
    """Does `bridge` for each step that is a gap among the samples at `kept`. `mean` has no NaN."""
    if max(kept[0] + 1, np.diff(kept).max(), len(samples) - kept[-1]) > _SHORTEST_GAP:
        bridge(samples, mean, variance, longest_step(kept))
