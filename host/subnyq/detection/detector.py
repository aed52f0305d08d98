"""The event detector.

1. `error_bounds` corrects the recovery and its error bars by the samples nearby.
2. `hops` reduces it to statistics of short runs of points.
3. `short_time_energy` makes of those a level over the `background`.
4. `endpoints` finds the events in that level, and `time_intervals` how sure their ends are.
5. `event_assembly` gives each its `event_levels`, its marker and its notes.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subnyq.detection.endpoints import THRESHOLD_DB
from subnyq.detection.error_bounds import BoundedRecovery, bound_errors
from subnyq.detection.event import Event
from subnyq.detection.event_assembly import assemble_events
from subnyq.detection.hops import HOPS_PER_WINDOW, Hops, hop_size, summarise
from subnyq.detection.short_time_energy import levels_of
from subnyq.detection.time_intervals import EventSpan, locate_events
from subnyq.model.description import Description
from subnyq.model.recording import Recording, points_a_piece, regrouped
from subnyq.recovery.result import Recovery
from subnyq.support.errors import SubnyqError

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


class Detection(NamedTuple):
    """A recording's events, and what is needed to save and draw them."""

    about: Description
    events: list[Event]
    spans: list[EventSpan]  # of those events
    near_misses: int  # how many more events there may be at the full rate
    hops: Hops
    level_db: np.ndarray  # (hops,): the highest channel's level


def _bounded_pieces(recording: Recording, recovery: Iterable[Recovery], size: int) -> Iterator[BoundedRecovery]:
    """Yields the bounded recovery in pieces of whole hops of `size` points, with NaN in the gaps and dead spans."""
    hops_per_piece = max(points_a_piece(len(recording.about.channels)) // size, 1)
    length = hops_per_piece * size
    estimates_beside_stds = regrouped((np.hstack([piece.data, piece.std]) for piece in recovery), length)
    start = 0
    for both, kept in zip(estimates_beside_stds, regrouped(recording.grid(), length), strict=True):
        estimate, std = np.hsplit(both, 2)
        is_lost = recording.about.in_gaps(start, start + len(kept))
        start += len(kept)
        yield bound_errors(np.where(is_lost, np.nan, kept), np.where(is_lost, np.nan, estimate), std)


def detect(recording: Recording, recovery: Iterable[Recovery], options: DetectorOptions | None = None) -> Detection:
    """Finds the events of a recording that `condition.examined` gave, from its samples and its recovery's pieces."""
    options = options or DetectorOptions()
    size = hop_size(recording.about.rate, options.window_s)
    max_error = np.array([sampling.max_error or 0 for sampling in recording.about.samplings], float)
    hops = summarise(_bounded_pieces(recording, recovery, size), size, max_error)
    about = recording.about  # which has every gap, now that the grid has been read
    levels = levels_of(hops)
    pause_hops = None if options.pause_s is None else options.pause_s * about.rate / size
    spans, near_misses = locate_events(levels, options.threshold_db, pause_hops)
    return Detection(
        about=about,
        events=assemble_events(about, hops, levels, spans, options.threshold_db),
        spans=spans,
        near_misses=near_misses,
        hops=hops,
        level_db=np.fmax.reduce(levels.window, axis=1),
    )
