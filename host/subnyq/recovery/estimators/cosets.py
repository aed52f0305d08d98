"""Steady spectral lines under a periodic schedule that keeps several points of each period: multi-coset sampling.

A uniform 30% is one: it keeps 3 points of every 10. Each frequency then has 10 aliases and 3 measurements, which
is enough where lines are sparse (Mishali and Eldar, IEEE Transactions on Signal Processing 2009). Under a stationary
prior the samples' covariance K is block-circulant, so one FFT over the periods leaves a 3 by 3 system for each
frequency. That makes it cheap to fit a spectrum P as fine as the whole window resolves, by the update of
`gaussian/spectra.py`. With F the floor under its lines, their waveform has the transform

    max(P(f) - F(f), 0) e(f)' K^-1 y.

A profile's spectrum gives a second start for the fit, and the held-out samples choose between the two.
What the lines leave is then kriged, with impacts allowed for.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from subnyq.recovery.gaussian import impacts, spectra
from subnyq.recovery.gaussian.periodogram import BROAD, floor_of, resampled
from subnyq.recovery.gaussian.residual import krige_residual
from subnyq.recovery.window import Window, channel_by_channel

# Tuned on the CWRU bearings.
_MOST_COSETS = 8  # the cost grows with their square
_NARROW = 2.0  # standard deviation of the smoothing that resolves lines, in bins
_SIGNIFICANCE = 3.0  # standard errors, at which half of a narrow change is accepted
_TINY = 1e-300


def _pattern(kept: np.ndarray) -> tuple[int, np.ndarray] | None:
    """The period, and the points of it that are kept. None unless those are several, and not all."""
    for count in range(1, min(_MOST_COSETS + 1, len(kept))):
        period = int(np.min(kept[count:] - kept[:-count]))
        if period > count >= len(set(kept[: 2 * _MOST_COSETS] % period)):  # a quick look, before all the samples
            cosets = np.flatnonzero(np.bincount(kept % period))
            if len(cosets) == count:
                return (period, cosets) if count > 1 else None
    return None


class _Covariance:
    """K, of the samples at `points` (periods, cosets) on a circle of `size` points, under a one-sided spectrum."""

    def __init__(self, spectrum: np.ndarray, points: np.ndarray, size: int) -> None:
        self._points, self._size, self._lags = points, size, (points[:, :, None] - points[0]) % size
        by_lag = fft.irfft(spectrum, size)
        by_lag[0] += spectra.NUGGET
        self._inverse = np.linalg.inv(fft.rfft(by_lag[self._lags], axis=0))

    def solve(self, values: np.ndarray) -> np.ndarray:
        """K^-1 y, for y shaped like the points."""
        return fft.irfft(np.einsum("fab,fb->fa", self._inverse, fft.rfft(values, axis=0)), len(values), axis=0)

    def transform(self, weights: np.ndarray) -> np.ndarray:
        """e(f)' w, where e(f) is a complex exponential at the points."""
        return fft.rfft(np.bincount(self._points.ravel(), weights.ravel(), self._size))

    def expected(self) -> np.ndarray:
        """e(f)' K^-1 e(f)"""
        by_lag = np.bincount(self._lags.ravel(), fft.irfft(self._inverse, len(self._lags), axis=0).ravel(), self._size)
        return len(self._lags) * fft.rfft(by_lag).real


def _fit(training: np.ndarray, points: np.ndarray, size: int, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spectrum, starting from `first`, and `training` with its NaN values imputed.

    The held-out samples, gaps and padding break the pattern. Each round moves them towards their conditional
    mean, by one step of steepest descent on y' K^-1 y.
    """
    values = np.nan_to_num(training)
    is_missing = np.isnan(training)
    spectrum = first.copy()
    update = spectra.update_rule(1, 1, ((BROAD / 2, 0, spectra.OVER_RELAXATION), (_NARROW, _SIGNIFICANCE, 1)))
    covariance = _Covariance(spectrum, points, size)

    def gradient() -> np.ndarray:
        weights = covariance.solve(values)
        explained = np.abs(covariance.transform(weights)) ** 2 / (np.mean(weights * values) + _TINY)
        return np.array([[explained], [covariance.expected()]])

    def impute() -> None:
        nonlocal covariance, values
        covariance = _Covariance(spectrum, points, size)
        slope = covariance.solve(values) * is_missing
        values -= slope * np.sum(slope**2) / (np.sum(slope * covariance.solve(slope)) + _TINY)

    spectra.maximise_likelihood(spectrum[None], gradient, update, spectra.MANY_ROUNDS, after_update=impute)
    return spectrum, values


@channel_by_channel
def estimate(window: Window) -> np.ndarray | None:
    if (pattern := _pattern(window.kept[0])) is None:
        return None
    (period, cosets), length = pattern, window.samples.shape[1]
    size = period * fft.next_fast_len(length // period + 1, real=True)
    points = np.arange(0, size, period)[:, None] + cosets
    both = np.concatenate([window.steady.samples, window.steady.training])
    given, training = np.pad(both, ((0, 0), (0, size - length)), constant_values=np.nan)[:, points]
    firsts = [np.ones(size // 2 + 1)]
    if window.pilot_spectrum is not None:
        firsts.append(gaussian_filter1d(np.abs(resampled(window.pilot_spectrum, size // 2 + 1)), _NARROW / 2))
    fits = (_fit(training, points, size, first) for first in firsts)
    spectrum, imputed = min(fits, key=lambda fit: np.nansum((fit[1] - given) ** 2))

    covariance, between = _Covariance(spectrum, points, size), np.abs(floor_of(spectrum)) + spectra.NUGGET
    transforms = [
        covariance.transform(covariance.solve(each)) for each in (imputed, np.where(np.isnan(given), imputed, given))
    ]
    lines = fft.irfft(np.maximum(spectrum - between, 0) * transforms, size)[:, None, :length]
    fitted = impacts.fit(window.samples - lines[0], window.held, between)
    return None if fitted is None else krige_residual(*fitted, lines, window.is_not_lost_by)
