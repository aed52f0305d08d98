"""A table of events: on each row a time and, if wanted, a name, an end or a duration, and the file that it is of."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from subnyq.formats.options import ReadOptions
from subnyq.formats.tables import provenance, table
from subnyq.formats.tables.cells import MISSING, NUMERIC_START, unprotect
from subnyq.formats.tables.layout import NoNumbers
from subnyq.formats.tables.table import Column
from subnyq.model import quantities
from subnyq.model.markers import Marker, checked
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


def _words(name: str) -> list[str]:
    """In small letters, whatever joined them, as in "onset_ms", "OnsetMs" or "starttime"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?i:(?<=time)|(?=time))", " ", name)
    return re.findall(r"[^\W_]+", spaced.lower())


def _role(name: str) -> str | None:
    words = _words(re.sub(r"\s*[(\[].*", "", name))
    stem = " ".join(word for word in words if word != "in" and not quantities.time_unit(word))
    if words and not stem:
        return "time"
    return next((role for role, pattern in _HEADINGS.items() if re.fullmatch(pattern, stem)), None)


def _without_summary(path: Path, columns: list[Column]) -> list[Column]:
    """Leaves out last rows such as a spreadsheet's "Total". A word that other rows have too is the name of an event."""
    count = len(columns[0].texts)
    while count > 1:
        row = [(column.texts, column.texts.iloc[count - 1]) for column in columns]
        words = [cell for texts, cell in row if _SUMMARY.fullmatch(cell) and (texts == cell).sum() == 1]
        if not words:
            break
        warn(f"{path} ends with a row {words[0]!r}, which was taken for a summary and left out; rename it if it is not")
        count -= 1
    return [replace(column, texts=column.texts.iloc[:count]) for column in columns]


def _unit(path: Path, column: Column) -> quantities.Unit | None:
    """The unit of time that its heading gives, if that gives any."""
    words = [column.unit] if column.unit else _words(column.name)
    unit = next(filter(None, map(quantities.unit, filter(quantities.time_unit, words))), None)
    if not unit and (column.unit or any(map(_COUNT.fullmatch, words))):
        heading = f"{column.name} {column.unit}".strip()
        raise SubnyqError(f"{path} has times under {heading!r}, in no unit of time; write them in seconds, as time (s)")
    return unit


def _seconds(path: Path, column: Column, line: int, unit: quantities.Unit | None, decimal: str) -> float:
    try:
        seconds = quantities.seconds(column.texts[line], unit, decimal=decimal)
    except quantities.Unclear as cause:
        raise SubnyqError(f"{path} has a time on line {line} that cannot be read: {cause}; correct it") from None
    if seconds < 0:
        raise SubnyqError(f"{path} has a negative time on line {line}; count from the recording's first sample")
    return seconds


def _is_numeric(column: Column) -> bool:
    """Whether most of the cells that are filled start as numbers do."""
    verdicts = [bool(NUMERIC_START.match(cell)) for cell in column.texts if cell not in MISSING]
    return 2 * sum(verdicts) > len(verdicts)


def _holds_ends(starts: Column, column: Column, decimal: str, beside_words: bool) -> bool:
    """For a column with no known name, as in Audacity's labels. Whole numbers with no words beside them are codes."""
    pairs = list(zip(starts.texts, column.texts, strict=True))
    if not all(quantities.is_number(cell, decimal) for pair in pairs for cell in pair):
        return False
    times = [(quantities.number(start, decimal), quantities.number(end, decimal)) for start, end in pairs]
    return all(start <= end for start, end in times) and (beside_words or any(end % 1 for _, end in times))


def _assign(columns: list[Column], decimal: str) -> dict[str, Column]:
    """The column of each role that the table has. There is always a "start"."""
    found: dict[str, Column] = {}
    for column in columns:
        found.setdefault(_role(column.name) or "", column)
    free = [column for column in columns if not _role(column.name) and any(column.texts)]
    numeric = [column for column in free if _is_numeric(column)]
    worded = [column for column in free if not _is_numeric(column)]
    if "start" not in found and "time" in found:
        found["start"] = found["time"]
    elif "start" not in found:
        found["start"] = numeric.pop(0) if numeric else found.pop("end", columns[0])
        if numeric and "end" not in found and _holds_ends(found["start"], numeric[0], decimal, bool(worded)):
            found["end"] = numeric.pop(0)
    if "name" not in found and (worded or numeric):
        parts = worded or numeric[-1:]
        texts = parts[0].texts.str.cat([part.texts for part in parts[1:]], sep=" ") if parts[1:] else parts[0].texts
        found["name"] = Column("", "", None, texts.str.strip())
    return found


def _lines_of(recordings: Sequence[Path], column: Column, path: Path) -> list[int]:
    """The lines that name the recording in this column."""
    files = {line: unprotect(cell) for line, cell in column.texts.items()}
    unnamed = [line for line, file in files.items() if not file]
    if len(unnamed) == len(files):
        return unnamed
    if unnamed:
        raise SubnyqError(f"{path} names no file on line {unnamed[0]}; fill in its file column")
    wanted = provenance.name_of(recordings, list(dict.fromkeys(files.values())), path)
    return [line for line, file in files.items() if file == wanted]


def read_events(path: Path, recordings: Sequence[Path], *, spans: bool = False) -> list[Marker]:
    """The table's events, as markers. With `spans`, they have the durations that it gives.

    If it has a file column, only the rows of the `recordings` count. Those are forms of one recording.
    """
    check_readable(path)
    try:
        read = table.read(path, ReadOptions(), lambda name: _role(name) in ("start", "time"))
    except NoNumbers:
        raise SubnyqError(f"{path} has no events; write a time in seconds and a name on each line") from None
    decimal = read.layout.decimal
    found = _assign(_without_summary(path, read.columns), decimal)
    starts = found["start"]
    extent = (found.get("end") or found.get("duration")) if spans else None
    # A unit that only one of the start and the end has is that of both.
    unit = _unit(path, starts) or (_unit(path, found["end"]) if "end" in found else None)
    extent_unit = (_unit(path, extent) if extent else None) or unit
    markers = []
    for line in _lines_of(recordings, found["file"], path) if "file" in found else starts.texts.index:
        start = _seconds(path, starts, line, unit, decimal)
        duration = 0.0
        if extent and extent.texts[line] not in MISSING:
            duration = _seconds(path, extent, line, extent_unit, decimal) - (start if "end" in found else 0)
        if duration < 0:
            raise SubnyqError(f"{path} has an event that ends before it starts on line {line}; correct it")
        name = unprotect(found["name"].texts[line]) if "name" in found else ""
        markers.append(checked(Marker(start, name or "event", duration)))
    return markers
