"""Conversions that the ADC flagged as errors. Each is left out, as if the schedule had not kept its point.

An RP2040's or RP2350's ADC flags a conversion whose comparator did not settle in time. The datasheets say that its
result is undefined, and is always to be discarded.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from subnyq.capture.layout import Frame, Header
from subnyq.model.description import distinct
from subnyq.model.holes import runs
from subnyq.model.markers import GAP, Span, span_over

_SHORTEST_GAP = 16  # flagged conversions in a row, of a thinned channel; `model.holes` asks as much of a file's


class _Run(NamedTuple):
    """Flagged conversions in a row, and the grid points between the channel's samples on either side of them."""

    start: int
    stop: int
    conversions: int


def message(count: int) -> str:
    """Words the warning that `count` conversions were flagged."""
    return (
        f"the ADC flagged {count} conversion(s) as errors, and they are left out; "
        "if they are many, check the board's supply and its ADC reference, or try another board"
    )


def unpack_flags(frame: Frame, count: int) -> np.ndarray:
    """Tells for each of the frame's first `count` conversions whether it was flagged: (count,)."""
    flag_bytes = np.frombuffer(frame.flags, np.uint8)
    return np.unpackbits(flag_bytes, count=count, bitorder="little").astype(bool)


def _fewest_for_a_gap(header: Header) -> int:
    """Gives how many flagged conversions in a row make a gap. At the full rate no point should be missing, so 1."""
    return _SHORTEST_GAP if header.samplings()[0].thinned else 1


class FlaggedRuns:
    """Takes flagged samples out of frames, in their order, and remembers the runs that are long enough to be gaps."""

    def __init__(self) -> None:
        self._runs: dict[int, list[_Run]] = defaultdict(list)  # by channel; only its last may be too short

    def discard(self, header: Header, position: int, grid: np.ndarray, is_flagged: np.ndarray) -> None:
        """Sets a frame's `grid` to NaN where `is_flagged`. Both are (points, channels), from the point `position`."""
        fewest = _fewest_for_a_gap(header)
        for channel in np.flatnonzero(is_flagged.any(axis=0)).tolist():
            converted = np.flatnonzero(~np.isnan(grid[:, channel]))
            # The points of the conversions, between the points just before and just after the frame.
            neighbours = (position + np.concatenate([[-1], converted, [len(grid)]])).tolist()
            for first, stop in runs(is_flagged[converted, channel]).tolist():
                run = _Run(start=neighbours[first] + 1, stop=neighbours[stop + 1], conversions=stop - first)
                self._add(channel, run, fewest)
        grid[is_flagged] = np.nan

    def _add(self, channel: int, run: _Run, fewest: int) -> None:
        """Adds a channel's next run. The one before it is joined to it, or dropped if it has ended too short."""
        earlier = self._runs[channel]
        if earlier and earlier[-1].stop == run.start:  # it goes on from the frame before
            previous = earlier.pop()
            run = _Run(previous.start, run.stop, previous.conversions + run.conversions)
        elif earlier and earlier[-1].conversions < fewest:
            earlier.pop()
        earlier.append(run)

    def gaps(self, header: Header) -> list[Span]:
        """Gives a gap for each run that is long enough. A run that every channel has is one gap, of them all."""
        names = distinct([channel.label for channel in header.channels])
        fewest = _fewest_for_a_gap(header)
        names_by_span = defaultdict(list)
        for channel, channel_runs in self._runs.items():
            for run in channel_runs:
                if run.conversions >= fewest:
                    names_by_span[run.start, run.stop].append(names[channel])
        gaps = []
        for (start, stop), affected in names_by_span.items():
            gap = span_over(GAP, start, stop, header.rate)
            if len(affected) == len(names):
                gaps.append(gap)
            else:
                gaps.extend(gap.of(name) for name in affected)
        return gaps
