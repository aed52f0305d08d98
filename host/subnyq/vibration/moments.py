"""Overall levels from the kept samples alone, with confidence intervals for the value that every point would give.

A recovery shrinks, so its moments are too low. The samples' own are not: each sum over the grid is estimated as in
survey sampling (Horvitz and Thompson), by weighting a sample with the points that it stands for,

    S_k = sum of w_i x_i^k,    var(S_k) = sum of w_i (w_i - 1) (x_i^k - x_(i-1)^k)^2 / 2

which is the successive-difference estimator. RMS and kurtosis are functions of S_0 to S_4, and get their variances by
the delta method.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.stats import t as student

from subnyq.model.description import Sampling

_Z = 1.96
_TAIL = 16  # of the largest samples, to which an exponential tail is fitted
_ONSET = 16  # samples after a long wait, which show how loud the end of that wait may have been
_POWERS = np.arange(5)


class Figure(NamedTuple):
    """With the ends of its 95% interval. NaN is not known."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


class Moments:
    """Of one channel, gathered a piece at a time."""

    def __init__(self, sampling: Sampling) -> None:
        self._sampling, self.count, self._waited = sampling, 0, 0
        self._origin, self._scale, self._last = 0.0, 1.0, np.zeros((0, 5))
        self._sums, self._covariance, self._plain = np.zeros(5), np.zeros((5, 5)), np.zeros((5, 5))
        self._onsets = np.zeros(5)  # what the sums may lack because an adaptive schedule meets each onset late
        self._rises = np.zeros(5)  # what they have too much of, if each wait was like the sample before it
        self._extremes = np.zeros((2, 0))  # the lowest and highest samples, and their weights

    def _weights(self, at: np.ndarray, points: int) -> np.ndarray:
        if not len(at) and not self._sampling.ratio:  # the channel has no samples at all
            return np.zeros(0)
        if self._sampling.scheme != "adaptive" or self._sampling.recovered:
            return np.full(len(at), 1.0 if self._sampling.recovered else 1 / self._sampling.ratio)
        # The wait before a sample was chosen before its value was seen. The wait after it depends on that value.
        weights = np.diff(at, prepend=-1 - self._waited).astype(float)
        self._waited = points - 1 - int(at[-1]) if len(at) else self._waited + points
        return weights

    def add(self, column: np.ndarray) -> None:
        """`column` is the grid without its gaps, NaN where there is no sample."""
        weights = self._weights(at := np.flatnonzero(~np.isnan(column)), len(column))
        if not len(values := column[at]):
            return
        if not self.count:  # so that an offset costs no digits
            self._origin, self._scale = float(values.mean()), float(values.std()) or abs(float(values[0])) or 1.0
        values, self.count = (values - self._origin) / self._scale, self.count + len(values)
        powers = np.vander(values, 5, increasing=True)
        steps = np.diff(powers, axis=0, prepend=self._last if len(self._last) else powers[:1])
        spread, self._last = weights * (weights - 1), powers[-1:]
        self._sums += weights @ powers
        self._covariance += (steps.T * spread) @ steps / 2
        self._plain += (powers.T * spread) @ powers
        if self._sampling.scheme == "adaptive":
            later = uniform_filter1d(powers, _ONSET, axis=0, mode="nearest", origin=-_ONSET // 2)
            self._onsets += (weights - 1) @ (later - powers)
            self._rises += (weights - 1) @ steps
        both = np.hstack([self._extremes, [values, weights]])
        if both.shape[1] > 2 * (_TAIL + 1):
            order = np.argpartition(both[0], [_TAIL, -_TAIL - 1])
            both = both[:, np.r_[order[: _TAIL + 1], order[-_TAIL - 1 :]]]
        self._extremes = both

    def _central(self, order: int) -> tuple[float, np.ndarray]:
        """A central moment, and the polynomial in x, lowest power first, that is a point's influence on it."""
        raw = self._sums / self._sums[0]
        about_mean = [np.polynomial.polynomial.polypow([-raw[1], 1], k) for k in _POWERS]
        own, lower, linear = (np.pad(about_mean[k], (0, 4 - k)) for k in (order, order - 1, 1))
        moment = float(own @ raw)
        return moment, own - moment * (_POWERS == 0) - order * float(lower @ raw) * linear

    def _interval(self, value: float, influence: np.ndarray) -> Figure:
        """On a log scale. Impacts that were missed lower the estimate and its variance alike, so the upper end allows
        for one more of the largest sample, as Fay and Feuer's gamma interval does for a weighted count."""
        influence = influence / (value * self._sums[0])
        # Successive differences credit a schedule for being spread evenly, which a random one is not.
        covariance = self._plain if self._sampling.scheme == "random" else self._covariance
        error = math.sqrt(max(float(influence @ covariance @ influence), 0))
        values, weights = self._extremes
        more = max(float(np.max((weights - 1) * (np.vander(values, 5, increasing=True) @ influence))), 0)
        # Both are shares of the value, and zero under a fixed schedule.
        missed = _Z * float(self._onsets @ influence)
        overstated = abs(float(self._rises @ influence))
        down = _Z * error + max(-missed, overstated)
        up = more + _Z * math.hypot(error, more) + math.log1p(abs(missed))
        return Figure(value, value * math.exp(-down), value * math.exp(min(up, 50)))

    def _peak(self) -> Figure:
        """The largest sample is a lower bound. The upper one takes the tail to be exponential, so that the largest
        point that was kept and the largest that was not are both Gumbel, and their difference is logistic."""
        sizes = np.sort(np.abs(self._extremes[0] - self._sums[1] / self._sums[0]))[::-1][: _TAIL + 1]
        peak = float(sizes[0])
        # An adaptive schedule is dense once a loud passage has begun, but meets its onset with an ordinary step.
        unseen = max(float(self._extremes[1].mean()), self._sums[0] / self.count) - 1  # points for each sample
        scale = float(np.mean(sizes[:-1] - sizes[-1])) * student.ppf(0.975, _TAIL) / _Z
        shift = _Z * math.sqrt(max(self._covariance[1, 1], 0)) / self._sums[0]  # of the mean
        return Figure(peak, max(peak - shift, 0), peak + shift + scale * math.log1p(39 * unseen))

    def figures(self) -> dict[str, Figure]:
        """Each is about the mean."""
        if self.count <= 2 * _TAIL:
            return dict.fromkeys(("rms", "peak", "crest_factor", "kurtosis"), Figure())
        (variance, on_variance), (fourth, on_fourth) = self._central(2), self._central(4)
        if not np.ptp(self._extremes[0]):
            return {"rms": Figure(0, 0, 0), "peak": Figure(0, 0, 0), "crest_factor": Figure(), "kurtosis": Figure()}
        rms, peak = np.sqrt(self._interval(variance, on_variance)), np.array(self._peak())
        kurtosis = fourth / variance**2
        return {
            "rms": Figure(*(self._scale * rms).tolist()),
            "peak": Figure(*(self._scale * peak).tolist()),
            "crest_factor": Figure(*(peak / rms[[0, 2, 1]]).tolist()),
            "kurtosis": self._interval(kurtosis, on_fourth / variance**2 - 2 * kurtosis * on_variance / variance),
        }


_HANN_BINS = 1.94  # neighbouring bins of a Hann window's periodogram vary together, as so many would


def band_rms(
    weights: np.ndarray, power: np.ndarray, second: np.ndarray, scatter: np.ndarray, bias: np.ndarray
) -> Figure:
    """The root of a weighted sum of a density's bins. Their `scatter` is independent, and their `bias` is shared.

    The interval also covers a `second` estimate of the `power`. A model can misplace only the power that it had to
    guess, so neither that nor the scatter counts for more than the bias of all the bins together.
    """
    total, reach = max(float(weights @ power), 0), _Z * float(bias.sum() * weights.max())
    other = float(np.clip(weights @ second, max(total - reach, 0), total + reach))
    error = math.hypot(min(_Z * math.sqrt(_HANN_BINS * weights**2 @ scatter**2), reach), _Z * weights @ bias)
    return Figure(*np.sqrt([total, max(min(total, other) - error, 0), max(total, other) + error]).tolist())
