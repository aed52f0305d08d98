"""Makes a capture from a full-rate signal, with no board and no quantisation."""

from pathlib import Path

from subnyq.capture.records import Channel, Frame, Header
from subnyq.capture.writer import Writer
from subnyq.sampling import Schedule
from subnyq.signal import Signal

_VALUES_A_FRAME, _FRAMES_A_MASK = 2048, 64


def open_for(path: Path, signal: Signal, plan: Schedule, payload: str, attachment: bytes = b"") -> Writer:
    """A capture that has the signal's channels and markers, and no frames yet."""
    channels = tuple(map(Channel, signal.labels, signal.units))
    writer = Writer(path, Header(signal.rate, plan, channels, payload, {"board": "none"}), attachment=attachment)
    for marker in signal.markers:
        writer.note("marker", time=float(marker.time), text=marker.text, duration=float(marker.duration))
    return writer


def thin(path: Path, signal: Signal, plan: Schedule) -> None:
    writer = open_for(path, signal, plan, "values")
    size = max(_VALUES_A_FRAME // plan.channels, 1)
    for start in range(0, len(signal.data), size * _FRAMES_A_MASK):
        rows = signal.data[start : start + size * _FRAMES_A_MASK]
        mask = plan.mask(start, start + len(rows))
        for at in range(0, len(rows), size):
            part = slice(at, at + size)
            writer.frame(Frame(start + at, len(rows[part]), rows[part][mask[part]].astype("<f8").tobytes()))
    writer.close(len(signal.data))
