"""What a nearly regular schedule hides: each frequency of its samples is the sum of a band and of its aliases.

No fit or cross-validation can tell these apart. The one sign of aliasing is that the samples' spectrum has not
fallen by their Nyquist frequency. Their n-th difference has the gain (2 sin(pi f))^n, so it measures the power there.
"""

from math import comb

import numpy as np
from scipy.ndimage import uniform_filter1d

from subnyq.recovery.blocks import usual_steps

# Tuned on half of the corpus and the older recordings, at one point in 2 to 20.
_DIFFERENCES = 8  # the order n; the power is averaged over twice as many samples
_UNIFORMITY_POWER = 8
NEGLIGIBLE = 1e-3  # a coherence or a uniformity that is not worth its cost


def coherence(indices: np.ndarray) -> float:
    """How far a schedule confuses an alias with its source: 1 if it is uniform, and near 0 if it is random.

    It is the squared mean of the steps' phases at the mean sampling rate.
    """
    counts = np.bincount(usual_steps(indices))
    steps, shares = np.arange(len(counts)), counts / counts.sum()
    return float(np.abs(shares @ np.exp(2j * np.pi * steps / (shares @ steps))) ** 2)


def uniformity(indices: np.ndarray) -> float:
    """Near 1 only if the steps are all equal. Under any other schedule a long block can tell aliases apart."""
    return coherence(indices) ** _UNIFORMITY_POWER


def _edge_power(values: np.ndarray) -> np.ndarray:
    """At each sample, the power density near the samples' Nyquist frequency. For white noise it is the variance."""
    order = min(_DIFFERENCES, (len(values) - 1) // 2 * 2)
    return np.pad(np.diff(values, order) ** 2 / comb(2 * order, order), order // 2, "edge")


def stop_band(frequency: np.ndarray, rate: float, values: np.ndarray, confusion: float) -> np.ndarray:
    """A fall past the Nyquist frequency of `values`, which were sampled at `rate`.

    Fitting leaves a band and its alias in the ratio that they start with. This factor on a first spectrum
    settles the tie towards the lower one, as far as the samples' own spectrum has fallen by then, and
    as far as there is `confusion`: the schedule's coherence or its uniformity.
    """
    if confusion < NEGLIGIBLE:
        return np.ones(len(frequency))
    fallen = max(1 - _edge_power(values).mean() / (values.var() + 1e-300), 0)
    return (1 + (2 * frequency / rate) ** (2 * _DIFFERENCES)) ** -(fallen * confusion)


def least_variance(indices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The variance that aliases leave in the step after each sample of a uniform schedule.

    The spectrum is taken to go on for one more band, at the density that it has at the samples' Nyquist frequency.
    """
    share = min(usual_steps(indices).mean() - 1, 1)  # at the full rate there is no alias
    return share * np.abs(uniform_filter1d(_edge_power(values), 2 * _DIFFERENCES + 1))
