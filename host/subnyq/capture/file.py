"""An open capture: its kept samples on the grid, its gaps and its markers."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np

from subnyq import limits
from subnyq.capture import samples
from subnyq.capture.reader import Reader
from subnyq.capture.records import Frame, Header
from subnyq.errors import SubnyqError, warn
from subnyq.paths import check_readable
from subnyq.signal import BREAK, GAP, Marker, Signal


class Capture:
    """`markers` and `reader.contents` are complete once the grid has been read to its end."""

    def __init__(self, path: Path, *, linearise: bool = True) -> None:
        check_readable(path)
        self.reader = Reader(path)
        self.header = header = self.reader.header if linearise else self.reader.header.uncorrected()
        self.rate = header.rate
        self.labels, self.units = [c.label for c in header.channels], [c.unit for c in header.channels]
        self.kept = 0  # samples read so far
        self._findings = samples.Findings()

    def grid(self, growing: Callable[[], bool] | None = None) -> Iterator[np.ndarray]:
        """Pieces (points, channels), NaN where there is no sample. It waits for more while `growing()`."""
        return samples.pieces(self.reader, self.covered(growing))

    def covered(self, growing: Callable[[], bool] | None = None) -> Iterator[tuple[int, np.ndarray]]:
        """As `grid`, but without the gaps, and each piece with its position."""
        if self.header.payload == "projection":
            raise SubnyqError(
                f"{self.reader.path} holds a codec's projections, so it has no kept samples; "
                "decode it with subnyq recover (subnyq.read in Python)"
            )
        self._findings, self.kept = samples.Findings(), 0
        return samples.placed(self.header, self.reader.frames(growing), self._decode)

    def _decode(self, header: Header, frames: list[Frame]) -> np.ndarray:
        decode = samples.from_fourier if header.payload == "fourier" else samples.scheduled
        grid = decode(header, frames, self._findings)
        self.kept += int(np.count_nonzero(~np.isnan(grid)))
        return grid

    def checked_length(self) -> int:
        """The grid's length, if it is within what may be held in memory."""
        length = self.reader.scan().length
        limits.check_size(f"{self.reader.path} has", length, len(self.labels), limits.STREAM_A_CAPTURE)
        return length

    def signal(self, pieces: Iterable[np.ndarray]) -> Signal:
        """The capture in memory, from a lazy recovery of its grid."""
        self.checked_length()
        data = list(pieces) if self.reader.contents.timing.frames else []
        self.warn_of_damage()
        return Signal(np.concatenate(data), self.rate, self.labels, self.units, self.markers, start=self.start)

    @property
    def start(self) -> datetime | None:
        """By the host's clock, or that of the file which was sampled."""
        with suppress(ValueError):
            return datetime.fromisoformat(self.header.started)
        return None

    def warn_of_damage(self, *, filled: bool = True) -> None:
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
                f"{path} has {len(gaps)} gap(s), {sum(b - a for a, b in gaps) / self.rate:.3g} s in all, "
                + "filled by estimates and " * filled
                + "marked"
            )

    @property
    def gaps(self) -> list[tuple[int, int]]:
        return sorted(self.reader.contents.gaps + self._findings.failures)

    @property
    def budget_ran_out(self) -> list[tuple[float, float]]:
        """Each start and duration, in seconds, of a span in which the adaptive rule wanted more than it could spend."""
        return [(start / self.rate, (stop - start) / self.rate) for start, stop in self._findings.starved]

    @property
    def markers(self) -> list[Marker]:
        gaps = [Marker(start / self.rate, GAP, (stop - start) / self.rate) for start, stop in self.gaps]
        breaks = [Marker(position / self.rate, BREAK) for position in self.reader.contents.breaks]
        return sorted(self.reader.contents.markers + gaps + breaks)
