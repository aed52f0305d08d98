"""The samples that a board converted, with their times and no recovery."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from subnyq import limits
from subnyq.capture.file import Capture
from subnyq.sampling.adaptive import Rule
from subnyq.signal import GAP, Marker

_PIECE = 1 << 16
_REMEDY = "stream its samples into a table with subnyq export"


@dataclass(frozen=True, eq=False)
class Kept:
    """For channel c, `indices[c]` are points of a grid of `length`, and `values[c]` are in `units[c]`."""

    indices: list[np.ndarray]
    values: list[np.ndarray]
    length: int
    rate: float  # of the grid, in Hz
    labels: tuple[str, ...]
    units: tuple[str, ...]
    markers: tuple[Marker, ...] = ()  # with one named "gap" over each stretch that was lost
    scheme: str = "jittered"
    noise: np.ndarray | None = None  # of each channel's samples, for `recover`, where the ADC is known

    @cached_property
    def times(self) -> list[np.ndarray]:
        """Seconds from the grid's first point."""
        return [indices / self.rate for indices in self.indices]

    @property
    def ratio(self) -> float:
        """The share of the grid that was converted, outside the gaps."""
        lost = sum(marker.duration for marker in self.markers if marker.text == GAP) * self.rate
        return min(float(np.mean([len(indices) for indices in self.indices])) / max(self.length - lost, 1), 1.0)

    def grid(self) -> Iterator[np.ndarray]:
        """Pieces (points, channels), NaN where there is no sample."""
        for start in range(0, self.length, _PIECE):
            piece = np.full((min(_PIECE, self.length - start), len(self.indices)), np.nan)
            for c, (indices, values) in enumerate(zip(self.indices, self.values, strict=True)):
                inside = slice(*np.searchsorted(indices, [start, start + _PIECE]))
                piece[indices[inside] - start, c] = values[inside]
            yield piece


def samples_in(capture: Capture) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Grid points, channels and values in the order of their conversion, a bounded piece at a time."""
    for start, grid in capture.covered():
        rows, channels = np.nonzero(~np.isnan(grid))
        yield start + rows, channels, grid[rows, channels]
    capture.warn_of_damage(filled=False)


def read_kept(path: str | os.PathLike[str], *, linearise: bool = True) -> Kept:
    """Reads what a capture holds, as it was converted. A codec's capture has no kept samples, and is refused.

    An RP2040's codes are corrected unless `linearise` is false.
    """
    capture, count = Capture(Path(path), linearise=linearise), 0
    indices: list[list[np.ndarray]] = [[] for _ in capture.labels]
    values: list[list[np.ndarray]] = [[] for _ in capture.labels]
    plan = capture.header.schedule
    if not isinstance(plan, Rule):  # whose count is known only by reading
        limits.check_size(f"{path} has", capture.reader.scan().covered * plan.ratio, plan.channels, _REMEDY)
    for points, channels, numbers in samples_in(capture):
        limits.check_size(f"{path} has", count := count + len(points), 1, _REMEDY)
        for c in range(plan.channels):
            indices[c].append(points[channels == c])
            values[c].append(numbers[channels == c])
    return Kept(
        list(map(np.concatenate, indices)),
        list(map(np.concatenate, values)),
        capture.reader.contents.length,
        capture.rate,
        tuple(capture.labels),
        tuple(capture.units),
        tuple(capture.markers),
        plan.scheme,
        capture.header.noise,
    )
