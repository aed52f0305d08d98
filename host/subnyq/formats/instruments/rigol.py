"""A Rigol oscilloscope's text export: the header has Start and Increment columns, with values in its second row."""

import re
from dataclasses import replace

from subnyq.formats.damage import damaged
from subnyq.formats.options import ReadOptions
from subnyq.formats.tables import stated_rates
from subnyq.formats.tables.cells import split
from subnyq.formats.tables.document import Document, Heading, Layout
from subnyq.formats.tables.table import Table

_HEAD = re.compile(
    rb'(?mi)^(?P<names>[^\n]*?)(?P<separator>[,;\t])[ "]*Start[ "]*(?P=separator)[ "]*Increment[ ",;\t]*\n'
    rb"(?P<second_row>[^\n]*)\n"
)


def recognises(opening: bytes) -> bool:
    return bool(_HEAD.search(opening))


def _heading(name: str, unit: str) -> Heading:
    if unit == "Sequence":
        return Heading("sample")
    return Heading(name, "V" if unit == "Volt" else unit)


def read(document: Document, options: ReadOptions) -> Table:
    """Reads the channels, after a column that counts the samples if the export has one."""
    head = _HEAD.search(document.opening)
    assert head is not None
    separator = head["separator"].decode()
    names = split(head["names"].decode(), separator)
    second_row = split(head["second_row"].decode(), separator)  # each column's unit, the start and the increment
    if not names or len(second_row) < len(names) + 2:
        raise damaged(document.path, "its header has no channel, or no value under Increment")
    headings = [_heading(name, unit) for name, unit in zip(names, second_row, strict=False)]
    first_line = document.line_at(head.end())
    layout = Layout(headings, separator, document.decimal_mark(first_line, separator) or ".")
    table = document.read_block(layout, first_line)
    return replace(table, rate=stated_rates.of_instrument(document.path, second_row[len(names) + 1]))
