"""Works out where the rows of a plain table start, and what its header says of each column, from its first lines.

A row's `kinds` are a string with a letter for each cell, as `cells.kinds` gives it.
"""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import NamedTuple

from subnyq.formats.tables import cells, dialects, headings, settings
from subnyq.formats.tables.cells import CLOCK, EMPTY, NUMBER, NUMERIC_START, SPACES, TEXT, trimmed
from subnyq.formats.tables.document import HEAD_LINES, Document, Heading, IsHeading, Layout
from subnyq.formats.tables.rows import no_rows
from subnyq.model.quantities import number
from subnyq.support import limits
from subnyq.support.errors import warn

_JUDGED_ROWS = 200  # from the first line that has no letters
_LINE_OF_NUMBERS = re.compile(r'[\s"]*[-+.,]?\d[^A-Za-z]*$')
_OTHER_COLUMNS = 2  # a time and markers, which do not count towards the limit on channels


@dataclass(frozen=True)
class Header:
    """What stands above a table's rows."""

    lines: list[str]  # so many that the rows start on the next
    layout: Layout
    shows_decimal: bool  # the table or the user does, so that the layout's mark is more than a default


class _Block(NamedTuple):
    """The line on which a table's rows start, and how many cells each has."""

    first_line: int
    width: int


def _commonest_length(rows: list[list[str]] | list[str]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


def _filled_count(kinds: str) -> int:
    return len(kinds) - kinds.count(EMPTY)


class _UsualRow:
    """The kinds of cell that the later half of the rows with numbers have, which are surely samples."""

    def __init__(self, all_kinds: list[str]) -> None:
        with_numbers = [kinds for kinds in all_kinds if NUMBER in kinds]
        later = with_numbers[len(with_numbers) // 2 :]
        self.kinds = ""
        for column in zip_longest(*later, fillvalue=EMPTY):
            counts = Counter(kind for kind in column if kind != EMPTY)
            self.kinds += counts.most_common(1)[0][0] if counts else EMPTY
        self.least_length = min(_commonest_length(later), len(self.kinds.rstrip(EMPTY + TEXT)))

    def _agreements(self, kinds: str) -> list[bool]:
        """Says whether each filled cell is of the usual kind, in the columns that hold numbers or clock times."""
        pairs = zip(kinds, self.kinds, strict=False)
        return [kind == usual for kind, usual in pairs if usual in (NUMBER, CLOCK) and kind != EMPTY]

    def matches(self, kinds: str) -> bool:
        """Tests whether a row has values where the usual row does, and nothing else there."""
        agreements = self._agreements(kinds)
        return len(kinds) >= self.least_length and bool(agreements) and all(agreements)

    def nearly_matches(self, kinds: str) -> bool:
        """Tests whether a row is samples with a bad cell, which must be reported and not taken for the header."""
        agreements = self._agreements(kinds)
        if len(kinds) < self.least_length or not agreements:
            return False
        return agreements[0] or 2 * sum(agreements) > len(agreements)


def _first_data_row(all_kinds: list[str]) -> int:
    """Returns the first row that has numbers only where the later rows do, and no text there."""
    usual = _UsualRow(all_kinds)
    matching = [row for row, kinds in enumerate(all_kinds) if usual.matches(kinds)]
    # A lone number above the names is a setting, such as a year.
    first_full = next((row for row in matching if _filled_count(all_kinds[row]) > 1), 0)
    names_row = 0
    for row, kinds in enumerate(all_kinds[:first_full]):
        if kinds.count(TEXT) == _filled_count(kinds) > 1:
            names_row = row
    first_with_numbers = next(row for row, kinds in enumerate(all_kinds) if NUMBER in kinds)
    first_good = next((row for row in matching if row >= names_row), first_with_numbers)
    first_bad = first_good
    while first_bad and usual.nearly_matches(all_kinds[first_bad - 1]):
        first_bad -= 1
    is_under_names = first_bad and all_kinds[first_bad - 1].count(TEXT) >= usual.least_length > 1
    return first_bad if is_under_names else first_good


def _is_data_with_a_bad_cell(above: list[str], row: list[str], decimal: str | None, width: int) -> bool:
    """Tests whether a row that would pass for the names is samples with a bad cell.

    Names that are numbers rise, and have no row of names `above` them.
    """
    words = [cell for cell in row if not cells.is_number(cell, decimal)]
    if len(row) != width or len(words) != 1 or not re.search(r"[\d#]", words[0]):
        return False
    numbers = [number(cell, decimal or ".") for cell in row if cells.is_number(cell, decimal)]
    numbers_rise = all(earlier < later for earlier, later in pairwise(numbers))
    is_under_names = cells.kinds(above, decimal) == TEXT * width
    return not numbers_rise or (bool(numbers) and is_under_names)


def _numbers_the_columns(rows: list[list[str]], all_kinds: list[str], first: int, decimal: str | None) -> bool:
    """Tests whether the row `first` is names such as 0, 1, 2, as pandas writes them over fractions."""
    counting = [str(column) for column in range(len(trimmed(rows[first])))]
    if len(counting) < 2 or rows[first] not in (counting, ["", *counting[:-1]]):
        return False
    if first and all_kinds[first - 1].count(TEXT) >= len(counting) and len(rows[first - 1]) == len(rows[first]):
        return False  # it has names above it
    next_cells = [cell for row in rows[first + 1 : first + 3] for cell in row]
    return any((decimal or ".") in cell for cell in next_cells)


def _block_of_samples(rows: list[list[str]], all_kinds: list[str], decimal: str | None) -> _Block:
    """Finds the rows of a table of samples by what most of them look like."""
    first = _first_data_row(all_kinds)
    if first:
        above = trimmed(rows[first - 2]) if first > 1 else []
        if _is_data_with_a_bad_cell(above, trimmed(rows[first - 1]), decimal, len(trimmed(rows[first]))):
            first -= 1
    if _numbers_the_columns(rows, all_kinds, first, decimal):
        first += 1
    body = [row for row in rows[first:] if row]
    before_any_footer = body[: max(len(body) - 3, 1)]
    widest = max(len(trimmed(row)) for row in before_any_footer)
    return _Block(first, min(widest, _commonest_length(body)))


def _block_of_words(rows: list[list[str]], separator: str, is_heading: IsHeading) -> _Block:
    """Finds the rows of a worded table, by their names if those are known. No row with a time is passed over."""
    names, rest = headings.known_names(rows, is_heading)
    if not names:
        times, _ = headings.fullest_column(rows)
        timed_lines = (line for line, row in enumerate(rows) if len(row) > times and NUMERIC_START.match(row[times]))
        first = next(timed_lines, 0)
        return _Block(first, max(len(trimmed(row)) for row in rows[first:]))
    first = len(rows) - len(rest)
    under = rest[0] if rest else []
    lacks_time = any(is_heading(name) and not cell for name, cell in zip(names, under, strict=False))
    if headings.are_units(names, under) and not lacks_time and not any(map(cells.is_quantity, under)):
        first += 1
    if separator == SPACES:
        names = headings.spaced_names(" ".join(names))
    return _Block(first, len(names))


def _first_lines(text: bytes) -> list[str]:
    """Returns the first whole lines."""
    head = text[: 2 * limits.LONGEST_LINE]
    lines = head.decode(errors="ignore").split("\n", HEAD_LINES)
    is_cut = len(lines) > HEAD_LINES or len(head) < len(text)
    return lines[:-1] if is_cut else lines


def _without_comments(lines: list[str]) -> list[str]:
    """Blanks a worded table's comments. The last one at the top may be the names, and so loses only its mark."""
    comment_count = next((count for count, line in enumerate(lines) if not cells.is_comment(line)), 0)
    blanked = ["" if cells.is_comment(line) else line for line in lines]
    if comment_count:
        last_comment = headings.uncommented(lines[comment_count - 1])
        if not re.search(r"\d", last_comment):
            blanked[comment_count - 1] = last_comment
    return blanked


def _column_headings(
    path: Path, preamble: list[str], body: list[list[str]], width: int, separator: str, decimal: str
) -> list[Heading]:
    """Returns each column's name, unit and rate. The names may show that there are more columns than `width`."""
    row_widths = {len(trimmed(row)) for row in body}
    above, rates = headings.without_rates(preamble, separator, decimal)
    names_are_a_comment = bool(above) and cells.is_comment(above[-1])
    above[-2:] = [headings.bare_names(line, separator, max(width, *row_widths)) for line in above[-2:]]
    name_count = len(trimmed(cells.split(above[-1], separator))) if above and separator != SPACES else 0
    if width < name_count and (_commonest_length(body) >= name_count - 1 or name_count in row_widths):
        width = name_count  # the last columns are still empty, or are filled in few rows
    limits.check(path, 1, width - _OTHER_COLUMNS)
    names, units = headings.names_and_units(above, separator, width)
    if name_count > width and all(names):
        warn(f"{path} has {name_count} names over {width} columns; check that the names stand above the right columns")
    if names_are_a_comment or not all(names):
        listed_names = settings.listed(preamble, settings.NAMES, width)
        if listed_names:
            names = listed_names
            units = [""] * width
    if not any(units):
        units = settings.listed(preamble, settings.UNITS, width) or units
    rates += [None] * width
    return [Heading(names[column], units[column], rates[column]) for column in range(width)]


def _with_kinds(heading: Heading, column: int, body_kinds: list[str]) -> Heading:
    """Notes in a column's heading what its first cells are like."""
    counts = Counter(kinds[column] for kinds in body_kinds if column < len(kinds))
    filled = counts.total() - counts[EMPTY]
    return replace(heading, is_clock=counts[CLOCK] > counts[NUMBER], is_sparse=2 * filled <= len(body_kinds))


def find_header(document: Document, is_heading: IsHeading | None) -> Header:
    """Finds the header of a table, which is worded if `is_heading` is given. Its decimal mark may be `Unclear`."""
    path = document.path
    lines = _first_lines(document.opening)
    if is_heading:
        lines = _without_comments(lines)
    separator, decimal = document.dialect(lines, is_heading)
    middle_row = trimmed(cells.split(lines[len(lines) // 2], separator))
    limits.check(path, 1, len(middle_row) - _OTHER_COLUMNS)  # before so many cells are looked at
    if not is_heading:
        first_numbers = next((at for at, line in enumerate(lines) if _LINE_OF_NUMBERS.match(line)), 0)
        lines = lines[: first_numbers + _JUDGED_ROWS]
    rows = cells.rows_of(lines, separator)
    all_kinds = [cells.kinds(row, decimal) for row in rows]
    if is_heading:
        first, width = _block_of_words(rows, separator, is_heading)
    elif any(NUMBER in kinds for kinds in all_kinds):
        first, width = _block_of_samples(rows, all_kinds, decimal)
    else:
        raise dialects.no_numbers(path)
    decimal = decimal or document.decimal_mark(first, separator)
    body = [row for row in rows[first:] if row]
    if not any(map(any, body)):
        raise no_rows(path)
    found = _column_headings(path, lines[:first], body, width, separator, decimal or ".")
    found = [_with_kinds(heading, column, all_kinds[first:]) for column, heading in enumerate(found)]
    layout = Layout(found, separator, decimal or ".", is_worded=is_heading is not None)
    return Header(lines[:first], layout, shows_decimal=bool(decimal))
