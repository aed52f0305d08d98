"""Finds events by endpoint detection on the short-time level, with two thresholds.

The method is Rabiner and Sambur's ("An algorithm for determining the endpoints of isolated utterances", Bell System
Technical Journal, 1975): a burst is a run of windows over a lower threshold that somewhere passes an upper one.
An event is one burst, or several that are close together.

Levels and thresholds are in dB over the background. `window_db` and `hop_db` are those fields of `Levels`,
(hops, channels), and `threshold_db` is the upper threshold. An array of spans has a row for each `Span`.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import grey_opening
from scipy.signal import find_peaks

from subnyq.detection.hops import HOPS_PER_WINDOW, Span
from subnyq.model.holes import runs

# Set on the swallowing session, drinking, a throat piezo, EMG, a beam, taps and a bat's call.
THRESHOLD_DB = 12.0  # the upper threshold, over the background
_LOWER_SHARE = 0.5  # the lower threshold, as a share of the upper in dB
# An event ends where it is this far under both its peak and its median. So its ends do not move with the noise floor,
# and a click does not cut short the longer burst that it is in.
_UNDER_PEAK_DB = 30.0
_UNDER_MEDIAN_DB = 10.0
# A swallow is several sounds, so bursts that are less than PAUSE_WINDOWS apart are one event. If such a series lasts
# for longer than _TRAIN_WINDOWS it is a train, such as taps or heartbeats, and each of its bursts is an event.
PAUSE_WINDOWS = 14
_TRAIN_WINDOWS = 50
_CLICK_WINDOWS = 2  # the most that a click or an artefact lasts in the level
_BESIDE_BURST_DB = 9.0  # a hop that is further under its window's level lies beside a burst
_DIP_THRESHOLDS = 2  # a dip of so many upper thresholds parts two bursts of a train, however brief it is


class _Bursts(NamedTuple):
    """The runs of windows over the lower threshold, in order of time. A group is an array of their numbers."""

    spans: np.ndarray  # (bursts, 2)
    tight_spans: np.ndarray  # the same, without the spread that the window adds
    strengths: np.ndarray  # (bursts,), of their peaks: 0 at the lower threshold, and 1 at the upper

    def extent(self, group: np.ndarray) -> Span:
        """Returns the span from the first burst of a group to the last, with the window's spread."""
        return self.spans[group[0], 0], self.spans[group[-1], 1]


def _valleys(level_db: np.ndarray, threshold_db: float) -> np.ndarray:
    """Returns the hops at which one channel's level (hops,) is `threshold_db` under a burst on each side.

    Two clicks make no valley of a burst that passes the threshold by itself, or they would take its middle out.
    """
    valleys, _ = find_peaks(-level_db, prominence=threshold_db)
    without_clicks = grey_opening(level_db, _CLICK_WINDOWS * HOPS_PER_WINDOW + 1)
    heights_between = np.maximum.reduceat(without_clicks, np.append(0, valleys))
    depths = np.minimum(heights_between[:-1], heights_between[1:]) - level_db[valleys]
    is_quiet = level_db[valleys] < threshold_db
    is_deep_without_clicks = depths > _LOWER_SHARE * threshold_db
    return valleys[is_quiet | is_deep_without_clicks]


def _baseline(level_db: np.ndarray, threshold_db: float) -> np.ndarray:
    """Returns the level (hops,) from which one channel's thresholds are counted.

    It is the background's, or a valley's if the level does not come back to rest between two bursts. So an impact is
    told from the ringing of the one before.
    """
    baseline = np.zeros(len(level_db))
    raised_spans = runs(level_db > 0)
    peaks = np.fmax.reduceat(level_db, raised_spans[:, 0])
    for start, stop in raised_spans[peaks > threshold_db]:
        valleys = start + _valleys(level_db[start:stop], threshold_db)
        edges = [start, *valleys, stop]
        edge_levels = [0, *level_db[valleys], 0]
        for (first, last), (before, after) in zip(pairwise(edges), pairwise(edge_levels), strict=True):
            top = first + np.argmax(level_db[first:last])
            baseline[first:top] = before
            baseline[top:last] = after
    return baseline


def _is_loud(window_db: np.ndarray, hop_db: np.ndarray, floors_db: np.ndarray) -> np.ndarray:
    """Tells for each hop whether it is over a channel's floor by itself, and not through its neighbours: (hops,)."""
    return (hop_db > np.maximum(floors_db, window_db - _BESIDE_BURST_DB)).any(axis=1)


def _tightened(first: int, stop: int, is_loud: np.ndarray) -> Span:
    """Moves each end of a span in to a loud hop, by at most half a window, which is how early a window sees a burst."""
    loud_hops = first + np.flatnonzero(is_loud[first:stop])
    if not len(loud_hops):
        return first, stop
    half_window = HOPS_PER_WINDOW // 2
    return min(loud_hops[0], first + half_window), max(loud_hops[-1] + 1, stop - half_window)


def _find_bursts(window_db: np.ndarray, hop_db: np.ndarray, lower_db: np.ndarray, threshold_db: float) -> _Bursts:
    """Finds the runs in which any channel is over its lower threshold, `lower_db` (hops, channels)."""
    excess_db = np.fmax.reduce(window_db - lower_db, axis=1)
    spans = runs(excess_db > 0)
    is_loud = _is_loud(window_db, hop_db, lower_db)
    tight_spans = np.array([_tightened(first, stop, is_loud) for first, stop in spans])
    peak_excess_db = np.array([excess_db[first:stop].max() for first, stop in spans])
    strengths = peak_excess_db / ((1 - _LOWER_SHARE) * threshold_db)
    return _Bursts(spans=spans, tight_spans=tight_spans, strengths=strengths)


def _split_at_pauses(bursts: _Bursts, group: np.ndarray, pause_hops: float) -> list[np.ndarray]:
    """Splits a group wherever two of its bursts are at least `pause_hops` apart."""
    pauses = bursts.tight_spans[group[1:], 0] - bursts.tight_spans[group[:-1], 1]
    return np.split(group, np.flatnonzero(pauses >= pause_hops) + 1)


def _split_at_dips(span: Span, window_db: np.ndarray, threshold_db: float) -> list[Span]:
    """Splits a span at its deep dips, and returns the parts that pass the upper threshold."""
    first, stop = span
    level_db = np.fmax.reduce(window_db[first:stop], axis=1, initial=0)
    dips, _ = find_peaks(-level_db, prominence=_DIP_THRESHOLDS * threshold_db)
    parts = pairwise([0, *dips, len(level_db)])
    return [(first + begin, first + end) for begin, end in parts if level_db[begin:end].max() > threshold_db]


def _with_faint_bursts(bursts: _Bursts, group: np.ndarray, earliest: int, latest: int) -> np.ndarray:
    """Returns a group of strong bursts, with the faint ones beside it that lie between those two hops.

    A faint burst reaches across its strength's share of the pause. So one that just misses the upper threshold counts
    much as one that just passes it, and a flutter of the background counts only if it touches.
    """
    starts, stops = bursts.tight_spans.T
    between = np.arange(np.searchsorted(starts, earliest), np.searchsorted(stops, latest, "right"))
    distances = np.maximum(starts[group[0]] - stops[between], starts[between] - stops[group[-1]])
    return between[distances < bursts.strengths[between] * PAUSE_WINDOWS * HOPS_PER_WINDOW]


def _event_extents(bursts: _Bursts, window_db: np.ndarray, threshold_db: float, pause_hops: float | None) -> list[Span]:
    """Groups the bursts into events, and returns the span of each event's bursts."""
    strong = np.flatnonzero(bursts.strengths > 1)
    if not len(strong):
        return []
    if pause_hops is not None:
        return [bursts.extent(group) for group in _split_at_pauses(bursts, strong, pause_hops)]

    starts, stops = bursts.tight_spans.T
    groups = _split_at_pauses(bursts, strong, PAUSE_WINDOWS * HOPS_PER_WINDOW)
    midpoints = [(stops[before[-1]] + starts[after[0]]) // 2 for before, after in pairwise(groups)]
    borders = [0, *midpoints, stops[-1]]  # of the hops whose faint bursts each group may take
    extents = []
    for group, (earliest, latest) in zip(groups, pairwise(borders), strict=True):
        is_a_train = stops[group[-1]] - starts[group[0]] > _TRAIN_WINDOWS * HOPS_PER_WINDOW
        if is_a_train:
            for part in _split_at_pauses(bursts, group, HOPS_PER_WINDOW):
                extents += _split_at_dips(bursts.extent(part), window_db, threshold_db)
        else:
            extents.append(bursts.extent(_with_faint_bursts(bursts, group, earliest, latest)))
    return extents


def _end_levels(window_db: np.ndarray, threshold_db: float) -> np.ndarray:
    """Returns the level (channels,) under which each channel has left a loud event, given that event's levels.

    Each channel that passes the upper threshold is judged by its own peak, and the others do not count.
    """
    end_levels = np.full(window_db.shape[1], np.inf)
    for channel, level_db in enumerate(window_db.T):
        strong = level_db[level_db > threshold_db]
        if len(strong):
            end_levels[channel] = min(strong.max() - _UNDER_PEAK_DB, np.median(strong) - _UNDER_MEDIAN_DB)
    return end_levels


def _event_span(
    window_db: np.ndarray, hop_db: np.ndarray, lower_db: np.ndarray, length: int, threshold_db: float
) -> Span:
    """Returns the span of one event, whose bursts fill the first `length` of these hops. The rest lead up to the next.

    A threshold that counts from a valley tells bursts apart, but does not end one. So the event goes on for as long as
    it stays over the background's own lower threshold.
    """
    end_levels = _end_levels(window_db[:length], threshold_db)
    floors_db = np.maximum(lower_db, end_levels)
    hops_over = np.flatnonzero((window_db[:length] > floors_db[:length]).any(axis=1))
    if not len(hops_over):
        return 0, length
    last = hops_over[-1]
    floors_db[last:] = np.maximum(_LOWER_SHARE * threshold_db, end_levels)
    has_stayed_over = np.logical_and.accumulate(window_db[last:] > floors_db[last:])
    stop = last + has_stayed_over.any(axis=1).sum()
    return _tightened(hops_over[0], stop, _is_loud(window_db, hop_db, floors_db))


def find_spans(window_db: np.ndarray, hop_db: np.ndarray, threshold_db: float, pause_hops: float | None) -> np.ndarray:
    """Returns the events' spans: (events, 2). `pause_hops` replaces the rule for which bursts are one event."""
    baselines = np.column_stack([_baseline(level_db, threshold_db) for level_db in window_db.T])
    lower_db = baselines + _LOWER_SHARE * threshold_db
    bursts = _find_bursts(window_db, hop_db, lower_db, threshold_db)
    extents = _event_extents(bursts, window_db, threshold_db, pause_hops)
    end_of_recording = len(window_db), len(window_db)
    spans = []
    for (begin, end), (next_begin, _) in pairwise([*extents, end_of_recording]):
        until_next = slice(begin, next_begin)
        length = end - begin
        first, stop = _event_span(window_db[until_next], hop_db[until_next], lower_db[until_next], length, threshold_db)
        # A window has a level across a short gap, but an event needs a point that was measured.
        if not np.isnan(hop_db[until_next][first:stop]).all():
            spans.append((begin + first, begin + stop))
    return np.array(spans, int).reshape(-1, 2)
