"""Limits on an estimate that come from the kept samples alone, and hold whatever any model says."""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from subnyq.recovery.interpolation import bridge_variances
from subnyq.recovery.segments import Segments

_RANGE_SAMPLES = 513  # around a step
_RANGE_MARGIN = 0.15  # of their range on each side, so no peak passes 1.3 times the samples' own
_SIDE = 8  # samples on each side of a step
# The variance at which an estimate gives way to the cubic by half, in the cubic's squared errors on the step's
# quieter side. Tuned on swallows, hammer, bat and generated onsets.
_MOST_VARIANCE = 50.0
# A wild sample is so many times the other samples' peak, and so many times its own neighbours.
_WILD_SIZE = 4.0
_WILD_ISOLATION = 8.0
# The most samples that may be wild is this share of them, or this count if that is more.
_WILD_SHARE = 0.005
_FEWEST_WILD = 3
_TINY = 1e-30


def _quieter_side(errors: np.ndarray) -> np.ndarray:
    """Returns the mean square of the samples' `errors` on each step's quieter side: (2, steps), at its start and end.

    A sample's leave-one-out error depends on its neighbours, one of which may be across the step. So the value at the
    step's quiet end leaves out the error of the sample there, and the value at its other end includes it.
    """
    count = len(errors)
    padded = np.pad(errors**2, (_SIDE, _SIDE + 1), "edge")
    # Element n is the mean over the _SIDE samples before sample n. Step n runs from sample n to the next.
    means = np.convolve(padded, np.ones(_SIDE) / _SIDE, "valid")
    before = np.array([means[:count], means[1 : count + 1]])
    later_means = means[_SIDE + 1 :]
    after = np.array([later_means[:count], later_means[1 : count + 1]])
    return np.where(after[1] <= before[0], after, before)


def _share_of_cubic(variance: np.ndarray, cubic_errors: np.ndarray, steps: Segments) -> np.ndarray:
    """Returns how far each point gives way to the cubic, from 0 to 1, if the estimate has this variance (length,)."""
    # The cubic's squared error and the estimate's, in each step. The first is (2, steps): at its start and its end.
    cubic_variance = _quieter_side(cubic_errors / bridge_variances(steps.kept)) * (steps.points / 2) ** 2
    own_variance = steps.over_missing(variance) / np.maximum(steps.missing, 1)
    ratio = own_variance / (_MOST_VARIANCE * cubic_variance + _TINY)
    at_start, at_end = steps.spread(1 - 1 / (1 + ratio**2))

    since_sample = np.maximum(np.arange(len(variance)) - steps.spread(steps.kept), 0)
    along_step = since_sample / steps.spread(steps.points)
    share = at_start + along_step * (at_end - at_start)
    share[steps.kept] = 0
    return share


def to_interpolation(estimate: np.ndarray, cubic: np.ndarray, cubic_errors: np.ndarray, steps: Segments) -> None:
    """Moves a mean and variance (2, length) towards the `cubic` one, in place, in steps beside which it is far better.

    A block that holds an onset spreads its energy over the quiet steps before it. The cubic's leave-one-out errors
    on the quiet side show that interpolation is enough there, and where they are zero the estimate is interpolation
    itself. An onset may be anywhere in its own step, so there the estimate fades in linearly.
    """
    mean, variance = estimate
    cubic_mean, cubic_variance = cubic
    share = _share_of_cubic(variance, cubic_errors, steps)
    departure = mean - cubic_mean
    mean -= share * departure
    narrowing = np.minimum(cubic_variance, variance) - variance
    # The last term is that of the law of total variance: where either may be right, their distance is uncertain too.
    variance += share * (narrowing + (1 - share) * departure**2)


def to_range(mean: np.ndarray, values: np.ndarray, steps: Segments) -> None:
    """Clips `mean` (length,), in place, to a little over the range of the samples' `values` around each step."""
    low = minimum_filter1d(values, _RANGE_SAMPLES)
    high = maximum_filter1d(values, _RANGE_SAMPLES)
    margin = _RANGE_MARGIN * (high - low)
    np.clip(mean, steps.spread(low - margin), steps.spread(high + margin), out=mean)


def wild(values: np.ndarray) -> np.ndarray:
    """Returns the positions in `values` of isolated outliers, which would dominate any spectrum fitted to them."""
    most = max(int(_WILD_SHARE * len(values)), _FEWEST_WILD)
    if len(values) <= 4 * most:
        return np.empty(0, int)
    deviations = np.abs(values - np.median(values))
    peak_of_the_rest = np.partition(deviations, -most - 1)[-most - 1]
    suspects = np.flatnonzero(deviations > _WILD_SIZE * peak_of_the_rest)
    padded = np.pad(deviations, 1)
    larger_neighbour = np.maximum(padded[suspects], padded[suspects + 2])
    return suspects[deviations[suspects] > _WILD_ISOLATION * larger_neighbour]
