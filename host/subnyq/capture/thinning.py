"""Makes a capture from a full-rate signal, with no board and no quantisation."""

from pathlib import Path

from subnyq.capture.records import Channel, Frame, Header
from subnyq.capture.writer import Writer
from subnyq.progress import Progress, ignore
from subnyq.sampling.fixed import Schedule
from subnyq.signal import Signal

_VALUES_A_FRAME, _FRAMES_A_MASK = 2048, 64


def header_for(signal: Signal, plan: Schedule, payload: str) -> Header:
    return Header(signal.rate, plan, tuple(map(Channel, signal.labels, signal.units)), payload, {"board": "none"})


def thin(path: Path, signal: Signal, plan: Schedule, progress: Progress = ignore) -> None:
    writer = Writer(path, header_for(signal, plan, "values"))
    writer.markers(signal.markers)
    size = max(_VALUES_A_FRAME // plan.channels, 1)
    for first in range(0, len(signal.data), size * _FRAMES_A_MASK):
        rows = signal.data[first : first + size * _FRAMES_A_MASK]
        mask = plan.mask(first, first + len(rows))
        for at in range(0, len(rows), size):
            part = slice(at, at + size)
            writer.frame(Frame(first + at, len(rows[part]), rows[part][mask[part]].astype("<f8").tobytes()))
        progress(first + len(rows), len(signal.data))
    writer.close(len(signal.data))
