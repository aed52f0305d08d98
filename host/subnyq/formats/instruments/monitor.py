"""What a serial monitor shows: `name:value` pairs on each line, perhaps after `12:30:15.020 ->`."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from subnyq.formats.options import ReadOptions
from subnyq.formats.tables.document import Document
from subnyq.formats.tables.table import Column, Table
from subnyq.model.quantities import is_number, number
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn

_STAMP = re.compile(r"\s*(\d\d:\d\d:\d\d[.:]\d+) -?> ?")
_PAIR = re.compile(r"([^\W\d][\w.]*) ?[:=] *([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|nan)(?=[\s,;|]|$)")
_JUDGED_LINES = 11
_FEW_ROWS = 10  # among so few, a name may well be seen only once


class _Line(NamedTuple):
    """A line of the log."""

    stamp: str | None  # the host's time of day
    text: str  # what the board printed


class _Row(NamedTuple):
    """A row of the table."""

    stamp: str | None
    values: dict[str, float]  # by channel; empty if the line was garbled


def _pairs(text: str) -> dict[str, float]:
    """Returns a line's values by name. It has none unless it holds nothing else, and each name once."""
    pairs = _PAIR.findall(text)
    values = {name: float(value) for name, value in pairs}
    has_other_text = _PAIR.sub("", text).strip(" \t,;|")
    return {} if has_other_text or len(values) < len(pairs) else values


def _unnamed_values(text: str) -> dict[str, float]:
    """Returns the values of a line that holds only numbers, as ch0, ch1 and so on. Any other line has none."""
    cells = re.split(r"[\s,;]+", text.strip(" \t,;"))
    if not all(is_number(cell, ".") for cell in cells):
        return {}
    return {f"ch{channel}": number(cell, ".") for channel, cell in enumerate(cells)}


def recognises(opening: bytes) -> bool:
    lines = opening.decode(errors="ignore").split("\n")[-_JUDGED_LINES - 1 : -1]
    logged = [line for line in lines if _STAMP.match(line) or _pairs(line)]
    return len(lines) > 2 and 2 * len(logged) > len(lines)


def _split_stamp(text: str) -> _Line:
    stamp = _STAMP.match(text)
    return _Line(stamp[1], text[stamp.end() :]) if stamp else _Line(None, text)


def _whole_lines(lines: list[_Line]) -> dict[int, dict[str, float]]:
    """Returns the values of each line that is a whole row of samples, by its index."""
    values = [_pairs(line.text) for line in lines]
    if 2 * sum(map(bool, values)) < len(lines):
        values = [_unnamed_values(line.text) for line in lines]
    uses = Counter(name for named in values for name in named)
    least_uses = 1 if sum(map(bool, values)) < _FEW_ROWS else 2  # a name seen once is of a cut or garbled line
    whole = {}
    for index, named in enumerate(values):
        if named and all(uses[name] >= least_uses for name in named):
            whole[index] = named
    return whole


def _rows_lost(garbled: str, names: list[str]) -> int:
    """Returns how many rows an unreadable line stands for: none for a message, and two for lines that ran together."""
    uses = Counter(re.findall(r"([^\W\d]\w*) ?[:=]", garbled))
    most_uses = max(uses[name] for name in names)
    if most_uses:
        return most_uses
    is_message = re.search(r"[A-Za-z]{2}|^[ -/:-~]*$", garbled) or _unnamed_values(garbled)  # words, a rule or a number
    return 0 if is_message else 1


def _rows(path: Path, lines: list[_Line], whole: dict[int, dict[str, float]], names: list[str]) -> list[_Row]:
    """Returns the rows from the first whole line to the last, with an empty one for each that was garbled."""
    rows = []
    used_count = 0
    for index in range(min(whole), max(whole) + 1):
        line = lines[index]
        row_count = 1 if index in whole else _rows_lost(line.text, names)
        if row_count:
            used_count += 1
            rows.append(_Row(line.stamp, whole.get(index, {})))
            rows += [_Row(None, {})] * (row_count - 1)
    if used_count < len(lines):
        warn(f"{path} has {len(lines) - used_count} lines that are not samples, which were left out")
    if len(rows) > len(whole):
        warn(f"{path} has {len(rows) - len(whole)} garbled rows, which are now missing samples")
    return rows


def read(document: Document, options: ReadOptions) -> Table:
    """Reads a column for each name, after one of the host's times if the log has those."""
    path = document.path
    lines = [_split_stamp(text) for text in document.lines() if text.strip()]
    whole = _whole_lines(lines)
    if not whole:
        raise SubnyqError(f"{path} is a serial log with no line of numbers; print the samples as x:1,y:2")
    names = list(dict.fromkeys(name for named in whole.values() for name in named))
    limits.check(path, len(lines), len(names))
    rows = _rows(path, lines, whole, names)
    limits.check(path, len(rows), len(names))
    columns = []
    if any(row.stamp for row in rows):
        columns.append(Column("clock", "", pd.Series([row.stamp for row in rows]), is_clock=True))
    for name in names:
        columns.append(Column.of_numbers(name, np.array([row.values.get(name, np.nan) for row in rows])))
    return Table(columns, nan_lines=range(len(rows)))
