"""Takes a known white noise, such as an ADC's, out of a recovery that has passed through every noisy sample."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import uniform_filter, uniform_filter1d

from subnyq.recovery.blocks import overlap_add

_SIZE = 64  # points in a block
_TAPER = np.sin(np.pi * (np.arange(_SIZE) + 0.5) / _SIZE)  # its square sums to 1 over half-overlapping blocks
_SMOOTHING = 3  # blocks and bins, over which the periodogram is averaged
# In standard deviations of the noise:
_LARGEST_CHANGE = 3  # the most that the filter may move a point
_OWN_ERROR = 2  # a kept sample's std past this is a pursuit's misfit, and stays
_LEAST_ESTIMATED_STD = 1.01  # over 1, so that a point's std tells whether it was kept


class Noise(NamedTuple):
    """What is known of the kept samples' errors. Each array is (channels,), or (1,) for all."""

    std: np.ndarray
    is_rounded: np.ndarray  # to within a bound that was promised to the user


def _wiener_filtered(data: np.ndarray, density: np.ndarray) -> np.ndarray:
    """Returns one channel after a Wiener filter in half-overlapping blocks.

    The noise has unit variance. `density` is the share of the points that were kept around each one, which is also
    the share of the band that the noise fills.
    """
    padded = np.pad(data, _SIZE, "reflect")
    starts = np.arange(0, len(padded) - _SIZE + 1, _SIZE // 2)
    blocks = sliding_window_view(padded, _SIZE)[starts]
    levels = blocks.mean(axis=1, keepdims=True)
    transforms = fft.rfft((blocks - levels) * _TAPER)

    block_density = np.pad(density, _SIZE, "edge")[starts + _SIZE // 2, None]
    noise_power = _SIZE / 2 / np.maximum(block_density, 1 / _SIZE)
    power = np.abs(uniform_filter(np.abs(transforms) ** 2, _SMOOTHING))  # rounding can leave a mean under zero
    gain = np.maximum(1 - noise_power / (power + 1e-300), 0)

    filtered = fft.irfft(transforms * gain) + levels * _TAPER
    return overlap_add(filtered * _TAPER, starts, len(padded))[_SIZE:-_SIZE]


def allow_for_noise(known: Noise, channel: int, is_kept: np.ndarray, data: np.ndarray, std: np.ndarray) -> None:
    """Filters a known white noise out of one channel's recovery, in place. Each array is (points,).

    A kept sample's std becomes that of the noise, and every other is greater. Rounded samples are not filtered, since
    that could move them past their bound.
    """
    noise = known.std[channel % len(known.std)]
    if noise > 0 and len(data) > 1 and not known.is_rounded[channel % len(known.is_rounded)]:
        density = uniform_filter1d(is_kept.astype(float), _SIZE)
        origin = data[0]
        filtered = noise * _wiener_filtered((data - origin) / noise, density) + origin
        limit = _LARGEST_CHANGE * noise
        data += np.clip(filtered - data, -limit, limit)
    kept_std = np.where(std > _OWN_ERROR * noise, std, noise)
    estimated_std = np.maximum(std, _LEAST_ESTIMATED_STD * noise)
    std[:] = np.where(is_kept, kept_std, estimated_std)
