"""Makes a capture from a full-rate signal, with no board. The kept values are stored exactly."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from subnyq.capture import columns
from subnyq.capture.calibration import digitise, fit_channels
from subnyq.capture.records import Channel, Frame, Header, Merged, pack_frame
from subnyq.capture.writer import Writer
from subnyq.errors import SubnyqError
from subnyq.progress import Progress, ignore
from subnyq.sampling.adaptive import Rule
from subnyq.sampling.framing import LONGEST_PAYLOAD
from subnyq.sampling.plans import Plan
from subnyq.signal import Signal

_MOST_POINTS, _MOST_SAMPLES = 8192, 24_000  # of a record; 16-bit samples then fit in one
_MOST_ADAPTIVE_CHANNELS = 1024  # whose states fit in a frame


def header_for(signal: Signal, plan: Plan, payload: str) -> Header:
    channels, started = (
        tuple(map(Channel, signal.labels, signal.units)),
        signal.start.isoformat() if signal.start else "",
    )
    return Header(signal.rate, plan, channels, payload, {"board": "none"}, started)


def _records(data: np.ndarray, header: Header, start: int, states: list[bytes]) -> Iterator[tuple[Frame, int]]:
    """Compact records of `data`, which begins at `start`, each with its count of samples.

    An adaptive rule sees what the virtual board's ADC would read, and `states` moves on with it.
    """
    plan, after = header.schedule, []
    if isinstance(plan, Rule):
        walks = [plan.choose(c, states[c], codes) for c, codes in enumerate(digitise(data, header.channels).T)]
        kept, after = [walk.kept for walk in walks], [walk.state for walk in walks]
    else:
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
        raise SubnyqError(f"a capture cannot hold {plan.channels} channels; choose some with --channels")


def thin(path: Path, signal: Signal, plan: Plan, progress: Progress = ignore) -> float:
    """Returns the share of the points that were kept."""
    header, length, states = header_for(signal, plan, "values"), len(signal.data), []
    if isinstance(plan, Rule):
        if plan.channels > _MOST_ADAPTIVE_CHANNELS:
            raise SubnyqError(f"the adaptive scheme takes {_MOST_ADAPTIVE_CHANNELS} channels; choose with --channels")
        header = replace(header, channels=fit_channels(signal))
        states = [plan.first_state(channel) for channel in range(plan.channels)]
    writer, total = Writer(path, header), 0
    writer.markers(signal.markers)
    size = max(min(_MOST_POINTS, round(_MOST_SAMPLES / plan.channels / plan.ratio)), 1)
    for start in range(0, length, size):
        for frame, count in _records(signal.data[start : start + size], header, start, states):
            writer.frame(frame)
            total += count
        progress(min(start + size, length), length)
    writer.close(length)
    return total / signal.data.size
