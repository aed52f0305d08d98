"""Empatica's text export: each column begins with its start in seconds since 1970, and then its rate."""

import re
from dataclasses import replace
from datetime import UTC, datetime

from subnyq.formats.options import ReadOptions
from subnyq.formats.tables import stated_rates
from subnyq.formats.tables.document import Document, Heading, Layout
from subnyq.formats.tables.table import Table
from subnyq.model.quantities import HERTZ

_HEAD = re.compile(
    rb"\A(?P<start>\d{10}(?:\.\d+)?)(?P<more_starts>(?:, ?(?P=start))*)\n(?P<rate>\d{1,4}(?:\.0+)?)(?:, ?(?P=rate))*\n"
)


def recognises(opening: bytes) -> bool:
    return bool(_HEAD.match(opening))


def read(document: Document, options: ReadOptions) -> Table:
    """Reads the columns, which have no names."""
    head = _HEAD.match(document.opening)
    assert head is not None
    width = 1 + head["more_starts"].count(b",")
    table = document.read_block(Layout([Heading()] * width, separator=",", decimal="."), first_line=2)
    rate = stated_rates.of_instrument(document.path, head["rate"].decode(), HERTZ)
    return replace(table, rate=rate, start=datetime.fromtimestamp(float(head["start"]), UTC))
