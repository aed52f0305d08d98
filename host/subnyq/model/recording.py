"""The one kind of input that analysis and writing take: a description, and a grid that comes a piece at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from subnyq.model import units
from subnyq.model.description import Description
from subnyq.support.errors import warn

VALUES_A_PIECE = 1 << 18


class Recording(Protocol):
    """A Signal, a Kept and an open capture are each one."""

    @property
    def about(self) -> Description:
        """A capture finds some of its gaps only by decoding, so ask again once the grid has been read."""

    def grid(self) -> Iterator[np.ndarray]:
        """Pieces (points, channels) from the start, NaN where there is no sample. Nobody may change them."""


@dataclass(frozen=True)
class Streamed:
    """A recording that is made of two functions, such as a view of another one."""

    describe: Callable[[], Description]
    read: Callable[[], Iterator[np.ndarray]]

    @property
    def about(self) -> Description:
        return self.describe()

    def grid(self) -> Iterator[np.ndarray]:
        return self.read()


def points_a_piece(channels: int) -> int:
    return max(VALUES_A_PIECE // max(channels, 1), 1)


def selection(source: Recording, positions: Sequence[int]) -> Recording:
    return Streamed(lambda: source.about.selected(positions), lambda: (rows[:, positions] for rows in source.grid()))


def between(pieces: Iterable[np.ndarray], first: int, stop: int) -> Iterator[np.ndarray]:
    """Those rows alone. Nothing after them is read."""
    done = 0
    for piece in pieces:
        if len(rows := piece[max(first - done, 0) : stop - done]):
            yield rows
        if (done := done + len(piece)) >= stop:
            return


def regrouped(pieces: Iterable[np.ndarray], size: int) -> Iterator[np.ndarray]:
    """The same rows, `size` at a time until the last."""
    waiting, count = [], 0
    for piece in pieces:
        waiting.append(piece)
        if (count := count + len(piece)) >= size:
            rows, whole = np.concatenate(waiting) if len(waiting) > 1 else piece, count // size * size
            yield from np.split(rows[:whole], whole // size)
            count -= whole
            waiting = [rows[whole:]] if count else []
    if count:
        yield np.concatenate(waiting)


def measured(source: Recording) -> Iterator[np.ndarray]:
    """The grid with NaN in each channel's gaps and dead spans."""
    about = source.about
    start = 0
    for piece in source.grid():
        lost = about.in_gaps(start, start + len(piece))
        start += len(piece)
        yield np.where(lost, np.nan, piece) if lost.any() else piece


def extremes(source: Recording) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's lowest and highest value; NaN for one that has none."""
    ends = np.array([(np.fmin.reduce(piece), np.fmax.reduce(piece)) for piece in source.grid() if len(piece)])
    return np.fmin.reduce(ends[:, 0]), np.fmax.reduce(ends[:, 1])


def in_unit(source: Recording, unit: str | None) -> Recording:
    """With `unit` for each channel that has none. One that states another keeps it, with a warning."""
    if not unit:
        return source
    for channel in source.about.channels:
        if channel.unit and units.factor(unit, channel.unit) != 1:
            warn(f"{channel.label} says that it is in {channel.unit}, so the unit {unit} is not used for it")

    def about() -> Description:
        channels = tuple(replace(channel, unit=channel.unit or unit) for channel in source.about.channels)
        return replace(source.about, channels=channels)

    return Streamed(about, source.grid)
