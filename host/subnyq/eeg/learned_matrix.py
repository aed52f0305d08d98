"""The learned codec's model of the signal, and the projections that follow from it."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import toeplitz

_MOST_SEGMENTS = 1500  # that a statistic is taken over
_HIGHEST_ORDER = 32  # of the autoregressive model


def evenly_chosen(segments: np.ndarray) -> np.ndarray:
    """Returns enough of the segments for a statistic, at an even stride along the first axis."""
    stride = math.ceil(len(segments) / _MOST_SEGMENTS)
    return segments[::stride]


def fit_autocovariance(segments: np.ndarray) -> np.ndarray:
    """Estimates the autocovariance of `segments` (count, length), at lags from 0 to 3 * length - 1.

    It is that of an autoregressive model, fitted by the covariance method: a window would blur a steep spectrum.
    """
    length = segments.shape[1]
    order = min(_HIGHEST_ORDER, length // 4)
    lagged = sliding_window_view(evenly_chosen(segments), order + 1, axis=1).reshape(-1, order + 1)
    covariance = lagged.T @ lagged / len(lagged)
    variance = covariance[0, 0]

    # The last column of the inverse covariance is the prediction-error filter, up to its scale.
    identity = np.eye(order + 1)
    ridge = 1e-9 * variance + 1e-300
    taps = np.linalg.solve(covariance + ridge * identity, identity[-1])
    # The transform is long so that the autocovariance does not wrap around.
    spectrum = np.abs(np.fft.rfft(taps / taps[-1], 64 * length)) ** -2
    unscaled = np.fft.irfft(spectrum)[: 3 * length]
    return unscaled / unscaled[0] * variance


def principal_rows(autocovariance: np.ndarray, length: int) -> np.ndarray:
    """Returns (length - 1, length): a ramp, which takes the drift, then the principal components of what is left.

    The rows are orthonormal and have no mean. The strongest component comes first.
    """
    constant = np.ones(length) / np.sqrt(length)
    ramp = np.linspace(-1, 1, length)
    ramp /= np.linalg.norm(ramp)
    trends = np.array([constant, ramp])
    detrending = np.eye(length) - trends.T @ trends
    _, eigenvectors = np.linalg.eigh(detrending @ toeplitz(autocovariance[:length]) @ detrending)
    strongest_first = eigenvectors.T[::-1]
    return np.vstack([ramp, strongest_first[: length - 2]])
