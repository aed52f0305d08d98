"""The event detector.

1. `candidates` finds where there may be an event, from the `held_samples`, and `partial_recovery` recovers those spans.
2. `error_bounds` corrects the recovery and its error bars by the samples nearby.
3. `hops` reduces the recording to statistics of short runs of points, which `parts` groups some minutes at a time.
4. `short_time_energy` makes of those a level over the `background`.
5. `endpoints` finds the events in that level, and `time_intervals` how sure their ends are.
6. `event_assembly` gives each its `event_levels`, its `event_features`, its marker and its notes.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from subnyq.detection import candidates
from subnyq.detection.endpoints import THRESHOLD_DB
from subnyq.detection.event_assembly import Located, locate_in
from subnyq.detection.held_samples import held_hops
from subnyq.detection.hops import HOPS_PER_WINDOW, Hops, hop_size, summarise
from subnyq.detection.outline import STEPS, Outline
from subnyq.detection.partial_recovery import PartlyRecovered
from subnyq.detection.parts import CONTEXT_HOPS, Part, in_parts, max_errors, points_of_whole_hops
from subnyq.detection.short_time_energy import Levels, levels_of
from subnyq.detection.time_intervals import EventSpan, locate_events
from subnyq.model.description import Description
from subnyq.model.markers import Marker
from subnyq.model.recording import Recording
from subnyq.support.errors import SubnyqError
from subnyq.support.progress import Progress, ignore

_MIN_WINDOWS = 8  # in a recording; with fewer there is no background to tell an event from
_MAX_THRESHOLD_DB = 200


def _min_length(rate: float, window_s: float | None) -> int:
    """Returns the points of the shortest recording in which events can be found."""
    return _MIN_WINDOWS * HOPS_PER_WINDOW * hop_size(rate, window_s)


def long_enough(about: Description) -> bool:
    """Tells whether events can be found in this recording with the default window."""
    return about.length >= _min_length(about.rate, None)


@dataclass(frozen=True)
class DetectorOptions:
    """What counts as an event. `subnyq.events` describes each field."""

    threshold_db: float = THRESHOLD_DB
    window_s: float | None = None
    pause_s: float | None = None
    given: Sequence[Marker] | None = None  # the events themselves, if the user has found them

    def __post_init__(self) -> None:
        if self.given is not None:
            object.__setattr__(self, "given", sorted(self.given))

    def hop_size(self, rate: float) -> int:
        return hop_size(rate, self.window_s)

    def pause_hops(self, rate: float) -> float | None:
        return None if self.pause_s is None else self.pause_s * rate / self.hop_size(rate)

    def given_hops(self, about: Description) -> np.ndarray:
        """Returns the spans of hops that are nearest to the events that were given: (events, 2)."""
        size = self.hop_size(about.rate)
        times = np.reshape([(event.time, event.time + event.duration) for event in self.given or ()], (-1, 2))
        count = math.ceil(about.length / size)
        firsts, stops = np.rint(times * about.rate / size).astype(int).T
        firsts = np.minimum(firsts, count - 1)
        return np.column_stack([firsts, np.clip(stops, firsts + 1, count)])

    def check(self, about: Description) -> None:
        """Refuses options that make no sense, or that do not suit this recording."""
        if not 0 < self.threshold_db < _MAX_THRESHOLD_DB:
            raise SubnyqError(
                f"the threshold is {self.threshold_db:g} dB; give decibels over the background, such as 12"
            )
        if self.pause_s is not None and not 0 <= self.pause_s < math.inf:
            raise SubnyqError(f"the pause is {self.pause_s:g} s; give seconds from 0 up")
        if self.window_s is not None and not HOPS_PER_WINDOW <= self.window_s * about.rate < math.inf:
            shortest_s = HOPS_PER_WINDOW / about.rate
            raise SubnyqError(f"the window is {self.window_s:g} s; at this rate give at least {shortest_s:.3g} s")
        min_length = _min_length(about.rate, self.window_s)
        if about.length < min_length:
            raise SubnyqError(
                f"{about.duration:.3g} s is too short to tell events from rest; give {min_length / about.rate:.3g} s, "
                "or a shorter `window_s`"
            )
        for event in self.given or ():
            self._check_given(event, about)

    def _check_given(self, event: Marker, about: Description) -> None:
        hop_s = self.hop_size(about.rate) / about.rate
        longest_s = (CONTEXT_HOPS - HOPS_PER_WINDOW) * hop_s
        name = f"the event at {event.time:g} s"
        if not event.duration > 0:
            raise SubnyqError(f"{name} has no length; give each event its end or its duration")
        if event.time < 0 or event.time + event.duration > about.duration + hop_s:
            raise SubnyqError(f"{name} is not within the recording's {about.duration:g} s; correct or remove it")
        if event.duration > longest_s:
            raise SubnyqError(f"{name} lasts over {longest_s:.3g} s; split it, or give a longer `window_s`")


class Detection(NamedTuple):
    """Where a recording's events are, with their levels, and what is needed to draw them."""

    events: list[Located]
    near_misses: int  # how many more events there may be at the full rate
    outline: Outline


def _needs_recovery(about: Description) -> bool:
    return any(0 < sampling.ratio < 1 and not sampling.recovered for sampling in about.samplings)


def spans_to_recover(recording: Recording, options: DetectorOptions) -> np.ndarray:
    """Returns the spans of points, (spans, 2), that `detect` needs recovered. It may read the recording once."""
    about = recording.about
    size = options.hop_size(about.rate)
    if not _needs_recovery(about):
        return np.empty((0, 2), int)
    if options.given is None:
        spans = candidates.find_candidates(recording, size, options.threshold_db, options.pause_hops(about.rate))
    else:
        spans = options.given_hops(about)
    return candidates.around(spans, size, about.length)


def _hops(source: PartlyRecovered, size: int, progress: Progress) -> Iterator[Hops]:
    """Yields the hops of a recording, a piece at a time. No piece is recovered only in part."""
    about = source.about
    length = points_of_whole_hops(about, size)
    rounding = max_errors(about)
    is_thinned = _needs_recovery(about)
    # A span's first hop starts at or after it, and its last ends at or before it.
    inner_edges = np.column_stack([-(-source.spans[:, 0] // size), source.spans[:, 1] // size]) * size
    inner_edges[source.spans == about.length] = about.length
    edges = np.unique(np.clip([0, *inner_edges.flat, about.length], 0, about.length))
    for begin, end in pairwise(edges.tolist()):
        for first in range(begin, end, length):
            stop = min(first + length, end)
            if is_thinned and not source.covers(first, stop):
                yield held_hops(*source.kept(first, stop), size, rounding)
            else:
                yield summarise(source.bounded(first, stop), size, rounding)
            progress(stop, about.length)


def _found_in(
    part: Part, levels: Levels, options: DetectorOptions, rate: float, after: int
) -> tuple[list[EventSpan], int]:
    """Returns the spans of a part's own events, in its own hops, and its count of near misses.

    An event is a part's own if it starts before that part ends, and lies after the last one found, which ends at the
    hop `after`. So one on a border is found once, even if the two parts differ on its start.
    """
    first, stop = np.subtract(part.own, part.hops.start)
    spans, near_misses = locate_events(levels, options.threshold_db, options.pause_hops(rate))
    own = [span for span in spans if span.best[0] < stop and span.best[1] > first]
    own = [span for span in own if np.mean(span.best) > after - part.hops.start]
    return own, int(np.count_nonzero((first <= near_misses) & (near_misses < stop)))


def detect(
    source: PartlyRecovered, options: DetectorOptions, progress: Progress = ignore, steps: int = STEPS
) -> Detection:
    """Finds the events of a recording that `condition.examined` gave, and that is recovered in `spans_to_recover`.

    The outline has at most so many `steps`.
    """
    about = source.about
    size = options.hop_size(about.rate)
    given_hops = options.given_hops(about)
    outline = Outline(about, size, steps)
    events: list[Located] = []
    near_misses = 0
    for part in in_parts(_hops(source, size, progress)):
        levels = levels_of(part.hops)
        outline.add(part, levels)
        if options.given is None:
            spans, misses = _found_in(part, levels, options, about.rate, after=events[-1].span.best[1] if events else 0)
            near_misses += misses
        else:
            own = given_hops[slice(*np.searchsorted(given_hops[:, 0], part.own))] - part.hops.start
            spans = [EventSpan.exactly(first, stop) for first, stop in own.tolist()]
        events += locate_in(about, part.hops, levels, spans, options.threshold_db)
    return Detection(events, near_misses, outline)
