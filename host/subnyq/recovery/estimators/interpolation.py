"""The two estimates that assume least, and that every other has to beat: a local cubic, and the mean.

The cubic is modified Akima interpolation, as in SciPy's `Akima1DInterpolator`, which does not ring beside a jump.
Its slope at a sample is a mean of the two nearest secants m[-1] and m[0], with the weights

    w[-1] = |m[1] - m[0]| + |m[1] + m[0]| / 2    and    w[0] = |m[-1] - m[-2]| + |m[-1] + m[-2]| / 2.
"""

import numpy as np

from subnyq.recovery import core
from subnyq.recovery.interpolation import bridge_variances, local_mean
from subnyq.recovery.window import Window, channel_by_channel


@channel_by_channel
def cubic(window: Window) -> np.ndarray:
    """Held level past the ends. Its variance is that of a random walk as strong as its leave-one-out errors."""
    (kept,), length = window.kept, window.samples.shape[1]
    values, walk = window.samples[0, kept], bridge_variances(kept)
    mean = core.akima(kept, values, length)
    strength = local_mean((values - mean[kept]) ** 2 / walk)
    variance = core.walk_variance(kept, strength, length)
    variance[kept] = strength * walk
    return np.array([mean, variance])[:, None]


@channel_by_channel
def level(window: Window) -> np.ndarray:
    """The window's mean, which is zero. Its variance is the local mean square."""
    (kept,), length = window.kept, window.samples.shape[1]
    result = np.zeros((2, 1, length))
    result[1] = np.repeat(local_mean(window.samples[0, kept] ** 2), np.diff(kept[1:], prepend=0, append=length))
    return result
