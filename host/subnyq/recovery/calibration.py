"""Scales the combined variance so that it matches the leave-one-out errors, overall and then locally."""

import numpy as np

from subnyq.recovery.segments import Segments, nearby

# Tuned on half of the corpus, the older recordings and generated signals.
_LARGEST_RATIO = 30.0  # the most that one squared error counts, in its own variances
_OUTLIER_RATIO = 4.0  # a squared error over this many variances widens the steps beside it in proportion
_TINY = 1e-28


def _segment_factors(error_ratios: np.ndarray, claimed: np.ndarray, segments: Segments) -> np.ndarray:
    """Returns the factor on each segment's variance: the mean nearby of squared error over `claimed` variance."""
    # The samples with the closest neighbours, which claim the least, are the most like missing points.
    weights = segments.by_sample(1 / np.sqrt(claimed))
    capped = segments.by_sample(np.minimum(error_ratios, _LARGEST_RATIO))
    sums = segments.count * np.average(capped, axis=1, weights=weights)
    # The overall mean is shrunk towards 1, and each local one towards that, by a segment's worth of samples.
    prior_samples = segments.samples
    overall = (sums.sum() + prior_samples) / (len(error_ratios) + prior_samples)
    return (nearby(sums) + prior_samples * overall) / (nearby(segments.count.astype(float)) + prior_samples)


def calibrate(variance: np.ndarray, errors: np.ndarray, segments: Segments, steps: Segments) -> None:
    """Scales one channel's variance (length,) in place, to match the leave-one-out `errors` at its kept points.

    `steps` are segments of one sample each.
    """
    claimed = variance[segments.kept] + _TINY
    error_ratios = errors**2 / claimed
    factors = np.repeat(_segment_factors(error_ratios, claimed, segments), segments.count)

    # The priors see too little of the noise right beside a sample, so no point claims less than is typical nearby.
    # That is a geometric mean, which a random schedule's few long holes do not raise.
    mean_logs = segments.over_missing(np.log(variance + _TINY)) / np.maximum(segments.missing, 1)
    np.maximum(variance, segments.spread(np.exp(mean_logs)), out=variance)

    next_ratios = np.append(error_ratios[1:], 0)
    outlier_factors = np.maximum(error_ratios, next_ratios) / _OUTLIER_RATIO
    variance *= steps.spread(np.maximum(factors, outlier_factors))
