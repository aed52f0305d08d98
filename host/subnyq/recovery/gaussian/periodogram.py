"""Separates a fine spectrum's lines from what lies between them."""

import math

import numpy as np

# Tuned on the CWRU and MFPT bearings.
WIDTHS = tuple(3**power for power in range(6))  # of the running means, in bins
BROAD = WIDTHS[-1]  # what is narrower than this is a line
_CLIP = 3.0  # times the running mean, past which power belongs to a line


def running_means(power: np.ndarray) -> list[np.ndarray]:
    """Over each of WIDTHS bins, mirrored at the ends. Each is the mean of three of the one before."""
    means, reach = [power], BROAD // 2
    padded = np.pad(power, reach, "reflect")
    for width in WIDTHS[:-1]:
        padded, reach = (padded[: -2 * width] + padded[width:-width] + padded[2 * width :]) * (1 / 3), reach - width
        means.append(padded[reach : reach + len(power)])
    return means


def resampled(power: np.ndarray, bins: int) -> np.ndarray:
    """The same spectrum in so many bins. Each is the mean over its own width, so that no line is missed."""
    old, new = ((np.arange(count + 1) - 0.5).clip(0, count - 1) / (count - 1) for count in (len(power), bins))
    return np.diff(np.interp(new, old, np.append(0, np.cumsum(power * np.diff(old))))) / np.diff(new)


def floor_of(power: np.ndarray) -> np.ndarray:
    """A running mean with its peaks clipped. The divisor undoes the clipping's bias on a periodogram of noise."""
    floor = running_means(power)[-1]
    for _ in range(2):
        floor = running_means(np.minimum(power, _CLIP * floor))[-1] / (1 - math.exp(-_CLIP))
    return running_means(floor)[-1]
