"""Makes an `Event` of each span of hops: its times, its marker, and its figures as far as the recording tells them."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from subnyq.detection.event import Event
from subnyq.detection.event_features import event_features, taper_over
from subnyq.detection.event_levels import began_unseen, event_levels, highest_level_db
from subnyq.detection.hops import HOPS_PER_WINDOW, Hops, Span
from subnyq.detection.partial_recovery import PartlyRecovered
from subnyq.detection.parts import max_errors
from subnyq.detection.short_time_energy import Levels
from subnyq.detection.time_intervals import EventSpan
from subnyq.model.description import Description, Sampling
from subnyq.model.markers import PIN, UNNAMED, Marker, annotations
from subnyq.support.progress import Progress

_MIN_SAMPLES = 8  # in an event, under which the error bars do not bound it
_MAX_LOST_SHARE = 0.05  # of an event's points, up to which the others stand for them
_ROUGH = 2  # the ratio of the ends of a feature's interval, over which it gets a note
_MARGIN_HOPS = HOPS_PER_WINDOW // 2 + 1  # by which an end may have been moved in
_HIDDEN_REST = (
    "rests more quietly than it was rounded, so the event may be longer and stand higher over its background; "
    "record with a lower max_error"
)
_CUT_NOTE = "the event meets a gap or an end of the recording, so its figures are of the part that is there"


class _Cues:
    """A recording's own markers. A press of the button names no task, so it is a cue only if no other came before."""

    def __init__(self, markers: Sequence[Marker]) -> None:
        in_order = sorted(annotations(markers), key=lambda marker: marker.time)
        self._named = [marker for marker in in_order if marker.text != PIN]
        self._presses = [marker for marker in in_order if marker.text == PIN]

    def last_before(self, time_s: float) -> Marker | None:
        for markers in (self._named, self._presses):
            count = bisect_left(markers, time_s, key=lambda marker: marker.time)
            if count:
                return markers[count - 1]
        return None


def estimate_note(sampling: Sampling) -> str:
    """Returns why a channel of estimates has no levels, in words that can follow its label."""
    remedy = "record without the codec" if sampling.by_codec else "find the events in its capture"
    return f"is {sampling.as_an_estimate()}, so times are estimates and no level is known; {remedy}"


class _KnownLevels:
    """One event's `rms`, `peak` and `level_db` on each channel, with NaN for what is not known. `notes` says why."""

    def __init__(self, about: Description, hops: Hops, levels: Levels, span: EventSpan) -> None:
        first, stop = span.best
        measured = event_levels(hops, span)
        self.rms = measured.rms
        self.peak = measured.peak
        self.level_db = highest_level_db(levels, span)
        self.prdn = measured.prdn
        self.notes: list[str] = []
        self._began_unseen = began_unseen(hops, span)
        # These are (channels,).
        self._samples = measured.samples
        self._lost_share = measured.lost_share
        self._is_absent = np.isnan(measured.rms.value)
        is_clipped = about.in_clipped((hops.start + first) * hops.size, (hops.start + stop) * hops.size)
        self._is_clipped = np.logical_or.reduce(is_clipped, axis=0)
        self._hides_rest = np.logical_or.reduce(levels.hides_rest[first:stop], axis=0)
        self._is_held = np.logical_or.reduce(hops.is_held[first:stop], axis=0)
        self._meets_gap = hops.lost[max(first - _MARGIN_HOPS, 0) : stop + _MARGIN_HOPS].sum(axis=0) > 0
        for channel, sampling in enumerate(about.samplings):
            if reason := self._withhold(channel, sampling):
                self.notes.append(f"{about.labels[channel]} {reason}")
            if self._hides_rest[channel]:
                self.level_db.high[channel] = np.nan
                self.notes.append(f"{about.labels[channel]} {_HIDDEN_REST}")
        self.may_be_longer = bool(self._hides_rest.any())
        if self.may_be_longer:  # and so have a lower RMS
            self.rms.low[:] = np.nan
        is_estimated = np.array([sampling.estimated for sampling in about.samplings])
        self.has_features = ~(is_estimated | self._is_held | (self._lost_share > _MAX_LOST_SHARE))

    def _why_only_lower_bounds(self, channel: int, sampling: Sampling) -> str:
        """Returns why a channel's levels may be far higher than they seem, or nothing."""
        if self._is_clipped[channel]:
            return "clipped, so its levels are only lower bounds; record with a wider range or a lower gain"
        if self._lost_share[channel] > _MAX_LOST_SHARE:
            return "has a gap or a dead span in the event, so its levels are only lower bounds"
        if self._is_held[channel]:
            return "only just passes the threshold, and has only lower bounds on its levels; use a lower threshold"
        if sampling.thinned and self._samples[channel] < _MIN_SAMPLES:
            return "has too few samples in the event for more than lower bounds on its levels; use a higher ratio"
        if sampling.thinned and self._began_unseen:
            return "may have missed the impact's first pulse, so its levels are only lower bounds; use a higher ratio"
        return ""

    def _erase(self, channel: int, *, keep_lower_bounds: bool) -> None:
        for figure in (self.rms, self.peak, self.level_db):
            figure.value[channel] = np.nan
            figure.high[channel] = np.nan
            if not keep_lower_bounds:
                figure.low[channel] = np.nan

    def _withhold(self, channel: int, sampling: Sampling) -> str:
        """Erases what is not known of one channel. Returns why, in words that can follow its label, or nothing."""
        if sampling.estimated:
            self._erase(channel, keep_lower_bounds=False)
            return estimate_note(sampling)
        if self._is_absent[channel]:
            return "has a gap or a dead span over the whole event, so it has no levels"
        if reason := self._why_only_lower_bounds(channel, sampling):
            self._erase(channel, keep_lower_bounds=True)
            return reason
        if self._meets_gap[channel]:
            self.peak.high[channel] = np.nan
            return "lost samples in or beside the event, so its peak is only a lower bound"
        if sampling.aliased:
            return "was sampled uniformly, so a tone in step with the samples can put a level outside its interval"
        return ""

    def level_db_of_any_channel(self) -> tuple[float, float, float]:
        """Returns the value, the low end and the high end of the highest channel's level.

        A channel whose level is not known could be the highest, so then only the low end is known.
        """
        is_present = ~self._is_absent
        if not is_present.any():
            return np.nan, np.nan, np.nan
        value = self.level_db.value[is_present].max()
        low = np.fmax.reduce(self.level_db.low[is_present])
        high = self.level_db.high[is_present].max()
        return float(value), float(low), float(high)


class _Cuts(NamedTuple):
    """Where an event meets a gap or an end of the recording."""

    at_start: bool
    inside: bool
    at_end: bool


def _find_cuts(levels: Levels, span: Span, threshold_db: float) -> _Cuts:
    """Finds where an event is cut. Only a gap in a channel that shows the event counts."""
    first, stop = span
    shows_event = (levels.window[first:stop] > threshold_db).any(axis=0)

    def meets_gap(begin: int, end: int) -> bool:
        return bool(np.isnan(levels.window[max(begin, 0) : end, shows_event]).any())

    return _Cuts(
        at_start=first == 0 or meets_gap(first - _MARGIN_HOPS, first),
        inside=meets_gap(first, stop),
        at_end=stop == len(levels.window) or meets_gap(stop, stop + _MARGIN_HOPS),
    )


def _blur(hops: Hops, hop: int) -> int:
    """Returns the hops by which the recovery blurs a sudden end there: one, or the step between samples if longer."""
    steps = np.ceil(1 / hops.sample_density[hop, hops.thinned])
    return int(steps.max(initial=0))


class Located(NamedTuple):
    """An event whose features are yet to be measured."""

    span: EventSpan  # in hops from the recording's start
    attributes: dict[str, Any]  # those of an `Event` that the hops tell
    prdn: np.ndarray  # (channels,): the estimated error of its recovery, in percent
    has_features: np.ndarray  # (channels,): whether they can be known


def locate_in(
    about: Description, hops: Hops, levels: Levels, spans: list[EventSpan], threshold_db: float
) -> list[Located]:
    """Returns the times and levels of the event at each of the `spans`, which count from the first of the `hops`."""
    has_intervals = not any(sampling.estimated for sampling in about.samplings)

    def seconds(hop: int, is_known: bool = True) -> float:
        if not is_known:
            return np.nan
        return min(max(hops.start + hop, 0) * hops.size, about.length) / about.rate

    events = []
    for span in spans:
        first, stop = span.best
        known = _KnownLevels(about, hops, levels, span)
        level_db, level_db_low, level_db_high = known.level_db_of_any_channel()
        cuts = _find_cuts(levels, span.best, threshold_db)
        notes = tuple(known.notes)
        if cuts.at_start or cuts.at_end:
            notes += (_CUT_NOTE,)
        has_outer_ends = has_intervals and not known.may_be_longer
        start_blur = _blur(hops, first)
        end_blur = _blur(hops, stop - 1)
        attributes = {
            "start": seconds(first),
            "end": seconds(stop),
            "level_db": level_db,
            "rms": known.rms.value,
            "peak": known.peak.value,
            "incomplete": any(cuts),
            "start_low": seconds(span.outer[0] - start_blur, is_known=has_outer_ends and not cuts.at_start),
            "start_high": seconds(span.inner[0] + start_blur, is_known=has_intervals),
            "end_low": seconds(span.inner[1] - end_blur, is_known=has_intervals),
            "end_high": seconds(span.outer[1] + end_blur, is_known=has_outer_ends and not cuts.at_end),
            "level_db_low": level_db_low,
            "level_db_high": level_db_high,
            "rms_low": known.rms.low,
            "rms_high": known.rms.high,
            "peak_low": known.peak.low,
            "peak_high": known.peak.high,
            "notes": notes,
        }
        events.append(Located(span.shifted(hops.start), attributes, known.prdn, known.has_features))
    return events


def _note_on_features(features: dict[str, Any], channel: int, *, is_clipped: bool) -> str:
    """Returns what is amiss with a channel's features, in words that can follow its label, or nothing."""
    if np.isnan(features["centroid_hz"][channel]):
        return "has no centroid, bandwidth or entropy, since too little of it was measured or too much clipped"
    if is_clipped:
        return "has the features of its clipped waveform, with intervals that reach those of its peaks put back"
    for name in ("centroid_hz", "bandwidth_hz"):
        if features[f"{name}_high"][channel] > _ROUGH * features[f"{name}_low"][channel]:
            return "has only a rough centroid or bandwidth, so go by the intervals; keep more of the signal"
    return ""


def _features(source: PartlyRecovered, event: Located, size: int) -> dict[str, Any]:
    """Returns an event's features, the ends of their intervals, and all its notes, as attributes of an `Event`."""
    about = source.about
    slope = size * HOPS_PER_WINDOW // 2
    first = max(event.span.outer[0] * size - slope, 0)
    stop = min(event.span.outer[1] * size + slope, about.length)
    spans = [(begin, end) for begin, end in dict.fromkeys(event.span) if begin < end]
    tapers = [taper_over(stop - first, begin * size - first, end * size - first, slope) for begin, end in spans]
    is_clipped = about.in_clipped(first, stop)
    figures = event_features(source.bounded(first, stop), tapers, is_clipped, about.rate, max_errors(about))

    attributes: dict[str, Any] = {"notes": event.attributes["notes"]}
    for name, figure in figures.items():
        for suffix, values in zip(("", "_low", "_high"), figure, strict=True):
            attributes[name + suffix] = np.where(event.has_features, values, np.nan)
    for channel, sampling in enumerate(about.samplings):
        note = _note_on_features(attributes, channel, is_clipped=bool(is_clipped[:, channel].any()))
        is_absent = np.isnan(event.attributes["peak_low"][channel])
        if note and not sampling.estimated and not is_absent:
            attributes["notes"] += (f"{about.labels[channel]} {note}",)
    return attributes


def _as_given(given: Marker) -> dict[str, Any]:
    """Returns the attributes of an `Event` that the user has stated."""
    starts = dict.fromkeys(("start", "start_low", "start_high"), given.time)
    ends = dict.fromkeys(("end", "end_low", "end_high"), given.time + given.duration)
    return starts | ends


def assemble_events(
    source: PartlyRecovered, located: list[Located], size: int, given: Sequence[Marker] | None, progress: Progress
) -> list[Event]:
    """Completes each event with its features and its cue. One that was `given` keeps its own times and name."""
    cues = _Cues(source.about.markers)
    events = []
    for number, event in enumerate(located):
        attributes = event.attributes | _features(source, event, size)
        cue = cues.last_before(attributes["end"])
        if given is not None:
            attributes |= _as_given(given[number])
            name = given[number].text
            if name != UNNAMED and (cue is None or cue.text != name):
                cue = Marker(given[number].time, name)
        events.append(Event(source.about, marker=cue, **attributes))
        progress(number + 1, len(located))
    return events
