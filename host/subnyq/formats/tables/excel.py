"""A sheet of an Excel workbook. Its numbers and dates stay what they are, and its header is read as it is shown."""

import datetime
import re
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd

from subnyq.formats.damage import damaged, damaged_if
from subnyq.formats.tables import cells, decoding, rows
from subnyq.formats.tables.document import HEAD_LINES, Dialect, Document, IsHeading, Layout
from subnyq.formats.tables.table import Table
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

Row = tuple[Any, ...]  # each cell is None, a number, a text, a datetime, or a timedelta for a time of day

_LARGEST_PART = 1 << 31  # bytes, of one file in the archive
_MOST_INFLATION = 200  # of that file, over the size of the whole workbook
_MOST_ROWS = 1 << 24  # of LibreOffice's largest sheet, which is 16 times Excel's
_JUDGED_ROWS = 100  # which show whether a sheet has numbers
_SEPARATOR = "\t"  # between the cells of a line as it is shown; no cell keeps one of its own
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
# openpyxl has no error of its own for bad XML (SyntaxError), a missing part (LookupError) or a value of the wrong kind.
_OPENPYXL_ERRORS = (*_ZIP_ERRORS, SyntaxError, LookupError, TypeError, OverflowError)


def _value(cell: Any) -> Any:
    """Returns a cell's value, with a time of day as the time since midnight, and a text on one line."""
    if isinstance(cell, str):
        return decoding.without_typography(" ".join(cell.split())) or None
    if isinstance(cell, datetime.time):
        return datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    return cell


def _shown(cell: Any) -> str:
    """Returns a cell as text."""
    if cell is None:
        return ""
    if isinstance(cell, datetime.timedelta):
        time_of_day = cell % datetime.timedelta(days=1)
        return (datetime.datetime.min + time_of_day).time().isoformat("microseconds")
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(timespec="microseconds")
    return str(cell)


def _series(values: list[Any], line_numbers: pd.Index) -> pd.Series:
    """Makes a column of numbers, of dates or of times. In a column of several kinds, all but the numbers are text."""
    column = pd.Series(values, index=line_numbers)
    if column.isna().all():
        return column.astype(float)
    if column.dtype.kind != "O":
        return column
    mixed = [value if isinstance(value, int | float | None) else _shown(value) for value in values]
    return pd.Series(mixed, index=line_numbers)


def _is_over_range(cell: Any) -> bool:
    return isinstance(cell, str) and cell.replace("Infinity", "∞") in cells.OVER_RANGE


class Sheet(Document):
    """The rows of a sheet, all of one length."""

    def __init__(self, path: Path, sheet_rows: list[Row], decimal: str | None) -> None:
        self.path = path
        self._width = max(map(len, sheet_rows), default=0)
        limits.check(path, len(sheet_rows), self._width)
        self._rows = [row + (None,) * (self._width - len(row)) for row in sheet_rows]
        # Only where all the fractions are text may they have either mark.
        has_fractions = any(isinstance(cell, float) for row in sheet_rows for cell in row)
        self.decimal = "." if has_fractions else decimal

    @property
    def is_pasted_text(self) -> bool:
        """Whether it is a text file with a whole line in each cell, as a spreadsheet opens one of another locale."""
        if self._width != 1:
            return False
        filled = [cell for (cell,) in self._rows if cell is not None]
        return 2 * sum(isinstance(cell, str) for cell in filled) > len(filled)

    def _is_blank(self, line: int) -> bool:
        return all(cell is None for cell in self._rows[line])

    def _line(self, line: int) -> str:
        return "" if self._is_blank(line) else _SEPARATOR.join(map(_shown, self._rows[line]))

    def _text_of(self, line_count: int) -> bytes:
        lines = [self._line(line) + "\n" for line in range(line_count)]
        text = "".join(lines).encode(errors="replace")
        decoding.check_line_lengths(self.path, text)
        return text

    @cached_property
    def opening(self) -> bytes:
        return self._text_of(min(len(self._rows), HEAD_LINES))

    @cached_property
    def text(self) -> bytes:
        return self._text_of(len(self._rows))

    def dialect(self, lines: list[str], is_heading: IsHeading | None) -> Dialect:
        return Dialect(_SEPARATOR, self.decimal)

    def varied_rows(self, first_line: int, separator: str) -> Iterable[list[str]]:
        for line in range(first_line, len(self._rows)):
            if not self._is_comment(line):
                yield [_shown(cell) for cell in self._rows[line]]

    def _is_comment(self, line: int) -> bool:
        first_cell = self._rows[line][0] if self._width else None
        return isinstance(first_cell, str) and cells.is_comment(first_cell)

    def read_block(self, layout: Layout, first_line: int, stop_line: int | None = None) -> Table:
        lines = range(len(self._rows))[first_line:stop_line]
        while lines and self._is_blank(lines[0]):
            lines = lines[1:]
        if lines and not layout.is_worded:
            lines_from_end = (self._line(line)[: limits.LONGEST_LINE] for line in reversed(lines[1:]))
            first_row = self._line(lines[0])[: limits.LONGEST_LINE]
            dropped = rows.tail(self.path, first_row, lines_from_end, layout, may_be_cut=False)
            lines = lines[: len(lines) - len(dropped)]
        return self.read_lines(layout, [line for line in lines if not self._is_comment(line)])

    def read_lines(self, layout: Layout, lines: Sequence[int]) -> Table:
        if not lines:
            raise rows.no_rows(self.path)
        line_numbers = pd.Index(lines) + 1
        spare_cells = (None,) * (max(layout.width - self._width, 0) + 1)
        chosen = [self._rows[line] + spare_cells for line in lines]
        if layout.is_worded:
            frame = pd.DataFrame([list(map(_shown, row)) for row in chosen], index=line_numbers)
            return Table(rows.worded_columns(self.path, frame, layout), decimal=layout.decimal)
        series = {}
        masks = {}
        for position, column in enumerate(zip(*chosen, strict=True)):
            missing = set(rows.missing_words(layout, position))
            values = [None if cell in missing or _is_over_range(cell) else cell for cell in column]
            series[position] = _series(values, line_numbers)
            masks[position] = [_is_over_range(cell) for cell in column]
        frame = pd.DataFrame(series)
        over_range = pd.DataFrame(masks) if any(map(any, masks.values())) else None
        columns = rows.sample_columns(self.path, frame, layout, over_range)
        empty_lines = frame.index[frame.isna().all(axis=1)]
        blank_lines = [number for number in empty_lines if self._is_blank(number - 1)]
        nan_lines = [number for number in empty_lines if re.search("[A-Za-z]", self._line(number - 1))]
        return Table(columns, decimal=layout.decimal, blank_lines=blank_lines, nan_lines=nan_lines)


def _check_declared_size(path: Path) -> None:
    """Refuses a workbook whose archive would inflate out of all proportion."""
    with damaged_if(path, *_ZIP_ERRORS), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    largest = max((member.file_size for member in members), default=0)
    if largest > min(_LARGEST_PART, (1 << 20) + _MOST_INFLATION * path.stat().st_size):
        raise SubnyqError(f"{path} declares {largest} bytes, over the limit for a workbook of its size; save it as CSV")


def _cells_of(path: Path, worksheet: Any, row_count: int) -> list[Sequence[Any]]:
    """Returns a worksheet's first rows. openpyxl makes an empty one for each row that the file leaves out."""
    worksheet.reset_dimensions()  # a sheet may declare any size
    with damaged_if(path, *_OPENPYXL_ERRORS):
        return list(islice(worksheet.values, row_count))


def _has_numbers(path: Path, worksheet: Any) -> bool:
    first_rows = _cells_of(path, worksheet, _JUDGED_ROWS)
    rows_with_numbers = [row for row in first_rows if any(isinstance(cell, int | float) for cell in row)]
    return len(rows_with_numbers) > 2


def _choose(path: Path, worksheets: list[Any], name: str | None) -> Any:
    """Returns the worksheet of this name, or else the only one that has numbers, or else the first."""
    if not worksheets:
        raise damaged(path, "it has no sheet")
    if name:
        found = [worksheet for worksheet in worksheets if worksheet.title == name]
        cause = f"has no sheet {name!r}"
    else:
        found = [worksheet for worksheet in worksheets if _has_numbers(path, worksheet)] or worksheets[:1]
        cause = "has several sheets with numbers"
    if len(found) != 1:
        titles = ", ".join(worksheet.title for worksheet in worksheets)
        raise SubnyqError(f"{path} {cause}; choose with `variable`, from: {titles}")
    return found[0]


def open_sheet(path: Path, name: str | None, decimal: str | None) -> Sheet:
    """Reads one sheet of a workbook. `decimal` is the user's mark, for numbers that its cells hold as text."""
    _check_declared_size(path)
    with path.open("rb") as file:
        with damaged_if(path, *_OPENPYXL_ERRORS):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheet_rows = _cells_of(path, _choose(path, book.worksheets, name), _MOST_ROWS + 1)
    if len(sheet_rows) > _MOST_ROWS:
        raise damaged(path, f"a row's number is over {_MOST_ROWS}")
    return Sheet(path, [tuple(map(_value, row)) for row in sheet_rows], decimal)
