"""Makes a table's columns from its cells, for every reader alike, and names the line of anything that is no value.

The cells come as a pandas DataFrame that is indexed by the number of the line, from 1. It has a column for each of the
layout's headings and at least one more, for cells that no heading covers.
"""

import re
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from subnyq.formats.tables import cells
from subnyq.formats.tables.cells import LETTER, NO_SAMPLE, SPACES
from subnyq.formats.tables.document import Heading, Layout
from subnyq.formats.tables.table import Column, NoNumbers
from subnyq.model.quantities import is_number, number
from subnyq.support.errors import SubnyqError, warn

MARKER_NAMES = re.compile(r"markers?( channel)?|events?|annotations?|comments?|notes?|elements", re.I)
_LONGEST_TAIL = 1000  # lines


def no_rows(path: Path) -> NoNumbers:
    """Returns the error for a header with nothing under it."""
    return NoNumbers(f"{path} has names and no rows under them; give a table with one sample on each row")


def holds_marker_texts(heading: Heading) -> bool:
    """Tests whether a column's cells must stay as they were written, since the marker 007 is not 7."""
    return heading.is_sparse and bool(MARKER_NAMES.fullmatch(heading.name))


def missing_words(layout: Layout, position: int, words: tuple[str, ...] = NO_SAMPLE) -> tuple[str, ...]:
    """Returns which of the `words` are missing values in a column. In subnyq's own markers, even None is a text."""
    first = layout.headings[0]
    last = layout.headings[-1]
    is_ours = (first.name, first.unit, last.name) == ("time", "s", "marker")
    if is_ours and position == layout.width - 1 and last.is_sparse:
        return ("",)
    return words


def _is_footer(row: list[str], layout: Layout, rows_start_with_words: bool) -> bool:
    """Tests whether a row starts with words, as rows of samples do not. Where they do, it must have no number."""
    if row[0] in NO_SAMPLE or re.match(r"[-+.,]?\d", row[0]):
        return False
    return not (rows_start_with_words and any(is_number(cell, layout.decimal) for cell in row))


def tail(path: Path, first_row: str, lines_from_end: Iterable[str], layout: Layout, *, may_be_cut: bool) -> list[str]:
    """Returns the last lines that are no samples: blank lines, comments, a footer, and a row that was cut off.

    `lines_from_end` yields the lines under `first_row`, the last one first. That `may_be_cut` if no line feed ends it.
    """
    rows_start_with_words = bool(re.match(r'[\s"]*[A-Za-z]', first_row[:20]))
    usual_length = min(len(cells.split(first_row, layout.separator)), layout.width)
    shortest_whole = usual_length if layout.width == 2 else usual_length - 1  # the last cell may be a rare marker
    dropped: list[str] = []
    for line in islice(lines_from_end, _LONGEST_TAIL):
        if line == '""':  # the missing sample of a table of one column
            break
        row = cells.split(line, layout.separator)
        if any(row) and not cells.is_comment(line):
            is_cut_off = may_be_cut and not dropped and len(row) < shortest_whole
            if not (is_cut_off or _is_footer(row, layout, rows_start_with_words)):
                break
            warn(f"{path} ends with {line[:40]!r}, which is not a whole row of samples and was left out")
        dropped.append(line)
    return dropped


def _mixed_numbers(path: Path, column: pd.Series, name: str, decimal: str) -> np.ndarray | None:
    """Reads a column in which some cell is not a plain number, a cell at a time. Returns None if most are text."""

    def written(cell: object) -> str:
        return cell.strip() if isinstance(cell, str) else repr(cell).replace(".", decimal)

    texts = column.dropna().map(written)
    texts = texts[~texts.isin(NO_SAMPLE)]
    is_good = texts.map(lambda text: is_number(text, decimal)).to_numpy(bool)
    if not is_good.all():
        start_as_numbers = texts.str.match(r"[-+(]?\d").mean() > 0.9
        if is_good.mean() < 0.5 and not start_as_numbers:
            return None
        line = texts.index[~is_good][0]
        raise SubnyqError(
            f"{path} has {texts[line][:40]!r} on line {line} in column {name!r}, which is not a number; "
            "empty the cell to mark it missing, or set `decimal`"
        )
    numbers = texts.map(lambda text: number(text, decimal)).astype(float)
    return numbers.reindex(column.index).to_numpy()


def _marker_codes(column: pd.Series, heading: Heading, decimal: str) -> np.ndarray | None:
    """Returns the numbers of a column that is named for markers, or None if its cells are texts."""
    if heading.is_sparse and column.isna().mean() > 0.5:
        return None
    numbers = pd.to_numeric(column.astype(str).str.replace(decimal, "."), errors="coerce")
    if (numbers.isna() != column.isna()).any():
        return None
    return numbers.to_numpy(float)


def _sample_column(
    path: Path, frame: pd.DataFrame, layout: Layout, position: int, over_range: np.ndarray | None
) -> Column:
    """Makes one column of a table of samples, with its numbers if it holds numbers."""
    heading = layout.headings[position]
    column = frame[position]
    is_clock = heading.is_clock or column.dtype.kind in "mM"
    if column.dtype.kind in "iufb":
        numbers = column.to_numpy(float)
    elif column.dtype.kind in "mM":
        numbers = None
    elif MARKER_NAMES.fullmatch(heading.name):
        numbers = _marker_codes(column, heading, layout.decimal)
    elif is_clock:
        numbers = None
    else:
        numbers = _mixed_numbers(path, column, heading.name or str(position), layout.decimal)
    is_clock = is_clock and numbers is None
    if is_clock and column.dtype.kind == "O":  # where a few cells are numbers, those are not yet text
        column = column.map(str, na_action="ignore")
    return Column(heading.name, heading.unit, column, numbers, is_clock, rate=heading.rate, over_range=over_range)


def _unnamed_markers(path: Path, frame: pd.DataFrame, layout: Layout) -> Column | None:
    """Takes one more cell than the names, in a few rows, for a marker. Refuses it if it may be part of a number."""
    is_extra = frame.iloc[:, layout.width :].notna()
    is_marked = is_extra.any(axis=1)
    if not is_marked.any():
        return None
    extra = frame[layout.width]
    before = frame[layout.width - 1]
    is_text = extra.dtype.kind not in "iuf"
    # Two lines run together, or a number split at its decimal comma, would change the cell before the extra one.
    before_is_intact = before.dtype.kind == "f" and (before[is_marked] % 1 != 0).any()
    is_marker = is_text or (before_is_intact and not (extra[is_marked] % 1).any())
    all_are_named = all(heading.name for heading in layout.headings if heading.is_read)
    has_further_cells = is_extra.iloc[:, 1:].any(axis=None)
    if not (is_marker and all_are_named) or has_further_cells or is_marked.mean() > 0.5:
        raise SubnyqError(
            f"{path} has more cells on line {is_marked.idxmax()} than the {layout.width} of other rows; "
            "correct that line"
        )
    warn(f"{path} has one more cell than names in {is_marked.sum()} row(s), which was taken for a marker")
    if not is_text:
        extra = extra.map("{:.15g}".format, na_action="ignore")
    return Column("", "", extra)


def sample_columns(path: Path, frame: pd.DataFrame, layout: Layout, over_range: pd.DataFrame | None) -> list[Column]:
    """Makes the columns of a table of samples. `over_range` masks the cells that were past the instrument's range."""
    if not len(frame):
        raise no_rows(path)
    markers = _unnamed_markers(path, frame, layout)
    if over_range is not None:
        warn(f"{path} has samples that were past the instrument's range, which are now missing")
    columns = []
    for position, heading in enumerate(layout.headings):
        if heading.is_read:
            mask = None if over_range is None else over_range[position].to_numpy()
            columns.append(_sample_column(path, frame, layout, position, mask))
    if markers:
        columns.append(markers)
    return columns


def worded_columns(path: Path, frame: pd.DataFrame, layout: Layout) -> list[Column]:
    """Makes a worded table's columns, of the rows that hold anything. Each cell is text, and is never missing."""
    frame = frame.fillna("").map(str.strip)
    frame = frame[(frame != "").any(axis=1)]
    if not len(frame):
        raise no_rows(path)
    last = layout.width - 1
    for line, *row in frame.itertuples():
        if "\n" in "".join(row):
            raise SubnyqError(f"{path} has a quotation mark that line {line} does not close; correct that line")
        if layout.separator == SPACES:  # the last cell may be several words
            frame.at[line, last] = " ".join(row[last:]).strip()
        elif any(row[layout.width :]) and not LETTER.search(row[last]):  # a number was split
            raise SubnyqError(f"{path} has more cells on line {line} than names above it; correct that line")
    return [Column(heading.name, heading.unit, frame[position]) for position, heading in enumerate(layout.headings)]
