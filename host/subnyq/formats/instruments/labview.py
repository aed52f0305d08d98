"""LabVIEW measurement files: segments, each under settings that have a cell for every column."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from subnyq.formats.options import ReadOptions
from subnyq.formats.tables import headings, stated_rates
from subnyq.formats.tables.cells import trimmed
from subnyq.formats.tables.document import UNREAD, Document, Heading, Layout
from subnyq.formats.tables.table import Column, Table
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

_END_OF_HEADER = "***End_of_Header***"
_TIME = "X_Value"  # the name of each column of times, and so the first cell of the row of names
_COMMENT = "Comment"
_FIRST_CELL_OF_A_ROW = re.compile(r"[-+.,\d]|NaN|$")


@dataclass
class _Contents:
    """A file's settings, and where its rows are."""

    settings: dict[str, list[str]] = field(default_factory=dict)  # the first of each name, less that name's own cell
    segments: list[list[int]] = field(default_factory=list)  # the lines of each one's rows

    @property
    def names(self) -> list[str]:
        return [_TIME, *trimmed(self.settings[_TIME])]

    def first_value(self, setting: str) -> str:
        """Returns a setting of the whole file, or "" if there is none."""
        return next(iter(self.settings.get(setting, [])), "")

    def of_channels(self, setting: str) -> dict[int, str]:
        """Returns each channel's value of a setting, by the channel's column.

        Where each channel has its own column of times, the value may stand above either of the two.
        """
        names = self.names
        row = ["", *self.settings.get(setting, [])] + [""] * len(names)
        values = {}
        for column, name in enumerate(names):
            if name not in (_TIME, _COMMENT):
                above_times = row[column - 1] if names[column - 1] == _TIME else ""
                values[column] = row[column] or above_times
        return values


def recognises(opening: bytes) -> bool:
    return opening.startswith(b"LabVIEW Measurement")


def _contents(path: Path, texts: list[str], separator: str) -> _Contents:
    """Sorts the lines into settings and rows. The segments must all have the same channels and steps."""
    contents = _Contents()
    settings = contents.settings
    in_special_block = False
    in_rows = False
    for line, text in enumerate(texts):
        key, *values = text.rstrip(" ").split(separator)
        if key in ("***Start_Special***", "***End_Special***"):
            in_special_block = key == "***Start_Special***"
        if in_special_block or not text.strip(separator + " "):
            continue
        if _TIME in settings and _FIRST_CELL_OF_A_ROW.match(key):
            if not in_rows:
                contents.segments.append([])
            contents.segments[-1].append(line)
            in_rows = True
            continue
        in_rows = False
        if key in (_TIME, "Delta_X") and trimmed(settings.get(key, values)) != trimmed(values):
            raise SubnyqError(f"{path} has segments with different channels or rates; export one kind to a file")
        settings.setdefault(key, values)
    if _END_OF_HEADER not in settings or _TIME not in settings:
        raise SubnyqError(f"{path} has no X_Value row to name its columns; export it again with headers")
    return contents


def _headings(contents: _Contents, empty_channels: list[int]) -> list[Heading]:
    """Returns each column's heading. An empty channel is left unread, as is a column of times that is only its own."""
    units = contents.of_channels("Y_Unit_Label")
    found = []
    for column, written in enumerate(contents.names):
        name, unit = headings.name_and_unit(written.strip(), units.get(column, ""))
        found.append(Heading(name, unit, is_sparse=name == _COMMENT))
    each_has_times = contents.names.count(_TIME) > 1
    for column in empty_channels:
        found[column] = UNREAD
        if each_has_times:
            found[column - 1] = UNREAD
    return found


def _filled_rows(segments: list[list[list[str]]], column: int) -> np.ndarray:
    """Returns the indices, among all the rows, of those down to a column's last filled cell in each segment."""
    indices = []
    first = 0
    for rows in segments:
        cells = [row[column] if column < len(row) else "" for row in rows]
        indices.append(np.arange(first, first + len(trimmed(cells))))
        first += len(rows)
    return np.concatenate(indices)


def _padded(column: Column, length: int) -> Column:
    """Returns a column with missing values added up to `length`, and with its rows numbered from 0."""
    padding = (0, length - len(column.cells))
    return replace(
        column,
        cells=column.cells.reset_index(drop=True).reindex(range(length)),
        numbers=None if column.numbers is None else np.pad(column.numbers, padding, constant_values=np.nan),
        over_range=None if column.over_range is None else np.pad(column.over_range, padding),
    )


def _read_several_rates(document: Document, contents: _Contents, layout: Layout, rates: dict[int, float]) -> Table:
    """Reads the channels that have `rates`, by column, and the comments, which are at the rate of the fastest.

    A slower channel ends sooner in each segment, so each channel's segments are joined on their own.
    """
    if contents.names[-1] == _COMMENT:
        rates = rates | {layout.width - 1: max(rates.values())}
    timed = [replace(heading, rate=rates.get(at), is_read=at in rates) for at, heading in enumerate(layout.headings)]
    lines = [line for segment in contents.segments for line in segment]
    table = document.read_lines(replace(layout, headings=timed), lines)
    texts = document.lines()
    segments = []
    for segment in contents.segments:
        segments.append([texts[line].rstrip(" ").split(layout.separator) for line in segment])
    joined = []
    for position, column in zip(sorted(rates), table.columns, strict=False):
        is_comments = contents.names[position] == _COMMENT
        joined.append(column if is_comments else column.take(_filled_rows(segments, position)))
    length = max(len(column.cells) for column in joined)
    return Table([_padded(column, length) for column in joined], nan_lines=range(length))


def read(document: Document, options: ReadOptions) -> Table:
    """Reads all the segments, end to end."""
    path = document.path
    texts = document.lines()
    separator = "," if any(text.startswith("Separator,") for text in texts[:20]) else "\t"
    contents = _contents(path, texts, separator)
    lines = [line for segment in contents.segments for line in segment]
    limits.check(path, len(lines), len(contents.of_channels(_TIME)))
    empty_channels = [column for column, count in contents.of_channels("Samples").items() if count == "0"]
    steps = {}
    for column, step in contents.of_channels("Delta_X").items():
        if step and column not in empty_channels:  # an empty channel has any step
            steps[column] = step
    decimal = "," if contents.first_value("Decimal_Separator") == "," else "."
    layout = Layout(_headings(contents, empty_channels), separator, decimal)
    if not any(heading.is_read for heading in layout.headings):
        raise SubnyqError(f"{path} is empty of samples; give a file with samples in it")
    rates = {column: stated_rates.instrument_rate(path, step) for column, step in steps.items()}
    if len(set(rates.values())) > 1:
        return _read_several_rates(document, contents, layout, rates)
    table = document.read_lines(layout, lines)
    # Delta_X is written with few digits, so a column of times, if there is one, gives the rate better.
    if steps and contents.first_value("X_Columns") == "No":
        return replace(table, rate=stated_rates.of_instrument(path, steps[min(steps)]))
    return table
