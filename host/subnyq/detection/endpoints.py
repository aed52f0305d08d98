"""Finds events by endpoint detection on the short-time level, with two thresholds.

The method is Rabiner and Sambur's ("An algorithm for determining the endpoints of isolated utterances", Bell System
Technical Journal, 1975): a burst is a run of windows over a lower threshold that somewhere passes an upper one.
Spans are rows of a first hop and the one after the last.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import grey_opening
from scipy.signal import find_peaks

from subnyq.detection.short_time_energy import HOPS, Levels
from subnyq.model.holes import runs

# Set on the swallowing session, drinking, a throat piezo, EMG, a beam, taps and a bat's call.
THRESHOLD_DB = 12.0  # the upper threshold, over the background
_LOWER_SHARE = 0.5  # the lower threshold, as a share of the upper in dB
# An event ends where it is this far under both its peak and its median. So its ends do not move with the noise floor,
# and a click does not cut short the longer burst that it is in.
_UNDER_PEAK_DB = 30.0
_UNDER_MEDIAN_DB = 10.0
# In windows. A swallow is several sounds, so bursts that are less than _PAUSE apart are one event. Bursts that go on
# for longer than _LONGEST are a train, such as taps or heartbeats, and each is an event of its own.
_PAUSE = 14
_LONGEST = 50
_CLICK = 2  # windows, which is the most that a click or an artefact lasts in the level
_HALF_WINDOW = HOPS // 2
_OWN_SHARE_DB = 9.0  # a hop that is further under its window's level lies beside a burst
_PARTING = 2  # thresholds: a dip of this depth parts two bursts of a train, however brief it is
# Of each level's interval, by which it is moved to see how far the ends move. Its errors do not all go one way at once.
# Set by the coverage that `python -m bench events` measures.
_SHIFT_SHARE = 0.5

Span = tuple[int, int]


class Spans(NamedTuple):
    """A recording's events. Spans are (events, 2)."""

    best: np.ndarray
    inner: np.ndarray  # the latest that each may start, and the earliest that it may end
    outer: np.ndarray  # the earliest and the latest
    may_miss: int  # how many more there may be


class _Bursts(NamedTuple):
    """The runs of windows over the lower threshold, in order of time."""

    blurred: np.ndarray  # their spans, (bursts, 2)
    spans: np.ndarray  # the same, sharpened
    strengths: np.ndarray  # of their peaks: 0 at the lower threshold, and 1 at the upper

    def extent(self, group: np.ndarray) -> Span:
        """Of the bursts with these numbers, before sharpening."""
        return self.blurred[group[0], 0], self.blurred[group[-1], 1]


def _valleys(level: np.ndarray, threshold_db: float) -> np.ndarray:
    """The hops of one channel at which the level is `threshold_db` under a burst on each side.

    Two clicks make no valley of a burst that passes the threshold by itself, or they would take its middle out.
    """
    valleys, _ = find_peaks(-level, prominence=threshold_db)
    without_clicks = grey_opening(level, _CLICK * HOPS + 1)
    heights = np.maximum.reduceat(without_clicks, np.append(0, valleys))
    depths = np.minimum(heights[:-1], heights[1:]) - level[valleys]
    return valleys[(level[valleys] < threshold_db) | (depths > _LOWER_SHARE * threshold_db)]


def _base(level: np.ndarray, threshold_db: float) -> np.ndarray:
    """The level in dB from which the thresholds are counted, at each hop of one channel.

    It is the background's, or a valley's if the level does not come back to rest between two bursts. So an impact is
    told from the ringing of the one before.
    """
    base = np.zeros(len(level))
    raised = runs(level > 0)
    peaks = np.fmax.reduceat(level, raised[:, 0])
    for start, stop in raised[peaks > threshold_db]:
        valleys = start + _valleys(level[start:stop], threshold_db)
        edges = [start, *valleys, stop]
        depths = [0, *level[valleys], 0]
        for (first, last), (before, after) in zip(pairwise(edges), pairwise(depths), strict=True):
            top = first + np.argmax(level[first:last])
            base[first:top] = before
            base[top:last] = after
    return base


def _loud(window: np.ndarray, hop: np.ndarray, floors: np.ndarray) -> np.ndarray:
    """Whether each hop is over a channel's floor by itself, and does not owe its window's level to its neighbours."""
    return np.logical_or.reduce(hop > np.maximum(floors, window - _OWN_SHARE_DB), axis=1)


def _sharpened(first: int, stop: int, loud: np.ndarray) -> Span:
    """A window sees a sudden burst half its length ahead, so each end moves in as far as that to a `loud` hop."""
    at = first + np.flatnonzero(loud[first:stop])
    if not len(at):
        return first, stop
    return min(at[0], first + _HALF_WINDOW), max(at[-1] + 1, stop - _HALF_WINDOW)


def _bursts(window: np.ndarray, hop: np.ndarray, lower: np.ndarray, threshold_db: float) -> _Bursts:
    """Of any channel. The levels and the lower threshold are (hops, channels)."""
    excess = np.fmax.reduce(window - lower, axis=1)
    blurred = runs(excess > 0)
    loud = _loud(window, hop, lower)
    spans = np.array([_sharpened(first, stop, loud) for first, stop in blurred])
    peaks = np.array([excess[first:stop].max() for first, stop in blurred])
    strengths = peaks / ((1 - _LOWER_SHARE) * threshold_db)
    return _Bursts(blurred, spans, strengths)


def _joined(bursts: _Bursts, group: np.ndarray, pause: float) -> list[np.ndarray]:
    """The bursts with these numbers, in runs whose neighbours are under `pause` hops apart."""
    pauses = bursts.spans[group[1:], 0] - bursts.spans[group[:-1], 1]
    return np.split(group, np.flatnonzero(pauses >= pause) + 1)


def _parted(span: Span, window: np.ndarray, threshold_db: float) -> list[Span]:
    """The span, cut at its deep dips."""
    first, stop = span
    level = np.fmax.reduce(window[first:stop], axis=1, initial=0)
    dips, _ = find_peaks(-level, prominence=_PARTING * threshold_db)
    parts = pairwise([0, *dips, len(level)])
    return [(first + begin, first + end) for begin, end in parts if level[begin:end].max() > threshold_db]


def _with_faint(bursts: _Bursts, group: np.ndarray, earliest: int, latest: int) -> np.ndarray:
    """The group of strong bursts, and the faint ones beside it that lie between those two hops.

    A faint burst reaches across its strength's share of the pause. So one that just misses the upper threshold counts
    much as one that just passes it, and a flutter of the background counts only if it touches.
    """
    starts, stops = bursts.spans.T
    near = np.arange(np.searchsorted(starts, earliest), np.searchsorted(stops, latest, "right"))
    distances = np.maximum(starts[group[0]] - stops[near], starts[near] - stops[group[-1]])
    return near[distances < bursts.strengths[near] * _PAUSE * HOPS]


def _grouped(bursts: _Bursts, window: np.ndarray, threshold_db: float, pause: float | None) -> list[Span]:
    """The extent of each event's bursts."""
    strong = np.flatnonzero(bursts.strengths > 1)
    if not len(strong):
        return []
    if pause is not None:
        return [bursts.extent(group) for group in _joined(bursts, strong, pause)]
    starts, stops = bursts.spans.T
    groups = _joined(bursts, strong, _PAUSE * HOPS)
    middles = [(stops[one[-1]] + starts[other[0]]) // 2 for one, other in pairwise(groups)]
    events = []
    for group, (earliest, latest) in zip(groups, pairwise([0, *middles, stops[-1]]), strict=True):
        if stops[group[-1]] - starts[group[0]] <= _LONGEST * HOPS:
            events.append(bursts.extent(_with_faint(bursts, group, earliest, latest)))
            continue
        for part in _joined(bursts, group, HOPS):
            events += _parted(bursts.extent(part), window, threshold_db)
    return events


def _depths(window: np.ndarray, threshold_db: float) -> np.ndarray:
    """The level under which each channel has left a loud event, from the event's levels (hops, channels).

    Each channel that passes the upper threshold is judged by its own peak, and the others do not count.
    """
    depths = np.full(window.shape[1], np.inf)
    for c, level in enumerate(window.T):
        strong = level[level > threshold_db]
        if len(strong):
            depths[c] = min(strong.max() - _UNDER_PEAK_DB, np.median(strong) - _UNDER_MEDIAN_DB)
    return depths


def _trimmed(window: np.ndarray, hop: np.ndarray, lower: np.ndarray, length: int, threshold_db: float) -> Span:
    """The span of one event, whose bursts fill the first `length` of these hops. The others lead up to the next event.

    The levels and the lower threshold are (hops, channels). A threshold that counts from a valley tells bursts apart,
    but does not end one. So the event goes on for as long as it stays over the background's own lower threshold.
    """
    depths = _depths(window[:length], threshold_db)
    floors = np.maximum(lower, depths)
    over = np.flatnonzero((window > floors)[:length].any(axis=1))
    if not len(over):
        return 0, length
    last = over[-1]
    floors[last:] = np.maximum(_LOWER_SHARE * threshold_db, depths)
    lasting = np.logical_and.accumulate(window[last:] > floors[last:]).any(axis=1)
    return _sharpened(over[0], last + lasting.sum(), _loud(window, hop, floors))


def _spans(window: np.ndarray, hop: np.ndarray, threshold_db: float, pause: float | None) -> np.ndarray:
    """The events' spans, (events, 2). `window` and `hop` are as in `Levels`."""
    bases = np.column_stack([_base(level, threshold_db) for level in window.T])
    lower = bases + _LOWER_SHARE * threshold_db
    bursts = _bursts(window, hop, lower, threshold_db)
    extents = _grouped(bursts, window, threshold_db, pause)
    events = []
    for (begin, end), (following, _) in pairwise([*extents, (len(window), len(window))]):
        own = slice(begin, following)
        first, stop = _trimmed(window[own], hop[own], lower[own], end - begin, threshold_db)
        # A window has a level across a short gap, but an event needs a point that was measured.
        if not np.isnan(hop[own][first:stop]).all():
            events.append((begin + first, begin + stop))
    return np.array(events, int).reshape(-1, 2)


def _matching(spans: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each span, the first of the `others` that match it, and the one after the last: (spans, 2).

    Two spans match if one holds the other's middle.
    """
    middles = spans.mean(axis=1)
    within = np.searchsorted(others.mean(axis=1), spans)
    firsts = np.minimum(within[:, 0], np.searchsorted(others[:, 1], middles, "right"))
    stops = np.maximum(within[:, 1], np.searchsorted(others[:, 0], middles, "right"))
    return np.column_stack([firsts, stops])


def _counterparts(spans: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The extent of the `others` that match each span, or its own if none does.

    Where one of them joins the span to a neighbour, the extent stops at that neighbour.
    """
    found = spans.copy()
    firsts, stops = _matching(spans, others).T
    met = stops > firsts
    found[met, 0] = others[firsts[met], 0]
    found[met, 1] = others[stops[met] - 1, 1]
    joined = np.flatnonzero(firsts[1:] < stops[:-1])
    found[joined + 1, 0] = spans[joined, 1]
    found[joined, 1] = spans[joined + 1, 0]
    return found


def detect(levels: Levels, threshold_db: float, pause: float | None) -> Spans:
    """Finds the events, and finds them again with the levels lower and higher, to see how sure their ends are.

    A `pause`, in hops, replaces the rule for which bursts are one event.
    """
    best = _spans(levels.window, levels.hop, threshold_db, pause)
    if not (levels.rise > 0).any():
        return Spans(best, best, best, 0)
    down = _SHIFT_SHARE * levels.fall
    up = _SHIFT_SHARE * levels.rise
    fewest = _spans(levels.window - down, levels.hop - down, threshold_db, pause)
    most = _spans(levels.window + up, levels.hop + up, threshold_db, pause)
    versions = np.array([best, _counterparts(best, fewest), _counterparts(best, most)])
    starts = versions[:, :, 0]
    stops = versions[:, :, 1]
    # An end that is just either side of a hop's edge moves by a whole hop.
    inner = np.column_stack([starts.max(axis=0) + 1, stops.min(axis=0) - 1])
    outer = np.column_stack([starts.min(axis=0) - 1, stops.max(axis=0) + 1])
    unmatched = np.diff(_matching(most, best)) == 0
    return Spans(best, inner, outer.clip(0, len(levels.window)), int(unmatched.sum()))
