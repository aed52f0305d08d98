"""Works out a text table's separator and decimal mark, by trying each on its first lines."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from subnyq.formats.tables import cells, headings
from subnyq.formats.tables.cells import CLOCK, LETTER, NUMBER, SPACES
from subnyq.formats.tables.document import Dialect, IsHeading
from subnyq.formats.tables.table import NoNumbers
from subnyq.model.quantities import Unclear

_SEPARATORS = ("\t", ";", "|", ",", SPACES)  # of two that fit equally well, the earlier is taken
_JUDGED_CHARACTERS = 8000  # of a table of samples, in about 40 lines, or in fewer long ones
_JUDGED_WORDED_LINES = 200
_DIGIT = re.compile(r"\d")
_COMMAS = Dialect(",", ".")
_DECIMAL_COMMAS = Dialect(";", ",")


class _Score(NamedTuple):
    """How well a dialect fits the lines of a table of samples."""

    merit: float  # the share of the digits that read as values, less a charge for rows of unequal width
    width: int  # of most rows


def no_numbers(path: Path) -> NoNumbers:
    """Returns the error for a file that no dialect can read as a table."""
    return NoNumbers(f"{path} is empty of numbers; give a table with one sample on each row")


def _candidates(lines: list[str], separators: tuple[str, ...], decimal: str | None) -> list[tuple[str, str]]:
    """Returns each separator and decimal mark that the lines could have. A table of one column gets a semicolon."""
    if not lines:
        return []
    has_quotes = any('"' in line for line in lines)  # inside which the separator may be the decimal mark too
    candidates = []
    for separator in separators:
        if separator == ";" or any(separator in line.strip(" ") for line in lines):
            candidates += [(separator, mark) for mark in decimal or ".," if mark != separator or has_quotes]
    return candidates


def _score(rows: list[list[str]], decimal: str) -> _Score:
    """Scores the rows of a table of samples, as one dialect has split them."""
    width, rows_of_that_width = Counter(map(len, rows)).most_common(1)[0]
    digits: Counter[str] = Counter()  # in each kind of cell
    for row in rows:
        for cell, kind in zip(row, cells.kinds(row, decimal), strict=True):
            digits[kind] += len(_DIGIT.findall(cell))
    share = (digits[NUMBER] + digits[CLOCK]) / digits.total() if digits[NUMBER] else 0
    if rows_of_that_width < 0.7 * len(rows):
        share *= 0.9
    return _Score(round(share, 2), width)


def _has_decimal_commas(judged: list[str], above: list[str], width_between_commas: int) -> bool:
    """Tells one column of numbers such as 2,5 from two columns of whole numbers, or raises `Unclear`.

    `above` has the lines over the first numbers.
    """
    lines = [line.strip() for line in judged]
    names = [line for line in above if line.strip()]
    has_leading_zeros = any(re.search(r",0\d|^-0,", line) for line in lines)  # as no whole number has
    if has_leading_zeros or width_between_commas == 1:
        return True
    if not names:
        raise Unclear(f"{lines[0]!r} could be one number or two")
    return "," not in names[-1]


def of_samples(path: Path, lines: list[str], decimal: str | None) -> Dialect:
    """Returns the dialect of a table of samples. `decimal` is the mark, if the user has given it."""
    with_digits = [line for line in lines if _DIGIT.search(line) and not cells.is_comment(line)]
    mostly_digits = [line for line in with_digits if len(_DIGIT.findall(line)) >= len(LETTER.findall(line))]
    numeric = mostly_digits or with_digits
    is_one_sentence = len(with_digits) == 1 and re.search(r"[A-Za-z]{3}", with_digits[0])
    if not numeric or is_one_sentence:
        raise no_numbers(path)
    judged_count = max(_JUDGED_CHARACTERS // max(len(numeric[-1]), 200), 3)
    judged = numeric[len(numeric) // 2 :][:judged_count]  # the earlier half may be settings
    scores = {}
    for separator, mark in _candidates(judged, _SEPARATORS, decimal):
        scores[Dialect(separator, mark)] = _score(cells.rows_of(judged, separator), mark)
    best = max(score.merit for score in scores.values())
    if not best:
        raise no_numbers(path)
    tied = [dialect for dialect, score in scores.items() if score.merit == best]
    if _COMMAS in tied and _DECIMAL_COMMAS in tied and scores[_DECIMAL_COMMAS].width == 1:
        if _has_decimal_commas(judged, lines[: lines.index(numeric[0])], scores[_COMMAS].width):
            return Dialect(";", decimal)
        return _COMMAS
    with_several_columns = [dialect for dialect in tied if scores[dialect].width > 1]
    chosen = (with_several_columns or tied)[0]
    if Dialect(chosen.separator, ",") in tied and Dialect(chosen.separator, ".") in tied:
        return Dialect(chosen.separator, None)
    return chosen


def _worded_merit(rows: list[list[str]], is_heading: IsHeading) -> float:
    """Scores the rows of a worded table by the count of their times, since words may hold any digits.

    Times under known names outrank any others, and names that are split as the rows are break a tie.
    """
    names, rest = headings.known_names(rows, is_heading)
    _, time_count = headings.fullest_column(rest)
    widest_row = max(map(len, rest), default=0)
    merit = time_count + min(len(names), widest_row, 2) / 4
    if names and time_count:
        merit += len(rows)
    return merit


def of_words(path: Path, lines: list[str], decimal: str | None, is_heading: IsHeading) -> Dialect:
    """Returns the separator of a worded table, with the decimal mark that was given."""
    judged = [line for line in lines if line.strip()][:_JUDGED_WORDED_LINES]
    separators: tuple[str, ...] = _SEPARATORS
    if any("\t" in line.strip() for line in judged):  # between tabs, a space is part of a cell
        separators = tuple(separator for separator in _SEPARATORS if separator != SPACES)
    merits = {}
    for separator, _ in _candidates(judged, separators, decimal):
        merits[separator] = _worded_merit(cells.rows_of(judged, separator), is_heading)
    best = max(merits.values(), default=0)
    if not best:
        raise no_numbers(path)
    with_one_comma = [line for line in judged if re.match(r"[-+]?\d+,\d+( [^;|\t]*)?$", line.strip())]
    if len(with_one_comma) >= best and not decimal:  # names raise the merit above the count of rows
        raise Unclear(f"{with_one_comma[0].split()[0]!r} could be one number or two")
    return Dialect(max(merits, key=merits.__getitem__), decimal)
