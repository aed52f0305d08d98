"""An EDF or BDF file's header and annotations, as instruments really write them."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np

from subnyq import limits
from subnyq.errors import SubnyqError
from subnyq.markers import Marker

_NOTE = re.compile(rb"([-+]\d*[.,]?\d*)(?:\x15(\d*[.,]?\d*))?\x14([^\x00]*)")
_SHIFT_JIS_MU = b"\x83\xca"


def _text(raw: bytes) -> str:
    """The standard asks for ASCII in a header and UTF-8 in a note. Many write their own code page."""
    japanese = _SHIFT_JIS_MU in raw or re.search(rb"[\x81-\x83][\x40-\xfc].*[\x81-\x9f]", raw)
    for encoding in ("utf-8", *["cp932"] * bool(japanese), "cp1252"):
        with suppress(UnicodeDecodeError):
            return raw.decode(encoding)
    return raw.decode("latin-1")


@dataclass(frozen=True)
class Header:
    mended: bytes  # with spaces for NUL and points for decimal commas
    is_standard: bool  # so that nothing needed mending
    width: int  # bytes in a sample
    labels: list[str]
    units: list[str]
    lengths: list[int]  # samples in a record
    transducers: list[str]

    @property
    def recording(self) -> str:
        """Its identification."""
        return self.mended[88:168].decode("latin-1")

    def holds_notes(self, at: int) -> bool:
        return self.labels[at] == ("BDF" if self.width == 3 else "EDF") + " Annotations"

    def start(self, offset: float) -> datetime | None:
        """None where the writer left it unset. `offset` is the first record's, in seconds."""
        fields = re.fullmatch(rb"\D?".join([rb"([ \d]\d)"] * 6), self.mended[168:184])
        if not fields or (self.mended[168:176] == b"01.01.85" and self.mended[88:99] != b"Startdate 0"):
            return None
        day, month, year, hour, minute, second = map(int, fields.groups())
        whole_year = re.match(rb"Startdate \d\d-\w{3}-(\d{4})", self.mended[88:168])
        year = int(whole_year[1]) if whole_year else year + (1900 if year >= 85 else 2000)
        with suppress(ValueError, OverflowError):
            return datetime(year, month, day, hour, minute, second) + timedelta(seconds=offset)
        return None


def read_header(path: Path) -> Header:
    """Refuses what cannot be true."""
    size = path.stat().st_size
    with path.open("rb") as file:
        raw = file.read(256)
        count = int(raw[252:256].replace(b"\0", b" "))
        limits.check(path, 1, count)
        if count < 1 or 256 * (count + 1) > size:
            raise SubnyqError(f"{path} declares {count} signals but ends inside its header; export it again")
        raw += file.read(256 * count)
    mended = bytearray(raw.replace(b"\0", b" "))
    for numbers in (slice(236, 252), slice(256 + 104 * count, 256 + 136 * count)):
        mended[numbers] = mended[numbers].replace(b",", b".")

    def fields(offset: int, room: int) -> list[str]:
        return [_text(bytes(mended[256 + offset * count + room * i :][:room])).strip() for i in range(count)]

    lengths, width = [int(text) for text in fields(216, 8)], 3 if raw[0] == 0xFF else 2
    if min(lengths) < 1 or width * sum(lengths) > size - len(raw):
        raise SubnyqError(f"{path} declares records of {sum(lengths)} samples but holds no whole one; export it again")
    limits.check(path, size // width, 1)
    units = [unit.replace("μ", "µ") for unit in fields(96, 8)]
    return Header(bytes(mended), mended == raw, width, fields(0, 16), units, lengths, fields(16, 80))


def _note_fields(path: Path, header: Header, records: int) -> Iterator[bytes]:
    """Each record's annotation signals, end to end."""
    edges = header.width * np.cumsum([0, *header.lengths])
    spans = [(int(edges[at]), int(edges[at + 1] - edges[at])) for at in range(len(edges) - 1) if header.holds_notes(at)]
    with path.open("rb") as file:
        for record in range(records if spans else 0):
            parts = []
            for offset, size in spans:
                file.seek(len(header.mended) + record * int(edges[-1]) + offset)
                parts.append(file.read(size))
            yield b"\0".join(parts)


def read_notes(path: Path, header: Header, records: int) -> tuple[np.ndarray, list[Marker]]:
    """When each record starts by the header's clock, and the annotations, timed from the first sample."""
    onsets: list[Decimal] = []
    markers = []
    for field in _note_fields(path, header, records):
        for at, (onset, duration, texts) in enumerate(_NOTE.findall(field)):
            time, lasts = Decimal(onset.replace(b",", b".").decode()), float(duration.replace(b",", b".") or 0)
            onsets += [time] * (at == 0)
            markers += [Marker(float(time - onsets[0]), _text(t), lasts) for t in texts.split(b"\x14") if t]
    return np.array(onsets, float), markers
