"""AcqKnowledge's text export: each channel's name and unit on lines of their own, and a row of sample counts."""

import re
from dataclasses import replace

from subnyq.formats.damage import damaged
from subnyq.formats.options import ReadOptions
from subnyq.formats.tables import stated_rates
from subnyq.formats.tables.document import Document, Heading, Layout
from subnyq.formats.tables.table import Table
from subnyq.support import limits

_HEAD = re.compile(rb"(?m)^(?P<step>[\d.,]+ \S+/sample)\W*\n(?P<channels>\d+) channels?\W*\n")


def recognises(opening: bytes) -> bool:
    return bool(_HEAD.search(opening))


def _are_sample_counts(line: str, separator: str, channel_count: int, row_count: int) -> bool:
    """Tests whether a line gives each channel's length. Its numbers must be too large to be mistaken for samples."""
    counts = [cell.strip() for cell in line.split(separator) if cell.strip()]
    if len(counts) != channel_count or not all(map(str.isdecimal, counts)):
        return False
    return any(float(count) >= row_count // 2 for count in counts)


def read(document: Document, options: ReadOptions) -> Table:
    """Reads the channels, after a column of times if the export has one."""
    head = _HEAD.search(document.opening)
    assert head is not None
    channel_count = int(head["channels"])
    limits.check(document.path, 1, channel_count)
    line_count = 2 * channel_count + 2  # the names and units, the columns' titles, and the first row
    text = document.text
    header = text[head.end() :].split(b"\n", line_count)[:-1]
    if not channel_count or len(header) < line_count:
        raise damaged(document.path, f"it ends inside the header of its {channel_count} channels")
    *described, titles, first_row = (line.decode() for line in header)
    separator = next((mark for mark in "\t;," if mark in titles), "\t")
    texts = [line.strip(' \t,;"') for line in described]
    headings = [Heading(name, unit) for name, unit in zip(texts[::2], texts[1::2], strict=True)]
    if not titles.startswith("CH"):
        headings.insert(0, Heading("time", unit=titles.split(separator)[0]))
    first_line = document.line_at(head.end()) + line_count - 1
    row_count = text.count(b"\n", head.end()) - line_count
    if _are_sample_counts(first_row, separator, channel_count, row_count):
        first_line += 1
    layout = Layout(headings, separator, document.decimal_mark(first_line, separator) or ".")
    table = document.read_block(layout, first_line)
    return replace(table, rate=stated_rates.of_instrument(document.path, head["step"].decode()))
