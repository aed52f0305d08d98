"""The two estimates that assume least, and that every other has to beat: a local cubic, and the mean.

The cubic is modified Akima interpolation, as in SciPy's `Akima1DInterpolator`, which does not ring beside a jump.
Its slope at a sample is a mean of the two nearest secants m[-1] and m[0], with the weights

    w[-1] = |m[1] - m[0]| + |m[1] + m[0]| / 2    and    w[0] = |m[-1] - m[-2]| + |m[-1] + m[-2]| / 2.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from subnyq.recovery.window import Window, channel_by_channel

_NEIGHBOURS = 7  # samples whose errors give a variance


def _slopes(far_left: np.ndarray, left: np.ndarray, right: np.ndarray, far_right: np.ndarray) -> np.ndarray:
    for_left = np.abs(far_right - right) + np.abs(far_right + right) / 2 + 1e-150
    for_right = np.abs(left - far_left) + np.abs(left + far_left) / 2 + 1e-150
    return (for_left * left + for_right * right) / (for_left + for_right)


def _hermite(along: np.ndarray, secant: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The rise of a cubic with these slopes at its ends, over a step of 1."""
    return along * (secant + (1 - along) * ((1 - along) * (first - secant) - along * (last - secant)))


def _around(squares: np.ndarray) -> np.ndarray:
    return np.maximum(uniform_filter1d(squares, _NEIGHBOURS), 0)


@channel_by_channel
def cubic(window: Window) -> np.ndarray:
    """Held level past the ends. Its variance is that of a random walk as strong as its leave-one-out errors."""
    (kept,), length = window.kept, window.samples.shape[1]
    values, count = window.samples[0, kept], len(kept)
    steps = np.diff(kept).astype(float)
    padded = np.pad(np.diff(values) / steps, 2, "edge")
    secants, (before, after) = padded[2:-2], (steps[:-1], steps[1:])
    slopes = _slopes(*(padded[shift : shift + count] for shift in range(4)))
    # Without a sample, one secant joins its two neighbours and changes their slopes.
    joined, near = (values[2:] - values[:-2]) / (before + after), [padded[at : at + count - 2] for at in range(6)]
    ends = _slopes(near[0], near[1], joined, near[4]), _slopes(near[1], joined, near[4], near[5])
    left_out = values[:-2] + (before + after) * _hermite(before / (before + after), joined, *ends)
    left_out = np.concatenate([values[1:2], left_out, values[-2:-1]])
    walk = np.concatenate([steps[:1], before * after / (before + after), steps[-1:]])
    strength = _around((values - left_out) ** 2 / walk)

    mean, variance = result = np.empty((2, length))
    inside, quadratic = slice(kept[0], kept[-1]), 3 * secants - 2 * slopes[:-1] - slopes[1:]
    cubed = slopes[:-1] + slopes[1:] - 2 * secants
    by_step = [kept[:-1], steps, values[:-1], slopes[:-1], quadratic / steps, cubed / steps**2]
    by_step.append(np.sqrt(strength[:-1] * strength[1:]) / steps)
    step = np.repeat(np.arange(count - 1), np.diff(kept))
    start, span, *terms, per_area = (each.take(step) for each in by_step)
    since = np.arange(kept[0], kept[-1]) - start
    mean[inside] = terms[0] + since * (terms[1] + since * (terms[2] + since * terms[3]))
    variance[inside] = per_area * since * (span - since)
    mean[: kept[0]], variance[: kept[0]] = values[0], strength[0] * np.arange(kept[0], 0, -1)
    mean[kept[-1] :], variance[kept[-1] :] = values[-1], strength[-1] * np.arange(length - kept[-1])
    mean[kept], variance[kept] = left_out, strength * walk
    return result[:, None]


@channel_by_channel
def level(window: Window) -> np.ndarray:
    """The window's mean, which is zero. Its variance is the local mean square."""
    (kept,), length = window.kept, window.samples.shape[1]
    power = np.interp(np.arange(length), kept, _around(window.samples[0, kept] ** 2))
    return np.array([np.zeros(length), power])[:, None]
