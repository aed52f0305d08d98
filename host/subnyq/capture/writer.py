"""Appends to a capture. Every record reaches the operating system at once, and the disk within a second."""

import contextlib
import json
import os
import time
from collections.abc import Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from subnyq.capture import records
from subnyq.capture.markers import pack as pack_markers
from subnyq.capture.records import Frame, Header
from subnyq.errors import SubnyqError
from subnyq.markers import Marker
from subnyq.processes import in_thread
from subnyq.sampling import framing

_HEADER_EVERY = 1 << 20  # bytes between spare copies of the header
_PIECE = 60_000  # bytes of a header or an attachment, in one record


def _pieces(data: bytes) -> list[bytes]:
    return [data[start : start + _PIECE] for start in range(0, len(data), _PIECE)]


class Writer:
    def __init__(self, path: Path, header: Header, *, overwrite: bool = False, attachment: bytes = b"") -> None:
        self.path, self.header = path, header
        *parts, last = _pieces(records.pack_header(header))
        self._header_record = b"".join(framing.frame(records.HEADER_PART, part) for part in parts)
        self._header_record += framing.frame(records.HEADER, last)
        self._file = path.open("wb" if overwrite else "xb", buffering=0)
        self._size = self._next_header = 0
        self._synced, self._closing = time.monotonic(), False
        self._syncing: Future[None] | None = None
        self._append(records.MAGIC + records.VERSION.to_bytes(2, "little"))
        for piece in _pieces(attachment):
            self._record(records.ATTACHMENT, piece)
        self._repeat_header()

    def _sync(self) -> None:
        """A slow disk must not keep the recorder from its port, so only the last sync is waited for."""
        if self._syncing and (self._closing or self._syncing.done()):
            finished, self._syncing = self._syncing, None
            finished.result()
        if self._closing:
            os.fsync(self._file.fileno())
        elif not self._syncing and time.monotonic() - self._synced > 1:
            self._syncing, self._synced = in_thread(os.fsync, self._file.fileno()), time.monotonic()

    def _append(self, data: bytes) -> None:
        try:
            rest = memoryview(data)
            while rest:
                rest = rest[self._file.write(rest) :]
            self._sync()
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.truncate(self._size)
            self._file.close()
            raise SubnyqError(
                f"cannot write {self.path}: {error.strerror}; "
                "it is valid up to this point, so free some space and record the rest"
            ) from None
        self._size += len(data)

    def _repeat_header(self) -> None:
        if self._size >= self._next_header:
            # The first spare comes early, so that a short capture too survives damage to its start.
            self._next_header = self._size + (_HEADER_EVERY if self._next_header else 8192)
            self._append(self._header_record)

    def _record(self, kind: int, payload: bytes) -> None:
        self._repeat_header()
        self._append(framing.frame(kind, payload))

    def frame(self, frame: Frame) -> None:
        self._record(*records.pack_frame(frame))

    def markers(self, markers: Sequence[Marker]) -> None:
        for record in pack_markers(markers) if markers else ():
            self._record(*record)

    def late_markers(self, markers: Sequence[Marker]) -> None:
        """Adds to a capture that has been closed."""
        if markers:
            with self.path.open("ab", buffering=0) as self._file:
                self.markers(markers)

    def note(self, kind: str, **fields: Any) -> None:
        self._record(records.NOTE, json.dumps({"kind": kind, **fields}).encode())

    def close(self, length: int, markers: Sequence[Marker] = ()) -> None:
        """Ends the capture at `length` grid points. Does nothing after a failed write."""
        if not self._file.closed:
            self.markers(markers)
            self._next_header, self._closing = 1, True
            self._record(records.END, length.to_bytes(8, "little"))
            self._file.close()
