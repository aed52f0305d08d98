"""Scales the combined variance so that it matches the leave-one-out errors, overall and then locally."""

import numpy as np

from subnyq.recovery.segments import Segments, nearby

# Tuned on half of the corpus, the older recordings and generated signals.
_MOST_EXCESS = 30.0  # the most that one squared error counts, in its own variances
_SURPRISE = 4.0  # a squared error over this many variances widens the steps beside it in proportion
_TINY = 1e-28


def calibrate(variance: np.ndarray, errors: np.ndarray, segments: Segments, steps: Segments) -> None:
    """Of one channel, in place. `errors` are the combined estimate's at the kept points."""
    claimed, prior = variance[segments.kept] + _TINY, segments.samples
    surprise = errors**2 / claimed
    # The samples with the closest neighbours, which claim the least, are the most like missing points.
    weights = segments.by_sample(1 / np.sqrt(claimed))
    excess = segments.count * np.average(segments.by_sample(np.minimum(surprise, _MOST_EXCESS)), 1, weights)
    # Each factor is a mean, to which the wider one adds a segment's worth of samples.
    overall = (excess.sum() + prior) / (len(errors) + prior)
    factor = (nearby(excess) + prior * overall) / (nearby(1.0 * segments.count) + prior)
    # The priors see too little of the noise right beside a sample, so no point claims less than is typical nearby.
    # That is a geometric mean, which a random schedule's few long holes do not raise.
    typical = np.exp(segments.over_missing(np.log(variance + _TINY)) / np.maximum(segments.missing, 1))
    np.maximum(variance, segments.spread(typical), out=variance)
    beside = np.maximum(surprise, np.append(surprise[1:], 0)) / _SURPRISE
    variance *= steps.spread(np.maximum(np.repeat(factor, segments.count), beside))
