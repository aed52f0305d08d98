"""Reads a sheet of an Excel workbook as the text table that it shows."""

import csv
import datetime
import io
import zipfile
import zlib
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from subnyq.formats.tables import decoding
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

_LARGEST_PART = 1 << 31


def _cell(value: Any) -> Any:
    if isinstance(value, datetime.timedelta):
        return (datetime.datetime.min + value).time().isoformat("microseconds")
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="microseconds")
    return " ".join(value.split()) if isinstance(value, str) else value


def _has_numbers(sheet: Any) -> bool:
    return sum(any(isinstance(cell, int | float) for cell in row) for row in islice(sheet.values, 100)) > 2


def _choose(path: Path, sheets: list[Any], name: str | None) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # a sheet may declare any size
    found = (
        [sheet for sheet in sheets if sheet.title == name] if name else list(filter(_has_numbers, sheets)) or sheets[:1]
    )
    if len(found) != 1:
        cause = f"has no sheet {name!r}" if name else "has several sheets with numbers"
        raise SubnyqError(f"{path} {cause}; choose with `variable`, from: {', '.join(sheet.title for sheet in sheets)}")
    return found[0]


def _rows(path: Path, sheet: str | None) -> list[tuple[Any, ...]]:
    with zipfile.ZipFile(path) as archive:
        largest = max(member.file_size for member in archive.infolist())
    if largest > min(_LARGEST_PART, (1 << 20) + 200 * path.stat().st_size):
        raise SubnyqError(f"{path} declares {largest} bytes, over the limit for a workbook of its size; save it as CSV")
    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        return [tuple(map(_cell, row)) for row in _choose(path, book.worksheets, sheet).values]


def as_table(path: Path, sheet: str | None) -> tuple[bytes, str | None]:
    """A sheet as text, and its decimal mark unless all its fractions are text, in which either may be used."""
    try:
        rows = _rows(path, sheet)
    except (zipfile.BadZipFile, zlib.error, KeyError, SyntaxError) as error:  # the last is XML's
        raise SubnyqError(f"{path} is damaged or is not really a workbook ({error}); save it again") from error
    table = io.StringIO()
    width = max(map(len, rows), default=0)
    limits.check(path, len(rows), width)
    csv.writer(table, delimiter=";", lineterminator="\n").writerows(
        row + (None,) * (width - len(row)) if any(cell is not None for cell in row) else () for row in rows
    )
    has_fractions = any(isinstance(cell, float) for row in rows for cell in row)
    return decoding.without_typography(table.getvalue()).encode(), "." if has_fractions else None
