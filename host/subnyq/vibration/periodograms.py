"""Periodograms of signals that have every point.

Each is a two-sided density at a rate of 1, given at the `segment // 2 + 1` bins from zero to the Nyquist frequency.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft
from scipy.signal import get_window, welch

_DRIFT_BINS = 3  # the lowest bins, which Welch's method depletes by removing each segment's mean
_FULL_BLEND_ERROR = 0.1  # the relative error of Welch's total power at which the DCT periodogram wholly replaces it

# Takes signals (..., points) and the length of a segment, and returns their densities (..., bins).
Periodogram = Callable[[np.ndarray, int], np.ndarray]


def sides(segment: int) -> np.ndarray:
    """Returns how many bins of a two-sided spectrum each bin of a one-sided one stands for: (bins,), 1 or 2."""
    bins = np.arange(segment // 2 + 1)
    is_zero_or_nyquist = 2 * bins % segment == 0
    return np.where(is_zero_or_nyquist, 1, 2)


def welch_periodogram(signals: np.ndarray, segment: int) -> np.ndarray:
    """Returns the density (..., bins) of signals (..., points) by Welch's method, with half-overlapped Hann windows."""
    _, power = welch(signals, nperseg=segment, return_onesided=False)
    return power[..., : segment // 2 + 1]


def _dct_periodogram(signals: np.ndarray, segment: int) -> np.ndarray:
    """Returns the density (..., bins) from one discrete cosine transform (DCT) of each whole signal (..., points)."""
    length = signals.shape[-1]
    bins = np.arange(segment // 2 + 1)
    centred = signals - signals.mean(axis=-1, keepdims=True)
    squares = fft.dct(centred, norm="ortho") ** 2
    # Coefficient k lies at k / (2 * length) cycles a sample, and each bin starts half a bin under its own frequency.
    first_coefficients = np.ceil(np.maximum(2 * bins - 1, 0) * length / segment).astype(int)
    energy = np.add.reduceat(squares, first_coefficients, axis=-1)
    return energy * segment / length / sides(segment)


def energy_preserving_periodogram(signals: np.ndarray, segment: int) -> np.ndarray:
    """Returns a blend (..., bins) of Welch's periodogram and the DCT's, for signals (..., points).

    Welch's windows leak least from a steady tone, but hardly see an impact near an end, and overrate one elsewhere.
    The DCT counts every point alike, so its bins add up to the variance (Parseval's theorem). Its weight grows with
    the difference between the two total powers.
    """
    by_dct = _dct_periodogram(signals, segment)
    by_welch = welch_periodogram(signals, segment)
    dct_total = by_dct[..., _DRIFT_BINS:].sum(axis=-1, keepdims=True) + 1e-30
    welch_total = by_welch[..., _DRIFT_BINS:].sum(axis=-1, keepdims=True) + 1e-30
    dct_weight = np.minimum(np.abs(welch_total / dct_total - 1) / _FULL_BLEND_ERROR, 1)
    return by_welch + dct_weight * (by_dct - by_welch)


def expected_periodogram(autocovariance: np.ndarray) -> np.ndarray:
    """Returns the density (bins,) that Welch's method gives, on average, for a signal with this autocovariance.

    `autocovariance` is (segment,), from lag 0. Welch's method removes a segment's mean and applies a Hann window.
    """
    segment = len(autocovariance)
    window = get_window("hann", segment)
    lag_window = fft.irfft(np.abs(fft.rfft(window, 2 * segment)) ** 2)[:segment]
    power = 2 * fft.rfft(autocovariance * lag_window).real - autocovariance[0] * lag_window[0]

    # Removing the mean adds that mean's own power, and takes away twice its cross-power with the segment.
    cumulative = np.cumsum(autocovariance)
    covariance_with_mean = (cumulative + cumulative[::-1] - autocovariance[0]) / segment  # of each point
    window_transform = fft.rfft(window)
    power_of_mean = np.abs(window_transform) ** 2 * covariance_with_mean.mean()
    cross_power = (window_transform.conj() * fft.rfft(window * covariance_with_mean)).real
    power += power_of_mean - 2 * cross_power
    return power / lag_window[0]
