"""One event: its times, its cue, and its levels as far as the recording can tell them."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import numpy as np

from subnyq.detection import event_levels
from subnyq.detection.endpoints import Span, Spans
from subnyq.detection.short_time_energy import HOPS, Hops, Levels
from subnyq.model.description import Description, Sampling
from subnyq.model.markers import PIN, Marker, annotations

_FEWEST_SAMPLES = 8  # in an event, under which the error bars do not bound it
_MOST_LOST = 0.05  # of an event's points, up to which the others stand for them
_CUT = "the event meets a gap or an end of the recording, so its figures are of the part that is there"
_MARGIN = HOPS // 2 + 1  # hops by which an end may have been sharpened
_VALUE, _LOW, _HIGH = range(3)  # the rows of a figure


class Event(dict[str, Any]):
    """A burst that `events` found.

    Each figure has a 95% interval for the value that the full rate would give. What cannot be known is NaN, and `notes`
    says why.

    It is also a dict with the columns of the command's CSV file, such as "start_s" and "A-P rms (g)". So
    `pandas.DataFrame` makes a flat table of a list of events.

    Attributes
    ----------
    start, end : float
        Seconds from the first sample.
    marker : Marker or None
        Its cue: the last of the recording's own markers before its end.
    level_db : float
        The highest short-time energy of any channel, over that channel's background.
    rms, peak : numpy.ndarray, (channels,)
        About the event's mean, in each channel's unit. The peak is the largest sample.
    incomplete : bool
        Whether it meets an end of the recording, or a gap in a channel that shows it, so that part may be missing.
    start_low, start_high, end_low, end_high, level_db_low, level_db_high : float
    rms_low, rms_high, peak_low, peak_high : numpy.ndarray, (channels,)
        The ends of the intervals.
    notes : tuple of str

    Examples
    --------
    >>> first = subnyq.events("swallows.wav")[0]
    >>> first.marker.text, first.incomplete
    ('water', False)
    """

    start: float
    end: float
    marker: Marker | None
    level_db: float
    rms: np.ndarray
    peak: np.ndarray
    incomplete: bool
    start_low: float
    start_high: float
    end_low: float
    end_high: float
    level_db_low: float
    level_db_high: float
    rms_low: np.ndarray
    rms_high: np.ndarray
    peak_low: np.ndarray
    peak_high: np.ndarray
    notes: tuple[str, ...]

    def __init__(self, about: Description, **attributes: Any) -> None:
        vars(self).update(attributes)
        self["start_s"] = self.start
        self["end_s"] = self.end
        self["marker"] = self.marker.text if self.marker else None
        self["marker_s"] = self.marker.time if self.marker else np.nan
        self["level_db"] = self.level_db
        self._add_channels(about, "rms", "peak")
        self["start_s_low"] = self.start_low
        self["start_s_high"] = self.start_high
        self["end_s_low"] = self.end_low
        self["end_s_high"] = self.end_high
        self["level_db_low"] = self.level_db_low
        self["level_db_high"] = self.level_db_high
        self._add_channels(about, "rms_low", "rms_high", "peak_low", "peak_high")
        self["notes"] = ". ".join(self.notes)
        self["incomplete"] = self.incomplete
        self["file"] = None  # until the caller, who knows it, says

    def _add_channels(self, about: Description, *figures: str) -> None:
        for c, (name, unit) in enumerate(zip(about.names, about.units, strict=True)):
            for figure in figures:
                heading = f"{name} {figure} ({unit})" if unit else f"{name} {figure}"
                self[heading] = float(getattr(self, figure)[c])


class _Cues:
    """A recording's own markers. A press of the button names no task, so it is a cue only if no other came before."""

    def __init__(self, markers: Sequence[Marker]) -> None:
        own = sorted(annotations(markers), key=lambda marker: marker.time)
        self._named = [marker for marker in own if marker.text != PIN]
        self._presses = [marker for marker in own if marker.text == PIN]

    def last_before(self, time: float) -> Marker | None:
        for markers in (self._named, self._presses):
            count = bisect_left(markers, time, key=lambda marker: marker.time)
            if count:
                return markers[count - 1]
        return None


def estimate_note(how: Sampling) -> str:
    """Why an `estimated` channel has no levels, in words that can follow its label."""
    remedy = "record without the codec" if how.by_codec else "find the events in its capture"
    return f"is {how.as_an_estimate()}, so times are estimates and no level is known; {remedy}"


class _Figures:
    """One event's levels on each channel, from which those that cannot be known are then taken out."""

    def __init__(self, about: Description, hops: Hops, levels: Levels, best: Span, inner: Span, outer: Span) -> None:
        self._about = about
        self._found = event_levels.of_event(hops, best, inner, outer)
        clipped = about.in_clipped(best[0] * hops.size, best[1] * hops.size)
        self._clipped = np.logical_or.reduce(clipped, axis=0)
        nearby = slice(max(best[0] - _MARGIN, 0), best[1] + _MARGIN)
        self._meets_gap = hops.lost[nearby].sum(axis=0) > 0
        self._began_unseen = event_levels.began_unseen(hops, outer)
        self._absent = np.isnan(self._found.rms[_VALUE])
        self.rms = self._found.rms
        self.peak = self._found.peak
        self.level_db = event_levels.level_db(levels, best, outer)
        self.notes: list[str] = []
        for c in range(len(about.channels)):
            self._withhold(c)

    def _why_only_lower_bounds(self, c: int) -> str:
        thinned = self._about.channels[c].sampling.thinned
        if self._clipped[c]:
            return "clipped, so its levels are only lower bounds; record with a wider range or a lower gain"
        if self._found.lost[c] > _MOST_LOST:
            return "has a gap or a dead span in the event, so its levels are only lower bounds"
        if thinned and self._found.samples[c] < _FEWEST_SAMPLES:
            return "has too few samples in the event for more than lower bounds on its levels; use a higher ratio"
        if thinned and self._began_unseen:
            return "may have missed the impact's first pulse, so its levels are only lower bounds; use a higher ratio"
        return ""

    def _withhold(self, c: int) -> None:
        channel = self._about.channels[c]
        rows = []
        if channel.sampling.estimated:
            rows = [_VALUE, _LOW, _HIGH]
            reason = estimate_note(channel.sampling)
        elif self._absent[c]:
            reason = "has a gap or a dead span over the whole event, so it has no levels"
        elif reason := self._why_only_lower_bounds(c):
            rows = [_VALUE, _HIGH]
        elif self._meets_gap[c]:
            self.peak[_HIGH, c] = np.nan
            reason = "lost samples in or beside the event, so its peak is only a lower bound"
        elif channel.sampling.aliased:
            reason = "was sampled uniformly, so a tone in step with the samples can put a level outside its interval"
        for figure in (self.rms, self.peak, self.level_db):
            figure[rows, c] = np.nan
        if reason:
            self.notes.append(f"{channel.label} {reason}")

    def highest_level_db(self) -> list[float]:
        """The value, low and high over the channels. One that is not known there could be the highest."""
        present = self.level_db[:, ~self._absent]
        return [float(present[_VALUE].max()), float(np.fmax.reduce(present[_LOW])), float(present[_HIGH].max())]


def _cut_ends(levels: Levels, span: Span, threshold_db: float) -> tuple[bool, bool, bool]:
    """Whether the event meets a gap or an end of the recording at its start, inside, and at its end.

    Only a gap in a channel that shows the event counts.
    """
    first, stop = span
    showing = (levels.window[first:stop] > threshold_db).any(axis=0)

    def meets_gap(begin: int, end: int) -> bool:
        return bool(np.isnan(levels.window[max(begin, 0) : end, showing]).any())

    at_start = first == 0 or meets_gap(first - _MARGIN, first)
    at_end = stop == len(levels.window) or meets_gap(stop, stop + _MARGIN)
    return at_start, meets_gap(first, stop), at_end


def describe(about: Description, hops: Hops, levels: Levels, spans: Spans, threshold_db: float) -> list[Event]:
    """The events at those spans of hops."""
    cues = _Cues(about.markers)
    estimated = any(how.estimated for how in about.samplings)
    # The recovery blurs a sudden end by about a hop, or by the step between two samples if that is longer.
    blur = np.ceil(1 / hops.density).max(axis=1, initial=0, where=hops.thinned).astype(int)

    def seconds(hop: int, known: bool = True) -> float:
        return min(max(hop, 0) * hops.size, about.length) / about.rate if known else np.nan

    events = []
    for best, inner, outer in zip(spans.best.tolist(), spans.inner.tolist(), spans.outer.tolist(), strict=True):
        figures = _Figures(about, hops, levels, tuple(best), tuple(inner), tuple(outer))
        level_db = figures.highest_level_db()
        cut_start, cut_inside, cut_end = _cut_ends(levels, best, threshold_db)
        if cut_start or cut_end:
            figures.notes.append(_CUT)
        start_blur = blur[best[0]]
        end_blur = blur[best[1] - 1]
        event = Event(
            about,
            start=seconds(best[0]),
            end=seconds(best[1]),
            marker=cues.last_before(seconds(best[1])),
            level_db=level_db[_VALUE],
            rms=figures.rms[_VALUE],
            peak=figures.peak[_VALUE],
            incomplete=cut_start or cut_inside or cut_end,
            start_low=seconds(outer[0] - start_blur, known=not (estimated or cut_start)),
            start_high=seconds(inner[0] + start_blur, known=not estimated),
            end_low=seconds(inner[1] - end_blur, known=not estimated),
            end_high=seconds(outer[1] + end_blur, known=not (estimated or cut_end)),
            level_db_low=level_db[_LOW],
            level_db_high=level_db[_HIGH],
            rms_low=figures.rms[_LOW],
            rms_high=figures.rms[_HIGH],
            peak_low=figures.peak[_LOW],
            peak_high=figures.peak[_HIGH],
            notes=tuple(figures.notes),
        )
        events.append(event)
    return events
