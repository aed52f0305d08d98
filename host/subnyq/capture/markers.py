"""Stores markers in records: a few as JSON, and many that share their texts as a table."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from subnyq.capture import columns, layout
from subnyq.capture.layout import MalformedRecordError, require
from subnyq.model.markers import FIRST_RESERVED, RESERVED, Marker, from_stored, stored_text
from subnyq.sampling.framing import LONGEST_PAYLOAD
from subnyq.support.errors import SubnyqError, warn

# These two keep a record's JSON within what a reader takes.
_MOST_TEXTS = 64
_LONGEST_TEXT = 4096
_MOST_TABLE_ROWS = 2048
_LENGTH_BYTES = 4  # before a table's texts
_FIRST_VERSION_WITH_FLAWS = 4  # and with gaps of one channel


def pack(markers: Sequence[Marker]) -> Iterator[tuple[int, bytes]]:
    """Gives the kind and payload of each record that the markers need. A long text is cut short, with a warning."""
    too_long = [marker.text for marker in markers if len(marker.text) > _LONGEST_TEXT]
    if too_long:
        warn(f"a capture holds {_LONGEST_TEXT} characters of a marker, so {too_long[0][:40]!r}... is cut short")
    stored = [Marker(marker.time, stored_text(marker)[:_LONGEST_TEXT], marker.duration) for marker in markers]
    return _records(stored)


def _records(markers: Sequence[Marker]) -> Iterator[tuple[int, bytes]]:
    """Yields one record for the markers if they fit in one, and otherwise the records of each half."""
    if not markers:
        return
    record = _single_record(markers)
    if record is not None:
        yield record
        return
    half = len(markers) // 2
    yield from _records(markers[:half])
    yield from _records(markers[half:])


def _single_record(markers: Sequence[Marker]) -> tuple[int, bytes] | None:
    """Gives the kind and payload of a record that holds all the markers, or None if no record can."""
    texts = list(dict.fromkeys(marker.text for marker in markers))
    if len(markers) <= _MOST_TEXTS:
        kind = layout.MARKERS
        payload = layout.pack_json([[float(time), text, float(duration)] for time, text, duration in markers])
    elif len(texts) <= _MOST_TEXTS and len(markers) <= _MOST_TABLE_ROWS:
        kind = layout.MARKER_TABLE
        payload = _pack_table(markers, texts)
    else:
        return None
    if len(payload) > LONGEST_PAYLOAD:
        return None
    return kind, payload


def _pack_table(markers: Sequence[Marker], texts: list[str]) -> bytes:
    """Stores the distinct texts once, and then columns of each marker's time, index of its text, and duration."""
    rows = [(marker.time, texts.index(marker.text), marker.duration) for marker in markers]
    times, text_indices, durations = np.array(rows, float).T
    packed_texts = layout.pack_json(texts)
    length = len(packed_texts).to_bytes(_LENGTH_BYTES, "little")
    return length + packed_texts + columns.pack([times, text_indices, durations])


def unpack(kind: int, record: bytes, version: int) -> list[Marker]:
    """Gives the markers in a record, of a capture with that version. Raises MalformedRecordError if any is unsound."""
    rows = _list_rows(record) if kind == layout.MARKERS else _table_rows(record)
    reserved = RESERVED if version >= _FIRST_VERSION_WITH_FLAWS else FIRST_RESERVED
    try:
        return [from_stored(time, text, duration, reserved) for time, text, duration in rows]
    except (SubnyqError, OverflowError, RecursionError) as error:  # a row is no marker
        raise MalformedRecordError from error


def _list_rows(record: bytes) -> list[Any]:
    """Gives each time, text and duration in a record of JSON."""
    rows = layout.unpack_json(record)
    require(isinstance(rows, list))
    require(all(isinstance(row, list) and len(row) == 3 for row in rows))
    return rows


def _table_rows(record: bytes) -> list[Any]:
    """Gives each time, text and duration in a table."""
    columns_start = _LENGTH_BYTES + int.from_bytes(record[:_LENGTH_BYTES], "little")
    texts = layout.unpack_json(record[_LENGTH_BYTES:columns_start])
    require(isinstance(texts, list))
    table = columns.unpack(record[columns_start:], columns=3, most_values=_MOST_TABLE_ROWS)
    if table is None:
        raise MalformedRecordError
    times, text_indices, durations = (column.tolist() for column in table)
    require(len(times) == len(text_indices) == len(durations))
    require(all(index.is_integer() and 0 <= index < len(texts) for index in text_indices))
    row_texts = [texts[int(index)] for index in text_indices]
    return list(zip(times, row_texts, durations, strict=True))
