"""Appends records to a capture."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO, Self

from subnyq.capture import header_json, layout, parity
from subnyq.capture.growing import GrowingFile
from subnyq.capture.layout import Frame, Header
from subnyq.capture.markers import pack as pack_markers
from subnyq.model.markers import Marker
from subnyq.sampling import framing

# Bytes between spare copies of the header. In a recording, which may never get its end, the first comes early.
_FIRST_SPARE_HEADER_AFTER = 8192
_SPARE_HEADER_EVERY = 1 << 20
SPARE_HEADER_SHARE = 1 / 16  # the most of a capture that the copy at its end may be
_PIECE_BYTES = 60_000  # of a header or an attachment, in one record


def _split(data: bytes) -> list[bytes]:
    """Cuts data into pieces that each fit in a record."""
    return [data[start : start + _PIECE_BYTES] for start in range(0, len(data), _PIECE_BYTES)]


def _header_records(header: Header) -> list[bytes]:
    """Gives the framed records of a header. Only a long header has more than one."""
    *parts, last = _split(header_json.pack(header))
    records = [framing.frame(layout.HEADER_PART, part) for part in parts]
    records.append(framing.frame(layout.HEADER, last))
    return records


class Writer:
    """Writes a capture into a recording's `GrowingFile`, or into a new file at a path, such as `Output.writing` gives.

    `attachment` is the codec's file, for a capture of projections. Call `close` to end the capture.
    """

    def __init__(
        self, target: Path | GrowingFile, header: Header, *, overwrite: bool = False, attachment: bytes = b""
    ) -> None:
        self.header = header
        records = _header_records(header)
        self._header_records = b"".join(records)
        self._file: BinaryIO | GrowingFile
        if isinstance(target, GrowingFile):
            self.path = target.output.path
            self._file = target
        else:
            self.path = target
            self._file = target.open("wb" if overwrite else "xb")
        self._size = 0
        self._frames = 0
        self._append(layout.preamble())
        is_recording = isinstance(target, GrowingFile)
        self._next_header_at = _FIRST_SPARE_HEADER_AFTER if is_recording else _SPARE_HEADER_EVERY
        *parts, last = records
        self._append(b"".join(parts) + last + parity.record_for(last))
        for piece in _split(attachment):
            self._write_record(layout.ATTACHMENT, piece)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Frees the file after an error, since Windows cannot remove one that is open."""
        self._file.close()

    def _append(self, data: bytes) -> None:
        self._file.write(data)
        self._size += len(data)

    def _repeat_header(self) -> None:
        self._next_header_at = self._size + _SPARE_HEADER_EVERY
        self._append(self._header_records)

    def _repeat_header_if_due(self) -> None:
        if self._size >= self._next_header_at:
            self._repeat_header()

    def _write_record(self, kind: int, payload: bytes, *, with_parity: bool = True) -> None:
        self._repeat_header_if_due()
        record = framing.frame(kind, payload)
        if with_parity:
            record += parity.record_for(record)
        self._append(record)

    def frame(self, frame: Frame) -> None:
        """Appends a frame of samples. The first one gives a recording's file its name."""
        self._frames += 1
        # A board's frames are short, so only the first have a parity record: any later one is a small share.
        with_parity = frame.merged is not None or self._frames <= layout.ENOUGH_RECORDS
        kind, payload = layout.pack_frame(frame)
        self._write_record(kind, payload, with_parity=with_parity)
        if isinstance(self._file, GrowingFile):
            self._file.publish()

    def markers(self, markers: Sequence[Marker]) -> None:
        """Appends markers, in as many records as they need."""
        if not markers:
            return
        for kind, payload in pack_markers(markers):
            self._write_record(kind, payload)

    def late_markers(self, markers: Sequence[Marker]) -> None:
        """Appends markers to a capture that has been closed."""
        if not markers:
            return
        with self.path.open("ab") as file:
            self._file = file
            self.markers(markers)

    def note(self, kind: str, **fields: Any) -> None:
        """Appends a note: an "overrun" of some `frames`, a "break" at a `position`, or a sensor's "rate" in `hz`."""
        note = {"kind": kind, **fields}
        self._write_record(layout.NOTE, json.dumps(note).encode())

    def close(self, length: int, markers: Sequence[Marker] = (), rate: float | None = None) -> None:
        """Appends the last markers and any measured rate, and ends the capture at `length` grid points.

        It does nothing after a failed write.
        """
        if self._file.closed:
            return
        if rate:
            self.note("rate", hz=round(rate, 6))
        self.markers(markers)
        if len(self._header_records) <= SPARE_HEADER_SHARE * self._size:
            self._repeat_header()
        self._append(framing.frame(layout.END, length.to_bytes(layout.END_BYTES, "little")))
        self._file.close()
