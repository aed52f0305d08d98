"""Oscilloscope files whose settings stand beside the samples: for each channel a key, value, unit, time and sample."""

import csv
import re
from pathlib import Path

from subnyq.errors import SubnyqError

_WIDTH = 6
_FIRST_ROW = re.compile(rb'(?mi)^[ "]*Record[ _]Length[ "]*([,;\t])[^\n]*?\1[^\n]*?\1[ "]*[-+.\d]')


def recognises(head: bytes) -> bool:
    return bool(_FIRST_ROW.search(head))


def as_table(path: Path, data: bytes) -> tuple[bytes, str | None]:
    found = _FIRST_ROW.search(data)
    assert found
    text = [line for line in data[found.start() :].decode().split("\n") if line.strip(" \t,;")]
    rows = list(csv.reader(text, delimiter=found[1].decode(), skipinitialspace=True))
    starts = range(0, len(rows[0]) - 4, _WIDTH)
    headings = ["time (s)"]
    for at in starts:
        settings = {row[at]: row[at + 1] for row in rows[:40] if len(row) > at + 1}
        headings.append(f"{settings.get('Source', f'ch{at // _WIDTH}')} ({settings.get('Vertical Units', '')})")
    if short := next((number for number, row in enumerate(rows[:-1], 1) if len(row) < starts[-1] + 5), 0):
        raise SubnyqError(f"{path} has no sample on line {short}; correct that line")
    lines = ("\t".join(cell.strip() for cell in [*row[3:4], *row[4::_WIDTH]]) for row in rows)
    return "\n".join(["\t".join(headings), *lines, ""]).encode(), None
