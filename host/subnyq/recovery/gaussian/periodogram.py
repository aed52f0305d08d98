"""Separates a fine spectrum's lines from what lies between them."""

import numpy as np
from scipy.ndimage import uniform_filter1d

# Tuned on the CWRU and MFPT bearings.
BROAD = 243  # bins; what is narrower than this is a line
_CLIP = 3.0  # times the running mean, past which power belongs to a line


def running_mean(power: np.ndarray, width: int) -> np.ndarray:
    return uniform_filter1d(power, width, mode="mirror") if width > 1 else power


def resampled(power: np.ndarray, bins: int) -> np.ndarray:
    """The same spectrum in so many bins. Each is the mean over its own width, so that no line is missed."""
    old, new = ((np.arange(count + 1) - 0.5).clip(0, count - 1) / (count - 1) for count in (len(power), bins))
    return np.diff(np.interp(new, old, np.append(0, np.cumsum(power * np.diff(old))))) / np.diff(new)


def floor_of(power: np.ndarray) -> np.ndarray:
    """A running mean with its peaks clipped. The divisor undoes the clipping's bias on a periodogram of noise."""
    floor = running_mean(power, BROAD)
    for _ in range(2):
        floor = running_mean(np.minimum(power, _CLIP * floor), BROAD) / (1 - np.exp(-_CLIP))
    return running_mean(floor, BROAD)
