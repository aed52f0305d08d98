"""Splits a table's lines into cells, and tells what kind of thing a cell holds."""

import csv
import re
from collections.abc import Iterable

from subnyq.formats.tables import dates
from subnyq.formats.tables.escaping import MISSING
from subnyq.model import quantities
from subnyq.support import limits

SPACES = " "  # the separator that stands for any run of white space
OVER_RANGE = ("∞", "-∞", "+∞")  # as oscilloscopes write a sample that is past their range
NO_SAMPLE = (*MISSING, *OVER_RANGE)
NUMERIC_START = re.compile(r"[-+]?[.,]?\d")
LETTER = re.compile(r"[^\W\d]")
_COMMENT_MARKS = ("#", "%", "//")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")

# The kinds of cell. A row's kinds are a string, with one of these for each cell.
NUMBER = "n"
CLOCK = "c"  # a date or a time of day
TEXT = "t"
EMPTY = " "


def split(line: str, separator: str) -> list[str]:
    """Returns a line's cells, without their quotation marks and outer spaces."""
    if len(line) > csv.field_size_limit():  # a setting of the whole process, which is only ever raised
        csv.field_size_limit(limits.LONGEST_LINE)
    if separator == SPACES:
        line = " ".join(line.split())
    row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in row]


def rows_of(lines: Iterable[str], separator: str) -> list[list[str]]:
    """Returns each line's cells. A comment has none."""
    return [[] if is_comment(line) else split(line, separator) for line in lines]


def trimmed(row: list[str]) -> list[str]:
    """Returns a row without the empty cells at its end."""
    length = len(row)
    while length and not row[length - 1]:
        length -= 1
    return row[:length]


def is_comment(line: str) -> bool:
    """Tests whether a line starts with the mark of a comment, and not with an error such as #DIV/0!."""
    return line.lstrip().startswith(_COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(line)


def is_number(cell: str, decimal: str | None) -> bool:
    """Tests whether a cell is a number with this decimal mark, or with either if the mark is not yet known."""
    return any(quantities.is_number(cell, mark) for mark in decimal or ".,")


def is_quantity(cell: str) -> bool:
    """Tests whether a cell is a number, which may have a unit of time or of rate."""
    return is_number(cell, None) or bool(quantities.unit_of(cell))


def _is_clock(cell: str) -> bool:
    """Tests whether a cell is a date or a time of day, and not several cells that the wrong separator left joined."""
    if not (dates.TIME_OF_DAY.fullmatch(cell) or dates.DATE.match(cell)):
        return False
    return cell.count(",") <= 1 and not re.search("[;\t|]", cell)


def _kind(cell: str, decimal: str | None) -> str:
    if cell in NO_SAMPLE:
        return EMPTY
    if is_number(cell, decimal):
        return NUMBER
    return CLOCK if _is_clock(cell) else TEXT


def kinds(row: list[str], decimal: str | None) -> str:
    """Returns a letter for each cell of a row: `NUMBER`, `CLOCK`, `TEXT` or `EMPTY`."""
    return "".join(_kind(cell, decimal) for cell in row)
