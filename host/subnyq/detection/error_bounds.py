"""Corrects a recovery and its error bars by the kept samples near each point, before its energy is measured.

A recovery spreads things out. Its error bars reach from a burst into the rest beside it, which would lengthen the burst
and raise the background. It draws one outlier across the two steps beside it, which would make a burst of a spike.
And it fades a sudden onset in, though an impact's highest point may lie anywhere in that step.

A step is the interval between two successive kept samples, and its difference is the change of value across it.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

_SIDE_STEPS = 6  # on each side of a point, whose differences show how rough the signal is there
_JUMP = 4.0  # times the RMS of those differences, by which an outlier or an onset stands out
_RINGING_STEPS = 2  # on each side of an outlier, over which the recovery follows it

# Set by the coverage that `python -m bench events` measures.
_LONG_STEP = 6  # points, from which the error bars cannot be trusted at an onset
_UNSEEN_STEP = 18  # points, from which an impact's whole first pulse may lie in one step
_MAX_ERROR_BARS = 4.5  # by which the estimate of a point may be out, with the errors' heavy tails


class BoundedRecovery(NamedTuple):
    """A piece of a recovery, with bounds on its error. Each array is (points, channels), or (points,) for one."""

    kept: np.ndarray  # the samples; NaN between them and in a gap
    estimate: np.ndarray  # NaN in a gap
    error_variance: np.ndarray  # as far as the samples nearby bear it out
    max_error_variance: np.ndarray  # the most that this variance may be
    max_error: np.ndarray  # the most that the error may be
    unseen_onset: np.ndarray  # whether the point is at an onset, in a step too long for it to be bounded


def _mean_squares(differences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the mean square (steps,) of the `_SIDE_STEPS` differences that end with each one, and that start so."""
    squares = differences**2
    ending = uniform_filter1d(squares, _SIDE_STEPS, origin=(_SIDE_STEPS - 1) // 2, mode="mirror")
    starting = uniform_filter1d(squares, _SIDE_STEPS, origin=-(_SIDE_STEPS // 2), mode="mirror")
    return np.maximum(ending, 0), np.maximum(starting, 0)


def _is_outlier(samples: np.ndarray) -> np.ndarray:
    """Tells whether each of the `samples` (samples,) jumps away from calm neighbours, and straight back."""
    differences = np.diff(samples)
    ending, starting = _mean_squares(differences)
    # These are for all the samples but the two at each end.
    into = differences[1:-2]
    out_of = differences[2:-1]
    usual_square = (ending[:-3] + starting[3:]) / 2
    turns_back = into * out_of < 0
    is_far = np.minimum(into**2, out_of**2) > _JUMP**2 * usual_square
    return np.pad(turns_back & is_far, 2)


def _onset_power(differences: np.ndarray) -> np.ndarray:
    """Returns the mean square of the differences from each step on, where calm samples turn rough, and else zero."""
    ending, starting = _mean_squares(differences)
    before = np.append(np.inf, ending[:-1])
    # The first sample of a burst may be near zero, so the next difference counts too.
    following = np.append(differences[1:], 0)
    jump = np.maximum(differences**2, following**2)
    is_onset = np.minimum(starting, jump) > _JUMP**2 * before
    return np.where(is_onset, starting, 0)


def _bound_channel(kept: np.ndarray, estimate: np.ndarray, variance: np.ndarray) -> BoundedRecovery:
    """Bounds one channel, from its samples, its recovery and the square of its error bars, each (points,)."""
    indices = np.flatnonzero(~np.isnan(kept))
    if len(indices) <= 2 * _SIDE_STEPS:
        return BoundedRecovery(
            kept=kept,
            estimate=estimate,
            error_variance=variance,
            max_error_variance=variance,
            max_error=_MAX_ERROR_BARS * np.sqrt(variance),
            unseen_onset=np.zeros(len(kept), bool),
        )
    points = np.arange(len(kept))
    is_estimated = np.isnan(kept) & ~np.isnan(estimate)

    # Beside an outlier, the estimates give way to a straight line through the other samples.
    is_outlier = _is_outlier(kept[indices])
    inliers = indices[~is_outlier]
    outliers_nearby = np.convolve(is_outlier, np.ones(2 * _RINGING_STEPS - 1), "same")
    is_near_outlier = np.interp(points, indices, outliers_nearby) > 0
    corrected = np.where(is_estimated & is_near_outlier, np.interp(points, inliers, kept[inliers]), estimate)
    correction = np.abs(estimate - corrected)

    differences = np.diff(kept[inliers])
    step_of_point = np.clip(np.searchsorted(inliers, points) - 1, 0, len(differences) - 1)
    step_length = np.diff(inliers)[step_of_point]
    # Even white noise has only half the variance of its differences. Beside a burst, the calmer side is the guide.
    ending, starting = _mean_squares(differences)
    roughness = np.minimum(ending, starting)[step_of_point]
    onset_power = np.where(is_estimated, _onset_power(differences)[step_of_point], 0)
    max_variance = np.maximum(variance, np.where(step_length >= _LONG_STEP, onset_power, 0))
    return BoundedRecovery(
        kept=kept,
        estimate=corrected,
        error_variance=np.minimum(variance, roughness),
        max_error_variance=max_variance + correction**2,
        max_error=_MAX_ERROR_BARS * np.sqrt(max_variance) + correction,
        unseen_onset=(onset_power > 0) & (step_length >= _UNSEEN_STEP),
    )


def bound_errors(kept: np.ndarray, estimate: np.ndarray, std: np.ndarray) -> BoundedRecovery:
    """Bounds the errors of a piece, from its samples, its recovery and its error bars.

    Each is (points, channels), and the first two are NaN in a gap. A channel that has every point has no error.
    """
    bounded = BoundedRecovery(
        kept=kept,
        estimate=estimate.copy(),
        error_variance=np.zeros(kept.shape),
        max_error_variance=np.zeros(kept.shape),
        max_error=np.zeros(kept.shape),
        unseen_onset=np.zeros(kept.shape, bool),
    )
    is_estimated = np.isnan(kept) & ~np.isnan(estimate)
    for channel in np.flatnonzero(is_estimated.any(axis=0)):
        column = _bound_channel(kept[:, channel], estimate[:, channel], std[:, channel] ** 2)
        bounded.estimate[:, channel] = column.estimate
        bounded.error_variance[:, channel] = column.error_variance
        bounded.max_error_variance[:, channel] = column.max_error_variance
        bounded.max_error[:, channel] = column.max_error
        bounded.unseen_onset[:, channel] = column.unseen_onset
    return bounded
