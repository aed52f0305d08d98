"""Residual kriging: an estimate is a fitted part, such as lines or beats, plus the kriging of what that leaves."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from subnyq.recovery.native import Blocks, Skip


def krige_residual(
    blocks: Blocks, krige: Callable[[Blocks], np.ndarray], parts: np.ndarray, is_worth_it: Callable[[np.ndarray], bool]
) -> np.ndarray | None:
    """Returns the estimate (2, channels, length), where `blocks` hold the samples less the first of two `parts`.

    The first part never saw the held-out samples, and gives the leave-one-out predictions. The result is None unless
    `is_worth_it` accepts those. The second part saw every sample, and gives the missing points. It leaves less of the
    samples than the first does, but is no better between them, so their variance is scaled back up by that ratio.
    """
    checked = krige(replace(blocks, skip=Skip.MISSING))
    checked[0] += parts[0]
    if not is_worth_it(checked[0]):
        return None
    residual = blocks.samples + parts[0] - parts[1]
    result = krige(replace(blocks, samples=residual, skip=Skip.KEPT))
    is_missing = np.isnan(blocks.samples)
    unfitted, fitted = np.sum(np.square([blocks.samples, residual]), axis=2, keepdims=True, where=~is_missing) + 1e-30
    result[1] *= np.maximum(unfitted / fitted, 1)
    result[0] += parts[1]
    return np.where(is_missing, result, checked)
