"""The one kind of input that analysis and writing take: a description, and a grid that comes a piece at a time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from subnyq.model import units
from subnyq.model.description import Description
from subnyq.support.errors import warn
from subnyq.support.progress import Progress

VALUES_A_PIECE = 1 << 18


class Recording(Protocol):
    """A description and a grid of samples. A Signal, a Kept and whatever `files.open` returns are each one."""

    @property
    def about(self) -> Description:
        """The description. A capture finds some of its gaps only by decoding, so ask again after reading the grid."""

    def grid(self) -> Iterator[np.ndarray]:
        """Yields pieces (points, channels) from the start, NaN where there is no sample. Nobody may change them."""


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
    """Returns how many grid points make one piece of a grid."""
    return max(VALUES_A_PIECE // max(channels, 1), 1)


def selection(source: Recording, positions: Sequence[int]) -> Recording:
    """Returns a view of the channels at those positions."""
    return Streamed(lambda: source.about.selected(positions), lambda: (rows[:, positions] for rows in source.grid()))


def between(pieces: Iterable[np.ndarray], first: int, stop: int) -> Iterator[np.ndarray]:
    """Yields the rows from `first` to before `stop`. Nothing after them is read."""
    done = 0
    for piece in pieces:
        rows = piece[max(first - done, 0) : stop - done]
        if len(rows):
            yield rows
        done += len(piece)
        if done >= stop:
            return


def regrouped(pieces: Iterable[np.ndarray], size: int) -> Iterator[np.ndarray]:
    """Yields the same rows in pieces of `size`. The last may be shorter."""
    waiting = []
    count = 0
    for piece in pieces:
        waiting.append(piece)
        count += len(piece)
        if count < size:
            continue
        rows = np.concatenate(waiting) if len(waiting) > 1 else piece
        whole_pieces, count = divmod(count, size)
        used = whole_pieces * size
        yield from np.split(rows[:used], whole_pieces)
        waiting = [rows[used:]] if count else []
    if count:
        yield np.concatenate(waiting)


def measured(source: Recording) -> Iterator[np.ndarray]:
    """Yields the grid with NaN in each channel's gaps and dead spans."""
    about = source.about
    start = 0
    for piece in source.grid():
        lost = about.in_gaps(start, start + len(piece))
        start += len(piece)
        yield np.where(lost, np.nan, piece) if lost.any() else piece


def extremes(source: Recording) -> tuple[np.ndarray, np.ndarray]:
    """Returns each channel's lowest and highest value, which are NaN for one that has none."""
    ends = np.array([(np.fmin.reduce(piece), np.fmax.reduce(piece)) for piece in source.grid() if len(piece)])
    return np.fmin.reduce(ends[:, 0]), np.fmax.reduce(ends[:, 1])


def in_unit(source: Recording, unit: str | None) -> Recording:
    """Gives `unit` to each channel that has none. One that states another keeps it, with a warning."""
    if not unit:
        return source
    for channel in source.about.channels:
        if channel.unit and units.factor(unit, channel.unit) != 1:
            warn(f"{channel.label} says that it is in {channel.unit}, so the unit {unit} is not used for it")

    def about() -> Description:
        channels = tuple(replace(channel, unit=channel.unit or unit) for channel in source.about.channels)
        return replace(source.about, channels=channels)

    return Streamed(about, source.grid)


def reporting_progress(source: Recording, progress: Progress) -> Recording:
    """Returns a view of a recording that tells `progress` how far each reading of its grid is."""

    def read() -> Iterator[np.ndarray]:
        length = source.about.length
        done = 0
        for piece in source.grid():
            yield piece
            done += len(piece)
            progress(done, length)

    return Streamed(lambda: source.about, read)


class Cursor:
    """Gives any rows of a recording's grid. Going forward costs one reading in all, and going back starts another."""

    def __init__(self, source: Recording) -> None:
        self._source = source
        self._length = source.about.length
        self._pieces = source.grid()
        self._held: deque[np.ndarray] = deque()
        self._first = 0  # the first row that is held
        self._stop = 0  # the one after the last

    def rows(self, first: int, stop: int) -> np.ndarray:
        """Returns those rows, of which there must be one at least: (points, channels). Nobody may change them."""
        if first < self._first:
            self._pieces = self._source.grid()
            self._held.clear()
            self._first = 0
            self._stop = 0
        stop = min(stop, self._length)
        self._drop_before(first)
        while self._stop < stop:
            self._held.append(next(self._pieces))
            self._stop += len(self._held[-1])
            self._drop_before(first)
        if stop == self._length:  # a capture completes its account of itself as its reading ends
            deque(self._pieces, maxlen=0)
        parts = list(between(self._held, first - self._first, stop - self._first))
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    def _drop_before(self, row: int) -> None:
        while self._held and self._first + len(self._held[0]) <= row:
            self._first += len(self._held.popleft())
