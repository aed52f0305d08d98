"""Takes a known white noise, such as an ADC's, out of a recovery that has passed through every noisy sample."""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter, uniform_filter1d

from subnyq.recovery.blocks import overlap_add

_SIZE = 64
_TAPER = np.sin(np.pi * (np.arange(_SIZE) + 0.5) / _SIZE)


def _filtered(data: np.ndarray, density: np.ndarray) -> np.ndarray:
    """A Wiener filter in half-overlapping blocks. The noise has unit variance, in a band as wide as `density`."""
    padded = np.pad(data, _SIZE, "reflect")
    starts = np.arange(0, len(padded) - _SIZE + 1, _SIZE // 2)
    pieces = np.lib.stride_tricks.sliding_window_view(padded, _SIZE)[starts]
    level = pieces.mean(axis=1, keepdims=True)
    transforms = fft.rfft((pieces - level) * _TAPER)
    noise = _SIZE / 2 / np.maximum(np.pad(density, _SIZE, "edge")[starts + _SIZE // 2, None], 1 / _SIZE)
    gain = np.maximum(1 - noise / (np.abs(uniform_filter(np.abs(transforms) ** 2, 3)) + 1e-300), 0)
    return overlap_add((fft.irfft(transforms * gain) + level * _TAPER) * _TAPER, starts, len(padded))[_SIZE:-_SIZE]


def allow_for(noise: float, kept: np.ndarray, data: np.ndarray, std: np.ndarray) -> None:
    """Of one channel, in place. A kept sample's std becomes `noise`, and every other is greater."""
    if noise > 0 and len(data) > 1:
        smooth = noise * _filtered((data - data[0]) / noise, uniform_filter1d(kept.astype(float), _SIZE)) + data[0]
        data += np.clip(smooth - data, -3 * noise, 3 * noise)
    std[:] = np.where(kept, np.maximum(std * (std > 2 * noise), noise), np.maximum(std, 1.01 * noise))
