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
_ENOUGH_CLOSE_PAIRS = 0.08  # the share of steps that must be under half of those nearby, for a fit to see white noise
_FLATNESS_SAMPLES = 129  # over which a floor must be flat
_FLATNESS_POWER = 3
_NOISE_SAMPLES = 33  # over which its level is averaged
_MOST_OF_ERROR = 0.7  # the largest share of a left-out sample's squared error that is put down to noise
NEGLIGIBLE = 1e-3  # a coherence or a uniformity that is not worth its cost


def coherence(indices: np.ndarray) -> float:
    """Returns how far a schedule confuses an alias with its source: 1 if it is uniform, and near 0 if it is random.

    It is the squared mean of the steps' phases at the mean sampling rate.
    """
    histogram = np.bincount(usual_steps(indices))
    steps = np.arange(len(histogram))
    shares = histogram / histogram.sum()
    mean_step = shares @ steps
    phases = np.exp(2j * np.pi * steps / mean_step)
    return float(np.abs(shares @ phases) ** 2)


def uniformity(indices: np.ndarray) -> float:
    """Returns nearly 1 only if the steps are all equal. Under any other schedule a long block tells aliases apart."""
    return coherence(indices) ** _UNIFORMITY_POWER


def _edge_power(values: np.ndarray) -> np.ndarray:
    """Returns the power density at each sample near their Nyquist frequency. For white noise it is the variance."""
    highest_even_order = (len(values) - 1) // 2 * 2
    order = min(_DIFFERENCES, highest_even_order)
    noise_gain = comb(2 * order, order)
    return np.pad(np.diff(values, order) ** 2 / noise_gain, order // 2, "edge")


def _running_mean(powers: np.ndarray, samples: int) -> np.ndarray:
    """Returns the mean of the powers over so many samples around each, which rounding cannot leave under zero."""
    return np.abs(uniform_filter1d(powers, samples))


def stop_band(frequency: np.ndarray, rate: float, values: np.ndarray, confusion: float) -> np.ndarray:
    """Returns a gain at each frequency that falls past the Nyquist frequency of `values`, sampled at `rate`.

    Fitting leaves a band and its alias in the ratio that they start with. This factor on a first spectrum
    settles the tie towards the lower one, as far as the samples' own spectrum has fallen by then, and
    as far as there is `confusion`: the schedule's coherence or its uniformity. Frequencies are in cycles a grid point.
    """
    if confusion < NEGLIGIBLE:
        return np.ones(len(frequency))
    edge_share = _edge_power(values).mean() / (values.var() + 1e-300)
    fallen = max(1 - edge_share, 0)
    attenuation = 1 + (2 * frequency / rate) ** (2 * _DIFFERENCES)  # that of a Butterworth filter
    return attenuation ** -(fallen * confusion)


def least_variance(indices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Returns the variance that aliases leave in the step after each sample of a uniform schedule.

    The spectrum is taken to go on for one more band, at the density that it has at the samples' Nyquist frequency.
    """
    share = min(usual_steps(indices).mean() - 1, 1)  # at the full rate there is no alias
    return share * _running_mean(_edge_power(values), 2 * _DIFFERENCES + 1)


def _difference_powers(indices: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
    """Returns two measures of the power near the Nyquist frequency at each sample, where the steps are unequal.

    They are the squared divided differences of the order n and of twice that. Each has unit gain for white noise,
    as in Gasser, Sroka and Jennen-Steinmetz (1986).
    """
    differences = values
    weights = np.ones((1, len(values)))  # of the samples in each difference: (order + 1, differences)
    powers = []
    for order in range(1, 2 * _DIFFERENCES + 1):
        spans = indices[order:] - indices[:-order]
        differences = np.diff(differences) / spans
        lower = weights
        weights = np.zeros((order + 1, len(spans)))
        weights[1:] = lower[:, 1:]
        weights[:-1] -= lower[:, :-1]
        weights /= spans
        if order % _DIFFERENCES == 0:
            gains = np.einsum("sd,sd->d", weights, weights)
            powers.append(np.pad(differences**2 / gains, order // 2, "edge"))
    return powers


def hidden_noise(indices: np.ndarray, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Returns the variance of white noise in the step after each sample, where nearly equal steps hide it.

    With no close pair of samples, noise fits as a signal that ends at their Nyquist frequency, which seems
    predictable. Its sign is a flat floor there: a difference of twice the order finds as much power. A floor of
    tones that were recovered is no noise, so the leave-one-out `errors` are a limit.
    """
    steps = np.diff(indices).astype(float)
    close_pairs = np.mean(steps <= _running_mean(steps, _NOISE_SAMPLES) / 2)
    blindness = 1 - close_pairs / _ENOUGH_CLOSE_PAIRS
    if blindness <= 0 or len(values) <= _NOISE_SAMPLES:
        return np.zeros(len(values))
    near_edge, at_edge = _difference_powers(indices, values)
    fall = _running_mean(at_edge, _FLATNESS_SAMPLES) / (_running_mean(near_edge, _FLATNESS_SAMPLES) + 1e-30)
    flatness = np.minimum(fall, 1) ** _FLATNESS_POWER
    floor = _running_mean(at_edge, _NOISE_SAMPLES)
    limit = _MOST_OF_ERROR * _running_mean(errors**2, _NOISE_SAMPLES)
    return blindness * flatness * np.minimum(floor, limit)
