"""Where little says that the blocks found more than chance, the estimate falls towards the mean."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from subnyq.recovery.gaussian import holdout
from subnyq.recovery.gaussian.recurring import Recurring
from subnyq.recovery.gaussian.spectra import FLAT


def shrink(
    mean: np.ndarray, variance: np.ndarray, samples: np.ndarray, held: np.ndarray, found: Recurring, size: int
) -> None:
    """Shrinks the two rows of one channel's mean, in place."""
    if found.rough:
        towards, expected = -mean, 0.9 if found.spectrum is FLAT else float(np.clip(12 / (held.sum() + 1), 0.1, 0.9))
    else:
        # A few loud samples with unlike neighbours: only the points that the blocks doubt give way.
        correlation, spread = holdout.likeness(samples)
        if (expected := float(np.clip(1 - 2 * (correlation - 1 / np.sqrt(spread)), 0, 0.8))) == 0:
            return
        towards = np.nan_to_num(np.nanmedian(samples) - mean)
        towards *= np.minimum(3 * variance / (variance + uniform_filter1d(towards**2, size // 8) + 1e-300), 1)
    judges = held & ~np.isnan(towards[0])
    error = (mean[0] - samples)[judges]
    mean += holdout.share(error, error + towards[0, judges], expected) * towards
