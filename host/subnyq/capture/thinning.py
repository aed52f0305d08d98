"""Makes a capture from a full-rate signal, with no board. The kept values are not quantised."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from subnyq.capture.calibration import digitise, fit_channels
from subnyq.capture.records import Channel, Frame, Header
from subnyq.capture.writer import Writer
from subnyq.errors import SubnyqError
from subnyq.progress import Progress, ignore
from subnyq.sampling.adaptive import Rule
from subnyq.sampling.fixed import Schedule
from subnyq.sampling.plans import Plan
from subnyq.signal import Signal

_VALUES_A_FRAME, _FRAMES_A_MASK = 2048, 64
_MOST_ADAPTIVE_CHANNELS = 1024  # whose states fit in a frame


def header_for(signal: Signal, plan: Plan, payload: str) -> Header:
    channels, started = (
        tuple(map(Channel, signal.labels, signal.units)),
        signal.start.isoformat() if signal.start else "",
    )
    return Header(signal.rate, plan, channels, payload, {"board": "none"}, started)


def _fixed(data: np.ndarray, plan: Schedule, size: int) -> Iterator[tuple[bytes, int]]:
    """Each frame's payload, and its count of samples."""
    for first in range(0, len(data), size * _FRAMES_A_MASK):
        rows = data[first : first + size * _FRAMES_A_MASK]
        mask = plan.mask(first, first + len(rows))
        for at in range(0, len(rows), size):
            values = rows[at : at + size][mask[at : at + size]]
            yield values.astype("<f8").tobytes(), len(values)


def _adaptive(data: np.ndarray, rule: Rule, header: Header, size: int) -> Iterator[tuple[bytes, int]]:
    """The rule sees what the virtual board's ADC would read."""
    states = [rule.first_state(channel) for channel in range(rule.channels)]
    for first in range(0, len(data), size):
        rows, head, values = data[first : first + size], b"".join(states), []
        for c, codes in enumerate(digitise(rows, header.channels).T):
            kept, _, states[c] = rule.choose(c, states[c], codes)
            values.append(rows[kept, c])
        counts = np.array(list(map(len, values)), "<u2")
        yield head + counts.tobytes() + np.concatenate(values).astype("<f8").tobytes(), int(counts.sum())


def thin(path: Path, signal: Signal, plan: Plan, progress: Progress = ignore) -> float:
    """Returns the share of the points that were kept."""
    header, size, length = (
        header_for(signal, plan, "values"),
        max(_VALUES_A_FRAME // plan.channels, 1),
        len(signal.data),
    )
    if isinstance(plan, Rule):
        if plan.channels > _MOST_ADAPTIVE_CHANNELS:
            raise SubnyqError(f"the adaptive scheme takes {_MOST_ADAPTIVE_CHANNELS} channels; choose with --channels")
        header = replace(header, channels=fit_channels(signal))
        payloads = _adaptive(signal.data, plan, header, size)
    else:
        payloads = _fixed(signal.data, plan, size)
    writer, total = Writer(path, header), 0
    writer.markers(signal.markers)
    for position, (payload, count) in zip(range(0, length, size), payloads, strict=True):
        writer.frame(Frame(position, min(size, length - position), payload))
        total += count
        progress(min(position + size, length), length)
    writer.close(length)
    return total / signal.data.size
