"""The inputs of `recover` whose samples are not on a grid: a table of times and values, and a train of pulses."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from subnyq import files, formats
from subnyq.formats.options import ReadOptions
from subnyq.formats.tables.writer import write_table
from subnyq.model.description import Description
from subnyq.model.holes import with_times
from subnyq.model.signal import stated
from subnyq.recovery.inputs import Scattered
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Output
from subnyq.support.paths import check_readable

if TYPE_CHECKING:
    from subnyq.recovery.times.pulses import Response

_ON_THE_GRID = 0.01  # of a grid step; closer than this is the rounding of a printed time
_POOR_FIT = 0.1


@dataclass(frozen=True)
class Timed:
    about: Description  # of the grid to recover
    samples: Scattered


def _check_grid(source: Path, rate: float, sample_rate: float, points: float, channels: int) -> None:
    """Refuses a grid at `rate` that is out of all proportion to the samples, or too large to recover at once."""
    if rate > limits.MOST_RESAMPLING * sample_rate:
        raise SubnyqError(
            f"--rate is {rate:g} Hz, over the limit of {limits.MOST_RESAMPLING} times the {sample_rate:.6g} Hz of "
            f"{source}; give a lower one, in Hz"
        )
    limits.check_grid(f"at {rate:g} Hz, {source} has", points, channels, "give a lower --rate, or split the file")


def from_table(source: Path, options: ReadOptions) -> Timed | None:
    """None unless the table has exact times and the user has named the output's rate."""
    if not options.rate or source.suffix.lower() not in formats.TEXT:
        return None
    from subnyq.formats.tables import text

    check_readable(source)
    if (found := text.read_timed(source, options)) is None:
        return None
    seconds, rows = found
    positions = seconds * rows.rate
    if (back := np.diff(positions) < 0).any():
        raise SubnyqError(f"{source} has a time in data row {back.argmax() + 1} that is later than the next; sort it")
    steps = np.diff(np.unique(positions))
    usual_step = float(np.median(steps)) if len(steps) else 1.0
    _check_grid(source, rows.rate, rows.rate / usual_step, positions[-1], len(rows.labels))
    if np.abs(positions - np.rint(positions)).max() < _ON_THE_GRID and np.diff(np.rint(positions)).all():
        positions = np.rint(positions)
    length = int(np.ceil(positions[-1])) + 1
    limits.check(source, length, len(rows.labels))
    known = ~np.isnan(rows.data.T)
    kept = Scattered([positions[k] for k in known], [c[k] for c, k in zip(rows.data.T, known, strict=True)], False)
    return Timed(with_times(replace(stated(rows), length=length), kept.positions), kept)


def _response(name: str, cutoff_hz: float | None, rate: float) -> "Response":
    from subnyq.recovery.times.pulses import Response

    if Path(name).suffix:
        measured = files.load(name)
        return Response.of(np.arange(len(measured.data)) * rate / measured.rate, measured.data[:, 0])
    if cutoff_hz is None:
        raise SubnyqError("--pulses needs the low-pass filter; give --filter NAME and --cutoff HZ, or --filter FILE")
    return Response.named(name.lower(), cutoff_hz / rate)


def from_pulses(
    source: Path, options: ReadOptions, name: str, cutoff_hz: float | None, width: float | None, table: Output | None
) -> tuple[Timed, list[float]]:
    """The pulses as samples, and the share of each channel's RMS that they leave. `table` gets a list of them."""
    from subnyq.recovery.times import pulses

    rate, train, left = options.rate, files.load(source, replace(options, rate=None, fallback_rate=options.rate)), []
    rate, response = rate or train.rate, _response(name, cutoff_hz, train.rate)
    _check_grid(source, rate, train.rate, train.duration * rate, len(train.labels))
    length, kept, listed = max(round(train.duration * rate), 1), Scattered([], [], False), []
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
        left.append(unexplained)
    if table:
        write_table(table, ["channel", "time (s)", "value"], listed)
    return Timed(with_times(replace(stated(train), rate=rate, length=length), kept.positions), kept), left
