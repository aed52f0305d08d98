"""Recovery of spectral lines, which a short block cannot resolve: a machine's harmonics, a hum.

Orthogonal approximate message passing over a whole window. Irregular sampling
turns the aliases into white noise, so each turn estimates the spectrum above that noise, applies a
Wiener filter, and removes the filter's echo of its own input.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import correlate1d, uniform_filter1d

_WIDTHS = (135, 33, 9)  # of the spectrum's running means, in bins, from coarse to fine
_FINEST = np.array([0.17, 0.66, 0.17], np.float32)
_STEP = 0.7


def _spectrum(power: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """A periodogram smoothed as little as its detail demands, and its slope in each bin's own power."""
    level = np.maximum(uniform_filter1d(power, _WIDTHS[0], mode="mirror"), 1.01 * noise)
    slope = np.zeros_like(level)
    finer = [(uniform_filter1d(power, width, mode="mirror"), width, 1 / width) for width in _WIDTHS[1:]]
    for mean, bins, own in [*finer, (correlate1d(power, _FINEST, mode="mirror"), 2, float(_FINEST[1]))]:
        ratio = np.maximum(mean / level, 1e-6)
        surprise = bins * np.abs(ratio - 1 - np.log(ratio))
        doubt = 2 / (surprise + 2)
        slope = doubt * slope + own * (1 - doubt + 0.5 * doubt**2 * bins * (ratio - 1) ** 2 / ratio)
        level = mean + doubt * (level - mean)
    return np.maximum(level, noise), slope


def improve(indices: np.ndarray, values: np.ndarray, estimate: np.ndarray, turns: int) -> np.ndarray:
    """Runs on from `estimate`, which starts as `blank(length)`. The values have zero mean."""
    size = len(estimate)
    density, values = len(indices) / size, values.astype(np.float32)
    for _ in range(turns):
        residual = values - estimate[indices]
        noise = float(np.mean(residual**2)) * (1 / density - 1) + 1e-12
        noisy = estimate.copy()
        noisy[indices] += residual / density
        transform = fft.rfft(noisy)
        power = (transform.real**2 + transform.imag**2) / size
        level, slope = _spectrum(power, noise)
        gain = 1 - noise / level
        echo = min(float(np.mean(gain + (gain > 0) * (1 - gain) * slope * power / level)), 0.95)
        estimate = estimate + _STEP * (fft.irfft(transform * ((gain - echo) / (1 - echo)), size) - estimate)
    return estimate


def blank(length: int) -> np.ndarray:
    return np.zeros(fft.next_fast_len(length + 16, real=True), np.float32)
