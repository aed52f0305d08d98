"""Keeps a sparse recording's samples in a temporary file, since decoding a capture costs ten times as much as that."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from subnyq.model.recording import Recording, Streamed

_DENSEST = 0.3  # of the points. A sample takes 12 bytes, so the file of a denser recording would be too large.


class _Cache:
    """Writes each piece of the first whole reading, and reads them back in later ones."""

    def __init__(self, source: Recording, file: BinaryIO) -> None:
        self._source = source
        self._file = file
        self._pieces: list[tuple[tuple[int, ...], int]] | None = None  # each one's shape and count of samples

    def grid(self) -> Iterator[np.ndarray]:
        return self._write() if self._pieces is None else self._read(self._pieces)

    def _write(self) -> Iterator[np.ndarray]:
        pieces = []
        self._file.seek(0)
        for piece in self._source.grid():
            indices = np.flatnonzero(~np.isnan(piece))
            self._file.write(indices.astype(np.int32).tobytes())
            self._file.write(piece.take(indices).astype(float).tobytes())
            pieces.append((piece.shape, len(indices)))
            yield piece
        self._pieces = pieces

    def _read(self, pieces: list[tuple[tuple[int, ...], int]]) -> Iterator[np.ndarray]:
        position = 0
        for shape, count in pieces:
            self._file.seek(position)
            indices = np.frombuffer(self._file.read(4 * count), np.int32)
            values = np.frombuffer(self._file.read(8 * count))
            position = self._file.tell()
            piece = np.full(shape, np.nan)
            piece.put(indices, values)
            yield piece


@contextmanager
def cached(recording: Recording, folder: Path | None) -> Iterator[Recording]:
    """Yields a view of a recording that is quick to read again, with its file in `folder`."""
    if np.mean([sampling.ratio for sampling in recording.about.samplings]) > _DENSEST:
        yield recording
        return
    with tempfile.TemporaryFile(dir=folder) as file:
        yield Streamed(lambda: recording.about, _Cache(recording, file).grid)
