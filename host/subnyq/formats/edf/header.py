"""What edfio cannot read of an EDF or BDF file as instruments really write it, and the times of its records."""

import re
from datetime import datetime, timedelta
from decimal import Decimal, InvalidOperation
from pathlib import Path

import numpy as np

from subnyq.formats.damage import damaged, damaged_if
from subnyq.model.markers import Marker
from subnyq.support import limits
from subnyq.support.errors import SubnyqError
from subnyq.support.text import decode

# The header has a general part of this size, and as much again for each signal.
PART_BYTES = 256
# Fields of the general part.
_RECORDING = slice(88, 168)
_START = slice(168, 184)
_HEADER_SIZE = slice(184, 192)
_RECORD_COUNT_AND_DURATION = slice(236, 252)
_SIGNAL_COUNT = slice(252, 256)
# The signals' part holds one field for all signals, then the next. These are each signal's bytes before a field.
_BEFORE_RANGES = 104
_BEFORE_PREFILTERING = 136
_BEFORE_SAMPLES_A_RECORD = 216

# A time-stamped annotations list of EDF+: an onset, perhaps a duration, and texts that each end with 0x14.
_ANNOTATION_LIST = re.compile(rb"([-+]\d*[.,]?\d*)(?:\x15(\d*[.,]?\d*))?\x14([^\x00]*)")
_DATE_AND_TIME = re.compile(rb"\D?".join(6 * [rb"([ \d]\d)"]))


def is_bdf(header: bytes | bytearray) -> bool:
    return header[0] == 0xFF


def decoded(raw: bytes, encoding: str | None) -> str:
    """Decodes a field or an annotation, in the user's encoding if there is one.

    The standard asks for ASCII or UTF-8, but many instruments write their own code page.
    """
    if encoding:
        return raw.decode(encoding, errors="replace")
    return decode(raw)


def _signal_fields(signals: int, start: int, stop: int) -> slice:
    """Returns where all the signals' fields lie that are from `start` to `stop` in one signal's bytes."""
    return slice(PART_BYTES + start * signals, PART_BYTES + stop * signals)


def read_mended(path: Path) -> bytes:
    """Reads the header, with spaces for NULs and points for decimal commas. Refuses sizes that cannot be true."""
    file_size = path.stat().st_size
    with path.open("rb") as file:
        header = bytearray(file.read(PART_BYTES).replace(b"\0", b" "))
        with damaged_if(path, ValueError):
            signals = int(bytes(header[_SIGNAL_COUNT]))
        limits.check(path, 1, signals)
        if signals < 1 or PART_BYTES * (signals + 1) > file_size:
            raise SubnyqError(f"{path} declares {signals} signals but ends inside its header; export it again")
        header += file.read(PART_BYTES * signals).replace(b"\0", b" ")
    for numbers in (_RECORD_COUNT_AND_DURATION, _signal_fields(signals, _BEFORE_RANGES, _BEFORE_PREFILTERING)):
        header[numbers] = header[numbers].replace(b",", b".")

    length_fields = header[_signal_fields(signals, _BEFORE_SAMPLES_A_RECORD, _BEFORE_SAMPLES_A_RECORD + 8)]
    with damaged_if(path, ValueError):
        lengths = [int(field.decode().strip()) for field in np.frombuffer(length_fields, "S8")]
    sample_bytes = 3 if is_bdf(header) else 2
    record_bytes = sample_bytes * sum(lengths)
    data_bytes = file_size - len(header)
    if min(lengths) < 1 or record_bytes > data_bytes:
        raise SubnyqError(f"{path} declares records of {sum(lengths)} samples but holds no whole one; export it again")
    limits.check(path, file_size // sample_bytes, 1)
    if data_bytes % record_bytes == 0:  # so the records start here, whatever the header says
        header[_HEADER_SIZE] = b"%-8d" % len(header)
    return bytes(header)


def start_of(header: bytes, offset_s: float) -> datetime | None:
    """Returns the time of the first sample, or None if it is unset or no date. `offset_s` is the first record's."""
    fields = _DATE_AND_TIME.fullmatch(header[_START])
    recording = header[_RECORDING]
    is_unset = header[_START].startswith(b"01.01.85") and not recording.startswith(b"Startdate 0")
    if not fields or is_unset:
        return None
    day, month, year, hour, minute, second = map(int, fields.groups())
    full_year = re.match(rb"Startdate \d\d-\w{3}-(\d{4})", recording)
    if full_year:
        year = int(full_year[1])
    else:
        year += 1900 if year >= 85 else 2000
    try:
        return datetime(year, month, day, hour, minute, second) + timedelta(seconds=offset_s)
    except (ValueError, OverflowError):
        return None


def parse_annotations(path: Path, records: np.ndarray, encoding: str | None) -> tuple[np.ndarray, list[Marker]]:
    """Parses the bytes of the annotation signals: (records, bytes).

    Returns each record's start in seconds by the header's clock, and the annotations, timed from the first sample.
    """
    record_starts: list[Decimal] = []
    markers = []
    for record in records:
        for number, (onset, duration, texts) in enumerate(_ANNOTATION_LIST.findall(record.tobytes())):
            try:
                time = Decimal(onset.replace(b",", b".").decode())
                duration_s = float(duration.replace(b",", b".") or 0)
            except (InvalidOperation, ValueError):
                raise damaged(path, "an annotation's time has no digits") from None
            if number == 0:  # a record's first list gives its start
                record_starts.append(time)
            time_s = float(time - record_starts[0])
            markers += [Marker(time_s, decoded(text, encoding), duration_s) for text in texts.split(b"\x14") if text]
    return np.array(record_starts, float), markers
