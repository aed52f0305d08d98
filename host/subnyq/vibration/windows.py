"""Cuts a recording into successive windows, each of which can be read as often as a recording can."""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import numpy as np

from subnyq.formats.spool import Spool
from subnyq.model.description import Description
from subnyq.model.recording import Cursor, Recording, Streamed, measured, points_a_piece
from subnyq.support.errors import SubnyqError

_FEWEST_POINTS = 32
_MOST_WINDOWS = 100_000


def _edges(about: Description, window_s: float) -> list[int]:
    """Returns the points between the windows. A remainder of under half a window joins the last one."""
    shortest_s = max(_FEWEST_POINTS / about.rate, about.duration / _MOST_WINDOWS)
    if not shortest_s <= window_s < math.inf:
        raise SubnyqError(f"`window` is {window_s:g} s; for this recording give {1.01 * shortest_s:.3g} s or more")
    count = max(math.floor(about.duration / window_s + 0.5), 1)
    return [*(round(number * window_s * about.rate) for number in range(count)), about.length]


def _with_own_ratios(window: Recording) -> Description:
    """Gives each adaptive channel the share that it kept of this window, which is not the whole recording's."""
    about = window.about
    if all(sampling.scheme != "adaptive" or sampling.recovered for sampling in about.samplings):
        return about
    samples = np.zeros(len(about.channels))
    points = np.zeros(len(about.channels))
    start = 0
    for piece in measured(window):
        samples += np.count_nonzero(~np.isnan(piece), axis=0)
        points += np.count_nonzero(~about.in_gaps(start, start + len(piece)), axis=0)
        start += len(piece)
    samplings = []
    for sampling, own_samples, own_points in zip(about.samplings, samples, points, strict=True):
        is_adaptive = sampling.scheme == "adaptive" and own_samples > 0
        samplings.append(replace(sampling, ratio=float(own_samples / own_points)) if is_adaptive else sampling)
    return about.with_samplings(samplings)


def windows(recording: Recording, window_s: float) -> Iterator[tuple[int, Recording]]:
    """Yields each window's first point, and the window, which is in a temporary file until the next is asked for."""
    about = recording.about
    cursor = Cursor(recording)
    size = points_a_piece(len(about.channels))
    for first, stop in pairwise(_edges(about, window_s)):
        with closing(Spool(len(about.channels))) as spool:
            for start in range(first, stop, size):
                spool.append(cursor.rows(start, min(start + size, stop)))
            yield first, _recording_of(_with_own_ratios(_recording_of(about.cropped(first, stop), spool)), spool)


def _recording_of(about: Description, spool: Spool) -> Recording:
    return Streamed(lambda: about, spool.grid)
