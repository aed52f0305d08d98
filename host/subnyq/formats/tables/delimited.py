"""A text file whose cells stand between separators, and the one parser of its rows."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from subnyq.formats.tables import cells, dialects, rows
from subnyq.formats.tables.cells import NO_SAMPLE, OVER_RANGE, SPACES
from subnyq.formats.tables.document import Dialect, Document, IsHeading, Layout
from subnyq.formats.tables.escaping import MISSING
from subnyq.formats.tables.table import Table
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

_SPARE_COLUMNS = 1  # for a trailing separator that only some rows have
_OTHER_COMMENT_MARKS = (b";", b"!", b"*", b"$")
_COMMENT_LINE = re.compile(rb"(?m)^[ \t]*(#(?!N/A)|%|//)")
_BATCH_LINES = 4096  # searched at a time for the decimal mark, which the first few usually show
_DIGITS_TO_ONES = bytes.maketrans(b"23456789", b"11111111")


def with_usual_comments(data: bytes) -> bytes:
    """Turns a mark that starts the first line, and is in no row of samples, into the usual mark of a comment."""
    mark = data[:1]
    if mark not in _OTHER_COMMENT_MARKS:
        return data
    whole_lines = data[:65536].split(b"\n")[:-1]
    other_lines = [line for line in whole_lines if not line.startswith(mark)]
    if not other_lines or any(mark in line for line in other_lines):
        return data
    return b"#" + data[1:].replace(b"\n" + mark, b"\n#")


def with_infinity_signs(data: bytes) -> bytes:
    """Writes ∞ for "Infinity", as some locales spell the sign."""
    if b"Infinity" in data[: data.rfind(b"I") + len(b"Infinity")]:  # one letter is found faster than a word
        return data.replace(b"Infinity", "∞".encode())
    return data


def _first_line(body: bytes) -> str:
    return io.BytesIO(body).readline().decode().removesuffix("\n")


def _lines_from_end(body: bytes) -> Iterator[str]:
    """Yields every line but the first, from the last one upwards. After a final line feed, that one is empty."""
    end = len(body)
    start = body.rfind(b"\n") + 1
    while start:
        yield body[start:end].decode()
        end = start - 1
        start = body.rfind(b"\n", 0, end) + 1


def _without_tail(path: Path, body: bytes, layout: Layout) -> bytes:
    """Drops the last lines that are no samples, and ends the rest with one line feed."""
    dropped = rows.tail(path, _first_line(body), _lines_from_end(body), layout, may_be_cut=True)
    if dropped == [""]:  # most files need no copy
        return body
    end = len(body) - sum(len(line.encode()) + 1 for line in dropped)
    return body[:end] + b"\n"


def _without_comments(body: bytes, line_numbers: pd.Index) -> tuple[bytes, pd.Index]:
    """Drops the comments among the rows, and the numbers of their lines."""
    has_marks = b"#" in body or b"%" in body or b"/" in body  # which is much faster than the pattern
    if not (has_marks and _COMMENT_LINE.search(body)):
        return body, line_numbers
    lines = body.split(b"\n")
    kept = [index for index, line in enumerate(lines) if not cells.is_comment(line.decode())]
    return b"\n".join(lines[index] for index in kept), line_numbers[kept]


class DelimitedText(Document):
    """A text table."""

    def __init__(self, path: Path, data: bytes, decimal: str | None) -> None:
        self.path = path
        self.decimal = decimal
        self._data = data

    @property
    def opening(self) -> bytes:
        return self._data

    @property
    def text(self) -> bytes:
        return self._data

    def dialect(self, lines: list[str], is_heading: IsHeading | None) -> Dialect:
        if is_heading:
            return dialects.of_words(self.path, lines, self.decimal, is_heading)
        return dialects.of_samples(self.path, lines, self.decimal)

    def varied_rows(self, first_line: int, separator: str) -> Iterable[list[str]]:
        if b"." not in self._data and b"," not in self._data:
            return
        # Lines that differ only in their digits have one shape. A zero matters only where it starts a number.
        seen = set()
        lines = islice(io.BytesIO(self._data), first_line, None)
        while True:
            batch = list(islice(lines, _BATCH_LINES))
            if not batch:
                return
            shapes = b"".join(batch).translate(_DIGITS_TO_ONES).replace(b".0", b".1").replace(b"10", b"11")
            for shape, line in zip(io.BytesIO(shapes), batch, strict=True):
                if shape not in seen:
                    seen.add(shape)
                    yield from cells.rows_of([line.decode()], separator)

    def read_block(self, layout: Layout, first_line: int, stop_line: int | None = None) -> Table:
        body = self._from_line(first_line)
        if stop_line is not None:
            body = body[: len(body) - len(self._from_line(stop_line))]
        blank_count = len(body) - len(body.lstrip(b"\n"))
        first_line += blank_count
        body = body[blank_count:]
        body = body + b"\n" if layout.is_worded else _without_tail(self.path, body, layout)
        line_numbers = pd.RangeIndex(first_line + 1, first_line + 2 + len(body))  # more than there can be lines
        body, line_numbers = _without_comments(body, line_numbers)
        return self._table(body, line_numbers, layout)

    def read_lines(self, layout: Layout, lines: Sequence[int]) -> Table:
        body = self._joined_lines(lines, layout.remark_mark)
        table = self._table(body, pd.Index(np.add(lines, 1)), layout)
        if len(table.columns[0].cells) != len(lines):  # a quoted cell took in a line feed
            raise self._unclosed_quote()
        return table

    def _joined_lines(self, lines: Sequence[int], remark_mark: str | None) -> bytes:
        """Returns the text of some lines, each cut off at the mark of a remark and ended with a line feed."""
        all_lines = self._data.split(b"\n")
        mark = (remark_mark or "").encode()
        body = io.BytesIO()
        for line in lines:
            text = all_lines[line]
            if mark:
                text = text.partition(mark)[0].rstrip()
            body.write(text + b"\n")
        return body.getvalue()

    def _from_line(self, line: int) -> bytes:
        """Returns the text from the start of a line to the end of the file."""
        *above, rest = self._data.split(b"\n", line)
        return rest if len(above) == line else b""

    def _table(self, body: bytes, line_numbers: pd.Index, layout: Layout) -> Table:
        """Parses `body`, in which each line is a row and has its entry in `line_numbers`."""
        if not body or body.isspace():
            raise rows.no_rows(self.path)
        frame = self._frame(body, line_numbers, layout, NO_SAMPLE)
        if layout.is_worded:
            return Table(rows.worded_columns(self.path, frame, layout), decimal=layout.decimal)
        over_range = None
        if not body.isascii() and "∞".encode() in body:
            over_range = self._frame(body, line_numbers, layout, MISSING).isin(OVER_RANGE)
        columns = rows.sample_columns(self.path, frame, layout, over_range)
        blank_lines = []
        nan_lines = []
        if all(column.numbers is None or np.isnan(column.numbers).any() for column in columns):
            lines = body.split(b"\n")
            for row in np.flatnonzero(frame.isna().all(axis=1)):
                if not lines[row].strip(b" "):
                    blank_lines.append(frame.index[row])
                elif re.search(rb"[A-Za-z]", lines[row]):
                    nan_lines.append(frame.index[row])
        return Table(columns, decimal=layout.decimal, blank_lines=blank_lines, nan_lines=nan_lines)

    def _frame(self, body: bytes, line_numbers: pd.Index, layout: Layout, missing: tuple[str, ...]) -> pd.DataFrame:
        """Splits the rows into cells. In a table of samples, the cells that are among `missing` become NaN."""
        judged_lines = body.decode().split("\n") if layout.is_worded else [_first_line(body)]
        longest = max(len(cells.split(line, layout.separator)) for line in judged_lines)
        positions = range(max(layout.width, longest) + _SPARE_COLUMNS)
        if layout.is_worded:
            limits.check(self.path, len(judged_lines), len(positions))
            text_positions = list(positions)
            missing_by_position = {}
        else:
            text_positions = [at for at, heading in enumerate(layout.headings) if rows.holds_marker_texts(heading)]
            missing_by_position = {position: rows.missing_words(layout, position, missing) for position in positions}
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                frame = pd.read_csv(
                    io.BytesIO(body),
                    sep=r"\s+" if layout.separator == SPACES else layout.separator,
                    decimal=layout.decimal,
                    names=positions,
                    na_values=missing_by_position,
                    dtype=dict.fromkeys(text_positions, str) or None,
                    keep_default_na=False,
                    skipinitialspace=True,
                    skip_blank_lines=False,
                )
        except pd.errors.ParserError as error:
            raise self._unsplittable(error, line_numbers, layout) from None
        frame.index = line_numbers[: len(frame)]
        return frame

    def _unclosed_quote(self) -> SubnyqError:
        return SubnyqError(f"{self.path} cannot be split into cells; check that each quotation mark is closed")

    def _unsplittable(self, error: Exception, line_numbers: pd.Index, layout: Layout) -> SubnyqError:
        """Returns the error for rows that pandas could not split, with the line if it names one."""
        too_long = re.search(r"in line (?P<row>\d+), saw (?P<cells>\d+)", str(error))
        if not too_long:
            return self._unclosed_quote()
        line = line_numbers[int(too_long["row"]) - 1]
        return SubnyqError(
            f"{self.path} has {too_long['cells']} cells on line {line} where other rows have {layout.width}; "
            "correct that line"
        )
