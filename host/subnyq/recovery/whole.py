"""Recovery of a whole signal that is already in memory."""

from functools import partial

import numpy as np

from subnyq.recovery.inputs import Scattered
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.result import Recovery
from subnyq.recovery.stretches import Stretches
from subnyq.support import limits
from subnyq.support.errors import SubnyqError


def recover_scattered(kept: Scattered, length: int, options: RecoveryOptions) -> Recovery:
    """Recovers a grid of `length` points from samples that lie on its points or between them."""
    limits.check_size("the grid has", length, len(kept.values), limits.STREAM_A_GRID)
    if not all(len(channel) for channel in kept.values):
        raise SubnyqError("there are no samples to recover from; give at least one for each channel")
    if kept.fractional:
        from subnyq.recovery.times import offgrid

        result = offgrid.recover(kept, length, options.method, partial(fill, options=options))
    else:
        result = fill(kept.on_grid(0, length).T, options)
    if kept.flat:
        return Recovery(result.data[:, 0], result.std[:, 0])
    return result


def fill(samples: np.ndarray, options: RecoveryOptions | None = None) -> Recovery:
    """Recovers the NaN points of (points, channels)."""
    stretches = Stretches(options or RecoveryOptions())
    # One call, so that the last stretch shares the threads with the others.
    return stretches.feed(np.ascontiguousarray(samples.T), last=True)
