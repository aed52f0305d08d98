"""Reads every intact record of a capture, in memory that does not grow with it."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

from subnyq.capture import header_json, layout, markers, parity
from subnyq.capture.layout import Frame, Header, MalformedRecordError, Merged, is_number, require
from subnyq.model.markers import Marker, stretched
from subnyq.sampling.fixed import WORD
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

_MOST_POINTS = 1 << 40
_READ_BYTES = 1 << 18
_POLL_S = 0.03  # between looks at a growing file
_NOT_MERGED = Merged()  # a frame as the board sent it


@dataclass
class Timing:
    """Sums over the frames, by the board's clock."""

    points: int = 0  # of the grid, in `elapsed_us`
    elapsed_us: int = 0
    worst_lateness_us: int = 0
    lateness_sum_us: float = 0.0  # of each frame's mean
    frames: int = 0

    @property
    def rate(self) -> float | None:
        """The grid's measured rate in Hz, or None if no time was measured."""
        return 1e6 * self.points / self.elapsed_us if self.elapsed_us else None

    @property
    def mean_lateness_us(self) -> float:
        return self.lateness_sum_us / max(self.frames, 1)

    def add_frame(self, frame: Frame) -> None:
        """Counts a frame's lateness and, if it is a finished record, the time between the frames that it stands for."""
        merged = frame.merged or _NOT_MERGED
        self.points += merged.points
        self.elapsed_us += merged.elapsed_us
        self.frames += merged.frames
        self.worst_lateness_us = max(self.worst_lateness_us, frame.worst_lateness_us)
        self.lateness_sum_us += merged.frames * frame.mean_lateness_us

    def add_interval(self, previous: Frame, frame: Frame) -> None:
        """Counts the time from the start of one frame to that of the next, less what `add_frame` counted of it."""
        counted = previous.merged or _NOT_MERGED
        self.points += previous.points - counted.points
        self.elapsed_us += (frame.clock_us - previous.clock_us - counted.elapsed_us) % WORD


@dataclass
class Contents:
    """Everything in a capture but its header and its samples. It fills in as `Reader.frames` runs."""

    length: int = 0  # of the grid
    gaps: list[tuple[int, int]] = field(default_factory=list)  # start and stop on the grid
    breaks: list[int] = field(default_factory=list)  # where the board was lost and started again
    markers: list[Marker] = field(default_factory=list)
    timing: Timing = field(default_factory=Timing)
    overruns: int = 0  # frames that the board dropped
    flagged: int = 0  # conversions that the ADC flagged as errors
    payload_bytes: int = 0
    damaged_bytes: int = 0  # that could not be read
    repaired_bytes: int = 0
    rate: float | None = None  # of a digital sensor over the whole recording, if the header does not have that yet
    ended: bool = False  # there is an end record

    def markers_at_its_rate(self, header: Header) -> list[Marker]:
        """Gives the markers, each on the same grid point as now, but by the measured `rate` if there is one."""
        return self.markers if self.rate is None else stretched(self.markers, header.rate / self.rate)

    @property
    def covered(self) -> int:
        """How many grid points the frames account for."""
        return self.length - sum(stop - start for start, stop in self.gaps)

    def extend_to(self, position: int) -> None:
        """Lengthens the grid to `position` with a gap, if it is shorter."""
        if position > self.length:
            self.gaps.append((self.length, position))
            self.length = position

    def add_frame(self, frame: Frame, previous: Frame | None) -> None:
        """Counts a frame. The clock is compared with that of the `previous` one unless a gap or a break parts them."""
        if previous is not None and frame.position == self.length and frame.position not in self.breaks:
            self.timing.add_interval(previous, frame)
        self.timing.add_frame(frame)
        self.extend_to(frame.position)
        self.length += frame.points
        self.payload_bytes += len(frame.payload)


class Reader:
    """A capture's header, version and attachment, which are read at once, and its frames, which are read on demand."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            self._preamble = file.read(len(layout.preamble()))
        if not self._preamble:
            raise SubnyqError(f"{path} is empty; record it again")
        self.header, self.version, self.attachment = self._read_opening()
        self.contents = Contents()

    def frames(self, growing: Callable[[], bool] | None = None, *, with_spoilt: bool = False) -> Iterator[Frame | None]:
        """Yields the frames in order, and fills in `contents` afresh.

        While `growing()` is true it waits for more at the end of the file, and yields None before each wait.
        A frame whose samples were all lost to flagged conversions is a gap, and is yielded only `with_spoilt`.
        """
        contents = Contents()
        self.contents = contents
        parser = parity.RepairingParser()
        previous = None
        for record in self._records(parser, growing):
            if record is None:
                yield None
                continue
            kind, payload = record
            try:
                frame = self._read_record(contents, kind, payload)
            except MalformedRecordError:
                contents.damaged_bytes += len(payload)
                continue
            if frame is None:
                continue
            contents.flagged += frame.flagged
            if not frame.is_spoilt(self.header.payload):
                contents.add_frame(frame, previous)
                previous = frame
                yield frame
            elif with_spoilt:
                yield frame
        contents.damaged_bytes += parser.damaged_bytes
        contents.repaired_bytes = parser.repaired_bytes + self._wrong_preamble_bytes()

    def scan(self) -> Contents:
        """Reads the whole file without decoding its samples, and returns its contents."""
        for _ in self.frames():
            pass
        return self.contents

    def _records(
        self, parser: parity.RepairingParser, growing: Callable[[], bool] | None = None
    ) -> Iterator[tuple[int, bytes] | None]:
        """Yields each record's kind and payload, and None each time that it has caught up with a growing file."""
        with self.path.open("rb") as file:
            file.seek(len(self._preamble))
            while True:
                # Asked before reading, so that nothing written before the recorder stopped is missed.
                more_may_come = growing is not None and growing()
                data = file.read(_READ_BYTES)
                at_end = not data and not more_may_come
                yield from parser.feed(data, final=at_end)
                if at_end:
                    return
                if more_may_come and len(data) < _READ_BYTES:
                    yield None
                    time.sleep(_POLL_S)

    def _read_opening(self) -> tuple[Header, int, bytes]:
        """Gives the first sound copy of the header, the format's version that it states, and the attachment."""
        header = None
        version = layout.VERSION
        header_parts = b""
        attachment = b""
        for kind, payload in filter(None, self._records(parity.RepairingParser())):
            if kind == layout.HEADER_PART:
                header_parts += payload
            elif kind == layout.HEADER:
                if header is None:
                    with suppress(MalformedRecordError):  # a spare copy may follow
                        header, version = header_json.unpack(header_parts + payload)
                header_parts = b""
            elif kind == layout.ATTACHMENT:
                attachment += payload
            elif header is not None:
                break
        if header is None:
            self._refuse_without_header()
        return header, version, attachment

    def _refuse_without_header(self) -> NoReturn:
        """Raises the error that best explains why no header was found."""
        if not self._preamble.startswith(layout.MAGIC):
            raise SubnyqError(
                f"{self.path} is not a subnyq capture; give a file made by subnyq record or subnyq sample"
            )
        layout.check_version(int.from_bytes(self._preamble[len(layout.MAGIC) :], "little"))
        raise SubnyqError(f"{self.path} is cut short or damaged before its header ends; record it again")

    def _wrong_preamble_bytes(self) -> int:
        """Counts the preamble's bytes that the header contradicts. Nothing is lost with them."""
        expected = layout.preamble(self.version)
        return sum(found != right for found, right in zip(self._preamble, expected, strict=False))

    def _read_record(self, contents: Contents, kind: int, payload: bytes) -> Frame | None:
        """Returns the frame in a record of samples. Any other record is added to `contents`, or skipped if unknown."""
        if kind in layout.FRAMES:
            frame = layout.unpack_frame(kind, payload)
            require(contents.length <= frame.position < _MOST_POINTS and 0 < frame.points <= layout.MOST_RECORD_POINTS)
            return frame
        if kind in (layout.MARKERS, layout.MARKER_TABLE):
            contents.markers += markers.unpack(kind, payload, self.version)
        elif kind == layout.NOTE:
            _read_note(contents, payload)
        elif kind == layout.END:
            _read_end(contents, payload)
        return None


def _read_note(contents: Contents, payload: bytes) -> None:
    """Adds a note's break, overrun or rate to `contents`."""
    note = layout.parse_json(payload)
    require(isinstance(note, dict) and "kind" in note)
    if note["kind"] == "break":
        position = note.get("position")
        require(is_number(position) and 0 <= position < _MOST_POINTS)
        contents.breaks.append(int(position))
    elif note["kind"] == "overrun":
        frames = note.get("frames")
        require(is_number(frames))
        contents.overruns += int(frames)
    elif note["kind"] == "rate":
        hz = note.get("hz")
        require(is_number(hz) and limits.LOWEST_RATE <= hz <= limits.HIGHEST_RATE)
        contents.rate = hz


def _read_end(contents: Contents, payload: bytes) -> None:
    """Ends `contents` at the length that an end record states. One that makes no sense leaves it cut short."""
    length = int.from_bytes(payload, "little")
    if len(payload) == layout.END_BYTES and length < _MOST_POINTS:
        contents.extend_to(length)
        contents.ended = True
