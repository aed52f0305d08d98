"""RMS, peak and kurtosis from the kept samples alone, with confidence intervals for what every point would give.

A recovery shrinks, so its moments are too low. The samples' own are not: each sum over the grid is estimated as in
survey sampling (Horvitz and Thompson), by weighting a sample with the points that it stands for,

    S_k = sum of w_i x_i^k,    var(S_k) = sum of w_i (w_i - 1) (x_i^k - x_(i-1)^k)^2 / 2

which is the successive-difference estimator. RMS and kurtosis are functions of S_0 to S_4, and get their variances by
the delta method. A polynomial in x is held as its five coefficients, the lowest power first.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polypow
from scipy.ndimage import uniform_filter1d
from scipy.stats import t as student_t

from subnyq.model.description import Sampling

Z_95 = 1.96  # standard errors to each end of a 95% interval
_ODDS_95 = 39  # 0.975 to 0.025, at the upper end of that interval
_POWERS = 5  # x^0 to x^4
_TAIL = 16  # of the largest samples, to which an exponential tail is fitted
_ONSET_SAMPLES = 16  # after a long step, which show how loud the end of that step may have been
_CENTRED_FOURTH_NORM = 1.08  # the most that errors within 1 can have about their mean: (16 / 12) ** (1 / 4)
_MAX_EXPONENT = 50  # keeps an interval's upper end from overflowing


class Estimate(NamedTuple):
    """A value with the ends of its 95% interval. NaN is not known."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan

    def scaled(self, factor: float) -> "Estimate":
        return Estimate(factor * self.value, factor * self.low, factor * self.high)

    def widened(self, margin: float) -> "Estimate":
        """Widens the interval of a figure that is never negative."""
        return Estimate(self.value, max(self.low - margin, 0), self.high + margin)


def _powers_of(values: np.ndarray) -> np.ndarray:
    """Returns x^0 to x^4 of each value: (values, 5)."""
    return np.vander(values, _POWERS, increasing=True)


def _shifted_power(mean: float, exponent: int) -> np.ndarray:
    """Returns the polynomial (x - mean)^exponent: (5,)."""
    coefficients = polypow([-mean, 1], exponent)
    return np.pad(coefficients, (0, _POWERS - len(coefficients)))


def _kurtosis_allowing_for(error: float, kurtosis: Estimate) -> Estimate:
    """Widens a kurtosis for errors of up to that share of the RMS. It is the fourth power of a ratio of two norms."""
    fourth_margin = _CENTRED_FOURTH_NORM * error
    low = max((kurtosis.low**0.25 - fourth_margin) / (1 + error), 1) ** 4
    high = ((kurtosis.high**0.25 + fourth_margin) / (1 - error)) ** 4 if error < 1 else math.nan
    return Estimate(kurtosis.value, min(low, kurtosis.low), high)


class Moments:
    """Gathers one channel's sums of powers and its extremes, a piece at a time."""

    def __init__(self, sampling: Sampling) -> None:
        self.count = 0  # of samples
        self._sampling = sampling
        self._points_since_sample = 0
        # All that follows is of (sample - origin) / scale, so that an offset costs no digits.
        self._origin = 0.0
        self._scale = 1.0
        self._last_powers: np.ndarray | None = None  # of the latest sample: (1, 5)
        self._sums = np.zeros(_POWERS)  # S_0 to S_4
        self._covariance = np.zeros((_POWERS, _POWERS))  # of the sums, by successive differences
        self._independent_covariance = np.zeros((_POWERS, _POWERS))  # if each point were kept independently
        self._missed_onsets = np.zeros(_POWERS)  # what the sums may lack, as an adaptive schedule meets onsets late
        self._overstated = np.zeros(_POWERS)  # what they have too much of, if each step was like the sample before it
        self._extremes = np.zeros(0)  # the lowest and the highest samples
        self._extreme_weights = np.zeros(0)

    def _weights(self, kept: np.ndarray, points: int) -> np.ndarray:
        """Returns the points that each sample stands for, given their indices `kept` in a piece of so many points."""
        if not len(kept):
            self._points_since_sample += points
            return np.zeros(0)
        if self._sampling.recovered:
            return np.ones(len(kept))
        if self._sampling.scheme != "adaptive":
            return np.full(len(kept), 1 / self._sampling.ratio)
        # The step before a sample was chosen before its value was seen. The step after it depends on that value.
        steps = np.diff(kept, prepend=-1 - self._points_since_sample)
        self._points_since_sample = points - 1 - int(kept[-1])
        return steps.astype(float)

    def _add_sums(self, values: np.ndarray, weights: np.ndarray) -> None:
        powers = _powers_of(values)
        previous = powers[:1] if self._last_powers is None else self._last_powers
        differences = np.diff(powers, axis=0, prepend=previous)
        self._last_powers = powers[-1:]
        variance_weights = weights * (weights - 1)
        self._sums += weights @ powers
        self._covariance += (differences.T * variance_weights) @ differences / 2
        self._independent_covariance += (powers.T * variance_weights) @ powers
        if self._sampling.scheme == "adaptive":
            following = uniform_filter1d(powers, _ONSET_SAMPLES, axis=0, mode="nearest", origin=-_ONSET_SAMPLES // 2)
            self._missed_onsets += (weights - 1) @ (following - powers)
            self._overstated += (weights - 1) @ differences

    def _add_extremes(self, values: np.ndarray, weights: np.ndarray) -> None:
        """Keeps the `_TAIL + 1` lowest samples so far, and as many of the highest."""
        values = np.append(self._extremes, values)
        weights = np.append(self._extreme_weights, weights)
        if len(values) > 2 * (_TAIL + 1):
            order = np.argpartition(values, [_TAIL, -_TAIL - 1])
            outermost = np.append(order[: _TAIL + 1], order[-_TAIL - 1 :])
            values = values[outermost]
            weights = weights[outermost]
        self._extremes = values
        self._extreme_weights = weights

    def add(self, column: np.ndarray) -> None:
        """Adds the next piece (points,) of the channel without its gaps, NaN where there is no sample."""
        kept = np.flatnonzero(~np.isnan(column))
        weights = self._weights(kept, len(column))
        if not len(kept):
            return
        values = column[kept]
        if not self.count:
            self._origin = float(values.mean())
            self._scale = float(values.std()) or abs(float(values[0])) or 1.0
        self.count += len(values)
        values = (values - self._origin) / self._scale
        self._add_sums(values, weights)
        self._add_extremes(values, weights)

    def _central_moment(self, order: int) -> tuple[float, np.ndarray]:
        """Returns a central moment, and its influence function: the polynomial (5,) by which a point at x moves it."""
        raw_moments = self._sums / self._sums[0]
        mean = raw_moments[1]
        deviation_power = _shifted_power(mean, order)
        moment = float(deviation_power @ raw_moments)
        lower_moment = float(_shifted_power(mean, order - 1) @ raw_moments)
        # (x - mean)^order - moment - order * lower_moment * (x - mean)
        influence = deviation_power - moment * _shifted_power(mean, 0) - order * lower_moment * _shifted_power(mean, 1)
        return moment, influence

    def _with_interval(self, value: float, influence: np.ndarray) -> Estimate:
        """Gives a positive value its interval, on a log scale, from its influence function (5,).

        Impacts that were missed lower the estimate and its variance alike. So the upper end allows for one more of
        the largest sample, as Fay and Feuer's gamma interval does for a weighted count.
        """
        gradient = influence / (value * self._sums[0])  # of the value's logarithm, with respect to the sums
        # Successive differences credit a schedule for being spread evenly, which a random one is not.
        covariance = self._independent_covariance if self._sampling.scheme == "random" else self._covariance
        standard_error = math.sqrt(max(float(gradient @ covariance @ gradient), 0))
        effects_of_extremes = (self._extreme_weights - 1) * (_powers_of(self._extremes) @ gradient)
        one_more = max(float(np.max(effects_of_extremes)), 0)
        # Both are shares of the value, and zero under a fixed schedule.
        missed = Z_95 * float(self._missed_onsets @ gradient)
        overstated = abs(float(self._overstated @ gradient))
        down = Z_95 * standard_error + max(-missed, overstated)
        up = one_more + Z_95 * math.hypot(standard_error, one_more) + math.log1p(abs(missed))
        return Estimate(value, value * math.exp(-down), value * math.exp(min(up, _MAX_EXPONENT)))

    def _peak(self) -> Estimate:
        """Estimates the largest distance from the mean, for which the largest sample is a lower bound.

        The upper bound takes the tail to be exponential. Then the largest point that was kept and the largest that
        was not are both Gumbel, and their difference is logistic.
        """
        points = self._sums[0]
        distances = np.abs(self._extremes - self._sums[1] / points)
        largest = np.sort(distances)[::-1][: _TAIL + 1]
        peak = float(largest[0])
        # An adaptive schedule is dense once a loud passage has begun, but meets its onset with an ordinary step.
        unseen_per_sample = max(float(self._extreme_weights.mean()), points / self.count) - 1
        mean_excess = float(np.mean(largest[:-1] - largest[-1]))
        tail_scale = mean_excess * student_t.ppf(0.975, _TAIL) / Z_95  # widened, since few samples gave it
        mean_margin = Z_95 * math.sqrt(max(self._covariance[1, 1], 0)) / points
        low = max(peak - mean_margin, 0)
        high = peak + mean_margin + tail_scale * math.log1p(_ODDS_95 * unseen_per_sample)
        return Estimate(peak, float(low), float(high))

    def figures(self) -> dict[str, Estimate]:
        """Returns "rms", "peak", "crest_factor" and "kurtosis", each about the mean.

        Rounding's error need not be noise, so the intervals allow for its worst, by the triangle inequality.
        """
        max_error = self._sampling.max_error or 0
        unknown = Estimate()
        if self.count <= 2 * _TAIL:
            return {"rms": unknown, "peak": unknown, "crest_factor": unknown, "kurtosis": unknown}
        if not np.ptp(self._extremes):
            still = Estimate(0, 0, 0)
            rms = still.widened(max_error)
            return {"rms": rms, "peak": still.widened(2 * max_error), "crest_factor": unknown, "kurtosis": unknown}
        variance, variance_influence = self._central_moment(2)
        fourth_moment, fourth_influence = self._central_moment(4)
        rms = Estimate(*np.sqrt(self._with_interval(variance, variance_influence)).tolist()).scaled(self._scale)
        peak = self._peak().scaled(self._scale)
        kurtosis_value = fourth_moment / variance**2
        kurtosis_influence = fourth_influence / variance**2 - 2 * kurtosis_value * variance_influence / variance
        kurtosis = self._with_interval(kurtosis_value, kurtosis_influence)
        if max_error:
            kurtosis = _kurtosis_allowing_for(max_error / rms.value, kurtosis)
            rms = rms.widened(max_error)
            peak = peak.widened(2 * max_error)  # the mean may be out too
        highest_crest = peak.high / rms.low if rms.low else math.nan
        crest_factor = Estimate(peak.value / rms.value, peak.low / rms.high, highest_crest)
        return {"rms": rms, "peak": peak, "crest_factor": crest_factor, "kurtosis": kurtosis}
