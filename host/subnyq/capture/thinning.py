"""Makes a capture from a full-rate signal, with no board. The kept values are stored exactly, or within a bound."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from subnyq.capture import layout, values
from subnyq.capture.calibration import digitise, holds_whole_numbers
from subnyq.capture.layout import Channel, Frame, Header, Merged
from subnyq.capture.writer import Writer
from subnyq.condition import examined
from subnyq.model.description import Description, Sampling
from subnyq.model.holes import find_holes, with_gaps
from subnyq.model.recording import Recording, extremes, regrouped
from subnyq.sampling.adaptive import Rule
from subnyq.sampling.framing import LONGEST_PAYLOAD
from subnyq.sampling.plans import Plan
from subnyq.sampling.rounding import check_within_range
from subnyq.support import limits
from subnyq.support.errors import SubnyqError
from subnyq.support.progress import Progress, ignore

_MOST_VALUES = 1 << 18  # of the grid in a record, which bounds the memory
_TRIAL_VALUES = 1 << 15  # of the grid, that are coded once more to see how large they come out
MOST_ADAPTIVE_CHANNELS = 1024  # whose states fit in a frame


def header_for(about: Description, plan: Plan, payload: str) -> Header:
    """Makes the header of a capture that comes from a file with this description, and not from a board."""
    if not limits.LOWEST_RATE <= about.rate <= limits.HIGHEST_RATE:
        raise SubnyqError(f"the rate is {about.rate:g} Hz, over or under the limit; give the signal's real rate")
    is_original = all(sampling == Sampling() for sampling in about.samplings)
    return Header(
        rate=about.rate,
        schedule=plan,
        channels=tuple(map(Channel, about.labels, about.units)),
        payload=payload,
        source={"board": "none"},
        started=about.start.isoformat() if about.start else "",
        carrier=about.carrier,
        earlier=() if is_original else about.samplings,
    )


class _Cells(NamedTuple):
    """How one channel is rounded before the adaptive rule sees it. `values.in_cells` describes the fields."""

    rest: float
    are_whole: bool


class _Thinner:
    """Makes records of the points that a header's plan keeps, from a signal that comes in order."""

    def __init__(self, header: Header, plan: Plan, cells: Sequence[_Cells]) -> None:
        self._plan = plan
        self._calibrations = header.channels
        self._max_error = header.max_error or 0
        self._cells = cells
        self._states: list[bytes] = []  # of an adaptive rule's channels, at `position`
        if isinstance(plan, Rule):
            self._states = [plan.first_state(channel) for channel in range(plan.channels)]
        self.position = 0  # on the grid
        self.kept = 0  # samples, of all channels

    def frames(self, data: np.ndarray) -> Iterator[Frame]:
        """Yields one record for the next `data` (points, channels) if it fits, or else the records of each half."""
        kept_values, states_after = self._kept_values(data)
        kind, samples = values.pack(kept_values, 0 if self._cells else self._max_error)
        payload = b"".join(self._states) + samples
        frame = Frame(position=self.position, points=len(data), payload=payload, kind=kind, merged=Merged())
        _, record = layout.pack_frame(frame)
        if len(record) <= LONGEST_PAYLOAD:
            self._states = states_after
            self.position += len(data)
            self.kept += sum(map(len, kept_values))
            yield frame
        elif len(data) > 1:
            half = len(data) // 2
            yield from self.frames(data[:half])
            yield from self.frames(data[half:])
        else:
            raise SubnyqError(f"a capture cannot hold {self._plan.channels} channels; choose some with `channels`")

    def _kept_values(self, data: np.ndarray) -> tuple[list[np.ndarray], list[bytes]]:
        """Gives each channel's kept values in the next `data`, and an adaptive rule's states after them."""
        plan = self._plan
        if not isinstance(plan, Rule):
            is_kept = plan.mask(self.position, self.position + len(data))
            return [column[kept] for column, kept in zip(data.T, is_kept.T, strict=True)], []
        if self._cells:  # a reader replays the rule on the rounded values, so it must see those here too
            data = data.copy()
            for column, (rest, are_whole) in zip(data.T, self._cells, strict=True):
                column[:] = values.in_cells(column, self._max_error, rest, are_whole=are_whole)
        codes = digitise(data, self._calibrations)  # the rule sees what the virtual board's ADC would read
        kept_values = []
        states = []
        for channel, state in enumerate(self._states):
            walk = plan.choose(channel, state, codes[:, channel])
            kept_values.append(data[walk.kept, channel])
            states.append(walk.state)
        return kept_values, states


def _record_points(source: Recording, trial: _Thinner) -> int:
    """Gives the grid points in each record, from the bytes that a thinner which is not needed again makes of some."""
    about = source.about
    channels = len(about.channels)
    start = next(regrouped(source.grid(), max(_TRIAL_VALUES // channels, 1)))
    bytes_a_point = sum(len(frame.payload) for frame in trial.frames(start)) / len(start)
    total_bytes = bytes_a_point * about.length
    points = math.ceil(about.length * layout.record_bytes(total_bytes) / total_bytes)
    return max(min(points, layout.MOST_RECORD_POINTS, _MOST_VALUES // channels), 1)


def _cells_for(source: Recording) -> list[_Cells]:
    """Centres each channel's cells on 0, as a board does, or on the middle of its range if that lacks 0."""
    lows, highs = np.nan_to_num(extremes(source))
    rests = np.where((lows <= 0) & (highs >= 0), 0, lows / 2 + highs / 2)
    return list(map(_Cells, rests.tolist(), holds_whole_numbers(source).tolist()))


def thin(
    path: Path,
    source: Recording,
    plan: Plan,
    progress: Progress = ignore,
    fitted: tuple[Channel, ...] = (),
    max_error: float | None = None,
) -> float:
    """Writes a capture of the points of `source` that `plan` keeps, and returns their share of all the points.

    An adaptive rule needs `fitted`, the calibration of each channel's ADC, as `fit_channels` gives it.
    """
    about = examined(source).about
    about = with_gaps(about, find_holes(source.grid(), plan.channels))
    header = replace(header_for(about, plan, "values"), max_error=None if max_error is None else float(max_error))
    if max_error:
        lows, highs = np.nan_to_num(extremes(source))
        check_within_range(max_error, float(np.max(highs - lows)), "the signal's")
    cells: list[_Cells] = []
    if isinstance(plan, Rule):
        if plan.channels > MOST_ADAPTIVE_CHANNELS:
            raise SubnyqError(f"the adaptive scheme takes {MOST_ADAPTIVE_CHANNELS} channels; choose with `channels`")
        header = replace(header, channels=fitted)
        if max_error:
            cells = _cells_for(source)

    points = _record_points(source, _Thinner(header, plan, cells))
    thinner = _Thinner(header, plan, cells)
    with Writer(path, header) as writer:
        writer.markers(about.markers_and_flaws)
        for data in regrouped(source.grid(), points):
            for frame in thinner.frames(data):
                writer.frame(frame)
            progress(thinner.position, about.length)
        writer.close(about.length)
    return thinner.kept / (about.length * plan.channels)
