"""Turns a capture's frames into pieces of its grid, whose size does not grow with the capture."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from subnyq.capture.layout import Frame, Header
from subnyq.capture.reader import Reader
from subnyq.model.recording import points_a_piece
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

# Decodes adjoining frames into (points, channels).
Decoder = Callable[[Header, list[Frame]], np.ndarray]
# A codec reads a large matrix for each channel and batch, so it needs longer batches to be fast.
_CODEC_BATCH_POINTS = 16384
_MOST_CHANNELS_FOR_CODEC_BATCH = 128


def batches(frames: Iterable[Frame | None], points: int) -> Iterator[list[Frame]]:
    """Groups adjoining frames into batches of about `points` grid points. None among them ends a batch early."""
    batch: list[Frame] = []
    for frame in frames:
        if batch and not _fits_batch(batch, frame, points):
            yield batch
            batch = []
        if frame is not None:
            batch.append(frame)
    if batch:
        yield batch


def _fits_batch(batch: list[Frame], frame: Frame | None, points: int) -> bool:
    """Tells whether a frame adjoins the batch, and the batch still has fewer than `points`."""
    if frame is None or frame.position != batch[-1].stop:
        return False
    return frame.position - batch[0].position < points


def decode_in_batches(
    header: Header, frames: Iterable[Frame | None], decode: Decoder
) -> Iterator[tuple[int, np.ndarray]]:
    """Yields the parts of the grid that frames cover: each piece's position, and its (points, channels)."""
    channels = len(header.channels)
    points = points_a_piece(channels)
    if header.payload == "projection" and channels <= _MOST_CHANNELS_FOR_CODEC_BATCH:
        points = max(points, _CODEC_BATCH_POINTS)
    for batch in batches(frames, points):
        yield batch[0].position, decode(header, batch)


def with_gaps_as_nan(reader: Reader, covered: Iterable[tuple[int, np.ndarray]]) -> Iterator[np.ndarray]:
    """Yields the whole grid in order: the pieces that `decode_in_batches` gave, and NaN where frames were lost."""
    position = 0
    for start, piece in covered:
        yield from _gap(reader, position, start)
        yield piece
        position = start + len(piece)
    yield from _gap(reader, position, reader.contents.length)


def _gap(reader: Reader, start: int, stop: int) -> Iterator[np.ndarray]:
    """Yields pieces of NaN for the grid points from `start` to `stop`, if there are any."""
    if stop - start > limits.LONGEST_GAP:
        raise SubnyqError(
            f"{reader.path} declares a gap of {stop - start} points, over the limit of {limits.LONGEST_GAP} "
            "that can be filled; get its samples with subnyq export"
        )
    channels = len(reader.header.channels)
    points = points_a_piece(channels)
    for position in range(start, stop, points):
        yield np.full((min(points, stop - position), channels), np.nan)
