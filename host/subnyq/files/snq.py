"""A capture as a signal: its kept samples on the grid, and their recovery."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from subnyq.capture import samples
from subnyq.capture.reader import Reader
from subnyq.errors import SubnyqError, warn
from subnyq.files import check_readable, limits
from subnyq.files.options import Options
from subnyq.recovery.stream import Recovery, Stream
from subnyq.signal import GAP, Marker, Signal

BREAK = "break"  # the text of a marker where the board restarted, after which times are the host's estimate


class Capture:
    """`markers` and `reader.contents` are complete once the grid has been read to its end."""

    def __init__(self, path: Path) -> None:
        check_readable(path)
        self.reader = Reader(path)
        self.header = header = self.reader.header
        self.rate = header.rate
        self.labels, self.units = [c.label for c in header.channels], [c.unit for c in header.channels]

    def grid(self, growing: Callable[[], bool] | None = None) -> Iterator[np.ndarray]:
        """Pieces (points, channels), NaN where there is no sample."""
        yield from samples.pieces(self.reader, samples.scheduled, growing)

    def warn_of_damage(self) -> None:
        contents, path = self.reader.contents, self.reader.path
        if not contents.timing.frames:
            raise SubnyqError(f"{path} is empty of samples; record it again")
        if not contents.ended:
            warn(f"{path} was cut short; its {contents.timing.frames} intact frames were read")
        elif contents.damaged_bytes:
            warn(
                f"{path} has {contents.damaged_bytes} damaged bytes; "
                f"its {contents.timing.frames} intact frames were read"
            )
        if gaps := self.gaps:
            warn(
                f"{path} has {len(gaps)} gap(s), {sum(b - a for a, b in gaps) / self.rate:.3g} s in all, filled by "
                "estimates and marked"
            )

    @property
    def gaps(self) -> list[tuple[int, int]]:
        return self.reader.contents.gaps

    @property
    def markers(self) -> list[Marker]:
        gaps = [Marker(start / self.rate, GAP, (stop - start) / self.rate) for start, stop in self.gaps]
        breaks = [Marker(position / self.rate, BREAK) for position in self.reader.contents.breaks]
        return sorted(self.reader.contents.markers + gaps + breaks)


def recovered(grid: Iterable[np.ndarray], **settings: Any) -> Iterator[Recovery]:
    stream, fed = Stream(**settings), False
    for piece in grid:
        fed = True
        yield stream.push_grid(piece)
    if fed:
        yield stream.finish()


def read(path: Path, options: Options) -> Signal:
    capture = Capture(path)
    limits.check(path, capture.reader.scan().length, len(capture.labels), capture.rate)
    pieces = [piece.data for piece in recovered(capture.grid())] if capture.reader.contents.timing.frames else []
    capture.warn_of_damage()
    return Signal(np.concatenate(pieces), capture.rate, capture.labels, capture.units, capture.markers)
