"""Finds where a recording may have an event, from its kept samples alone, so that only those spans are recovered."""

from collections.abc import Iterator

import numpy as np

from subnyq.detection.endpoints import PAUSE_WINDOWS
from subnyq.detection.held_samples import held_hops
from subnyq.detection.hops import HOPS_PER_WINDOW, Hops
from subnyq.detection.parts import in_parts, max_errors, points_of_whole_hops
from subnyq.detection.short_time_energy import levels_of
from subnyq.model.holes import joined, runs
from subnyq.model.recording import Recording, regrouped
from subnyq.recovery.options import STRETCH

_ALLOWANCE_DB = 1.0  # by which the held samples' level is ever under a recovery's, on swallows and heart sounds
_MARGIN_HOPS = (PAUSE_WINDOWS + 2) * HOPS_PER_WINDOW  # on each side, within which a faint burst may join an event
_SHORTEST_REST = STRETCH  # points. To start a recovery afresh costs as much as to recover so many.


def around(spans: np.ndarray, size: int, length: int) -> np.ndarray:
    """Returns the spans of points to recover, for events in these spans of hops. Both are (spans, 2)."""
    widened = (spans + np.array([-_MARGIN_HOPS, _MARGIN_HOPS])) * size
    widened[widened[:, 0] < _SHORTEST_REST, 0] = 0
    widened[widened[:, 1] > length - _SHORTEST_REST, 1] = length
    return joined(widened, apart=_SHORTEST_REST)


def _held(recording: Recording, size: int) -> Iterator[Hops]:
    about = recording.about
    start = 0
    for kept in regrouped(recording.grid(), points_of_whole_hops(about, size)):
        is_lost = about.in_gaps(start, start + len(kept))
        start += len(kept)
        yield held_hops(np.where(is_lost, np.nan, kept) if is_lost.any() else kept, is_lost, size, max_errors(about))


def find_candidates(recording: Recording, size: int, threshold_db: float, pause_hops: float | None) -> np.ndarray:
    """Returns the spans of hops that may hold an event: (spans, 2). Each hop has `size` points."""
    candidate_db = threshold_db - _ALLOWANCE_DB
    found = [np.empty((0, 2), int)]
    for part in in_parts(_held(recording, size)):
        level_db = np.fmax.reduce(levels_of(part.hops).window, axis=1)
        raised = runs(level_db > candidate_db / 2)
        peaks_db = np.fmax.reduceat(level_db, raised[:, 0])
        bursts = part.hops.start + raised[peaks_db > candidate_db]
        first, stop = part.own
        found.append(bursts[(bursts[:, 1] > first) & (bursts[:, 0] < stop)])
    return joined(np.concatenate(found), apart=round(pause_hops or 0))
