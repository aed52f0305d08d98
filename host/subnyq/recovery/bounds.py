"""Limits on an estimate that come from the kept samples alone, and hold whatever any model says."""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from subnyq.recovery.interpolation import bridge_variances
from subnyq.recovery.stacking import Segments

_RANGE_SAMPLES = 513  # around a step
_RANGE_MARGIN = 0.15  # of their range on each side, so no peak passes 1.3 times the samples' own
_SIDE = 8  # samples on each side of a step
# The variance at which an estimate gives way to the cubic by half, in the cubic's squared errors on the step's
# quieter side. Tuned on swallows, hammer, bat and tones that switch.
_MOST_VARIANCE = 30.0
_DEPARTURE_SHARE = 0.01  # of its squared departure from the cubic, which counts as variance too
_WILD_SIZE, _WILD_ISOLATION = 4.0, 8.0  # times the other samples' peak; times its own neighbours
_WILD_SHARE, _FEWEST_WILD = 0.005, 3  # the most samples that may be wild
_TINY = 1e-30


def to_interpolation(estimate: np.ndarray, cubic: np.ndarray, errors: np.ndarray, steps: Segments) -> None:
    """Moves a mean and variance towards the `cubic` one, in place, in steps beside which that is far better.

    A block that holds an onset spreads its energy over the quiet steps before it. The samples on the quiet
    side show that interpolation is enough there. Where they are flat, the estimate is interpolation itself.
    `errors` (2, kept) are the leave-one-out errors of the estimate and of the cubic.
    """
    count, reach = len(steps.kept), bridge_variances(steps.kept)
    squares = np.pad((errors / reach) ** 2, ((0, 0), (_SIDE - 1, _SIDE)), "edge")
    sides = np.array([np.convolve(row, np.ones(_SIDE) / _SIDE, "valid") for row in squares]) + _TINY
    own, cubics = sides.take(np.arange(count) + _SIDE * (sides[1, _SIDE:] <= sides[1, :count]), axis=1)
    departure = estimate[0] - cubic[0]
    # An estimate that beats the cubic on that side has earned its departure, but only while it is sure of it.
    doubted = _DEPARTURE_SHARE * np.minimum(own / cubics, 1) * steps.over_missing(departure**2)
    claimed = (steps.over_missing(estimate[1]) + doubted) / _MOST_VARIANCE
    excess = claimed / (cubics * (steps.points / 2) ** 2 * np.maximum(steps.missing, 1))
    share = steps.spread(1 - 1 / (1 + excess**2))
    share[steps.kept] = 0
    estimate[0] -= share * departure
    # The last term is that of the law of total variance: where either may be right, their distance is uncertain too.
    estimate[1] += share * (np.minimum(cubic[1], estimate[1]) - estimate[1] + (1 - share) * departure**2)


def to_range(mean: np.ndarray, values: np.ndarray, steps: Segments) -> None:
    """Clips `mean`, in place, to a little over the range of the samples around each step."""
    low, high = minimum_filter1d(values, _RANGE_SAMPLES), maximum_filter1d(values, _RANGE_SAMPLES)
    margin = _RANGE_MARGIN * (high - low)
    np.clip(mean, steps.spread(low - margin), steps.spread(high + margin), out=mean)


def wild(values: np.ndarray) -> np.ndarray:
    """Which samples stand alone, far beyond all the rest. They would drown any spectrum that was fitted to them."""
    sizes = np.abs(values - np.median(values))
    most = max(int(_WILD_SHARE * len(values)), _FEWEST_WILD)
    if len(values) <= 4 * most:
        return np.empty(0, int)
    suspects = np.flatnonzero(sizes > _WILD_SIZE * np.partition(sizes, -most - 1)[-most - 1])
    padded = np.pad(sizes, 1)
    return suspects[sizes[suspects] > _WILD_ISOLATION * np.maximum(padded[suspects], padded[suspects + 2])]
