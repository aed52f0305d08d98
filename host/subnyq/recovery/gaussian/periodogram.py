"""Separates a fine spectrum's lines from what lies between them."""

import numpy as np
from scipy.ndimage import uniform_filter1d

# Tuned on the CWRU and MFPT bearings.
BROAD = 243  # bins; what is narrower than this is a line
_CLIP = 3.0  # times the running mean, past which power belongs to a line


def running_mean(power: np.ndarray, width: int) -> np.ndarray:
    return uniform_filter1d(power, width, mode="mirror") if width > 1 else power


def resampled(power: np.ndarray, bins: int) -> np.ndarray:
    """The same spectrum at so many frequencies. Fewer are means of their neighbours, so that no line is missed."""
    smooth = running_mean(power, len(power) // bins | 1)
    return np.interp(np.linspace(0, 1, bins), np.linspace(0, 1, len(power)), smooth)


def floor_of(power: np.ndarray) -> np.ndarray:
    """A running mean with its peaks clipped. The divisor undoes the clipping's bias on a periodogram of noise."""
    floor = running_mean(power, BROAD)
    for _ in range(2):
        floor = running_mean(np.minimum(power, _CLIP * floor), BROAD) / (1 - np.exp(-_CLIP))
    return running_mean(floor, BROAD)
