"""The smooth estimate of several channels that were sampled at different instants, and so tell of each other.

It is Gaussian process regression in short blocks, under the mixture of cross-spectra in `gaussian/matern.py`.
The priors are weighted by their evidence, so the smoothness follows the signal from block to block.
"""

import numpy as np

from subnyq.recovery import native
from subnyq.recovery.gaussian import matern
from subnyq.recovery.window import Window


def estimate(window: Window) -> np.ndarray | None:
    fitted = matern.fit(window.samples, window.held)
    return None if fitted is None else native.posterior(*fitted)
