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
_WILD_SIZE, _WILD_ISOLATION = 4.0, 8.0  # times the other samples' peak; times its own neighbours
_WILD_SHARE, _FEWEST_WILD = 0.005, 3  # the most samples that may be wild
_TINY = 1e-30


def _quieter_side(misses: np.ndarray) -> np.ndarray:
    """The mean square of the `misses` on each step's quieter side: (2, steps), at the step's start and at its end.

    A sample's miss depends on its neighbours, one of which may be across the step. So the value at the step's
    quiet end leaves out the miss of the sample there, and the value at its other end includes it.
    """
    means = np.convolve(np.pad(misses**2, (_SIDE, _SIDE + 1), "edge"), np.ones(_SIDE) / _SIDE, "valid")
    before, after = (np.array([means[at:][: len(misses)], means[at + 1 :][: len(misses)]]) for at in (0, _SIDE + 1))
    return np.where(after[1] <= before[0], after, before)


def to_interpolation(estimate: np.ndarray, cubic: np.ndarray, misses: np.ndarray, steps: Segments) -> None:
    """Moves a mean and variance towards the `cubic` one, in place, in steps beside which that is far better.

    A block that holds an onset spreads its energy over the quiet steps before it. The cubic's leave-one-out `misses`
    on the quiet side show that interpolation is enough there, and where they are zero the estimate is interpolation
    itself. An onset may be anywhere in its own step, so there the estimate fades in linearly.
    """
    quiet = _quieter_side(misses / bridge_variances(steps.kept)) * (steps.points / 2) ** 2
    claimed = steps.over_missing(estimate[1]) / np.maximum(steps.missing, 1)
    at_start, at_end = steps.spread(1 - 1 / (1 + (claimed / (_MOST_VARIANCE * quiet + _TINY)) ** 2))
    along = np.maximum(np.arange(len(at_start)) - steps.spread(steps.kept), 0) / steps.spread(steps.points)
    share, departure = at_start + along * (at_end - at_start), estimate[0] - cubic[0]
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
