"""The one reader of tables: turns a text file or a sheet into named columns with units.

It names the line of anything that is not a value. `text` chooses a signal's columns, and `events` those of events.
"""

import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from subnyq.formats.instruments import makers
from subnyq.formats.kinds import TEXT, WORKBOOKS
from subnyq.formats.options import ReadOptions
from subnyq.formats.tables import decoding
from subnyq.formats.tables import layout as layouts
from subnyq.formats.tables.cells import MISSING, SPACES, is_comment, split
from subnyq.formats.tables.layout import IsHeading, Layout
from subnyq.model.quantities import Unclear, is_number, number
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn

_SPARE_COLUMNS = 1  # for a trailing separator that only some rows have


@dataclass
class Column:
    name: str
    unit: str
    numbers: np.ndarray | None  # None for text
    texts: Any = None  # a pandas Series, indexed by the number of the line
    is_clock: bool = False
    rate: float | None = None  # if it states its own
    over_range: Any = ()  # where, in the index of `texts`, a sample was past the instrument's range


@dataclass
class Table:
    columns: list[Column]
    layout: Layout
    empty_lines: dict[int, bytes]  # the rows with no value, as they were written, by number


def _without_tail(path: Path, body: bytes, layout: Layout) -> bytes:
    """Drops blank lines, a footer, and a last row that was cut off."""
    end, usual = (len(body), len(split(body[: body.find(b"\n")].decode(errors="ignore"), layout.separator)))
    for _ in range(1000):
        start = body.rfind(b"\n", 0, end) + 1
        line = body[start:end].decode()
        row = split(line, layout.separator)
        is_footer = bool(row) and not re.match(r"[-+.,]?\d|$", row[0]) and row[0] not in layouts.MISSING
        is_footer &= not re.match(rb'[\s"]*[A-Za-z]', body[:20]) or not any(is_number(c, layout.decimal) for c in row)
        cut_off = end == len(body) and len(row) < min(usual, layout.width) - 1 + (layout.width == 2)
        if not start or (any(row) and not (is_footer or cut_off or is_comment(line))) or line == '""':
            break
        if any(row) and not is_comment(line):
            warn(f"{path} ends with {line[:40]!r}, which is not a whole row of samples and was left out")
        end = start - 1
    return body if body[end:] == b"\n" else body[:end] + b"\n"  # most files need no copy


def _frame(path: Path, body: bytes, layout: Layout, empty: tuple[str, ...] = layouts.MISSING) -> Any:
    """The cells that are `empty` are missing values."""
    lines = body.split(b"\n") if layout.is_worded else [body[: body.find(b"\n")]]
    count = max(layout.width, *(len(split(line.decode(), layout.separator)) for line in lines)) + _SPARE_COLUMNS
    # A marker's text stays as written: 007 is not 7, and in subnyq's own column None is not a missing value.
    worded = [at for at, name in enumerate(layout.names) if layouts.MARKERS.fullmatch(name) and layout.is_sparse[at]]
    literal = (
        layout.width - 1 if (layout.names[0], layout.units[0], layout.names[-1]) == ("time", "s", "marker") else -1
    )
    missing = {at: [""] if at == literal and at in worded else empty for at in range(count)}
    if layout.is_worded:
        limits.check(path, len(lines), count)
        worded = list(range(count))
        missing = {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                io.BytesIO(body),
                sep=r"\s+" if layout.separator == " " else layout.separator,
                decimal=layout.decimal,
                names=range(count),
                na_values=missing,
                dtype=dict.fromkeys(worded, str) or None,
                keep_default_na=False,
                skipinitialspace=True,
                skip_blank_lines=False,
            )
    except pd.errors.ParserError as error:
        if not (found := re.search(r"in line (\d+), saw (\d+)", str(error))):
            raise SubnyqError(f"{path} cannot be split into cells; check that each quotation mark is closed") from None
        line = layout.first_line + int(found[1])
        raise SubnyqError(
            f"{path} has {found[2]} cells on line {line} where other rows have {layout.width}; correct that line"
        ) from None
    frame.index += layout.first_line + 1
    return frame


def _numbers(path: Path, texts: Any, name: str, layout: Layout) -> np.ndarray | None:
    """The slow way, for a column in which some cell is not a plain number. None if most are not."""
    filled = texts.dropna()
    filled = filled.map(lambda cell: cell.strip() if isinstance(cell, str) else repr(cell).replace(".", layout.decimal))
    filled = filled[~filled.isin(layouts.MISSING)]
    good = filled.map(lambda cell: is_number(cell, layout.decimal)).to_numpy(bool)
    if len(good) and good.mean() < 0.5 and not filled.str.match(r"[-+(]?\d").mean() > 0.9:
        return None
    if not good.all():
        at = filled.index[~good][0]
        raise SubnyqError(
            f"{path} has {filled[at][:40]!r} on line {at} in column {name!r}, which is not a number; "
            "empty the cell to mark it missing, or set `decimal`"
        )
    return filled.map(lambda cell: number(cell, layout.decimal)).astype(float).reindex(texts.index).to_numpy()


def _codes(texts: Any, layout: Layout) -> np.ndarray | None:
    """The numbers of a column that may as well hold text. None unless all its cells are numbers."""
    numbers = pd.to_numeric(texts.astype(str).str.replace(layout.decimal, "."), errors="coerce")
    return numbers.to_numpy(float) if (numbers.isna() == texts.isna()).all() else None


def _unnamed_markers(path: Path, frame: Any, layout: Layout) -> list[Column]:
    """One more cell than the names, in a few rows, is a marker. It is damage if it may be part of a number."""
    extra = frame.iloc[:, layout.width :].notna()
    if not (marked := extra.any(axis=1)).any():
        return []
    cells, before = frame[layout.width], frame[layout.width - 1]
    is_text = cells.dtype.kind not in "iuf"
    # Two lines run together, or a number split at its decimal comma, would change the cell before the extra one.
    intact = (
        before.dtype.kind == "f" and (before[marked] % 1 != 0).any() and not (not is_text and (cells[marked] % 1).any())
    )
    if not all(layout.names) or extra.iloc[:, 1:].any(axis=None) or marked.mean() > 0.5 or not (intact or is_text):
        raise SubnyqError(
            f"{path} has more cells on line {marked.idxmax()} than the {layout.width} of other rows; correct that line"
        )
    warn(f"{path} has one more cell than names in {marked.sum()} row(s), which was taken for a marker")
    return [Column("", "", None, cells if is_text else cells.map("{:.15g}".format, na_action="ignore"))]


def _words(path: Path, frame: Any, layout: Layout) -> list[Column]:
    """A worded table's columns, of the rows that hold anything. Each cell is text, and is never missing."""
    frame = frame.fillna("").map(str.strip)
    frame = frame[(frame != "").any(axis=1)]
    last = layout.width - 1
    for line, *row in frame.itertuples():
        if "\n" in "".join(row):
            raise SubnyqError(f"{path} has a quotation mark that line {line} does not close; correct that line")
        if layout.separator == SPACES:  # the last cell may be several words
            frame.at[line, last] = " ".join(row[last:]).strip()
        elif any(row[layout.width :]) and not re.search(r"[^\W\d]", row[last]):  # a number was split
            raise SubnyqError(f"{path} has more cells on line {line} than names above it; correct that line")
    return [Column(layout.names[at], layout.units[at], None, frame[at]) for at in range(layout.width)]


def _samples(path: Path, frame: Any, body: bytes, layout: Layout) -> list[Column]:
    """The columns of a table of samples, as numbers where they are."""
    unnamed = _unnamed_markers(path, frame, layout)
    over_range = None
    if not body.isascii() and "∞".encode() in body:
        over_range = _frame(path, body, layout, MISSING).isin(layouts.OVER_RANGE)
        warn(f"{path} has samples that were past the instrument's range, which are now missing")
    columns = []
    for at, (name, unit, is_clock) in enumerate(zip(layout.names, layout.units, layout.is_clock, strict=True)):
        texts = frame[at]
        if texts.dtype.kind in "iufb":
            numbers = texts.to_numpy(float)
        elif layouts.MARKERS.fullmatch(name):
            numbers = None if layout.is_sparse[at] and texts.isna().mean() > 0.5 else _codes(texts, layout)
        else:
            numbers = None if is_clock else _numbers(path, texts, name or str(at), layout)
        columns.append(Column(name, unit, numbers, texts, is_clock and numbers is None, layout.rates[at]))
        if over_range is not None:
            columns[-1].over_range = over_range.index[over_range[at]]
    return columns + unnamed


def _parse(path: Path, data: bytes, layout: Layout) -> Table:
    body = data.split(b"\n", layout.first_line)[-1]
    body = body + b"\n" if layout.is_worded else _without_tail(path, body, layout)
    comments: list[int] = []
    if any(mark.encode() in body for mark in ("#", "%", "/")) and re.search(rb"\n[ \t]*(#(?!N/A)|%|//)", b"\n" + body):
        lines = body.split(b"\n")
        comments = [at for at, line in enumerate(lines) if is_comment(line.decode())]
        for at in comments:
            lines[at] = b""
        body = b"\n".join(lines)
    frame = _frame(path, body, layout)
    if comments:  # dropping none would copy it too
        frame = frame.drop(index=np.add(comments, layout.first_line + 1))
    columns = _words(path, frame, layout) if layout.is_worded else _samples(path, frame, body, layout)
    empty_lines = {}
    if all(column.numbers is None or np.isnan(column.numbers).any() for column in columns):
        lines = [b""] * (layout.first_line + 1) + body.split(b"\n")
        empty_lines = {at: lines[at] for at in frame.index[frame.isna().all(axis=1)]}
    return Table(columns, layout, empty_lines)


def read(path: Path, options: ReadOptions, is_heading: IsHeading | None = None) -> Table:
    """A table of samples. With `is_heading`, which knows its names, a worded table, whose cells stay as written."""
    suffix = path.suffix.lower()
    if suffix in WORKBOOKS or (suffix not in TEXT and zipfile.is_zipfile(path)):
        from subnyq.formats.tables import excel

        data, decimal = excel.as_table(path, options.variable)
    else:
        data = decoding.utf8(path, options.encoding)
        decimal = None
    if not is_heading:
        data, makers_decimal = makers.as_plain_table(path, layouts.with_usual_comments(data), options)
        decimal = makers_decimal or decimal
        if b"Infinity" in data[: data.rfind(b"I") + 8]:  # as some locales spell the sign; one letter is found faster
            data = data.replace(b"Infinity", "∞".encode())
    try:
        layout = layouts.sniff(path, data, decimal or options.decimal, is_heading)
    except Unclear as cause:
        remedy = "say which mark is its decimal with `decimal`"
        if is_heading:
            remedy = (
                "head the columns, as in time,label, and write thousands with no mark and decimals with four digits"
            )
        raise SubnyqError(f"in {path}, {cause}; {remedy}") from None
    return _parse(path, data, layout)
