"""A Tektronix oscilloscope's text export, whose settings stand beside the samples.

Each channel has six columns: a setting's name, value and unit, the time, the sample, and an empty one.
"""

import re

from subnyq.formats.options import ReadOptions
from subnyq.formats.tables.cells import split
from subnyq.formats.tables.document import UNREAD, Document, Heading, Layout
from subnyq.formats.tables.table import Table
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

_HEAD = re.compile(
    rb'(?mi)^[ "]*Record[ _]Length[ "]*(?P<separator>[,;\t])[^\n]*?(?P=separator)[^\n]*?(?P=separator)[ "]*[-+.\d]'
)
_COLUMNS_PER_CHANNEL = 6
_TIME = 3  # its place among those
_SAMPLE = 4
_ROWS_WITH_SETTINGS = 40


def recognises(opening: bytes) -> bool:
    return bool(_HEAD.search(opening))


def _headings(first_rows: list[list[str]], channel_count: int) -> list[Heading]:
    """Returns a heading for each cell of a row. Only the first channel's times and each one's samples are read."""
    headings = [UNREAD] * max(len(first_rows[0]), _SAMPLE + 1)
    headings[_TIME] = Heading("time", "s")
    for channel in range(channel_count):
        first = channel * _COLUMNS_PER_CHANNEL
        settings = {row[first]: row[first + 1] for row in first_rows if len(row) > first + 1}
        name = settings.get("Source", f"ch{channel}")
        headings[first + _SAMPLE] = Heading(name, settings.get("Vertical Units", ""))
    return headings


def read(document: Document, options: ReadOptions) -> Table:
    """Reads the times and each channel's samples."""
    head = _HEAD.search(document.opening)
    assert head is not None
    separator = head["separator"].decode()
    first_line = document.line_at(head.start())
    texts = document.lines()
    lines = [line for line in range(first_line, len(texts)) if texts[line].strip(" \t,;")]
    first_rows = [split(texts[line], separator) for line in lines[:_ROWS_WITH_SETTINGS]]
    sample_columns = range(_SAMPLE, max(len(first_rows[0]), _SAMPLE + 1), _COLUMNS_PER_CHANNEL)
    limits.check(document.path, len(lines), len(sample_columns))
    for line in lines[:-1]:  # the last may have been cut off
        if texts[line].count(separator) < sample_columns[-1]:
            raise SubnyqError(f"{document.path} has no sample on line {line + 1}; correct that line")
    decimal = document.decimal_mark(first_line, separator, columns=slice(_TIME, _SAMPLE + 1))
    layout = Layout(_headings(first_rows, len(sample_columns)), separator, decimal or ".")
    return document.read_lines(layout, lines)
