"""The local sampling rate, as the plots draw it."""

import numpy as np
from scipy.ndimage import uniform_filter1d


def local_rate(kept: np.ndarray, rate: float, width: int) -> np.ndarray:
    """Returns the conversions a second over the `width` grid points around each point.

    `kept` is (points,) or (points, channels), true where a point was converted. `rate` is the grid's, in Hz.
    """
    share_kept = uniform_filter1d(kept.astype(float), max(width, 1), axis=0)
    return rate * np.clip(share_kept, 0, 1)
