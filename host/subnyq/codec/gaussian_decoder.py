"""The learned codec's decoder: the posterior mean of a stationary Gaussian process, given its projections.

That mean is linear in the observations, so decoding is one product with a gain matrix, as in a Wiener filter.
A segment is estimated from a *window* of segments: itself alone, or itself and both its neighbours. A window's
*observations* are each segment's projections and then, if there are three, the outer segments' means less the middle
one's. No mean is used by itself, since it holds the electrode's offset.

The channels are first rotated into their principal components, and each component is decoded by itself.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

_POOLED = -1  # the row of the autocovariances that is for any channel
# Both are relative to the signal's variance.
_TREND_VARIANCE = 100  # of a trend's rise over one segment: every amplifier drifts, so a trend is almost free
_MEAN_NOISE_VARIANCE = 1e-6  # of a difference of means, which is sent almost exactly


def _observe(signals: np.ndarray, rows: np.ndarray, window: int) -> np.ndarray:
    """Returns the observations (count, observations) of `signals` (count, window * length).

    `rows` is the projection matrix, with a last row that takes the mean.
    """
    length = rows.shape[1]
    measured = (signals.reshape(-1, length) @ rows.T).reshape(len(signals), window, -1)
    projections = measured[:, :, :-1].reshape(len(signals), -1)
    if window == 1:
        return projections
    means = measured[:, :, -1]
    return np.hstack([projections, means[:, ::2] - means[:, 1:2]])


def _cross_covariance(rows: np.ndarray, autocovariance: np.ndarray, window: int) -> np.ndarray:
    """Returns the covariance of a window's observations with its samples: (observations, window * length)."""
    length = rows.shape[1]
    # The process is stationary, so each segment's covariance with the window is a part of one wider strip:
    # that of a segment with the samples from `reach` before it to `reach` after it.
    reach = (window - 1) * length
    lags = np.abs(np.arange(length)[:, None] - np.arange(-reach, reach + length))
    strip = rows @ autocovariance[lags]
    starts = [reach - segment * length for segment in range(window)]
    by_segment = np.array([strip[:, start : start + window * length] for start in starts])
    parts = list(by_segment[:, :-1])
    if window > 1:
        of_means = by_segment[:, -1]
        parts.append(of_means[::2] - of_means[1])
    return np.vstack(parts)


def _gain_matrix(matrix: np.ndarray, autocovariance: np.ndarray, window: int) -> np.ndarray:
    """Returns (observations, length), which turns a window's observations into its middle segment less its mean.

    `autocovariance` is (3 * length,), in units of the variance of a projection's quantisation noise.
    """
    length = matrix.shape[1]
    variance = autocovariance[0]
    rows = np.vstack([matrix, np.full(length, 1 / length)])

    cross_covariance = _cross_covariance(rows, autocovariance, window)
    trend = np.arange(window * length) / length
    cross_covariance += _TREND_VARIANCE * variance * _observe(trend[None], rows, window).T * trend

    projection_noise = np.ones(window * len(matrix))
    mean_noise = np.full(window - 1, _MEAN_NOISE_VARIANCE * variance)
    noise_covariance = np.diag(np.append(projection_noise, mean_noise))
    factor = cho_factor(_observe(cross_covariance, rows, window) + noise_covariance, check_finite=False)

    middle_start = window // 2 * length
    with_middle = cross_covariance[:, middle_start : middle_start + length]
    centred = with_middle - with_middle.mean(axis=1, keepdims=True)
    return cho_solve(factor, centred, check_finite=False).astype(np.float32)


class GaussianDecoder:
    """Decodes measurements with a `Codec`'s arrays of the same names, and keeps each gain matrix that it needed."""

    def __init__(self, matrix: np.ndarray, mixing: np.ndarray, autocovariances: np.ndarray) -> None:
        self._matrix = matrix
        self._mixing = mixing.astype(np.float32)
        self._autocovariances = autocovariances
        self._gains: dict[tuple[int, int], np.ndarray] = {}

    def decode(self, measurements: np.ndarray, *, consecutive: bool) -> np.ndarray:
        """Turns (count, channels, 1 + rows), each a mean and then projections, into (count, channels, length).

        The channels are decoded together only if they are as many as the codec was trained on.
        """
        means = measurements[:, :, :1]
        # Single precision halves the time. Each mean is first replaced by its rise from the one before, so that an
        # offset costs no digits. The scale is a NumPy double, which brings the result back to double precision.
        scale = np.abs(measurements[:, :, 1:]).max() or np.float64(1)
        scaled = (measurements.transpose(1, 0, 2) / scale).astype(np.float32)
        scaled[:, :, :1] = np.diff(means, axis=0, prepend=means[:1]).transpose(1, 0, 2) / scale

        if len(scaled) == len(self._mixing):
            scaled = np.tensordot(self._mixing.T, scaled, 1)
            centred = np.array([self._centred_segments(each, row, consecutive) for row, each in enumerate(scaled)])
            centred = np.tensordot(self._mixing, centred, 1)
        else:
            centred = np.array([self._centred_segments(each, _POOLED, consecutive) for each in scaled])
        return centred.transpose(1, 0, 2) * scale + means

    def _centred_segments(self, measurements: np.ndarray, component: int, consecutive: bool) -> np.ndarray:
        """Decodes one component's segments, less their means: (count, length).

        `measurements` is (count, 1 + rows): the rise of each segment's mean from the one before, then its projections.
        """
        rises = measurements[:, :1]
        projections = measurements[:, 1:]
        if not consecutive or len(measurements) < 3:
            return projections @ self._gain(component, window=1)
        observations = np.hstack([projections[:-2], projections[1:-1], projections[2:], -rises[1:-1], rises[2:]])
        first, last = projections[[0, -1]] @ self._gain(component, window=1)  # each lacks a neighbour
        return np.vstack([first, observations @ self._gain(component, window=3), last])

    def _gain(self, component: int, window: int) -> np.ndarray:
        if (component, window) not in self._gains:
            self._gains[component, window] = _gain_matrix(self._matrix, self._autocovariances[component], window)
        return self._gains[component, window]
