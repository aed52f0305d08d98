"""Rows in a temporary file, so that a long result needs no more memory as it grows."""

import os
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from subnyq.model.recording import points_a_piece


class Spool:
    """Rows of floats, kept in a nameless file until their count and range are known."""

    def __init__(self, channels: int, folder: Path | None = None) -> None:
        self.length = 0
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._channels = channels
        self._row_bytes = 8 * channels
        self._seek_lock = threading.Lock()

    def append(self, rows: np.ndarray) -> None:
        """Adds `rows` (rows, channels) at the end."""
        self._file.seek(0, os.SEEK_END)
        self._file.write(np.ascontiguousarray(rows, float).tobytes())
        self.length += len(rows)

    def rows(self, start: int, stop: int) -> np.ndarray:
        """Returns those rows, as (rows, channels). Any thread may call it, once all rows are in."""
        with self._seek_lock:
            self._file.seek(self._row_bytes * start)
            data = self._file.read(self._row_bytes * (stop - start))
        return np.frombuffer(data).reshape(-1, self._channels)

    def grid(self) -> Iterator[np.ndarray]:
        """Yields all the rows, a bounded piece at a time."""
        size = points_a_piece(self._channels)
        return (self.rows(start, start + size) for start in range(0, self.length, size))

    def close(self) -> None:
        self._file.close()
