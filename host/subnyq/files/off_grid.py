"""Samples that were taken between the points of the grid to recover, as in a table of irregular times and values."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from subnyq import formats
from subnyq.formats.options import ReadOptions
from subnyq.model.description import Description
from subnyq.model.holes import with_times
from subnyq.model.signal import stated
from subnyq.recovery.inputs import Scattered
from subnyq.support import limits
from subnyq.support.errors import SubnyqError
from subnyq.support.paths import check_readable

_ON_THE_GRID = 0.01  # of a grid step; closer than this is the rounding of a printed time


@dataclass(frozen=True)
class OffGrid:
    """Samples whose positions may be fractions of a grid step."""

    about: Description  # of the grid to recover
    samples: Scattered


def check_grid(source: Path, rate: float, sample_rate: float, points: float, channels: int) -> None:
    """Refuses a grid at `rate` that is out of all proportion to the samples, or too large to recover at once."""
    if rate > limits.MOST_RESAMPLING * sample_rate:
        raise SubnyqError(
            f"`rate` is {rate:g} Hz, over the limit of {limits.MOST_RESAMPLING} times the {sample_rate:.6g} Hz of "
            f"{source}; give a lower one, in Hz"
        )
    limits.check_grid(f"at {rate:g} Hz, {source} has", points, channels, "give a lower `rate`, or split the file")


def _snapped_to_grid(positions: np.ndarray) -> np.ndarray:
    """Rounds the positions if each is all but on a grid point of its own. Otherwise they are returned as they are."""
    rounded = np.rint(positions)
    all_are_close = np.abs(positions - rounded).max() < _ON_THE_GRID
    all_differ = np.diff(rounded).all()
    return rounded if all_are_close and all_differ else positions


def open_timed_table(source: Path, options: ReadOptions) -> OffGrid | None:
    """Opens a text table of times and values, to be recovered on a grid at `options.rate`.

    Returns None for any other file, or if no rate was given.
    """
    if not options.rate or source.suffix.lower() not in formats.TEXT:
        return None
    from subnyq.formats.tables import text

    check_readable(source)
    table = text.read_timed(source, options)
    if table is None:
        return None
    seconds, rows = table

    positions = seconds * rows.rate
    goes_back = np.diff(positions) < 0
    if goes_back.any():
        row = goes_back.argmax() + 1
        raise SubnyqError(f"{source} has a time in data row {row} that is later than the next; sort it")
    steps = np.diff(np.unique(positions))
    usual_step = float(np.median(steps)) if len(steps) else 1.0
    channels = len(rows.labels)
    check_grid(source, rows.rate, sample_rate=rows.rate / usual_step, points=positions[-1], channels=channels)

    positions = _snapped_to_grid(positions)
    length = int(np.ceil(positions[-1])) + 1
    limits.check(source, length, channels)

    samples = Scattered([], [], False)
    for column in rows.data.T:
        is_known = ~np.isnan(column)
        samples.positions.append(positions[is_known])
        samples.values.append(column[is_known])
    about = replace(stated(rows), length=length)
    return OffGrid(with_times(about, samples.positions), samples)
