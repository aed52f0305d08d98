"""Recovery of a grid that comes a piece at a time."""

from collections.abc import Iterable, Iterator

import numpy as np

from subnyq.recovery.options import SHORTEST_STRETCH, STRETCH, RecoveryOptions
from subnyq.recovery.result import Recovery
from subnyq.recovery.stretches import Stretches

_MOST_GATHERED = 1 << 20  # values


def live_stretch(rate: float) -> int:
    """Returns a stretch of a quarter of a second, for outputs that someone is waiting on."""
    return min(max(round(rate / 4), SHORTEST_STRETCH), STRETCH)


def recover_pieces(
    grid: Iterable[np.ndarray], options: RecoveryOptions, *, is_excerpt: bool = False
) -> Iterator[Recovery]:
    """Yields the recovery of pieces (points, channels), which are NaN where there is no sample.

    Unless the options give a stretch, which says that someone is waiting, pieces are gathered until every thread has
    work. In an excerpt of a recording a channel may have no sample, and is then NaN.
    """
    stretches = Stretches(options, is_excerpt=is_excerpt)
    enough_points = 0 if options.stretch else 2 * STRETCH * options.threads
    gathered = []
    points = 0
    for piece in grid:
        gathered.append(piece)
        points += len(piece)
        if points >= min(enough_points, _MOST_GATHERED // piece.shape[1]):
            yield stretches.feed(np.concatenate(gathered).T)
            gathered = []
            points = 0
    if gathered:
        yield stretches.feed(np.concatenate(gathered).T)
    if stretches.channels:
        yield stretches.feed(np.empty((stretches.channels, 0)), last=True)
