"""How sure an event's ends are. The events are found again with the levels lower and higher, and matched."""

from typing import NamedTuple

import numpy as np

from subnyq.detection.endpoints import find_spans
from subnyq.detection.hops import Span
from subnyq.detection.short_time_energy import Levels

# Of each level's interval, by which it is moved to see how far the ends move. Its errors do not all go one way at once.
# Set by the coverage that `python -m bench events` measures.
_SHIFT_SHARE = 0.5


class EventSpan(NamedTuple):
    """Where one event lies, in hops."""

    best: Span
    inner: Span  # the latest that it may start, and the earliest that it may end
    outer: Span  # the earliest that it may start, and the latest that it may end

    @classmethod
    def exactly(cls, first: int, stop: int) -> "EventSpan":
        return cls(best=(first, stop), inner=(first, stop), outer=(first, stop))

    def shifted(self, hops: int) -> "EventSpan":
        return EventSpan(*((first + hops, stop + hops) for first, stop in self))


def _matches(spans: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns, for each of the `spans` (spans, 2), the first of the `others` that match it and the one after the last.

    Two spans match if one holds the other's middle.
    """
    middles = spans.mean(axis=1)
    first_held, stop_held = np.searchsorted(others.mean(axis=1), spans).T
    first_holding = np.searchsorted(others[:, 1], middles, "right")
    stop_holding = np.searchsorted(others[:, 0], middles, "right")
    return np.minimum(first_held, first_holding), np.maximum(stop_held, stop_holding)


def _counterparts(spans: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Returns the extent (spans, 2) of the `others` that match each span, or its own if none does.

    Where one of them joins the span to a neighbour, the extent stops at that neighbour.
    """
    extents = spans.copy()
    firsts, stops = _matches(spans, others)
    is_matched = stops > firsts
    extents[is_matched, 0] = others[firsts[is_matched], 0]
    extents[is_matched, 1] = others[stops[is_matched] - 1, 1]
    joined_to_next = np.flatnonzero(firsts[1:] < stops[:-1])
    extents[joined_to_next + 1, 0] = spans[joined_to_next, 1]
    extents[joined_to_next, 1] = spans[joined_to_next + 1, 0]
    return extents


def locate_events(levels: Levels, threshold_db: float, pause_hops: float | None) -> tuple[list[EventSpan], np.ndarray]:
    """Returns where each event lies, and the first hop of each further event that the higher levels give."""
    best = find_spans(levels.window, levels.hop, threshold_db, pause_hops)
    if not (levels.margin_above > 0).any():
        return [EventSpan.exactly(first, stop) for first, stop in best.tolist()], np.empty(0, int)

    down = _SHIFT_SHARE * levels.margin_below
    up = _SHIFT_SHARE * levels.margin_above
    when_lower = find_spans(levels.window - down, levels.hop - down, threshold_db, pause_hops)
    when_higher = find_spans(levels.window + up, levels.hop + up, threshold_db, pause_hops)
    versions = np.stack([best, _counterparts(best, when_lower), _counterparts(best, when_higher)], axis=-1)
    events = []
    for starts, stops in versions.tolist():
        # An end that is just either side of a hop's edge moves by a whole hop.
        inner = max(starts) + 1, min(stops) - 1
        outer = max(min(starts) - 1, 0), min(max(stops) + 1, len(levels.window))
        events.append(EventSpan(best=(starts[0], stops[0]), inner=inner, outer=outer))
    firsts, stops = _matches(when_higher, best)
    return events, when_higher[firsts == stops, 0]
