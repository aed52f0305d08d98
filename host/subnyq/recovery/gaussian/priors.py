"""The families of Gaussian priors in the bank, each built eight at a time for the C core.

A stationary prior is a power for each MDPSS band. Band k of a block of N points is centred on
k / 4N cycles a sample, is 1 / 4N wide, and has autocovariance sinc(t / 4N) cos(2 pi k t / 4N).
Spectra are (LANES, bands, channels, channels), Hermitian in the last two axes.
"""

import itertools

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from subnyq.recovery.core import LANES, Priors, aligned

# A prior for centred blocks gets a level of this variance on each channel, so that offsets and drift cost nothing.
LEVEL_VARIANCE = 30.0
# White noise in every prior, which keeps the factorisation sound in double precision.
NUGGET = 1e-10
_TRANSIENT_GAIN = 40.0


def frequencies(size: int) -> np.ndarray:
    return fft.rfftfreq(4 * size)


def _mean_power(powers: np.ndarray) -> np.ndarray:
    """Over the whole circle, of powers (..., bands) that cover half of it."""
    return (2 * powers.sum(-1) - powers[..., 0] - powers[..., -1]) / (2 * (powers.shape[-1] - 1))


def covariance(spectrum: np.ndarray) -> np.ndarray:
    """Between the channels, at lag zero."""
    return _mean_power(np.moveaxis(spectrum.real, -3, -1))


def normalised(spectra: np.ndarray) -> np.ndarray:
    power = np.einsum("pcc->p", covariance(spectra)) / spectra.shape[-1]
    return spectra / power[:, None, None, None]


def _matern(size: int, corner: float, order: int) -> np.ndarray:
    powers = (1 + (frequencies(size) / corner) ** 2 / order) ** -order
    return powers / _mean_power(powers)


def smooth_powers(size: int, ratio: float, regular: bool = True) -> np.ndarray:
    """Matern spectra over a grid of smoothness, length and broadband share: (priors, bands).

    Under `regular` sampling the broadband part falls off past the Nyquist frequency of the kept samples,
    which settles the tie between a band and its alias. Otherwise the samples can show a floor of noise.
    """
    falling = _matern(size, 0.27 * ratio, 3)
    floor = falling if regular else _matern(size, 0.5 * ratio, 1)
    shapes = itertools.product(np.geomspace(0.25 / size, 0.3 * ratio, 6), (1, 2, 3, 6))
    smooth = np.array([_matern(size, corner, order) for corner, order in shapes])
    return np.concatenate([smooth + extra for extra in (0, 1e-4 * falling, 1e-3 * floor, 1e-2 * falling, 0.1 * floor)])


def variations(spectrum: np.ndarray, size: int, ratio: float) -> np.ndarray:
    """A finer spectrum in a block's bands, from flatter to sharper, then wide low-pass ones: (LANES, bands)."""
    smoothed = uniform_filter1d(spectrum.astype(float), max(len(spectrum) // (2 * size), 1), mode="mirror")
    powers = np.interp(frequencies(size), np.linspace(0, 0.5, len(spectrum)), np.maximum(smoothed, 1e-9))
    sharper = powers ** np.array([0.8, 1, 1.25, 1.5])[:, None]
    return np.concatenate([sharper, [_matern(size, corner * ratio, 2) for corner in (0.5, 1, 2, 4)]])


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


def matrix(spectrum: np.ndarray, size: int) -> np.ndarray:
    """One spectrum's covariance over a block, without the level."""
    time = np.arange(size)
    blocks = _lags(spectrum[None], size)[0][time[:, None] - time + size - 1]
    return blocks.transpose(2, 0, 3, 1).reshape(spectrum.shape[-1] * size, -1)


def dense(covariances: np.ndarray, means: np.ndarray, channels: int, level: bool = True) -> Priors:
    """Priors from matrices (LANES, points, points), with variances near 1, and means (LANES, points)."""
    points = means.shape[1]
    levels = np.kron(np.eye(channels), np.full((points // channels,) * 2, level * LEVEL_VARIANCE))
    table = (covariances + (levels + NUGGET * np.eye(points))).transpose(1, 2, 0)
    index = np.arange(points, dtype=np.int32)
    return Priors(aligned(table).reshape(-1, LANES), index * points, index, np.ascontiguousarray(means.T))


def transients(spectrum: np.ndarray, size: int, level: bool) -> list[Priors]:
    """A stationary prior whose innovation bursts (an impact, a jump) or steps up (an onset).

    Each lane puts the event at another place near the middle of the block.
    """
    channels = spectrum.shape[-1]
    by_time = np.arange(channels * size).reshape(channels, size).T.ravel()
    response = np.linalg.cholesky(matrix(spectrum, size)[np.ix_(by_time, by_time)])[np.argsort(by_time)]
    time = np.repeat(np.arange(size) / size - 0.5, channels)
    places = np.arange(LANES)[:, None] - (LANES - 1) / 2
    since = time - places * 0.094
    bursts = np.exp(-0.5 * ((time - places / 16) / 0.025) ** 2)
    onsets = (since >= 0) * np.exp(-4 * np.abs(since))
    families = []
    for envelopes in (bursts, onsets):
        covariances = (response * (1 + _TRANSIENT_GAIN * envelopes)[:, None, :]) @ response.T
        covariances /= np.einsum("pii->p", covariances)[:, None, None] / len(time)
        families.append(dense(covariances, np.zeros((LANES, len(time))), channels, level))
    return families
