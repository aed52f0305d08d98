"""Reads a table of events: on each row a time and, if wanted, a name, an end or a duration, and the file it is of."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from subnyq.formats.tables import provenance, reading
from subnyq.formats.tables.cells import NUMERIC_START
from subnyq.formats.tables.escaping import MISSING, unprotect
from subnyq.formats.tables.table import Column, NoNumbers
from subnyq.model import quantities
from subnyq.model.markers import UNNAMED, Marker, checked
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.paths import check_readable

_HEADINGS = {  # each matches a name in small letters and without its unit; the first role that fits counts
    "duration": r".*\bduration\b.*|(event )?(dur|length)",
    "end": r".*\b(end|stop|finish)\b.*|(event )?offset( time)?|to|until|t(max|end|stop)",
    "start": r".*\b(start|onset|begin|beginning)\b.*|from|t(min|start)",
    "time": r"(event |cue |marker )?time.*|t",
    "name": r"(trial |event )?(type|label|name)|text|event|state|task|condition|marker|description|annotation",
    "file": r"file",
}
_COUNT = re.compile(r"samples?|frames?|points|index|latency")  # EEGLAB's latency is in samples
_SUMMARY = re.compile(r"((grand |sub)?totals?|mean|average):?", re.I)


class _EventColumns(NamedTuple):
    """The columns of a table of events, by what they give."""

    start: Column
    end: Column | None
    duration: Column | None
    name: Column | None
    file: Column | None


def _words(name: str) -> list[str]:
    """Returns a name's words in small letters, whatever joined them, as in "onset_ms", "OnsetMs" or "starttime"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?i:(?<=time)|(?=time))", " ", name)
    return re.findall(r"[^\W_]+", spaced.lower())


def _role(name: str) -> str | None:
    """Returns the key of `_HEADINGS` that a column's name fits, if any. A bare unit of time names the time."""
    words = _words(re.sub(r"\s*[(\[].*", "", name))
    stem = " ".join(word for word in words if word != "in" and not quantities.time_unit(word))
    if words and not stem:
        return "time"
    if re.fullmatch(_HEADINGS["name"], stem) and quantities.time_unit(words[-1]):
        return None  # such as "marker_s", which holds the marker's time and not its name
    for role, pattern in _HEADINGS.items():
        if re.fullmatch(pattern, stem):
            return role
    return None


def _names_the_start(name: str) -> bool:
    return _role(name) in ("start", "time")


def _summary_word(columns: list[Column], row: int) -> str | None:
    """Returns a word such as "Total" in a row. One that other rows have too is the name of an event, and is not it."""
    for column in columns:
        cell: str = column.cells.iloc[row]
        if _SUMMARY.fullmatch(cell) and (column.cells == cell).sum() == 1:
            return cell
    return None


def _without_summary(path: Path, columns: list[Column]) -> list[Column]:
    """Leaves out the last rows if they sum up the others, as in a spreadsheet."""
    count = len(columns[0].cells)
    while count > 1:
        word = _summary_word(columns, count - 1)
        if word is None:
            break
        warn(f"{path} ends with a row {word!r}, which was taken for a summary and left out; rename it if it is not")
        count -= 1
    return [column.take(np.arange(count)) for column in columns]


def _unit(path: Path, column: Column | None) -> quantities.Unit | None:
    """Returns the unit of time that a column's heading gives, if it gives any. Another kind of unit is refused."""
    if column is None:
        return None
    words = [column.unit] if column.unit else _words(column.name)
    for word in words:
        unit = quantities.unit(word) if quantities.time_unit(word) else None
        if unit:
            return unit
    if column.unit or any(map(_COUNT.fullmatch, words)):
        heading = f"{column.name} {column.unit}".strip()
        raise SubnyqError(f"{path} has times under {heading!r}, in no unit of time; write them in seconds, as time (s)")
    return None


def _seconds(path: Path, column: Column, line: int, unit: quantities.Unit | None, decimal: str) -> float:
    """Reads the time on one line of a column."""
    try:
        seconds = quantities.seconds(column.cells[line], unit, decimal=decimal)
    except quantities.Unclear as cause:
        raise SubnyqError(f"{path} has a time on line {line} that cannot be read: {cause}; correct it") from None
    if seconds < 0:
        raise SubnyqError(f"{path} has a negative time on line {line}; count from the recording's first sample")
    return seconds


def _is_numeric(column: Column) -> bool:
    """Tests whether most of a column's filled cells start as numbers do."""
    filled = [cell for cell in column.cells if cell not in MISSING]
    numeric = [cell for cell in filled if NUMERIC_START.match(cell)]
    return 2 * len(numeric) > len(filled)


def _holds_ends(starts: Column, column: Column, decimal: str, beside_words: bool) -> bool:
    """Tests whether a column with no known name holds the events' ends, as in Audacity's labels.

    Whole numbers with no words beside them are codes instead.
    """
    if not all(quantities.is_number(cell, decimal) for cell in [*starts.cells, *column.cells]):
        return False
    start_times = [quantities.number(cell, decimal) for cell in starts.cells]
    end_times = [quantities.number(cell, decimal) for cell in column.cells]
    if any(end < start for start, end in zip(start_times, end_times, strict=True)):
        return False
    return beside_words or any(end % 1 for end in end_times)


def _joined(columns: list[Column]) -> Column:
    """Joins the cells of each row, with spaces between them."""
    texts = columns[0].cells
    for column in columns[1:]:
        texts = texts + " " + column.cells
    return Column("", "", texts.str.strip())


def _assign(columns: list[Column], decimal: str) -> _EventColumns:
    """Finds each column by its heading, or else among the others by its content."""
    headed: dict[str, Column] = {}
    numeric = []
    worded = []
    for column in columns:
        role = _role(column.name)
        if role:
            headed.setdefault(role, column)
        elif _is_numeric(column):
            numeric.append(column)
        elif any(column.cells):
            worded.append(column)
    start = headed.get("start") or headed.get("time")
    end = headed.get("end")
    if start is None and numeric:
        start = numeric.pop(0)
        if end is None and numeric and _holds_ends(start, numeric[0], decimal, beside_words=bool(worded)):
            end = numeric.pop(0)
    elif start is None:
        start = end or columns[0]
        end = None
    name = headed.get("name")
    if name is None and (worded or numeric):
        name = _joined(worded or numeric[-1:])
    return _EventColumns(start, end, duration=headed.get("duration"), name=name, file=headed.get("file"))


def _lines_of(recordings: Sequence[Path], column: Column, path: Path) -> list[int]:
    """Returns the lines on which a column of files names the recording. If it names none at all, that is every line."""
    files = {line: unprotect(cell) for line, cell in column.cells.items()}
    unnamed = [line for line, file in files.items() if not file]
    if len(unnamed) == len(files):
        return unnamed
    if unnamed:
        raise SubnyqError(f"{path} names no file on line {unnamed[0]}; fill in its file column")
    wanted = provenance.name_of(recordings, list(dict.fromkeys(files.values())), path)
    return [line for line, file in files.items() if file == wanted]


def read_events(
    path: Path, recordings: Sequence[Path], *, spans: bool = False, one_of_several: bool = False
) -> list[Marker]:
    """Returns a table's events as markers. With `spans`, they have the durations that it gives.

    If it has a file column, only the rows of the `recordings` count. Those are forms of one recording.
    It must have one if that recording is `one_of_several`.
    """
    check_readable(path)
    try:
        table = reading.read_worded(path, _names_the_start)
    except NoNumbers:
        raise SubnyqError(f"{path} has no events; write a time in seconds and a name on each line") from None
    columns = _assign(_without_summary(path, table.columns), table.decimal)
    if one_of_several and not (columns.file and any(columns.file.cells)):
        raise SubnyqError(f"{path} does not say which recording each event is of; add a column that is headed file")
    extent = (columns.end or columns.duration) if spans else None
    # A unit that only one of the start and the end has is that of both.
    start_unit = _unit(path, columns.start) or _unit(path, columns.end)
    extent_unit = _unit(path, extent) or start_unit
    lines = _lines_of(recordings, columns.file, path) if columns.file else columns.start.cells.index
    markers = []
    for line in lines:
        start = _seconds(path, columns.start, line, start_unit, table.decimal)
        duration = 0.0
        if extent and extent.cells[line] not in MISSING:
            duration = _seconds(path, extent, line, extent_unit, table.decimal)
            if columns.end:
                duration -= start
        if duration < 0:
            raise SubnyqError(f"{path} has an event that ends before it starts on line {line}; correct it")
        name = unprotect(columns.name.cells[line]) if columns.name else ""
        markers.append(checked(Marker(start, name or UNNAMED, duration)))
    return markers
