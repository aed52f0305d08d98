"""Cuts a stream of hops into overlapping parts, so that the detector's memory does not grow with a recording."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from subnyq.detection.hops import HOPS_PER_WINDOW, Hops, Span, joined_hops
from subnyq.model.description import Description
from subnyq.model.recording import points_a_piece

# On each side of a part's own hops. The background at a hop depends on about 750 windows each way.
CONTEXT_HOPS = 1024 * HOPS_PER_WINDOW
_OWN_HOPS = 4 * CONTEXT_HOPS


class Part(NamedTuple):
    """Some hops of a recording, and enough of their neighbours to judge them as if all were there."""

    hops: Hops
    own: Span  # counted from the recording's start. No two parts share any.


def points_of_whole_hops(about: Description, size: int) -> int:
    """Returns the length of the pieces in which a recording is reduced to hops of `size` points."""
    return max(points_a_piece(len(about.channels)) // size, 1) * size


def max_errors(about: Description) -> np.ndarray:
    """Returns by how much each channel's samples were rounded, or 0: (channels,)."""
    return np.array([sampling.max_error or 0 for sampling in about.samplings], float)


def in_parts(stream: Iterable[Hops]) -> Iterator[Part]:
    """Gathers the hops of a recording's successive pieces into parts."""
    waiting: list[Hops] = []
    done = 0
    received = 0
    for hops in stream:
        if received >= done + _OWN_HOPS + CONTEXT_HOPS:
            whole = joined_hops(waiting)
            own = done, received - CONTEXT_HOPS
            yield Part(whole, own)
            done = own[1]
            waiting = [whole.since(max(done - CONTEXT_HOPS, 0))]
        waiting.append(hops)
        received += len(hops.points)
    yield Part(joined_hops(waiting), (done, received))
