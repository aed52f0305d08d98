"""Splits the frames of a container into its recordings."""

import contextlib
import json
import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from subnyq.board import device
from subnyq.board.device import Data, End, Mark, Pairing
from subnyq.board.transcript import Progress, Transcript
from subnyq.capture.layout import BOARD_FRAMES, MalformedRecordError
from subnyq.logs import description
from subnyq.logs.description import PIECE_HEAD, Description
from subnyq.model.markers import PIN
from subnyq.sampling import framing

_BEGIN, _FAULTS = b"BF"
_BEGIN_FIELDS = struct.Struct("<IIQI")

Record = tuple[int, bytes]  # a frame's kind and payload


class Begin(NamedTuple):
    """The start of one recording or snapshot."""

    plan: int  # the identity of its description
    power_up: int
    uptime_us: int  # at its first grid point
    snapshot: int  # from 0, since the host went


class Fault(NamedTuple):
    """Something that stopped a board from logging."""

    power_up: int
    uptime_us: int
    text: str


def faults_in(rows: object) -> list[Fault]:
    """Gives the faults in a board's JSON. A row that makes no sense is left out."""
    faults = []
    for row in rows if isinstance(rows, list) else []:
        match row:
            case [int(power_up), int(uptime_us), str(text)]:
                faults.append(Fault(power_up, uptime_us, text))
    return faults


def _records_in(pieces: Iterable[bytes]) -> Iterator[Record]:
    parser = framing.Parser(device.LONGEST_PAYLOAD)
    for piece in pieces:
        yield from parser.feed(piece)
    yield from parser.feed(b"", final=True)


class LogStream:
    """Reads a container's stream once, in order. Take each of its `recordings`, and `transcribe` it before the next."""

    def __init__(self, pieces: Iterable[bytes]) -> None:
        self.descriptions: dict[int, Description] = {}  # by identity
        self.faults: list[Fault] = []
        self.orphans = 0  # frames of samples that belong to no recording, since its start is damaged
        self._records = _records_in(pieces)
        self._held: Record | None = None  # which ended the last recording, and is yet to be read
        self._pieces: dict[tuple[int, int], bytes] = {}  # of descriptions, by identity and index
        self._begin: Record | None = None  # of the recording in hand

    def _remaining(self) -> Iterator[Record]:
        while True:
            record = self._held or next(self._records, None)
            self._held = None
            if record is None:
                return
            yield record

    def _add_piece(self, payload: bytes) -> None:
        identity, index, count = PIECE_HEAD.unpack_from(payload)
        self._pieces[identity, index] = payload[PIECE_HEAD.size :]
        keys = [(identity, each) for each in range(count)]
        if identity not in self.descriptions and all(key in self._pieces for key in keys):
            with contextlib.suppress(MalformedRecordError):
                self.descriptions[identity] = description.unpack(b"".join(self._pieces[key] for key in keys))

    def recordings(self) -> Iterator[tuple[Begin, Description]]:
        """Yields the start of each recording whose description is known."""
        for record in self._remaining():
            kind, payload = record
            if kind == description.KIND and len(payload) >= PIECE_HEAD.size:
                self._add_piece(payload)
            elif kind == _FAULTS:
                with contextlib.suppress(ValueError):
                    self.faults += faults_in(json.loads(payload))
            elif kind == _BEGIN and len(payload) == _BEGIN_FIELDS.size:
                begin = Begin(*_BEGIN_FIELDS.unpack(payload))
                self._begin = record
                if begin.plan in self.descriptions:
                    yield begin, self.descriptions[begin.plan]
            elif kind in BOARD_FRAMES:
                self.orphans += 1

    def transcribe(self, transcript: Transcript) -> Progress:
        """Writes the recording that has just begun, to its end or to where it was cut off, and closes its capture."""
        for record in self._remaining():
            kind, payload = record
            if record == self._begin:  # its second copy
                continue
            message = None if kind in (_BEGIN, _FAULTS, description.KIND) else device.decode(kind, payload)
            if isinstance(message, Mark):
                transcript.add_marker(message, PIN)
            elif isinstance(message, Pairing):
                transcript.add_pairing(message)
            elif isinstance(message, End):
                transcript.add_end(message)
                break
            elif not (isinstance(message, Data) and transcript.add_data(message)):
                self._held = record  # it is of a later recording
                break
        transcript.close()
        return transcript.progress
