"""Makes a capture from a full-rate signal, with no board. The kept values are stored exactly."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from subnyq.capture import columns
from subnyq.capture.calibration import digitise
from subnyq.capture.layout import Channel, Frame, Header, Merged, compact_points, pack_frame
from subnyq.capture.writer import Writer
from subnyq.condition import examined
from subnyq.model.description import Description, Sampling
from subnyq.model.holes import find_holes, with_gaps
from subnyq.model.recording import Recording, regrouped
from subnyq.sampling.adaptive import Rule
from subnyq.sampling.framing import LONGEST_PAYLOAD
from subnyq.sampling.plans import Plan
from subnyq.support import limits
from subnyq.support.errors import SubnyqError
from subnyq.support.progress import Progress, ignore

# Of a record. Samples of 16 bits then fit in one.
_MOST_POINTS = 8192
_MOST_SAMPLES = 24_000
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


class _Thinner:
    """Makes compact records of the points that a plan keeps, from a signal that comes in order."""

    def __init__(self, plan: Plan, calibrations: tuple[Channel, ...]) -> None:
        self._plan = plan
        self._calibrations = calibrations
        self._states: list[bytes] = []  # of an adaptive rule's channels, at `position`
        if isinstance(plan, Rule):
            self._states = [plan.first_state(channel) for channel in range(plan.channels)]
        self.position = 0  # on the grid
        self.kept = 0  # samples, of all channels

    def frames(self, data: np.ndarray) -> Iterator[Frame]:
        """Yields one record for the next `data` (points, channels) if it fits, or else the records of each half."""
        values, states_after = self._kept_values(data)
        payload = b"".join(self._states) + columns.pack(values)
        frame = Frame(position=self.position, points=len(data), payload=payload, merged=Merged())
        _, record = pack_frame(frame)
        if len(record) <= LONGEST_PAYLOAD:
            self._states = states_after
            self.position += len(data)
            self.kept += sum(map(len, values))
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
        codes = digitise(data, self._calibrations)  # the rule sees what the virtual board's ADC would read
        values = []
        states = []
        for channel, state in enumerate(self._states):
            walk = plan.choose(channel, state, codes[:, channel])
            values.append(data[walk.kept, channel])
            states.append(walk.state)
        return values, states


def _record_points(length: int, plan: Plan) -> int:
    """Gives the grid points in each record of a capture that has `length` of them."""
    points_for_most_samples = round(_MOST_SAMPLES / plan.channels / plan.ratio)
    points = min(compact_points(length, plan.ratio), points_for_most_samples, _MOST_POINTS)
    return max(points, 1)


def thin(
    path: Path, source: Recording, plan: Plan, progress: Progress = ignore, fitted: tuple[Channel, ...] = ()
) -> float:
    """Writes a capture of the points of `source` that `plan` keeps, and returns their share of all the points.

    An adaptive rule needs `fitted`, the calibration of each channel's ADC, as `fit_channels` gives it.
    """
    about = examined(source).about
    about = with_gaps(about, find_holes(source.grid(), plan.channels))
    header = header_for(about, plan, "values")
    if isinstance(plan, Rule):
        if plan.channels > MOST_ADAPTIVE_CHANNELS:
            raise SubnyqError(f"the adaptive scheme takes {MOST_ADAPTIVE_CHANNELS} channels; choose with `channels`")
        header = replace(header, channels=fitted)
    thinner = _Thinner(plan, header.channels)
    with Writer(path, header) as writer:
        writer.markers(about.markers_and_flaws)
        for data in regrouped(source.grid(), _record_points(about.length, plan)):
            for frame in thinner.frames(data):
                writer.frame(frame)
            progress(thinner.position, about.length)
        writer.close(about.length)
    return thinner.kept / (about.length * plan.channels)
