"""Lays a capture's frames on its grid."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from subnyq.capture import records
from subnyq.capture.reader import Reader
from subnyq.capture.records import Frame, Header

VALUES_A_PIECE = 1 << 18
Decoder = Callable[[Header, list[Frame]], np.ndarray]


def scheduled(header: Header, frames: list[Frame]) -> np.ndarray:
    """Adjoining frames whose times the schedule gives: (points, channels), NaN where not kept."""
    start = frames[0].position
    mask = header.schedule.mask(start, frames[-1].position + frames[-1].points)
    grid = np.full(mask.shape, np.nan)
    for frame in frames:
        rows = slice(frame.position - start, frame.position - start + frame.points)
        if header.payload == "codes":
            values = records.unpack_codes(frame.payload)
        else:
            values = np.frombuffer(frame.payload, "<f8", len(frame.payload) // 8)
        if len(values) == np.count_nonzero(mask[rows]):
            grid[rows][mask[rows]] = values
    grid[np.isinf(grid)] = np.nan
    return header.calibrate(grid) if header.payload == "codes" else grid


def batches(frames: Iterable[Frame | None], points: int) -> Iterator[list[Frame]]:
    """Runs of adjoining frames, of about `points` grid points. None ends a run early."""
    batch: list[Frame] = []
    for frame in frames:
        if batch and (
            frame is None
            or frame.position != batch[-1].position + batch[-1].points
            or frame.position - batch[0].position >= points
        ):
            yield batch
            batch = []
        if frame is not None:
            batch.append(frame)
    if batch:
        yield batch


def pieces(reader: Reader, frames: Iterable[Frame | None], decode: Decoder) -> Iterator[np.ndarray]:
    """The whole grid in order, a bounded piece at a time, with lost frames as NaN of the right length."""
    channels = len(reader.header.channels)
    size, position = max(VALUES_A_PIECE // channels, 1), 0

    def nothing_until(stop: int) -> Iterator[np.ndarray]:
        return (np.full((min(size, stop - at), channels), np.nan) for at in range(position, stop, size))

    # A codec reads a large matrix for each channel and batch, so it needs longer batches to be fast.
    for batch in batches(frames, max(size, 16384 * (reader.header.payload == "projection" and channels <= 128))):
        yield from nothing_until(batch[0].position)
        yield decode(reader.header, batch)
        position = batch[-1].position + batch[-1].points
    yield from nothing_until(reader.contents.length)
