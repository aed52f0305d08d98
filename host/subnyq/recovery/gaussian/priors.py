"""Gaussian priors over a block, built eight at a time for the C core.

A stationary prior is a power for each MDPSS band. Band k of a block of N points is centred on
k / 4N cycles a sample, is 1 / 4N wide, and has autocovariance sinc(t / 4N) cos(2 pi k t / 4N).
Spectra are (LANES, bands, channels, channels), Hermitian in the last two axes.
"""

import numpy as np
from scipy import fft

from subnyq.recovery.native import LANES, Priors, aligned
from subnyq.recovery.native_auto import LEVEL_VARIANCE

# White noise in every prior, which keeps the factorisation sound in double precision.
NUGGET = 1e-10


def frequencies(size: int) -> np.ndarray:
    return fft.rfftfreq(4 * size)


def mean_power(powers: np.ndarray) -> np.ndarray:
    """Over the whole circle, of powers (..., bands) that cover half of it."""
    return (2 * powers.sum(-1) - powers[..., 0] - powers[..., -1]) / (2 * (powers.shape[-1] - 1))


def covariance(spectrum: np.ndarray) -> np.ndarray:
    """Between the channels, at lag zero."""
    return mean_power(np.moveaxis(spectrum.real, -3, -1))


def normalised(spectra: np.ndarray) -> np.ndarray:
    power = np.einsum("pcc->p", covariance(spectra)) / spectra.shape[-1]
    return spectra / power[:, None, None, None]


def matern(frequency: np.ndarray, corner: float, order: int) -> np.ndarray:
    """The Matern spectrum of smoothness order - 1/2, at unit variance (Rasmussen and Williams 2006, chapter 4)."""
    powers = (1 + (frequency / corner) ** 2 / order) ** -order
    return powers / mean_power(powers)


def _lags(spectra: np.ndarray, size: int) -> np.ndarray:
    """Covariances (priors, 2 size - 1, channels, channels) at lags from 1 - size to size - 1."""
    lags = np.arange(1 - size, size)
    by_lag = fft.irfft(spectra, axis=1)[:, lags] * np.sinc(lags / (4 * size))[:, None, None]
    by_lag[:, size - 1] += NUGGET * np.eye(spectra.shape[-1])
    return by_lag


def stationary(spectra: np.ndarray, size: int, level: bool = True) -> Priors:
    channels, span = spectra.shape[-1], 2 * size - 1
    by_lag = _lags(spectra, size) + level * LEVEL_VARIANCE * np.eye(channels)
    channel, time = np.divmod(np.arange(channels * size, dtype=np.int32), size)
    return Priors(
        table=aligned(by_lag.transpose(2, 3, 1, 0)).reshape(-1, LANES),
        row=channel * channels * span + time,
        column=channel * span + size - 1 - time,
        mean=np.zeros((channels * size, LANES)),
    )


def band_sums(sums: np.ndarray, channels: int, size: int) -> np.ndarray:
    """The transpose of `stationary`: a gradient by table entry becomes one by band."""
    lags = np.arange(1 - size, size)
    half = sums.reshape(channels, channels, -1, LANES).transpose(3, 2, 0, 1)
    circle = np.zeros((LANES, 4 * size, channels, channels))
    circle[:, lags] = (half + half[:, ::-1].swapaxes(2, 3)) * np.sinc(lags / (4 * size))[:, None, None]
    return fft.rfft(circle, axis=1)


def dense(covariances: np.ndarray, means: np.ndarray, channels: int, level: bool = True) -> Priors:
    """Priors from matrices (LANES, points, points), with variances near 1, and means (LANES, points)."""
    points = means.shape[1]
    levels = np.kron(np.eye(channels), np.full((points // channels,) * 2, level * LEVEL_VARIANCE))
    table = (covariances + (levels + NUGGET * np.eye(points))).transpose(1, 2, 0)
    index = np.arange(points, dtype=np.int32)
    return Priors(aligned(table).reshape(-1, LANES), index * points, index, np.ascontiguousarray(means.T))
