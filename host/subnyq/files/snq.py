"""A capture as a signal: its kept samples on the grid, and their recovery."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from subnyq import limits
from subnyq.capture import samples
from subnyq.capture.reader import Reader
from subnyq.capture.records import Frame
from subnyq.errors import SubnyqError, warn
from subnyq.files import check_readable, payloads
from subnyq.files.codec import from_attachment
from subnyq.files.options import Options
from subnyq.recovery.codec import Codec
from subnyq.recovery.stream import STRETCH, Recovery, Stream, cores
from subnyq.signal import BREAK, GAP, Marker, Signal

_MOST_GATHERED = 1 << 20  # values


class Capture:
    """`markers` and `reader.contents` are complete once the grid has been read to its end."""

    def __init__(self, path: Path, codec: Codec | None = None) -> None:
        """`codec` stands in for the one that the capture holds, if that is damaged."""
        check_readable(path)
        self.reader = Reader(path)
        self.header = header = self.reader.header
        self.rate = header.rate
        self.labels, self.units = [c.label for c in header.channels], [c.unit for c in header.channels]
        self._codec = codec
        self._failures: list[tuple[int, int]] = []

    def grid(self, growing: Callable[[], bool] | None = None) -> Iterator[np.ndarray]:
        """Pieces (points, channels), NaN where there is no sample."""
        frames: Iterable[Frame | None] = self.reader.frames(growing)
        decode: samples.Decoder = samples.scheduled
        if self.header.payload == "fourier":
            self._failures = []
            decode = partial(payloads.from_fourier, failures=self._failures)
        elif self.header.payload == "projection":
            around: dict[int, Frame] = {}
            frames = payloads.with_neighbours(frames, around)
            codec = self._own_codec()
            decode = partial(payloads.from_projections, codec=codec, around=around)
        return samples.pieces(self.reader, frames, decode)

    def _own_codec(self) -> Codec:
        try:
            own = from_attachment(self.reader.attachment, self.reader.path)
        except SubnyqError:
            if self._codec is None:
                raise
            return self._codec
        if self._codec is not None and not np.array_equal(own.matrix, self._codec.matrix):
            raise SubnyqError(f"{self.reader.path} was made with another codec; leave out --codec to use its own")
        return own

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
        return sorted(self.reader.contents.gaps + self._failures)

    @property
    def markers(self) -> list[Marker]:
        gaps = [Marker(start / self.rate, GAP, (stop - start) / self.rate) for start, stop in self.gaps]
        breaks = [Marker(position / self.rate, BREAK) for position in self.reader.contents.breaks]
        return sorted(self.reader.contents.markers + gaps + breaks)


def live_stretch(rate: float) -> int:
    """A quarter of a second, for outputs that someone is waiting on."""
    return min(max(round(rate / 4), 16), STRETCH)


def recovered(grid: Iterable[np.ndarray], **settings: Any) -> Iterator[Recovery]:
    """Unless a short `stretch` says that someone is waiting, pieces are gathered until every thread has work."""
    stream, waiting, points, fed = Stream(**settings), [], 0, False
    enough = 0 if "stretch" in settings else 2 * STRETCH * (settings.get("jobs") or cores())
    for piece in grid:
        waiting.append(piece)
        points, fed = points + len(piece), True
        if points >= min(enough, _MOST_GATHERED // piece.shape[1]):
            yield stream.push_grid(np.concatenate(waiting))
            waiting, points = [], 0
    if waiting:
        yield stream.push_grid(np.concatenate(waiting))
    if fed:
        yield stream.finish()


def read(path: Path, options: Options) -> Signal:
    return as_signal(Capture(path))


def as_signal(capture: Capture) -> Signal:
    limits.check(capture.reader.path, capture.reader.scan().length, len(capture.labels), capture.rate)
    pieces = [piece.data for piece in recovered(capture.grid())] if capture.reader.contents.timing.frames else []
    capture.warn_of_damage()
    return Signal(np.concatenate(pieces), capture.rate, capture.labels, capture.units, capture.markers)
