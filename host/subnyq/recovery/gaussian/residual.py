"""Residual kriging: an estimate is a fitted part, such as lines or beats, plus the kriging of what that leaves."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from subnyq.recovery.core import Blocks, Skip


def krige_residual(blocks: Blocks, krige: Callable[[Blocks], np.ndarray], parts: np.ndarray) -> np.ndarray:
    """Mean and variance (2, channels, length), where `blocks` hold the samples less the first of two `parts`.

    The first part never saw the held-out samples, and gives the leave-one-out predictions.
    The second saw every sample, and gives the missing points.
    """
    checked = krige(replace(blocks, skip=Skip.MISSING))
    result = krige(replace(blocks, samples=blocks.samples + parts[0] - parts[1], skip=Skip.KEPT))
    checked[0] += parts[0]
    result[0] += parts[1]
    return np.where(np.isnan(blocks.samples), result, checked)
