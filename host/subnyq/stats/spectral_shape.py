"""The figures by which the Doppler and swallowing papers describe a signal's spread in frequency and in scale."""

import warnings
from functools import lru_cache

import numpy as np
import pywt
from scipy import stats

_WAVELET = "dmey"  # the discrete Meyer wavelet
WAVELET_LEVELS = 10
WAVELET_POINTS = 2**WAVELET_LEVELS  # a multiple of which makes the transform orthogonal


def centroid_and_bandwidth(hz: np.ndarray, power: np.ndarray) -> tuple[float, float]:
    """Returns the mean and the standard deviation of the frequencies, weighted by their `power`. Both are (bins,)."""
    centroid = np.average(hz, weights=power)
    variance = np.average((hz - centroid) ** 2, weights=power)
    return float(centroid), float(np.sqrt(max(variance, 0)))


def wavelet_energies(values: np.ndarray) -> np.ndarray:
    """Returns the energy at each level of the wavelet transform, from the coarsest approximation on.

    `values` is (points,), with a multiple of `WAVELET_POINTS`.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about the ends, which wrap round
        levels = pywt.wavedec(values, _WAVELET, mode="periodization", level=WAVELET_LEVELS)
    return np.array([level @ level for level in levels])


@lru_cache(maxsize=4)
def _level_responses(bins: int) -> np.ndarray:
    """Returns the share of each frequency's power, from 0 to the Nyquist frequency, at each level: (levels, bins)."""
    length = 2 * (bins - 1)
    lowpass = np.abs(np.fft.fft(pywt.Wavelet(_WAVELET).dec_lo, length)) ** 2
    lowpass /= lowpass + np.roll(lowpass, length // 2)
    remaining = np.ones(bins)
    responses = []
    for level in range(WAVELET_LEVELS):
        passed = remaining * lowpass[np.arange(bins) * 2**level % length]
        responses.append(remaining - passed)
        remaining = passed
    return np.array([remaining, *reversed(responses)])


def mean_wavelet_energies(power: np.ndarray) -> np.ndarray:
    """Returns `wavelet_energies`, up to a factor, as their mean over every shift of a signal with this periodogram.

    Those of one shift depend on where a short event falls between the coarse levels' coefficients.
    """
    return _level_responses(len(power)) @ power


def wavelet_entropy(energies: np.ndarray) -> float:
    """Returns Shannon's entropy of the levels' shares of the energy, in bits (Rosso and others, 2001)."""
    return float(stats.entropy(energies, base=2))
