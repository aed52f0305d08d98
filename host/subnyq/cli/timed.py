"""The inputs of `recover` whose samples are not on a grid: a table of times and values, and a train of pulses."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from subnyq import formats, limits
from subnyq.cli import options, output, recording
from subnyq.errors import SubnyqError, warn
from subnyq.formats.tables import text
from subnyq.recovery.inputs import Kept
from subnyq.recovery.times import pulses
from subnyq.signal import Signal
from subnyq.workflows.reading import read

_ON_THE_GRID = 0.01  # of a grid step; closer than this is the rounding of a printed time
_POOR_FIT = 0.1


def from_table(source: Path, reading: options.Reading) -> tuple[Signal, Kept, int] | None:
    """None unless the table has exact times and the user has named the output's rate."""
    if not reading.given["rate"] or source.suffix.lower() not in formats.TEXT:
        return None
    formats.check_readable(source)
    if (found := text.read_timed(source, reading.options())) is None:
        return None
    seconds, rows = found
    positions = seconds * rows.rate
    if (steps := np.diff(positions) <= 0).any():
        raise SubnyqError(
            f"{source} has an unsorted or repeated time at data row {steps.argmax() + 2}; "
            "sort it and keep one row for each time"
        )
    if np.abs(positions - np.rint(positions)).max() < _ON_THE_GRID and np.diff(np.rint(positions)).all():
        positions = np.rint(positions)
    length = int(np.ceil(positions[-1])) + 1
    limits.check(source, length, len(rows.labels))
    known = ~np.isnan(rows.data.T)
    return (
        rows,
        Kept([positions[k] for k in known], [c[k] for c, k in zip(rows.data.T, known, strict=True)], False),
        length,
    )


def _response(name: str, cutoff_hz: float | None, rate: float) -> pulses.Response:
    if Path(name).suffix:
        measured = read(name)
        return pulses.Response.of(np.arange(len(measured.data)) * rate / measured.rate, measured.data[:, 0])
    if cutoff_hz is None:
        raise SubnyqError("--pulses needs the low-pass filter; give --filter NAME and --cutoff HZ, or --filter FILE")
    return pulses.Response.named(name.lower(), cutoff_hz / rate)


def from_pulses(
    source: Path, reading: options.Reading, name: str, cutoff_hz: float | None, width: float | None, table: Path | None
) -> tuple[Signal, Kept, int]:
    rate = reading.given["rate"]
    train = recording.load_played(source, reading, rate, reading.given["channels"])
    rate, response = rate or train.rate, _response(name, cutoff_hz, train.rate)
    length, kept, listed = max(round(train.duration * rate), 1), Kept([], [], False), []
    limits.check(source, length, len(train.labels))
    for label, channel in zip(train.labels, train.data.T, strict=True):
        times, areas, unexplained = pulses.find(channel, response)
        if unexplained > _POOR_FIT:
            warn(
                f"pulses explain {label} poorly ({unexplained:.0%} of its RMS is left); "
                "check --filter and --cutoff, and that it rests at zero"
            )
        seconds, heights = times / train.rate, areas / (width * train.rate if width else 1)
        inside = (seconds >= 0) & (seconds * rate < length)
        kept.positions.append(seconds[inside] * rate)
        kept.values.append(heights[inside])
        listed += [(label, *pulse) for pulse in zip(seconds[inside].tolist(), heights[inside].tolist(), strict=True)]
        print(f"{output.printable(label)}: {inside.sum()} pulses, leaving {unexplained:.2%} of the recording's RMS.")
    if table:
        output.write_table(table, ["channel", "time (s)", "value"], listed)
    return replace(train, rate=rate), kept, length
