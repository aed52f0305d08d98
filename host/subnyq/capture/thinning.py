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
from subnyq.sampling.fixed import Schedule
from subnyq.sampling.framing import LONGEST_PAYLOAD
from subnyq.sampling.plans import Plan
from subnyq.support import limits
from subnyq.support.errors import SubnyqError
from subnyq.support.progress import Progress, ignore

_MOST_POINTS, _MOST_SAMPLES = 8192, 24_000  # of a record; 16-bit samples then fit in one
MOST_ADAPTIVE_CHANNELS = 1024  # whose states fit in a frame


def header_for(about: Description, plan: Plan, payload: str) -> Header:
    if not limits.LOWEST_RATE <= about.rate <= limits.HIGHEST_RATE:
        raise SubnyqError(f"the rate is {about.rate:g} Hz, over or under the limit; give the signal's real rate")
    channels, started = tuple(map(Channel, about.labels, about.units)), about.start.isoformat() if about.start else ""
    earlier = about.samplings if any(each != Sampling() for each in about.samplings) else ()
    return Header(about.rate, plan, channels, payload, {"board": "none"}, started, 0, about.carrier, earlier)


def _records(data: np.ndarray, header: Header, start: int, states: list[bytes]) -> Iterator[tuple[Frame, int]]:
    """Compact records of `data`, which begins at `start`, each with its count of samples.

    An adaptive rule sees what the virtual board's ADC would read, and `states` moves on with it.
    """
    plan, after = header.schedule, []
    if isinstance(plan, Rule):
        walks = [plan.choose(c, states[c], codes) for c, codes in enumerate(digitise(data, header.channels).T)]
        kept, after = [walk.kept for walk in walks], [walk.state for walk in walks]
    else:
        assert isinstance(plan, Schedule)
        kept = list(plan.mask(start, start + len(data)).T)
    values = [column[points] for column, points in zip(data.T, kept, strict=True)]
    frame = Frame(start, len(data), b"".join(states) + columns.pack(values), merged=Merged())
    if len(pack_frame(frame)[1]) <= LONGEST_PAYLOAD:
        states[:] = after
        yield frame, sum(map(len, values))
    elif half := len(data) // 2:
        yield from _records(data[:half], header, start, states)
        yield from _records(data[half:], header, start + half, states)
    else:
        raise SubnyqError(f"a capture cannot hold {plan.channels} channels; choose some with `channels`")


def thin(
    path: Path, source: Recording, plan: Plan, progress: Progress = ignore, fitted: tuple[Channel, ...] = ()
) -> float:
    """Returns the share of the points that were kept. An adaptive rule needs the `fitted` calibrations of its ADC."""
    about = with_gaps(examined(source).about, find_holes(source.grid(), plan.channels))
    header, states = header_for(about, plan, "values"), []
    if isinstance(plan, Rule):
        if plan.channels > MOST_ADAPTIVE_CHANNELS:
            raise SubnyqError(f"the adaptive scheme takes {MOST_ADAPTIVE_CHANNELS} channels; choose with `channels`")
        header = replace(header, channels=fitted)
        states = [plan.first_state(channel) for channel in range(plan.channels)]
    start = 0
    total = 0
    with Writer(path, header) as writer:
        writer.markers(about.markers_and_flaws)
        most = min(_MOST_POINTS, round(_MOST_SAMPLES / plan.channels / plan.ratio))
        size = max(min(compact_points(about.length, plan.ratio), most), 1)
        for rows in regrouped(source.grid(), size):
            for frame, count in _records(rows, header, start, states):
                writer.frame(frame)
                total += count
            progress(start := start + len(rows), about.length)
        writer.close(about.length)
    return total / (about.length * plan.channels)
